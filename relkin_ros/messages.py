"""The pipeline's records as ROS messages, and back.

Nothing here imports ROS: the message classes come from a lookup, so rclpy's and rosbags' both
serve. Every field is given, because rosbags' classes have no defaults.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.records import (
    SUMMARY_COLUMNS,
    Accelerations,
    Edm,
    Frame,
    ImuReading,
    Kinematics,
    RangeReading,
    Status,
    Summaries,
)
from relkin_ros.pipeline.time.grid import NANO, nanoseconds

Message = Any
DEFAULT_FRAME_ID = "swarm"
# By unit. Single precision for the rest keeps a robot's message, with its repeats, in one packet.
_SUMMARY_TYPES: dict[str, type] = {"count": np.uint32, "stamp": np.float64}


def definitions() -> dict[str, str]:
    """The text of each of the package's messages, by its type's name."""
    installed = Path(__file__).resolve().parent / "definitions"
    folder = installed if installed.is_dir() else installed.parents[1] / "msg"
    return {f"relkin_ros/msg/{path.stem}": path.read_text() for path in folder.glob("*.msg")}


class Builder:
    """Makes messages.

    `lookup` gives the class for a name such as `std_msgs/msg/Header`. `sequence` turns a flat
    array into what that class wants in a numeric field of no fixed length. With `rate`, epochs'
    stamps are exact at any rate.
    """

    def __init__(
        self,
        lookup: Callable[[str], Any],
        sequence: Callable[[NDArray[Any]], Any] = np.asarray,
        frame_id: str = DEFAULT_FRAME_ID,
        rate: float | None = None,
    ) -> None:
        self.lookup = cache(lookup)
        self.frame_id = frame_id
        self.rate = rate
        self._sequence = sequence

    def sequence(self, values: ArrayLike, dtype: type = np.float64) -> Any:
        return self._sequence(np.asarray(values, dtype).ravel())

    def header(self, stamp: float, frame_id: str | None = None) -> Message:
        if not abs(stamp) < 2**31 - 1:
            raise InputError(f"the stamp {stamp:g} s does not fit a ROS header")
        sec, nanosec = divmod(nanoseconds(stamp, self.rate), NANO)
        time = self.lookup("builtin_interfaces/msg/Time")(sec=sec, nanosec=nanosec)
        frame_id = self.frame_id if frame_id is None else frame_id
        return self.lookup("std_msgs/msg/Header")(stamp=time, frame_id=frame_id)

    def point(self, values: Iterable[float]) -> Message:
        x, y, z = map(float, values)
        return self.lookup("geometry_msgs/msg/Point")(x=x, y=y, z=z)

    def vector(self, values: Iterable[float]) -> Message:
        x, y, z = map(float, values)
        return self.lookup("geometry_msgs/msg/Vector3")(x=x, y=y, z=z)

    def quaternion(self, values: Iterable[float]) -> Message:
        x, y, z, w = map(float, values)
        return self.lookup("geometry_msgs/msg/Quaternion")(x=x, y=y, z=z, w=w)

    def pose(self, position: Iterable[float], orientation: Iterable[float]) -> Message:
        return self.lookup("geometry_msgs/msg/Pose")(
            position=self.point(position), orientation=self.quaternion(orientation)
        )

    def ranges(self, readings: Sequence[RangeReading]) -> Message:
        """One message for readings that share their source and stamp."""
        return self.lookup("relkin_ros/msg/Ranges")(
            header=self.header(readings[0].stamp or 0.0, ""),
            robot=readings[0].source,
            peers=[reading.target for reading in readings],
            ranges=self.sequence([reading.distance for reading in readings]),
            variances=self.sequence([reading.variance for reading in readings]),
        )

    def imu(self, reading: ImuReading) -> Message:
        def covariance(measured: object) -> Floats:
            matrix = np.zeros(9)
            matrix[0] = -1.0 if measured is None else 0.0  # REP 145's mark for "not measured"
            return matrix

        return self.lookup("sensor_msgs/msg/Imu")(
            header=self.header(reading.stamp or 0.0, f"{reading.robot}/imu_link"),
            orientation=self.quaternion(reading.orientation or (0, 0, 0, 0)),
            orientation_covariance=covariance(reading.orientation),
            angular_velocity=self.vector(reading.angular_velocity or (0, 0, 0)),
            angular_velocity_covariance=covariance(reading.angular_velocity),
            linear_acceleration=self.vector(reading.specific_force),
            linear_acceleration_covariance=covariance(reading.specific_force),
        )

    def edm(self, edm: Edm) -> Message:
        def antennas(offsets: Floats | None) -> Any:
            return self.sequence([] if offsets is None else offsets)

        return self.lookup("relkin_ros/msg/Edm")(
            header=self.header(edm.stamp, ""),
            robots=list(edm.robots),
            first=self.sequence(edm.first, np.uint16),
            second=self.sequence(edm.second, np.uint16),
            squared_distances=self.sequence(edm.squared_distances),
            variances=self.sequence(edm.variances),
            time_offsets=self.sequence(edm.time_offsets),
            first_antennas=antennas(edm.first_antennas),
            second_antennas=antennas(edm.second_antennas),
        )

    def summaries(self, epochs: Sequence[Summaries]) -> Message:
        """One message for one or more epochs, oldest first."""
        columns = {
            name: self.sequence(
                np.concatenate([getattr(epoch, name) for epoch in epochs]),
                _SUMMARY_TYPES.get(column.unit, np.float32),
            )
            for name, column in SUMMARY_COLUMNS.items()
        }
        return self.lookup("relkin_ros/msg/Summaries")(
            header=self.header(epochs[-1].stamp, ""),
            duration=float(epochs[-1].duration),
            stamps=self.sequence([epoch.stamp for epoch in epochs]),
            counts=self.sequence([len(epoch.robots) for epoch in epochs], np.uint16),
            robots=[robot for epoch in epochs for robot in epoch.robots],
            **columns,
        )

    def accelerations(self, epochs: Sequence[Accelerations]) -> Message:
        """One message for one or more epochs, oldest first."""
        robots = []
        for epoch in epochs:
            header, means = self.header(epoch.stamp, ""), epoch.means
            robots += [
                self.lookup("relkin_ros/msg/RobotAcceleration")(
                    header=header,
                    robot=robot,
                    duration=float(epoch.duration),
                    samples=int(epoch.samples[row]),
                    mean_acceleration=self.vector(means[row]),
                    velocity_increment=self.vector(epoch.velocity_increments[row]),
                    position_increment=self.vector(epoch.position_increments[row]),
                    attitude=self.quaternion(epoch.attitudes[row]),
                    angular_velocity=self.vector(epoch.angular_velocities[row]),
                    noise_std=float(epoch.noise_stds[row]),
                )
                for row, robot in enumerate(epoch.robots)
            ]
        return self.lookup("relkin_ros/msg/Accelerations")(header=header, robots=robots)

    def kinematics(self, estimate: Kinematics) -> Message:
        header = self.header(estimate.stamp)
        robots = [
            self.lookup("relkin_ros/msg/RobotKinematics")(
                header=header,
                id=robot,
                status=estimate.statuses[row].value,
                position=self.point(estimate.positions[row]),
                velocity=self.vector(estimate.velocities[row]),
                acceleration=self.vector(estimate.accelerations[row]),
                covariance=estimate.covariances[row].flatten(),
                attitude=self.quaternion(estimate.attitudes[row]),
                angular_velocity=self.vector(estimate.angular_velocities[row]),
                heading=float(estimate.headings[row]),
                accel_bias=self.vector(estimate.accel_biases[row]),
                antenna_delay=float(estimate.antenna_delays[row]),
            )
            for row, robot in enumerate(estimate.robots)
        ]
        return self.lookup("relkin_ros/msg/RelativeKinematics")(
            header=header,
            method=estimate.method,
            dimension=estimate.dimension,
            frame=estimate.frame.value,
            origin=estimate.origin,
            frame_counter=estimate.frame_counter,
            robots=robots,
        )


def read_edm(message: Message) -> Edm:
    first, second = np.array(message.first, np.intp), np.array(message.second, np.intp)
    values = [
        np.array(field, float)
        for field in (message.squared_distances, message.variances, message.time_offsets)
    ]
    antennas = [
        np.array(field, float) for field in (message.first_antennas, message.second_antennas)
    ]
    if any(len(field) != len(first) for field in (second, *values)):
        raise InputError("the EDM's arrays differ in length")
    if {len(field) for field in antennas} not in ({0}, {3 * len(first)}):
        raise InputError("the EDM's antenna arrays need three values for each entry, or none")
    if len(first) and max(first.max(), second.max()) >= len(message.robots):
        raise InputError("an index in the EDM lies beyond its list of robots")
    offsets = [field.reshape(-1, 3) if len(field) else None for field in antennas]
    return Edm(_stamp(message), tuple(message.robots), first, second, *values, *offsets)


def read_summaries(message: Message) -> list[Summaries]:
    """The message's epochs, oldest first."""
    robots, counts = tuple(message.robots), [int(count) for count in message.counts]
    if len(counts) != len(message.stamps) or sum(counts) != len(robots):
        raise InputError("the summaries' counts do not match their stamps and robots")
    columns = {}
    for name, column in SUMMARY_COLUMNS.items():
        values: NDArray[Any] = np.array(getattr(message, name), column.dtype)
        width = math.prod(column.shape)
        if len(values) != width * len(robots):
            raise InputError(f"the summaries' {name} do not have {width} values for each robot")
        columns[name] = values.reshape(len(robots), *column.shape)
    epochs, end = [], 0
    for stamp, count in zip(message.stamps, counts, strict=True):
        rows, end = slice(end, end + count), end + count
        own: dict[str, Any] = {name: values[rows] for name, values in columns.items()}
        epochs.append(Summaries(float(stamp), message.duration, robots[rows], **own))
    return epochs


def read_accelerations(message: Message, period: float) -> list[Accelerations]:
    """The message's epochs, oldest first. One that lists no robot lasts `period`."""
    intervals: dict[float, list[Message]] = {_stamp(message): []}
    for robot in message.robots:
        intervals.setdefault(_stamp(robot), []).append(robot)
    return [
        Accelerations(
            stamp=stamp,
            duration=robots[0].duration if robots else period,
            robots=tuple(robot.robot for robot in robots),
            samples=np.array([robot.samples for robot in robots], np.intp),
            velocity_increments=_vectors(robot.velocity_increment for robot in robots),
            position_increments=_vectors(robot.position_increment for robot in robots),
            attitudes=_quaternions(robot.attitude for robot in robots),
            angular_velocities=_vectors(robot.angular_velocity for robot in robots),
            noise_stds=np.array([robot.noise_std for robot in robots], float),
        )
        for stamp, robots in sorted(intervals.items())
    ]


def read_kinematics(message: Message) -> Kinematics:
    robots = message.robots
    try:
        frame, statuses = Frame(message.frame), tuple(Status(robot.status) for robot in robots)
    except ValueError as error:
        raise InputError(f"malformed RelativeKinematics: {error}") from None
    return Kinematics(
        stamp=_stamp(message),
        method=message.method,
        dimension=message.dimension,
        frame=frame,
        origin=message.origin,
        frame_counter=message.frame_counter,
        robots=tuple(robot.id for robot in robots),
        statuses=statuses,
        positions=_vectors(robot.position for robot in robots),
        velocities=_vectors(robot.velocity for robot in robots),
        accelerations=_vectors(robot.acceleration for robot in robots),
        covariances=np.array([robot.covariance for robot in robots], float).reshape(-1, 9, 9),
        attitudes=_quaternions(robot.attitude for robot in robots),
        angular_velocities=_vectors(robot.angular_velocity for robot in robots),
        headings=np.array([robot.heading for robot in robots], float),
        accel_biases=_vectors(robot.accel_bias for robot in robots),
        antenna_delays=np.array([robot.antenna_delay for robot in robots], float),
    )


def _stamp(message: Message) -> float:
    return float(message.header.stamp.sec + message.header.stamp.nanosec / 1e9)


def _vectors(vectors: Iterable[Message]) -> Floats:
    return np.array([(v.x, v.y, v.z) for v in vectors], float).reshape(-1, 3)


def _quaternions(quaternions: Iterable[Message]) -> Floats:
    return np.array([(q.x, q.y, q.z, q.w) for q in quaternions], float).reshape(-1, 4)

"""ROS's standard messages of a robot's own sensors, as readings."""

from __future__ import annotations

import math
from typing import Any

from relkin_ros.pipeline.records import HeightReading, ImuReading, OdometryReading, Reading
from relkin_ros.pipeline.sensors.frames import StaticFrames
from relkin_ros.pipeline.sensors.rotations import ZERO, Quaternion, Vector, rotated
from relkin_ros.pipeline.sensors.split_imu import SplitImu

STRAIGHT_DOWN = (0.0, 0.0, -1.0)


def seconds(stamp: Any, scale: float = 1.0) -> float | None:
    """Of a ROS time or a plain number. None for no stamp, or a zero one."""
    if stamp is None:
        return None
    is_time = hasattr(stamp, "nanosec")
    return (stamp.sec + stamp.nanosec / 1e9 if is_time else float(stamp) * scale) or None


class StandardSensors:
    """One robot's. Each method takes a topic, a message and its arrival time."""

    def __init__(self, robot: str, frames: StaticFrames) -> None:
        self._robot, self._frames = robot, frames
        self._body = ""
        self._halves = SplitImu()

    def imu(self, topic: str, message: Any, arrival: float) -> list[Reading]:
        # REP 145: a covariance that begins with -1 marks a quantity that is not measured.
        has_force = message.linear_acceleration_covariance[0] != -1
        oriented = message.orientation_covariance[0] != -1
        has_gyroscope = message.angular_velocity_covariance[0] != -1
        reading = ImuReading(
            arrival,
            seconds(message.header.stamp),
            self._robot,
            _vector(message.linear_acceleration) if has_force else ZERO,
            _quaternion(message.orientation) if oriented else None,
            _vector(message.angular_velocity) if has_gyroscope else None,
            self._frames.mount(topic, message.header.frame_id, self._body),
        )
        if not (has_force or has_gyroscope):
            return []
        return self._halves.add(topic, reading)

    def odometry(self, topic: str, message: Any, arrival: float) -> list[Reading]:
        self._body, twist = message.child_frame_id, message.twist.twist
        reading = self._pose(message.header, message.pose.pose, arrival)
        return [reading._replace(twist=(_vector(twist.linear), _vector(twist.angular)))]

    def pose(self, topic: str, message: Any, arrival: float) -> list[Reading]:
        return [self._pose(message.header, message.pose, arrival)]

    def range(self, topic: str, message: Any, arrival: float) -> list[Reading]:
        distance = float(message.range)
        if not message.min_range <= distance <= (message.max_range or math.inf):
            distance = math.nan
        mount = self._frames.mount(topic, message.header.frame_id, self._body)
        beam = rotated(mount, (1.0, 0.0, 0.0)) if mount else STRAIGHT_DOWN
        return [HeightReading(arrival, seconds(message.header.stamp), self._robot, distance, beam)]

    def _pose(self, header: Any, pose: Any, arrival: float) -> OdometryReading:
        position, orientation = _vector(pose.position), _quaternion(pose.orientation)
        return OdometryReading(arrival, seconds(header.stamp), self._robot, position, orientation)


def _vector(value: Any) -> Vector:
    return value.x, value.y, value.z


def _quaternion(value: Any) -> Quaternion:
    return value.x, value.y, value.z, value.w

"""Odometry and heights as the standard messages that drivers publish, for any `Builder`."""

from __future__ import annotations

import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from relkin_ros.messages import Builder, Message
from relkin_ros.pipeline.records import (
    HeightReading,
    ImuReading,
    OdometryReading,
    RangeReading,
    Reading,
)
from relkin_ros.pipeline.sensors import rotations
from relkin_ros.pipeline.sensors.rotations import Vector

INFRARED = 1  # Range's radiation type
FIELD_OF_VIEW, MAX_RANGE = 0.03, 1000.0  # rad, m


class AidBuilder:
    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._last_poses: dict[str, OdometryReading] = {}

    def odometry(self, reading: OdometryReading) -> Message:
        """Give each robot's poses in order: the twist is the mean since the one before."""
        builder, robot = self._builder, reading.robot
        linear, angular = _twist(self._last_poses.get(robot, reading), reading)
        self._last_poses[robot] = reading
        twist = builder.lookup("geometry_msgs/msg/Twist")(
            linear=builder.vector(linear), angular=builder.vector(angular)
        )
        return builder.lookup("nav_msgs/msg/Odometry")(
            header=builder.header(reading.stamp or 0.0, f"{robot}/odom"),
            child_frame_id=f"{robot}/base_link",
            pose=builder.lookup("geometry_msgs/msg/PoseWithCovariance")(
                pose=builder.pose(reading.position, reading.orientation), covariance=np.zeros(36)
            ),
            twist=builder.lookup("geometry_msgs/msg/TwistWithCovariance")(
                twist=twist, covariance=np.zeros(36)
            ),
        )

    def range(self, reading: HeightReading) -> Message:
        """The reading's height must be the distance along the sensor's own axis."""
        cls = self._builder.lookup("sensor_msgs/msg/Range")
        # Humble's message has no variance, and rosbags' classes have no defaults.
        needs_variance = is_dataclass(cls) and any(f.name == "variance" for f in fields(cls))
        unknown_variance: dict[str, Any] = {"variance": 0.0} if needs_variance else {}
        return cls(
            header=self._builder.header(reading.stamp or 0.0, f"{reading.robot}/height_link"),
            radiation_type=INFRARED,
            field_of_view=FIELD_OF_VIEW,
            min_range=0.0,
            max_range=MAX_RANGE,
            range=_within_limits(reading.height),
            **unknown_variance,
        )


def _within_limits(distance: float) -> float:
    """REP 117's marks for too near and too far."""
    if distance < 0:
        return -math.inf
    return math.inf if distance > MAX_RANGE else distance


def _twist(before: OdometryReading, after: OdometryReading) -> tuple[Vector, Vector]:
    """On the body's present axes. Zero for a robot's first pose."""
    elapsed = after.arrival - before.arrival
    if elapsed <= 0:
        return rotations.ZERO, rotations.ZERO
    start, end = rotations.normalised(before.orientation), rotations.normalised(after.orientation)
    step = [new - old for new, old in zip(after.position, before.position, strict=True)]
    move, turn = rotations.rotated(rotations.inverse(end), step), rotations.turn_between(start, end)
    return rotations.scaled(move, 1 / elapsed), rotations.scaled(turn, 1 / elapsed)


def driver_message(reading: Reading, builder: Builder, aids: AidBuilder) -> tuple[str, Message]:
    """The topic and the message that a driver would send for any one reading."""
    if isinstance(reading, RangeReading):
        return f"/{reading.source}/ranges", builder.ranges([reading])
    if isinstance(reading, ImuReading):
        return f"/{reading.robot}/imu", builder.imu(reading)
    if isinstance(reading, HeightReading):
        return f"/{reading.robot}/height", aids.range(reading)
    return f"/{reading.robot}/odom", aids.odometry(reading)

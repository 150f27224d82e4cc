"""The truth in a bag: motion capture's pose topics, or the simulator's own topic."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from relkin_ros import messages
from relkin_ros.pipeline.sensors.topics import TopicPatterns
from relkin_ros.recordings.channel import Channel

Rows = Iterator[tuple[str, tuple[float, ...]]]  # a robot; its time, position, velocity and attitude

_POSE_FIELDS = {
    "geometry_msgs/msg/PoseStamped": ("pose.position", "pose.orientation"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": ("pose.pose.position", "pose.pose.orientation"),
    "geometry_msgs/msg/TransformStamped": ("transform.translation", "transform.rotation"),
    "geometry_msgs/msg/PointStamped": ("point", ""),
    "nav_msgs/msg/Odometry": ("pose.pose.position", "pose.pose.orientation"),
}
# A robot's own odometry has its own origin, so only a name such as these marks a topic as true.
_TRUTH_WORD = re.compile("vrpn|vicon|mocap|optitrack|qualisys|natnet|truth", re.IGNORECASE)
_NOT_A_ROBOT = {"", "pose", "odom", "odometry", "position", "transform", "state"}


def truth_decoder(channel: Channel, pattern: str) -> Callable[[Any, float], Rows] | None:
    if channel.type_name == "relkin_ros/msg/RelativeKinematics":
        named = channel.topic == pattern if pattern else _TRUTH_WORD.search(channel.topic)
        return _swarm_rows if named else None
    robot = _robot(channel.topic, pattern)
    if not robot or channel.type_name not in _POSE_FIELDS:
        return None
    position, orientation = _POSE_FIELDS[channel.type_name]
    position_of = attrgetter(position)
    attitude_of = attrgetter(*(f"{orientation}.{axis}" for axis in "xyzw"))

    def pose_rows(message: Any, arrival: float) -> Rows:
        stamp, point = message.header.stamp, position_of(message)
        time = stamp.sec + stamp.nanosec / 1e9 or arrival
        attitude = attitude_of(message) if orientation else (math.nan,) * 4
        yield robot, (time, point.x, point.y, point.z, math.nan, math.nan, math.nan, *attitude)

    return pose_rows


def is_truth(topic: str, pattern: str) -> bool:
    """Whether poses on this topic would be taken for true ones."""
    return bool(_robot(topic, pattern))


def _robot(topic: str, pattern: str) -> str | None:
    if pattern:
        ids = TopicPatterns("--truth-topics", pattern, ("robot",)).match(topic)
        return ids.get("robot") if ids else None
    if not _TRUTH_WORD.search(topic):
        return None
    parts = (part for part in topic.split("/") if not _TRUTH_WORD.search(part))
    return next((part for part in parts if part not in _NOT_A_ROBOT), None)


def _swarm_rows(message: Any, arrival: float) -> Rows:
    truth = messages.read_kinematics(message)
    states = np.hstack([truth.positions, truth.velocities, truth.attitudes])
    for robot, state in zip(truth.robots, states.tolist(), strict=True):
        yield robot, (truth.stamp, *state)

"""Estimates as `nav_msgs/Odometry` and TF.

A robot's frame is its IMU's where the attitude is known, and otherwise has the parent's axes.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from geometry_msgs.msg import Transform, TransformStamped, Twist
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation

from relkin_ros.core.arrays import Floats
from relkin_ros.messages import Builder
from relkin_ros.nodes.base import BaseNode, topic_token
from relkin_ros.pipeline.records import Frame, Kinematics

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

# The estimate states no error for an attitude. This keeps filters from fusing it.
UNKNOWN_VARIANCE = 1e6


class OdometryPublisher:
    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._publishers: dict[str, Any] = {}
        self._tf = node.advertise(TFMessage, "/tf") if TFMessage else None

    def publish(self, estimate: Kinematics) -> None:
        """Nothing goes out in the `free` frame, where a mirrored swarm would steer wrongly."""
        for robot in estimate.robots:
            if robot not in self._publishers:
                topic = f"odometry/{topic_token(robot)}"
                self._publishers[robot] = self._node.advertise(Odometry, topic)
        if estimate.frame is not Frame.IMU:
            return
        builder, rows = self._node.builder, np.flatnonzero(estimate.usable).tolist()
        for row in rows:
            publisher = self._publishers[estimate.robots[row]]
            if publisher.get_subscription_count():
                publisher.publish(odometry(estimate, row, builder))
        if self._tf and self._tf.get_subscription_count():
            self._tf.publish(TFMessage(transforms=[transform(estimate, r, builder) for r in rows]))


def odometry(estimate: Kinematics, row: int, builder: Builder) -> Odometry:
    """The pose is in the parent frame, and the twist in the robot's own."""
    attitude, covariance = _attitude(estimate, row), estimate.covariances[row]
    to_robot = Rotation.from_quat(attitude).as_matrix().T
    turning = np.nan_to_num(estimate.angular_velocities[row]) * _has_attitude(estimate, row)
    message = Odometry(
        header=builder.header(estimate.stamp), child_frame_id=_child(estimate, row, builder)
    )
    message.pose.pose = builder.pose(estimate.positions[row], attitude)
    message.pose.covariance = _with_unknown_rotation(covariance[:3, :3])
    message.twist.twist = Twist(
        linear=builder.vector(to_robot @ estimate.velocities[row]),
        angular=builder.vector(to_robot @ turning),
    )
    message.twist.covariance = _with_unknown_rotation(to_robot @ covariance[3:6, 3:6] @ to_robot.T)
    return message


def transform(estimate: Kinematics, row: int, builder: Builder) -> TransformStamped:
    return TransformStamped(
        header=builder.header(estimate.stamp),
        child_frame_id=_child(estimate, row, builder),
        transform=Transform(
            translation=builder.vector(estimate.positions[row]),
            rotation=builder.quaternion(_attitude(estimate, row)),
        ),
    )


def _child(estimate: Kinematics, row: int, builder: Builder) -> str:
    # Not the robot's base_link: that already has a parent, and TF allows only one.
    return f"{builder.frame_id}/{estimate.robots[row]}"


def _has_attitude(estimate: Kinematics, row: int) -> bool:
    return bool(np.isfinite(estimate.attitudes[row]).all())


def _attitude(estimate: Kinematics, row: int) -> Floats:
    return estimate.attitudes[row] if _has_attitude(estimate, row) else np.array([0, 0, 0, 1.0])


def _with_unknown_rotation(linear: Floats) -> Floats:
    covariance = UNKNOWN_VARIANCE * np.eye(6)
    covariance[:3, :3] = linear
    return covariance.ravel()

"""An estimate, robot by robot: as `nav_msgs/Odometry`, as TF, and as each one sees the others.

A robot's frame is its IMU's where the attitude is known, and otherwise has the parent's axes.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from geometry_msgs.msg import Transform, TransformStamped, Twist
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation

from relkin_ros.client import seen_by
from relkin_ros.core.arrays import Floats
from relkin_ros.core.math.rotations import skew
from relkin_ros.messages import Builder
from relkin_ros.msg import RelativeKinematics
from relkin_ros.nodes.base import make_builder
from relkin_ros.nodes.onboard import topic_token
from relkin_ros.nodes.stage import StageNode
from relkin_ros.pipeline.records import Frame, Kinematics

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

UNKNOWN_VARIANCE = 1e6  # keeps filters from fusing a value
NEW_IN_AN_EPOCH = 8  # robots, as making their topics takes milliseconds
LINGERING = 30.0  # s that a robot's topics outlast it. Each change is told to every host.


class OdometryPublisher:
    def __init__(self, node: StageNode) -> None:
        self._node = node
        self._odometry: dict[str, Any] = {}
        self._views: dict[str, Any] = {}
        self._view_builders: dict[str, Builder] = {}
        self._epochs = 0
        self._listed: dict[str, int] = {}  # the last epoch whose estimate held each robot
        self._tf = node.advertise(TFMessage, "/tf") if TFMessage else None

    def publish(self, estimate: Kinematics) -> None:
        """Nothing goes out in the `free` frame, where a mirrored swarm would steer wrongly."""
        self._review_topics(estimate.robots)
        advertised = self._odometry.keys() & estimate.robots
        heard, observers = (
            {robot for robot in advertised if publishers[robot].get_subscription_count()}
            for publishers in (self._odometry, self._views)
        )
        # A new listener is served from the next epoch on.
        demand = self._node.stage.demand
        served = heard if demand.attitude_covariances else set()
        demand.observers, demand.attitude_covariances = observers, bool(heard)
        if estimate.frame is not Frame.IMU:
            return
        for robot in estimate.seen_covariances or ():
            view = seen_by(estimate, robot)
            self._views[robot].publish(self._view_builders[robot].kinematics(view))
        builder, rows = self._node.builder, np.flatnonzero(estimate.usable).tolist()
        for row in rows:
            if estimate.robots[row] in served:
                self._odometry[estimate.robots[row]].publish(odometry(estimate, row, builder))
        if self._tf and self._tf.get_subscription_count():
            self._tf.publish(TFMessage(transforms=[transform(estimate, r, builder) for r in rows]))

    def _review_topics(self, robots: tuple[str, ...]) -> None:
        self._epochs += 1
        for robot in [robot for robot in robots if robot not in self._odometry][:NEW_IN_AN_EPOCH]:
            self._advertise(robot)
        self._listed.update(dict.fromkeys(self._odometry.keys() & robots, self._epochs))
        oldest = self._epochs - LINGERING * self._node.settings.rate
        for robot in [robot for robot, epoch in self._listed.items() if epoch < oldest]:
            del self._listed[robot], self._view_builders[robot]
            for publishers in (self._odometry, self._views):
                self._node.destroy_publisher(publishers.pop(robot))

    def _advertise(self, robot: str) -> None:
        node, token = self._node, topic_token(robot)
        self._odometry[robot] = node.advertise(Odometry, f"odometry/{token}")
        self._views[robot] = node.advertise(RelativeKinematics, f"seen_by/{token}")
        self._view_builders[robot] = make_builder(frame_id=f"{node.builder.frame_id}/{robot}/level")


def odometry(estimate: Kinematics, row: int, builder: Builder) -> Odometry:
    """The pose is in the parent frame, and the twist in the robot's own."""
    attitude, known = _attitude(estimate, row), _has_attitude(estimate, row)
    to_robot, velocity = Rotation.from_quat(attitude).as_matrix().T, estimate.velocities[row]
    turning = np.nan_to_num(estimate.angular_velocities[row]) * known

    joint = np.zeros((12, 12))  # over the three vectors and the attitude
    joint[:9, :9] = estimate.covariances[row]
    if known and estimate.attitude_covariances is not None:
        joint[:, 9:] = estimate.attitude_covariances[row]
        joint[9:, :9] = joint[:9, 9:].T
    pose, twist = joint[np.ix_(*2 * [[0, 1, 2, 9, 10, 11]])], UNKNOWN_VARIANCE * np.eye(6)
    if not pose[3:].any():
        pose[3:, 3:] = UNKNOWN_VARIANCE * np.eye(3)
    jacobian = to_robot @ np.hstack([np.eye(3, 9, 3), skew(velocity)])
    twist[:3, :3] = jacobian @ joint @ jacobian.T

    message = Odometry(
        header=builder.header(estimate.stamp), child_frame_id=_child(estimate, row, builder)
    )
    message.pose.pose = builder.pose(estimate.positions[row], attitude)
    message.twist.twist = Twist(
        linear=builder.vector(to_robot @ velocity), angular=builder.vector(to_robot @ turning)
    )
    message.pose.covariance, message.twist.covariance = pose.ravel(), twist.ravel()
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

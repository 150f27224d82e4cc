"""For controllers: estimates as NumPy arrays, relative to any robot, and moved on in time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import InputError, UnobservableError
from relkin_ros.core.math import quaternions, rotations
from relkin_ros.messages import read_kinematics
from relkin_ros.pipeline.methods.output import ok_stds
from relkin_ros.pipeline.records import Frame, Kinematics, Status
from relkin_ros.pipeline.settings import Settings

__all__ = [
    "Frame",
    "Kinematics",
    "RelativeState",
    "Status",
    "predict",
    "read_kinematics",
    "relative",
    "seen_by",
]

_TURN_ACCELERATION_STD = 1.0  # rad/s^2, by which an observer's rate of turn may change unseen


@dataclass(frozen=True)
class RelativeState:
    """One robot minus another, on the estimate's axes."""

    position: Floats  # (3,)
    velocity: Floats
    acceleration: Floats
    covariance: Floats  # (9, 9), over the three above
    status: Status  # the worse of the two robots'


def relative(estimate: Kinematics, robot: str, to: str) -> RelativeState:
    """The state of `robot` as seen from `to`. Both must be usable.

    An estimate does not say how two robots' errors are correlated. So unless one of them is the
    origin, the covariance is 2 (A + B), which is large enough for any correlation.
    """
    this, other = _usable_row(estimate, robot), _usable_row(estimate, to)
    both_ok = estimate.statuses[this] is estimate.statuses[other] is Status.OK
    return RelativeState(
        position=estimate.positions[this] - estimate.positions[other],
        velocity=estimate.velocities[this] - estimate.velocities[other],
        acceleration=estimate.accelerations[this] - estimate.accelerations[other],
        covariance=_bounds(estimate, other)[this],
        status=Status.OK if both_ok else Status.DEGRADED,
    )


def seen_by(
    estimate: Kinematics, robot: str, heading_std: float = 0.1, mount: Sequence[float] | None = None
) -> Kinematics:
    """The swarm relative to `robot`, on level axes that turn with it: x ahead, y left.

    Velocities and accelerations are differences, resolved on those axes as they now lie: the
    robot's own turning adds nothing to them.

    A message holds neither correlations nor the heading's error. So its covariances become those
    of `relative`, plus what an error of `heading_std` rad would add. Nor does it say how an IMU
    is mounted: `mount` is the quaternion from that robot's IMU to its body.
    """
    row = _usable_row(estimate, robot)
    if estimate.frame is Frame.BODY and estimate.origin == robot:
        return estimate
    mounted = estimate
    if mount is not None:
        if np.shape(mount) != (4,) or not abs(np.linalg.norm(mount) - 1) < 0.01:
            raise InputError(f"mount must be a unit quaternion x, y, z, w, not {mount!r}")
        mounted = replace(estimate, mounts=np.tile(mount, (len(estimate.robots), 1)))
    yaw = mounted.body_yaws[row]
    if estimate.frame is Frame.FREE or np.isnan(yaw):
        raise UnobservableError(f"the heading of robot {robot} is not known")

    states = _states(estimate) - _states(estimate)[row]
    covariances = (estimate.seen_covariances or {}).get(robot)
    if covariances is None:
        covariances = _bounds(estimate, row) + heading_std**2 * _swings(states)
    limit = ok_stds(states[estimate.usable], math.inf)[0]
    sharp = np.trace(covariances[:, :3, :3], axis1=1, axis2=2) <= limit**2
    statuses = tuple(
        Status.DEGRADED
        if status.usable and not (ok and estimate.statuses[row] is Status.OK)
        else status
        for status, ok in zip(estimate.statuses, sharp, strict=True)
    )
    view = replace(estimate, frame=Frame.BODY, origin=robot, statuses=statuses)
    return _turned(_with_states(view, states, covariances), -yaw)


def predict(
    estimate: Kinematics, time: float, jerk_std: float = Settings.prediction_jerk
) -> Kinematics:
    """The estimate at `time`, at constant acceleration and rate of turn.

    The covariances grow by an unknown jerk of `jerk_std` m/s^3 on each axis. The axes of the
    `body` frame turn on with their robot.
    """
    dt = time - estimate.stamp
    transition = np.kron([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]], np.eye(3))
    states = _states(estimate) @ transition.T

    effect = jerk_std * np.array([dt**3 / 6, dt**2 / 2, dt])
    growth = np.kron(np.outer(effect, effect), np.diag(np.arange(3) < estimate.dimension))
    covariances = transition @ estimate.covariances @ transition.T
    covariances[[robot != estimate.origin for robot in estimate.robots]] += growth

    attitudes = estimate.attitudes.copy()
    turning = np.isfinite(np.hstack([attitudes, estimate.angular_velocities])).all(axis=1)
    if turning.any():
        turn = Rotation.from_rotvec(dt * estimate.angular_velocities[turning])
        attitudes[turning] = (turn * Rotation.from_quat(attitudes[turning])).as_quat()
    later = replace(estimate, stamp=time, attitudes=attitudes)
    if estimate.frame is not Frame.BODY:
        return _with_states(later, states, covariances)
    covariances += (_TURN_ACCELERATION_STD * dt**2 / 2) ** 2 * _swings(states)
    later = _with_states(later, states, covariances)
    rate = estimate.angular_velocities[_usable_row(estimate, estimate.origin), 2]
    return _turned(later, -dt * np.nan_to_num(rate))


def _states(estimate: Kinematics) -> Floats:
    return np.hstack([estimate.positions, estimate.velocities, estimate.accelerations])


def _with_states(estimate: Kinematics, states: Floats, covariances: Floats) -> Kinematics:
    positions, velocities, accelerations = np.hsplit(states, 3)
    return replace(
        estimate,
        positions=positions,
        velocities=velocities,
        accelerations=accelerations,
        covariances=covariances,
        attitude_covariances=None,
        seen_covariances=None,
    )


def _bounds(estimate: Kinematics, row: int) -> Floats:
    """Covariances of each robot less the one in `row`, whatever their correlation."""
    pairs = [(robot, estimate.robots[row]) for robot in estimate.robots]
    factors = [
        0.0 if one == other else 1.0 if estimate.origin in (one, other) else 2.0
        for one, other in pairs
    ]
    return np.array(factors)[:, None, None] * (estimate.covariances + estimate.covariances[row])


def _swings(states: Floats) -> Floats:
    """(N, 9, 9): the covariances that a unit variance of the axes' yaw gives (N, 9) states."""
    swings = rotations.turn_directions(states.reshape(-1, 3, 3))[..., 2].reshape(-1, 9)
    return swings[:, :, None] * swings[:, None]


def _turned(estimate: Kinematics, yaw: float) -> Kinematics:
    """With everything in it turned about z."""
    about_z = rotations.about_z(np.array(yaw))
    turn = (np.eye(3)[:, None, :, None] * about_z[:, None]).reshape(9, 9)  # np.kron is slow
    return replace(
        _with_states(estimate, _states(estimate) @ turn.T, turn @ estimate.covariances @ turn.T),
        attitudes=quaternions.turned(
            estimate.attitudes, np.tile([0.0, 0.0, yaw], (len(estimate.robots), 1))
        ),
        angular_velocities=estimate.angular_velocities @ about_z.T,
        headings=rotations.wrapped(estimate.headings + yaw),
    )


def _usable_row(estimate: Kinematics, robot: str) -> int:
    if robot not in estimate.robots:
        raise InputError(f"the estimate has no robot {robot!r}, only {', '.join(estimate.robots)}")
    row = estimate.robots.index(robot)
    if not estimate.statuses[row].usable:
        raise UnobservableError(f"robot {robot} is {estimate.statuses[row].value}")
    return row

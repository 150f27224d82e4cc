"""For controllers: estimates as NumPy arrays, relative to any robot, and moved on in time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import InputError, UnobservableError
from relkin_ros.messages import read_kinematics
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
]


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
    factor = 0.0 if robot == to else 1.0 if estimate.origin in (robot, to) else 2.0
    both_ok = estimate.statuses[this] is estimate.statuses[other] is Status.OK
    return RelativeState(
        position=estimate.positions[this] - estimate.positions[other],
        velocity=estimate.velocities[this] - estimate.velocities[other],
        acceleration=estimate.accelerations[this] - estimate.accelerations[other],
        covariance=factor * (estimate.covariances[this] + estimate.covariances[other]),
        status=Status.OK if both_ok else Status.DEGRADED,
    )


def predict(
    estimate: Kinematics, time: float, jerk_std: float = Settings.prediction_jerk
) -> Kinematics:
    """The estimate at `time`, at constant acceleration and rate of turn.

    The covariances grow by an unknown jerk of `jerk_std` m/s^3 on each axis.
    """
    dt = time - estimate.stamp
    transition = np.kron([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, 1]], np.eye(3))
    states = np.hstack([estimate.positions, estimate.velocities, estimate.accelerations])
    positions, velocities, accelerations = np.hsplit(states @ transition.T, 3)

    effect = jerk_std * np.array([dt**3 / 6, dt**2 / 2, dt])
    growth = np.kron(np.outer(effect, effect), np.diag(np.arange(3) < estimate.dimension))
    covariances = transition @ estimate.covariances @ transition.T
    covariances[[robot != estimate.origin for robot in estimate.robots]] += growth

    attitudes = estimate.attitudes.copy()
    turning = np.isfinite(np.hstack([attitudes, estimate.angular_velocities])).all(axis=1)
    if turning.any():
        turn = Rotation.from_rotvec(dt * estimate.angular_velocities[turning])
        attitudes[turning] = (turn * Rotation.from_quat(attitudes[turning])).as_quat()
    return replace(
        estimate,
        stamp=time,
        positions=positions,
        velocities=velocities,
        accelerations=accelerations,
        covariances=covariances,
        attitudes=attitudes,
    )


def _usable_row(estimate: Kinematics, robot: str) -> int:
    if robot not in estimate.robots:
        raise InputError(f"the estimate has no robot {robot!r}, only {', '.join(estimate.robots)}")
    row = estimate.robots.index(robot)
    if not estimate.statuses[row].usable:
        raise UnobservableError(f"robot {robot} is {estimate.statuses[row].value}")
    return row

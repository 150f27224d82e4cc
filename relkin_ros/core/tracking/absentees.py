"""Robots that drop out for a while, as when the network splits, and come back with their odometry.

Their own axes have held still meanwhile. So the attitudes that they had are still good, and show
the course that each has taken since its return. With that, two neighbours are enough to place it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.filter.state import ATTITUDE, Belief
from relkin_ros.core.models import INERTIAL, ODOMETRY
from relkin_ros.core.models.inertial import GYRO_BIAS
from relkin_ros.core.models.model import Context
from relkin_ros.core.models.observations import Observation

SHORTEST_ABSENCE, LONGEST_ABSENCE = 1.0, 20.0  # s
SETTLING = 1.5  # s in which the ranges sharpen a place that was found anew
LEAST_TURN_STD = 0.03  # rad
LEAST_SPEED_STD, SPEED_SHARE = 0.05, 0.06  # m/s; and of the speed, for the odometry's scale


class Course(NamedTuple):
    """A robot's recent motion on the frame's axes, by its own sensors."""

    ages: Floats
    moves: Floats  # (K, D), from where it was at each age to where it is
    velocity: Floats
    speed_std: float
    attitude: Floats
    turn_std: float

    def since(self, ages: Floats) -> Floats:
        return np.transpose([np.interp(ages, self.ages, axis) for axis in self.moves.T])


@dataclass
class _Memory:
    attitude: Floats
    variance: float  # rad², of its yaw
    axes: tuple[bool, float]  # whether the IMU's or the odometry's, and when they began
    index: int  # of the epoch
    is_away: bool = False


class Absentees:
    def __init__(self) -> None:
        self._memories: dict[int, _Memory] = {}
        self._returns: dict[int, int] = {}  # the epoch in which each was last taken back

    @property
    def robots(self) -> list[int]:
        return [robot for robot, memory in self._memories.items() if memory.is_away]

    def review(self, belief: Belief, context: Context, is_oriented: bool) -> None:
        """Note the attitudes of those who are here. One that loses it by a fault keeps none."""
        observation = context.observation
        if not is_oriented:
            self._memories.clear()
            return
        here = context.placed & observation.odometry.fresh
        for robot, memory in list(self._memories.items()):
            age = (observation.index - memory.index) * observation.period
            memory.is_away |= age >= SHORTEST_ABSENCE and not here[robot]
            if age > LONGEST_ABSENCE or (here[robot] and not memory.is_away):
                del self._memories[robot]
        attitudes, variances = belief.state[ATTITUDE].copy(), belief.variances(ATTITUDE)[:, 2]
        for robot in np.flatnonzero(here & context.aligned).tolist():
            axes = _axes(observation, robot)
            self._memories[robot] = _Memory(
                attitudes[robot], variances[robot], axes, observation.index
            )

    def take_back(self, robot: int, index: int) -> None:
        del self._memories[robot]
        self._returns[robot] = index

    def without_newcomers(self, robots: Mask, observation: Observation) -> Mask:
        """Less those that were just taken back, if two others remain."""
        others, since = robots.copy(), observation.index - observation.epochs_in(SETTLING)
        others[[robot for robot, index in self._returns.items() if index >= since]] = False
        return others if others.sum() >= 2 else robots

    def forget(self, robot: int) -> None:
        self._memories.pop(robot, None)

    def course(
        self, robot: int, recent: Sequence[Observation], context: Context, dimension: int
    ) -> Course | None:
        """Over the last of these epochs, for which it has been back with the axes that it had."""
        memory, velocities, period = self._memories[robot], [], recent[-1].period
        if not all(context.health[model.name].sound[robot] for model in (INERTIAL, ODOMETRY)):
            return None
        for epoch in reversed(recent):
            imu, odometry = epoch.imu, epoch.odometry
            if not (odometry.present[robot] and _axes(epoch, robot) == memory.axes):
                break
            body = odometry.halfway[robot]
            if imu.present[robot]:
                body = imu.halfway[robot] @ imu.mounts[robot].T
            velocities.append((memory.attitude @ body @ odometry.velocities[robot])[:dimension])
        if not (velocities and recent[-1].odometry.fresh[robot]):
            return None
        absence = (recent[-1].index - memory.index) * period
        turn_std = (memory.variance + LEAST_TURN_STD**2 + (GYRO_BIAS.std * absence) ** 2) ** 0.5
        speed = float(np.linalg.norm(velocities, axis=1).max())
        return Course(
            period * np.arange(len(velocities) + 1),
            period * np.cumsum([np.zeros(dimension), *velocities], axis=0),
            velocities[0],
            LEAST_SPEED_STD + speed * (SPEED_SHARE + turn_std),
            memory.attitude,
            turn_std,
        )


def _axes(observation: Observation, robot: int) -> tuple[bool, float]:
    is_inertial = bool(observation.imu.present[robot])
    return is_inertial, (observation.imu if is_inertial else observation.odometry).starts[robot]

"""Whether a robot's IMU and its odometry mean the same axes by "the body"."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Mask, pad, times, transposed
from relkin_ros.core.math.statistics import memory
from relkin_ros.core.models.model import SLOW_PERIOD
from relkin_ros.core.models.observations import Observation

MEMORY = 30.0  # s
MOST_ANGLE = 0.5  # rad
LEAST_EVIDENCE = 1.0  # (m/s²)², summed over the changes of acceleration that both saw
LEAST_CORRELATION = 0.6


class BodyAxes:
    """Compares the vertical, and the level accelerations, which show a turn about it."""

    def __init__(self) -> None:
        self._sums = np.zeros(
            (0, 2, 3)
        )  # over a slow period: force and velocity, in the odometry's frame
        self._last = np.zeros((0, 2, 2, 3))  # the last two of those
        self._runs = np.zeros(0, int)
        self._products = np.zeros(
            (0, 4), complex
        )  # of both, of each with itself, and of the vertical

    def differ(self, observation: Observation) -> Mask | None:
        """Gives its verdict once in each slow period."""
        imu, odometry, epochs = (
            observation.imu,
            observation.odometry,
            observation.epochs_in(SLOW_PERIOD),
        )
        if not (both := imu.continued & odometry.continued & (imu.gravities > 0)).any():
            return None
        for name, values in vars(self).items():
            setattr(self, name, pad(values, observation.size))
        self._runs = (self._runs + 1) * both
        forces = times(imu.mounts @ transposed(imu.halfway), imu.velocities) / observation.period
        self._sums += (
            np.stack([forces, odometry.velocities], axis=1) @ transposed(odometry.halfway) / epochs
        )
        if not observation.is_every(SLOW_PERIOD):
            return None
        (force, velocity), self._sums = self._sums.swapaxes(0, 1), 0 * self._sums
        level = np.array([1.0, 1.0j, 0.0])
        (last_force, last_velocity), (old_force, old_velocity) = self._last.transpose(1, 2, 0, 3)
        felt = (force - old_force) @ level / 2
        seen = (velocity - 2 * last_velocity + old_velocity) @ level / (epochs * observation.period)
        self._last = np.stack([force, velocity, last_force, last_velocity], axis=1).reshape(
            -1, 2, 2, 3
        )
        upright = force[:, 2] + 1j * np.abs(force @ level)
        new = np.column_stack([felt * seen.conj(), np.abs(felt) ** 2, np.abs(seen) ** 2, upright])
        self._products *= memory(epochs * observation.period, MEMORY)
        self._products += new * (self._runs > 3 * epochs)[:, None]
        together, felt, seen, upright = self._products.T
        telling = np.abs(together) > np.maximum(
            LEAST_EVIDENCE, LEAST_CORRELATION * np.abs(felt * seen) ** 0.5
        )
        return (np.angle(upright) > MOST_ANGLE) | (
            telling & (np.abs(np.angle(together)) > MOST_ANGLE)
        )

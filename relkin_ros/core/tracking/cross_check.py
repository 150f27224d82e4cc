"""Each robot's IMU against its own odometry, which needs no frame and no ranges."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Mask, clear_row, pad_all, some, times, transposed
from relkin_ros.core.math.statistics import chi_squared, memory
from relkin_ros.core.models.inertial import GRAVITY
from relkin_ros.core.models.model import SLOW_PERIOD
from relkin_ros.core.models.observations import Observation
from relkin_ros.core.tracking.own_lag import OwnLag

MEMORY = 40.0  # s
MOST_ANGLE = 0.6  # rad between their axes
MOST_RATE = 0.25  # rad/s between their rates of turn, and as much again for each rad/s
LEAST_EVIDENCE = 0.05  # (m/s²)², summed over the changes of acceleration that both saw
SIGNIFICANT = chi_squared(1e-4, 2)
_LEVEL = np.array([1.0, 1.0j, 0.0])


class CrossCheck:
    """The vertical shows a tilt between their axes, and level changes a turn about it."""

    def __init__(self) -> None:
        self.axes_differ: Mask = np.zeros(0, bool)
        self.turns_differ: Mask = np.zeros(0, bool)
        self.lag = OwnLag()
        # Over a slow period: force and velocity in the odometry's frame, and both rates.
        self._means = np.zeros((0, 4, 3))
        self._last = np.zeros((0, 2, 2), complex)  # the last two level forces and velocities
        self._runs = np.zeros(0, int)
        self._sums = np.zeros((0, 5), complex)  # two products, their squares, and the vertical

    def forget(self, robot: int) -> None:
        clear_row(robot, self._sums, self.axes_differ, self.turns_differ)
        self.lag.forget(robot)

    def update(self, observation: Observation) -> bool:
        """True when there are new verdicts."""
        imu, odometry = observation.imu, observation.odometry
        both = imu.continued & odometry.continued & (imu.gravities > 0)
        if not (some(both) or some(self.axes_differ) or np.count_nonzero(self.lag.lags)):
            return False
        pad_all(self, observation.size)
        self._runs, epochs = (self._runs + 1) * both, observation.epochs_in(SLOW_PERIOD)
        to_body, span = imu.mounts @ transposed(imu.halfway), epochs * observation.period
        forces, rates = times(to_body, np.array([imu.velocities / observation.period, imu.rates]))
        own = np.array([forces, odometry.velocities, rates, odometry.rates]).swapaxes(0, 1)
        own[:, :2] = own[:, :2] @ transposed(odometry.halfway)
        self._means += own / epochs
        self.lag.add(rates, odometry.rates, both & (imu.gyro_densities > 0), observation.period)
        if not observation.is_every(SLOW_PERIOD):
            return False
        self.lag.judge(epochs, observation.period)
        means, self._means, known = self._means, 0 * self._means, self._runs > 3 * epochs
        now, (last, old) = means[:, :2] @ _LEVEL, self._last.swapaxes(0, 1)
        self._last = np.stack([now, last], axis=1)
        pushes = (now - old)[:, 0] / 2 * (now - 2 * last + old)[:, 1].conj() / span
        leans = (means[:, 2] @ _LEVEL) * (means[:, 3] @ _LEVEL).conj() * (GRAVITY * span) ** 2
        upright = means[:, 0, 2] + 1j * np.abs(now[:, 0])
        new = np.column_stack([pushes, leans, np.abs(pushes) ** 2, np.abs(leans) ** 2, upright])
        self._sums = self._sums * memory(span, MEMORY) + new * known[:, None]

        paired = imu.present & odometry.present
        self._sums *= paired[:, None]
        for robot in np.flatnonzero(~paired).tolist():
            self.lag.forget(robot)
        together, tilted = self._sums[:, :2], np.angle(self._sums[:, 4]) > MOST_ANGLE
        sizes = np.abs(together)
        telling = (sizes > LEAST_EVIDENCE) & (2 * sizes**2 > SIGNIFICANT * self._sums[:, 2:4].real)
        angles = np.abs(np.angle((together * telling).sum(axis=1)))
        turned = np.where(telling.any(axis=1), angles > MOST_ANGLE, self.axes_differ)
        self.axes_differ = (tilted | turned) & paired
        felt, counted = means[:, 2:, 2].T
        self.turns_differ = known & (np.abs(felt - counted) > MOST_RATE * (1 + np.abs(felt)))
        return True

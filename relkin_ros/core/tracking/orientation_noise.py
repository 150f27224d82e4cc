"""How far each reported orientation is to be believed, from its own gyroscope.

An attitude filter turns away from its gyroscope when the robot accelerates. An orientation that
does not, and yet differs from the gyroscope by that one's noise, comes from a better source.
"""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, clear_row, pad_all, squares, times, transposed
from relkin_ros.core.math import rotations
from relkin_ros.core.math.statistics import memory
from relkin_ros.core.models.inertial import GRAVITY
from relkin_ros.core.models.model import SLOW_PERIOD, Context
from relkin_ros.core.models.orientation import USUAL_TILT_STD, Tilt

USUAL_GAIN = 0.3  # 1/s, at which such a filter follows the accelerometer
MEMORY = 20.0  # s


class OrientationNoise:
    def __init__(self) -> None:
        self._references: Floats = np.zeros((0, 3, 3))
        self._last = np.zeros((0, 2, 3))  # the turn away from the gyroscope, and the specific force
        self._runs = np.zeros(0, int)  # epochs with an unbroken orientation
        self._sums = np.zeros((0, 2, 2))  # the squared changes of those two, and their noise

    def forget(self, robot: int) -> None:
        clear_row(robot, self._sums)

    def learn(self, context: Context) -> None:
        observation, imu = context.observation, context.observation.imu
        if len(self._runs) < observation.size:
            pad_all(self, observation.size)
        self._runs = (self._runs + 1) * (imu.present & imu.continued & imu.oriented)
        if not observation.is_every(SLOW_PERIOD) or not np.count_nonzero(self._runs):
            return
        epochs = observation.epochs_in(SLOW_PERIOD)
        span = epochs * observation.period
        turn = rotations.log(transposed(self._references) @ imu.references)
        force = times(imu.references, imu.velocities) / observation.period * [1.0, 1.0, 0.0]
        # On the sensor's axes, the gyroscope's bias drops out of the turn's change.
        lean = USUAL_GAIN * span / GRAVITY
        now = np.stack([times(transposed(imu.attitudes), turn), lean * force], axis=1)
        noises = [
            6 * span * imu.gyro_densities,
            4 * lean**2 * imu.accel_densities / observation.period,
        ]
        new = np.stack([squares(now - self._last), np.transpose(noises)], axis=2)
        known = self._runs > 2 * epochs
        self._sums[known] = self._sums[known] * memory(span, MEMORY) + new[known]
        self._references, self._last = imu.references, now

        turned, forced = np.maximum(self._sums[:, :, 0] - 3 * self._sums[:, :, 1], 0.0).T
        unseen = 0.05 * noises[0] + 1e-30
        shares = np.minimum((turned + unseen) / (forced + unseen), 4.0)
        from_gyroscope = self._sums[:, 0, 0] < 0.2 * self._sums[:, 0, 1]
        shares[from_gyroscope] = 1.0
        # Without a gyroscope only the ranges can tell, and they do so through the IMU's noise.
        context.health[Tilt.name].noise[:] = USUAL_TILT_STD**2 * shares * (imu.gyro_densities > 0)

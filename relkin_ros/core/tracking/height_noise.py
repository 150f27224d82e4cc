"""How far each rangefinder wanders, from the accelerometer beside it.

Real ones filter their readings, so their scatter says little of their error.
"""

from __future__ import annotations

import statistics

import numpy as np

from relkin_ros.core.arrays import clear_row, pad_all, some, squares, sums
from relkin_ros.core.math.statistics import memory
from relkin_ros.core.models.height import EDGE, Height
from relkin_ros.core.models.model import Context

BANDWIDTH = 2.5  # rad/s, of a tracker of the height that the accelerometer drives
UP_MEMORY, MEMORY = 3.0, 15.0  # s


class HeightNoise:
    def __init__(self) -> None:
        self._ups = np.zeros((0, 3))  # the mean specific force
        self._tracks = np.zeros((0, 3))  # height, speed, and the accelerometer's offset
        self._ages = np.zeros(0)  # s
        self._sums = np.zeros((0, 2))  # squared misses beyond the noise, and their count

    def forget(self, robot: int) -> None:
        clear_row(robot, self._sums)

    def learn(self, context: Context) -> None:
        observation, heights, imu = (
            context.observation,
            context.observation.heights,
            context.observation.imu,
        )
        if not some(heights.present):
            return
        pad_all(self, observation.size)
        dt, forces = observation.period, imu.velocities / observation.period
        self._ages = (self._ages + dt) * (heights.present & imu.continued & (imu.gravities > 0))
        self._ups += (forces - self._ups) * (dt / np.minimum(self._ages + dt, UP_MEMORY))[:, None]
        climbs = sums(forces * self._ups) / (np.sqrt(squares(self._ups)) + 1e-9)
        tracks, climbs = self._tracks, climbs - imu.gravities + self._tracks[:, 2]
        edges = heights.changes * heights.fresh * (np.abs(heights.changes) > 2 * EDGE)
        tracks[:, 0] += (tracks[:, 1] + climbs * dt / 2) * dt + edges * (heights.intervals < 0.2)
        tracks[:, 1] += climbs * dt
        if some(new := self._ages == 0):
            tracks[new] = np.outer(heights.values[new], [1.0, 0.0, 0.0])
        misses = (heights.values - tracks[:, 0] + heights.ages * tracks[:, 1]) * heights.fresh
        bandwidths = np.minimum(BANDWIDTH, 0.3 / np.maximum(heights.intervals, dt))  # to be stable
        gains = [2.0, 2.0, 1.0] * bandwidths[:, None] ** np.arange(1, 4)
        tracks += (misses * heights.intervals)[:, None] * gains

        # Slow readings would only show the tracker's own errors.
        settled = heights.fresh & (self._ages * bandwidths > 6) & (bandwidths > BANDWIDTH / 3)
        excess = misses**2 - 1.7 * heights.variances - imu.accel_densities / bandwidths**3
        self._sums = self._sums * memory(dt, MEMORY) + np.array([excess * settled, settled]).T
        # A swarm's rangefinders are mostly alike, and one may not have met its faults yet.
        usual = [statistics.median(each) for each in self._sums[heights.present].T.tolist()]
        errors, counts = (self._sums + usual).T
        noise = (errors + Height.start_noise) / (counts + 1.0)
        context.health[Height.name].noise[:] = np.maximum(noise, 0.0)

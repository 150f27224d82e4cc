"""How far each rangefinder wanders, from the accelerometer beside it.

Real ones filter their readings, so their scatter says little of their error.
"""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import clear_row, pad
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
        if not heights.present.any():
            return
        for name, values in vars(self).items():
            setattr(self, name, pad(values, observation.size))
        dt, forces = observation.period, imu.velocities / observation.period
        self._ages = (self._ages + dt) * (heights.present & imu.continued & (imu.gravities > 0))
        self._ups += (forces - self._ups) * (dt / np.minimum(self._ages + dt, UP_MEMORY))[:, None]
        climbs = (forces * self._ups).sum(axis=1) / (np.linalg.norm(self._ups, axis=1) + 1e-9)
        tracks, climbs = self._tracks, climbs - imu.gravities + self._tracks[:, 2]
        edges = heights.changes * heights.fresh * (np.abs(heights.changes) > 2 * EDGE)
        tracks[:, 0] += (tracks[:, 1] + climbs * dt / 2) * dt + edges * (heights.intervals < 0.2)
        tracks[:, 1] += climbs * dt
        tracks[self._ages == 0] = np.outer(heights.values, [1.0, 0.0, 0.0])[self._ages == 0]
        misses = (heights.values - tracks[:, 0] + heights.ages * tracks[:, 1]) * heights.fresh
        bandwidths = np.minimum(BANDWIDTH, 0.3 / np.maximum(heights.intervals, dt))  # to be stable
        gains = [2.0, 2.0, 1.0] * bandwidths[:, None] ** np.arange(1, 4)
        tracks += (misses * heights.intervals)[:, None] * gains

        # Slow readings would only show the tracker's own errors.
        settled = heights.fresh & (self._ages * bandwidths > 6) & (bandwidths > BANDWIDTH / 3)
        excess = misses**2 - 1.7 * heights.variances - imu.accel_densities / bandwidths**3
        self._sums = self._sums * memory(dt, MEMORY) + settled[:, None] * np.column_stack(
            [excess, settled]
        )
        # A swarm's rangefinders are mostly alike, and one may not have met its faults yet.
        sums = (
            self._sums
            + np.median(self._sums[heights.present], axis=0)
            + np.array([Height.start_noise, 1.0])
        )
        context.health[Height.name].noise[:] = np.maximum(sums[:, 0] / sums[:, 1], 0.0)

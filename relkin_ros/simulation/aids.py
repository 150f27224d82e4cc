"""What the odometers and the downward rangefinders measure, as arrays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices
from relkin_ros.simulation.sensors import Imus, Sampler, select
from relkin_ros.simulation.world import World

WHEEL_ERRORS = np.array([1.0, 0.2, 0.0])  # ahead, sideways and up, for each m/s of speed


class OdometryBatch(NamedTuple):
    times: Floats
    robots: Indices
    positions: Floats
    orientations: Floats
    velocities: Floats  # in the body frame: what the positions add up


class HeightBatch(NamedTuple):
    times: Floats
    robots: Indices
    heights: Floats


class Odometers:
    """Dead reckoning from a measured body velocity and the onboard orientation."""

    def __init__(self, world: World, imus: Imus, seed: int) -> None:
        scenario = world.scenario
        self._world, self._imus = world, imus
        count = scenario.robots * scenario.odometry
        self._sampler = Sampler((seed, 3), scenario.odometry_rate, count, 3)
        self._positions = np.zeros((1, count, 3))

    def measure(self, start: float, end: float) -> OdometryBatch:
        """The poses in (start, end], for which the IMUs must have been read just before."""
        world, scenario = self._world, self._world.scenario
        times, robots, noise = self._sampler.between(start, end)
        if not len(times):
            return OdometryBatch(times, robots, noise, np.zeros((0, 4)), noise)
        true = self.true_velocities(robots, times)
        errors = world.odometry_biases.at(robots, times) + scenario.odometry_std * noise
        velocities = true * (1 + world.odometry_scales[robots, None]) + errors * self.gains(true)
        orientations = self._imus.onboard_orientations(robots, times)
        steps = orientations.apply(velocities).reshape(-1, scenario.robots, 3)
        sums = np.concatenate([self._positions, steps / scenario.odometry_rate]).cumsum(axis=0)
        self._positions = sums[-1:]
        poses = sums[1:].reshape(-1, 3), orientations.as_quat()
        heard = ~world.suffers("silent", robots, times)
        return select(OdometryBatch(times, robots, *poses, velocities), heard)

    def true_velocities(self, robots: Indices, times: Floats) -> Floats:
        """The means since the readings before, on the bodies' present axes."""
        world, rate = self._world, self._world.scenario.odometry_rate
        moves = world.motion.at(robots, times)[0] - world.motion.at(robots, times - 1 / rate)[0]
        return world.attitudes(robots, times)[0].apply(moves * rate, inverse=True)

    def gains(self, velocities: Floats) -> Floats:
        """What bias and noise are multiplied by, on each axis. Wheels that stand count nothing."""
        if not self._world.scenario.wheeled:
            return np.ones_like(velocities)
        return np.linalg.norm(velocities, axis=1, keepdims=True) * WHEEL_ERRORS


class Rangefinders:
    def __init__(self, world: World, seed: int) -> None:
        scenario = world.scenario
        self._world = world
        count = scenario.robots * scenario.heights
        self._sampler = Sampler((seed, 4), scenario.height_rate, count, 1)

    def measure(self, start: float, end: float) -> HeightBatch:
        """The heights in (start, end], which must lie within one whole second."""
        world = self._world
        times, robots, noise = self._sampler.between(start, end)
        if not len(times):
            return HeightBatch(times, robots, np.zeros(0))
        heights = world.motion.at(robots, times)[0, :, 2] - world.floor
        batch = HeightBatch(times, robots, heights + world.scenario.height_std * noise[:, 0])
        return select(batch, ~world.suffers("silent", robots, times))

    def slanted(self, batch: HeightBatch) -> HeightBatch:
        """The same readings, as distances along the beam of a sensor that tilts with the body."""
        if not len(batch.times):
            return batch
        attitudes, _ = self._world.attitudes(batch.robots, batch.times)
        return batch._replace(heights=batch.heights / attitudes.as_matrix()[:, 2, 2])

"""What the radios and IMUs measure, as arrays.

Noise is drawn a second at a time from that second's own seed, so a run does not depend on the
steps in which it is read.
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.spatial.transform import Rotation

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.geometry import squared_distances
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.world import World

GRAVITY = Settings.gravity
GYRO_STD = 0.002  # rad/s
OUTLIER_EXCESS = (0.5, 5.0)  # m
NONSENSE_STD = 20.0  # m/s^2


class RangeBatch(NamedTuple):
    times: Floats
    first: Indices
    second: Indices
    distances: Floats
    outliers: Mask


class ImuBatch(NamedTuple):
    times: Floats
    robots: Indices
    specific_forces: Floats
    orientations: Floats
    angular_velocities: Floats


class _RangeDraws(NamedTuple):
    times: Floats
    first: Indices
    second: Indices
    errors: Floats
    outliers: Mask


class _ImuDraws(NamedTuple):
    times: Floats
    robots: Indices
    noise: Floats


Batch = TypeVar("Batch", bound=tuple)


def select(batch: Batch, rows: Mask | slice) -> Batch:
    return type(batch)(*(column[rows] for column in batch))


def _ticks(second: int, rate: float) -> Indices:
    """Every k for which k / rate may lie in this second or end a round that reaches into it."""
    return np.arange(math.floor(second * rate), math.ceil((second + 1) * rate) + 1)


def _between(times: Floats, start: float, end: float) -> slice:
    low, high = np.searchsorted(times, [start + 1e-9, end + 1e-9], side="right")
    return slice(low, high)


class Radios:
    def __init__(self, world: World, seed: int) -> None:
        self._world, self._seed = world, seed
        self._first, self._second, self._slots = _schedule(
            world.scenario.robots, world.scenario.slots
        )
        self._drawn: dict[int, _RangeDraws] = {}

    def measure(self, start: float, end: float) -> RangeBatch:
        """The ranges in (start, end], which must lie within one whole second."""
        world, draws = self._world, self._draw(math.floor(start))
        times, first, second, errors, outliers = select(draws, _between(draws.times, start, end))
        offsets = world.motion.at(first, times)[0] - world.motion.at(second, times)[0]
        distances = np.linalg.norm(offsets, axis=1) + world.delays[first] + world.delays[second]
        heard = ~(world.suffers("silent", first, times) | world.suffers("silent", second, times))
        if world.scenario.neighbours:
            heard &= self._neighbours(math.floor(start))[first, second]
        return select(RangeBatch(times, first, second, distances + errors, outliers), heard)

    def _neighbours(self, time: float) -> Mask:
        """A pair ranges if either robot is among the other's nearest."""
        distances = squared_distances(self._world.states(time)[0])
        near = distances.argsort(axis=1).argsort(axis=1) <= self._world.scenario.neighbours
        return near | near.T

    def _draw(self, second: int) -> _RangeDraws:
        if second not in self._drawn:
            scenario, rng = self._world.scenario, np.random.default_rng([self._seed, 1, second])
            rounds = _ticks(second, scenario.range_rate)
            times = ((rounds[:, None] - 1 + self._slots) / scenario.range_rate).ravel()
            kept = np.arange(len(times))[_between(times, second, second + 1)]
            kept = kept[rng.random(len(kept)) >= scenario.loss]
            errors = scenario.range_std * rng.standard_normal(len(kept))
            outliers = rng.random(len(kept)) < scenario.outliers
            errors += outliers * rng.uniform(*OUTLIER_EXCESS, len(kept))
            pairs = kept % max(len(self._slots), 1)
            first, peer = self._first[pairs], self._second[pairs]
            self._drawn = {second: _RangeDraws(times[kept], first, peer, errors, outliers)}
        return self._drawn[second]


def _schedule(robots: int, slots: str) -> tuple[Indices, Indices, Floats]:
    """Who measures whom, and how far into each round, in time order. Robots share the work."""
    low, high = np.triu_indices(robots, 1)
    swap = high - low > robots / 2
    first, second = np.where(swap, high, low), np.where(swap, low, high)
    order = np.argsort(first, kind="stable")
    first, second = first[order], second[order]
    if slots == "together":
        return first, second, np.ones(len(first))
    if slots == "robot":
        return first, second, (first + 0.5) / robots
    return first, second, (np.arange(len(first)) + 0.5) / len(first)


class Imus:
    def __init__(self, world: World, seed: int) -> None:
        self._world, self._seed = world, seed
        self._drawn: dict[int, _ImuDraws] = {}
        self._frozen: list[Floats] = []

    def measure(self, start: float, end: float) -> ImuBatch:
        """The samples in (start, end], which must lie within one whole second."""
        world, draws = self._world, self._draw(math.floor(start))
        times, robots, noise = select(draws, _between(draws.times, start, end))
        if not len(times):
            return ImuBatch(times, robots, np.zeros((0, 3)), np.zeros((0, 4)), np.zeros((0, 3)))
        attitudes, rates = world.attitudes(robots, times)
        accelerations = world.motion.at(robots, times)[2]
        forces = attitudes.apply(accelerations + np.array([0.0, 0.0, GRAVITY]), inverse=True)
        forces += world.biases[robots] + world.scenario.accel_std * noise[:, :3]
        nonsense = world.suffers("nonsense_imu", robots, times)
        forces[nonsense] = NONSENSE_STD * noise[nonsense, :3]
        own_reference = Rotation.from_rotvec(np.outer(-world.headings[robots], [0.0, 0.0, 1.0]))
        values = (forces, (own_reference * attitudes).as_quat(), rates + GYRO_STD * noise[:, 3:])
        self._freeze(values, world.suffers("frozen_imu", robots, times))
        heard = ~world.suffers("silent", robots, times)
        return select(ImuBatch(times, robots, *values), heard)

    def _freeze(self, values: tuple[Floats, ...], frozen: Mask) -> None:
        """Repeat the fault's first sample."""
        if frozen.any():
            self._frozen = self._frozen or [column[frozen][0] for column in values]
            for column, sample in zip(values, self._frozen, strict=True):
                column[frozen] = sample

    def _draw(self, second: int) -> _ImuDraws:
        if second not in self._drawn:
            scenario, rng = self._world.scenario, np.random.default_rng([self._seed, 2, second])
            times = _ticks(second, scenario.imu_rate) / scenario.imu_rate
            times = times[_between(times, second, second + 1)]
            count = scenario.robots * scenario.imus
            robots = np.tile(np.arange(count), len(times))
            noise = rng.standard_normal((len(robots), 6))
            self._drawn = {second: _ImuDraws(np.repeat(times, count), robots, noise)}
        return self._drawn[second]

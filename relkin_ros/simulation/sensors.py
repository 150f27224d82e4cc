"""What the radios and IMUs measure, as arrays.

Noise is drawn a second at a time from that second's own seed, so a run does not depend on the
steps in which it is read.
"""

from __future__ import annotations

import math
from typing import NamedTuple, TypeVar

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.pipeline.limits import MAX_ROBOTS
from relkin_ros.simulation.attitude_filter import ComplementaryFilter
from relkin_ros.simulation.vehicles import GRAVITY, about_z, yaws_of
from relkin_ros.simulation.world import World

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


class Samples(NamedTuple):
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


class Sampler:
    """The ticks of a sensor that `count` robots read together, with standard normal noise."""

    def __init__(self, seed: tuple[int, int], rate: float, count: int, axes: int) -> None:
        self._seed, self._rate, self._count, self._axes = seed, rate, count, axes
        self._drawn: dict[int, Samples] = {}

    def between(self, start: float, end: float) -> Samples:
        """Those in (start, end], which must lie within one whole second."""
        second = math.floor(start)
        if second not in self._drawn:
            times = _ticks(second, self._rate) / self._rate
            times = times[_between(times, second, second + 1)]
            robots = np.tile(np.arange(self._count), len(times))
            rng = np.random.default_rng([*self._seed, second])
            noise = rng.standard_normal((len(robots), self._axes))
            self._drawn = {second: Samples(np.repeat(times, self._count), robots, noise)}
        drawn = self._drawn[second]
        return select(drawn, _between(drawn.times, start, end))


class Radios:
    def __init__(self, world: World, seed: int) -> None:
        self._world, self._seed = world, seed
        self._drawn: dict[int, _RangeDraws] = {}

    def measure(self, start: float, end: float) -> RangeBatch:
        """The ranges in (start, end], which must lie within one whole second."""
        world, whole = self._world, math.floor(start)
        if whole not in self._drawn:
            self._drawn = {whole: self._draw(whole)}
        draws = self._drawn[whole]
        times, first, second, errors, outliers = select(draws, _between(draws.times, start, end))
        offsets = world.motion.at(first, times)[0] - world.motion.at(second, times)[0]
        distances = np.linalg.norm(offsets, axis=1) + world.delays[first] + world.delays[second]
        heard = ~(world.suffers("silent", first, times) | world.suffers("silent", second, times))
        return select(RangeBatch(times, first, second, distances + errors, outliers), heard)

    def _neighbours(self, time: float) -> Indices:
        """The keys of the pairs that range: those of which either is among the other's nearest."""
        positions, count = self._world.states(time)[0], self._world.scenario.robots
        wanted = min(self._world.scenario.neighbours + 1, count)
        own, near = np.arange(count)[:, None], KDTree(positions).query(positions, wanted)[1]
        return np.unique(_pair_keys(own, near, count)[own != near])

    def _draw(self, second: int) -> _RangeDraws:
        scenario, rng = self._world.scenario, np.random.default_rng([self._seed, 1, second])
        count = scenario.robots
        # In a small swarm, even the pairs that are too far apart keep their slots.
        is_small = count <= MAX_ROBOTS
        pairs = np.triu_indices(count, 1) if is_small else divmod(self._neighbours(second), count)
        first, peer, slots = _schedule(pairs[0], pairs[1], count, scenario.slots)
        rounds = _ticks(second, scenario.range_rate)
        times = ((rounds[:, None] - 1 + slots) / scenario.range_rate).ravel()
        kept = np.arange(len(times))[_between(times, second, second + 1)]
        kept = kept[rng.random(len(kept)) >= scenario.loss]
        errors = scenario.range_std * rng.standard_normal(len(kept))
        outliers = rng.random(len(kept)) < scenario.outliers
        errors += outliers * rng.uniform(*OUTLIER_EXCESS, len(kept))
        first, peer = first[kept % len(slots)], peer[kept % len(slots)]
        draws = _RangeDraws(times[kept], first, peer, errors, outliers)
        if is_small and scenario.neighbours:
            return select(draws, np.isin(_pair_keys(first, peer, count), self._neighbours(second)))
        return draws


def _pair_keys(one: Indices, other: Indices, robots: int) -> Indices:
    return np.minimum(one, other) * robots + np.maximum(one, other)


def _schedule(
    low: Indices, high: Indices, robots: int, slots: str
) -> tuple[Indices, Indices, Floats]:
    """Who measures whom, and how far into each round, in time order. Robots share the work."""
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
    """Unless the orientation is exact, they must be read in order and without gaps."""

    def __init__(self, world: World, seed: int) -> None:
        scenario, robots = world.scenario, np.arange(world.scenario.robots)
        self._world = world
        # Odometry needs the onboard orientation even where the IMU is not published.
        count = scenario.robots * (scenario.imus or scenario.odometry)
        self._sampler = Sampler((seed, 2), scenario.imu_rate, count, 6)
        self._frozen: list[Floats] = []

        start = np.zeros(len(robots))
        yaw_errors = world.compass_errors.at(robots, start)[:, 0]
        references = about_z(yaw_errors * (scenario.orientation == "compass") - world.headings)
        attitudes = references * world.attitudes(robots, start)[0]
        self._filter = ComplementaryFilter(attitudes.as_matrix(), 1 / scenario.imu_rate)
        # From the world to each onboard reference, at the last batch's ticks and the one before.
        self._ticks, self._references = np.zeros(1), references.as_quat()[None]

    def measure(self, start: float, end: float) -> ImuBatch:
        """The samples in (start, end], which must lie within one whole second."""
        world, scenario = self._world, self._world.scenario
        times, robots, noise = self._sampler.between(start, end)
        if not len(times):
            return ImuBatch(times, robots, np.zeros((0, 3)), np.zeros((0, 4)), np.zeros((0, 3)))
        attitudes, rates = world.attitudes(robots, times)
        accelerations = world.motion.at(robots, times)[2]
        forces = attitudes.apply(accelerations + np.array([0.0, 0.0, GRAVITY]), inverse=True)
        forces += world.accel_biases.at(robots, times) + scenario.accel_std * noise[:, :3]
        rates = rates + world.gyro_biases.at(robots, times) + scenario.gyro_std * noise[:, 3:]
        if scenario.orientation == "exact":
            orientations = (about_z(-world.headings[robots]) * attitudes).as_quat()
        elif scenario.orientation == "none" and not scenario.odometry:
            orientations = np.full((len(times), 4), np.nan)
        else:
            orientations = self._filtered(robots, times, attitudes, forces, rates)
        nonsense = world.suffers("nonsense_imu", robots, times)
        forces[nonsense] = NONSENSE_STD * noise[nonsense, :3]
        values = (forces, orientations, rates)
        self._freeze(values, world.suffers("frozen_imu", robots, times))
        heard = ~world.suffers("silent", robots, times) & scenario.imus
        return select(ImuBatch(times, robots, *values), heard)

    def onboard_orientations(self, robots: Indices, times: Floats) -> Rotation:
        """What the robots take their attitudes to be, at times within the span read last."""
        ticks = np.searchsorted(self._ticks, times + 1e-9, side="right") - 1
        references = Rotation.from_quat(self._references[ticks, robots])
        return references * self._world.attitudes(robots, times)[0]

    def _filtered(
        self, robots: Indices, times: Floats, true: Rotation, forces: Floats, rates: Floats
    ) -> Floats:
        world, count = self._world, self._world.scenario.robots
        compass = None
        if world.scenario.orientation == "compass":
            errors = world.compass_errors.at(robots, times)[:, 0] - world.headings[robots]
            compass = (yaws_of(true.as_matrix()) + errors).reshape(-1, count)
        shape = (-1, count, 3)
        matrices = self._filter.run(forces.reshape(shape), rates.reshape(shape), compass)
        orientations = Rotation.from_matrix(matrices.reshape(-1, 3, 3))
        references = (orientations * true.inv()).as_quat().reshape(-1, count, 4)
        self._ticks = np.concatenate([self._ticks[-1:], times[::count]])
        self._references = np.concatenate([self._references[-1:], references])
        return orientations.as_quat()

    def _freeze(self, values: tuple[Floats, ...], frozen: Mask) -> None:
        """Repeat the fault's first sample."""
        if frozen.any():
            self._frozen = self._frozen or [column[frozen][0] for column in values]
            for column, sample in zip(values, self._frozen, strict=True):
                column[frozen] = sample

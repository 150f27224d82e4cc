"""One seeded run of a scenario, read as a stream from t = 0."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import InputError, SettingsError
from relkin_ros.core.math.geometry import centre
from relkin_ros.pipeline.records import (
    Frame,
    HeightReading,
    ImuReading,
    Kinematics,
    OdometryReading,
    RangeReading,
    Reading,
    Status,
)
from relkin_ros.simulation.aids import HeightBatch, Odometers, OdometryBatch, Rangefinders
from relkin_ros.simulation.faults import Faults
from relkin_ros.simulation.motion import Commanded
from relkin_ros.simulation.scenarios import Scenario
from relkin_ros.simulation.sensors import ImuBatch, Imus, Radios, RangeBatch
from relkin_ros.simulation.world import World


class Batches(NamedTuple):
    ranges: RangeBatch
    imu: ImuBatch
    odometry: OdometryBatch
    heights: HeightBatch


class Simulation:
    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        if seed < 0:
            raise SettingsError(f"seed must not be negative, but it is {seed}")
        self.scenario = scenario
        self.robots = scenario.names
        self.world = World(scenario, np.random.default_rng([seed, 0]))
        self.radios, self.imus = Radios(self.world, seed), Imus(self.world, seed)
        self.odometers = Odometers(self.world, self.imus, seed)
        self.rangefinders = Rangefinders(self.world, seed)
        self._faults = Faults(self.world, self.robots)
        self._late: list[Reading] = []
        self.time = 0.0

    def step(self, until: float, slanted: bool = False) -> list[Reading]:
        """The readings since the last step, in time order. A run may go on past its duration.

        With `slanted`, heights are as a driver gives them: along the tilted body's z axis.
        """
        readings, self._late = self._late, []
        while self.time < until:
            batches = self.measure(until)
            if slanted:
                batches = batches._replace(heights=self.rangefinders.slanted(batches.heights))
            readings += self._faults.apply(sorted(self._records(batches), key=itemgetter(0)))
        readings.sort(key=itemgetter(0))
        while readings and readings[-1].arrival > self.time + 1e-8:
            self._late.insert(0, readings.pop())
        return readings

    def measure(self, until: float) -> Batches:
        """As `step`, but as arrays, and no further than the next whole second."""
        start, end = self.time, min(until, math.floor(self.time) + 1.0)
        self.time = end
        return Batches(
            self.radios.measure(start, end),
            self.imus.measure(start, end),
            self.odometers.measure(start, end),
            self.rangefinders.measure(start, end),
        )

    def skip_to(self, time: float) -> None:
        """Go on from `time`, as if the readings until then had been taken."""
        if self.scenario.orientation != "exact" or self.scenario.odometry:  # these remember
            while self.time < time:
                self.measure(time)
        self.time = max(self.time, time)

    def readings(self, slanted: bool = False) -> Iterator[Reading]:
        """The rest of the run."""
        while self.time < self.scenario.duration:
            yield from self.step(min(self.time + 1.0, self.scenario.duration), slanted)

    def truth(self, time: float) -> Kinematics:
        """The swarm about its centroid, on the world's axes. Attitudes are body to world."""
        world, count = self.world, len(self.robots)
        positions, velocities, accelerations = centre(world.states(time))
        everyone = np.arange(count), np.full(count, time)
        attitudes, rates = world.attitudes(*everyone)
        return Kinematics(
            stamp=time,
            method="truth",
            dimension=self.scenario.dimension,
            frame=Frame.IMU,
            origin="",
            frame_counter=0,
            robots=self.robots,
            statuses=(Status.OK,) * count,
            positions=positions,
            velocities=velocities,
            accelerations=accelerations,
            covariances=np.zeros((count, 9, 9)),
            attitudes=attitudes.as_quat(),
            angular_velocities=attitudes.apply(rates),
            headings=world.headings_at(time),
            accel_biases=world.accel_biases.at(*everyone),
            antenna_delays=world.delays,
        )

    def command(self, robot: str, acceleration: Sequence[float]) -> None:
        """Have a robot accelerate, in the IMUs' reference frame, until its next command."""
        motion, wanted = self.world.motion, np.array(acceleration, dtype=float)
        if not isinstance(motion, Commanded):
            raise InputError("only a scenario whose motion is 'commanded' takes commands")
        index, dimension = self._index(robot), self.scenario.dimension
        if wanted.shape not in ((3,), (dimension,)) or not np.isfinite(wanted).all():
            raise InputError(f"a command must be a finite x, y and z, not {acceleration!r}")
        motion.command(index, np.pad(wanted[:dimension], (0, 3 - dimension)))

    def drive(self, robot: str, linear: Sequence[float], turn: float = 0.0) -> None:
        """Have a robot move ahead, left and up in m/s, and turn in rad/s, until told otherwise."""
        wanted = np.array([*linear, turn], dtype=float)
        if wanted.shape != (4,) or not np.isfinite(wanted).all():
            raise InputError(f"a command must be a finite x, y, z and turn, not {linear!r}, {turn}")
        self.world.drive(self._index(robot), wanted[:3], turn, self.time)

    def _index(self, robot: str) -> int:
        if robot not in self.robots:
            raise InputError(f"no simulated robot is called {robot!r}")
        return self.robots.index(robot)

    def _records(self, batches: Batches) -> Iterator[Reading]:
        scenario, names = self.scenario, np.array(self.robots, dtype=object)
        ranges, imu, odometry, heights = batches

        def rows(kind: Any, times: Floats, *columns: Iterable[Any]) -> Iterator[Reading]:
            stamps = times.tolist()
            return map(kind, stamps, stamps, *columns)

        ends = names[ranges.first], names[ranges.second]
        yield from rows(RangeReading, ranges.times, *ends, ranges.distances.tolist())
        yield from rows(
            ImuReading,
            imu.times,
            names[imu.robots],
            _tuples(imu.specific_forces),
            repeat(None) if scenario.orientation == "none" else _tuples(imu.orientations),
            _tuples(imu.angular_velocities) if scenario.gyroscope else repeat(None),
        )
        poses = _tuples(odometry.positions), _tuples(odometry.orientations)
        yield from rows(OdometryReading, odometry.times, names[odometry.robots], *poses)
        yield from rows(
            HeightReading, heights.times, names[heights.robots], heights.heights.tolist()
        )


def _tuples(vectors: Floats) -> Iterator[tuple[float, ...]]:
    return zip(*vectors.T.tolist(), strict=True)

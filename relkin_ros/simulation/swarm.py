"""One seeded run of a scenario, read as a stream from t = 0."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from operator import itemgetter

import numpy as np

from relkin_ros.core.errors import InputError, SettingsError
from relkin_ros.core.geometry import centre
from relkin_ros.pipeline.records import (
    Frame,
    ImuReading,
    Kinematics,
    RangeReading,
    Reading,
    Status,
)
from relkin_ros.simulation.motion import Commanded
from relkin_ros.simulation.scenarios import Scenario
from relkin_ros.simulation.sensors import Imus, Radios
from relkin_ros.simulation.world import World


class Simulation:
    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        if seed < 0:
            raise SettingsError(f"seed must not be negative, but it is {seed}")
        self.scenario = scenario
        digits = len(str(scenario.robots - 1))  # so that the names sort in their own order
        self.robots = tuple(f"r{index:0{digits}}" for index in range(scenario.robots))
        self.world = World(scenario, np.random.default_rng([seed, 0]))
        self.radios, self.imus = Radios(self.world, seed), Imus(self.world, seed)
        self.time = 0.0

    def step(self, until: float) -> list[Reading]:
        """The readings since the last step, in time order. A run may go on past its duration."""
        readings: list[Reading] = []
        while self.time < until:
            end = min(until, math.floor(self.time) + 1.0)
            readings += sorted(self._ranges(end) + self._samples(end), key=itemgetter(0))
            self.time = end
        return readings

    def readings(self) -> Iterator[Reading]:
        """The rest of the run."""
        while self.time < self.scenario.duration:
            yield from self.step(min(self.time + 1.0, self.scenario.duration))

    def truth(self, time: float) -> Kinematics:
        """The swarm about its centroid, in the IMUs' reference frame."""
        world, count = self.world, len(self.robots)
        positions, velocities, accelerations = centre(world.states(time))
        attitudes, rates = world.attitudes(np.arange(count), np.full(count, time))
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
            headings=world.headings,
            accel_biases=world.biases,
            antenna_delays=world.delays,
        )

    def command(self, robot: str, acceleration: Sequence[float]) -> None:
        """Have a robot accelerate, in the IMUs' reference frame, until its next command."""
        motion, wanted = self.world.motion, np.array(acceleration, dtype=float)
        if not isinstance(motion, Commanded):
            raise InputError("only a scenario whose motion is 'commanded' takes commands")
        if robot not in self.robots:
            raise InputError(f"no simulated robot is called {robot!r}")
        dimension = self.scenario.dimension
        if wanted.shape not in ((3,), (dimension,)) or not np.isfinite(wanted).all():
            raise InputError(f"a command must be a finite x, y and z, not {acceleration!r}")
        motion.command(self.robots.index(robot), np.pad(wanted[:dimension], (0, 3 - dimension)))

    def _ranges(self, end: float) -> list[Reading]:
        batch, names = self.radios.measure(self.time, end), np.array(self.robots, dtype=object)
        times, distances = batch.times.tolist(), batch.distances.tolist()
        ends = names[batch.first], names[batch.second]
        return list(map(RangeReading, times, times, *ends, distances))

    def _samples(self, end: float) -> list[Reading]:
        batch, names = self.imus.measure(self.time, end), np.array(self.robots, dtype=object)
        times = batch.times.tolist()
        vectors = [zip(*column.T.tolist(), strict=True) for column in batch[2:]]
        return list(map(ImuReading, times, times, names[batch.robots], *vectors))

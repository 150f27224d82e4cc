"""What goes wrong in the field, written into a sound swarm's readings."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from relkin_ros.pipeline.records import ImuReading, RangeReading, Reading
from relkin_ros.simulation.world import FAULTY_ROBOT, World

_BEARING_STEP = 0.1  # s for which the bearings are held


class Faults:
    """Each fault is the method of its name. It gives a reading back spoilt, or None to drop it."""

    def __init__(self, world: World, robots: Sequence[str]) -> None:
        self._world, self._scenario = world, world.scenario
        self._size, self._indices = world.scenario.fault_size, {r: i for i, r in enumerate(robots)}
        self._robot, self._other = robots[FAULTY_ROBOT], robots[FAULTY_ROBOT - 1]
        self._recent: dict[tuple[str, str], deque[RangeReading]] = defaultdict(deque)
        self._biases = (-1, np.zeros(0))

    def apply(self, readings: Iterable[Reading]) -> list[Reading]:
        """The readings must come in order. A late one keeps its place, with its later arrival."""
        scenario = self._scenario
        spoil = getattr(self, f"_{scenario.fault}", None)
        if spoil is None:
            return list(readings)
        start, end = scenario.fault_start, scenario.fault_start + scenario.fault_duration
        spoilt = (spoil(each) if start < each.arrival <= end else each for each in readings)
        return [each for each in spoilt if each is not None]

    def _is_own_range(self, reading: Any) -> bool:
        return isinstance(reading, RangeReading) and self._robot in (reading.source, reading.target)

    def _is_own_link(self, reading: Any) -> bool:
        return self._is_own_range(reading) and self._other in (reading.source, reading.target)

    def _is_own_imu(self, reading: Any) -> bool:
        return isinstance(reading, ImuReading) and reading.robot == self._robot

    def _lengthened(self, reading: Any, befalls: bool, excess: float) -> Reading:
        distance = reading.distance + self._size * excess if befalls else None
        return reading if distance is None else reading._replace(distance=distance)

    def _elapsed(self, reading: Reading) -> float:
        return reading.arrival - self._scenario.fault_start

    def _fading_offset(self, reading: Reading) -> Reading:
        excess = 32 * math.exp(-self._elapsed(reading) / 5)
        return self._lengthened(reading, self._is_own_range(reading), excess)

    def _growing_offset(self, reading: Reading) -> Reading:
        return self._lengthened(reading, self._is_own_range(reading), self._elapsed(reading) / 10)

    def _steady_offset(self, reading: Reading) -> Reading:
        return self._lengthened(reading, self._is_own_range(reading), 1.0)

    def _blocked_link(self, reading: Reading) -> Reading:
        return self._lengthened(reading, self._is_own_link(reading), 1.0)

    def _long_ranges(self, reading: Any) -> Reading:
        is_range = isinstance(reading, RangeReading)
        return self._lengthened(reading, is_range, is_range and 0.05 * reading.distance)

    def _bearing_bias(self, reading: Reading) -> Reading:
        if not isinstance(reading, RangeReading):
            return reading
        if (step := int(reading.arrival / _BEARING_STEP)) != self._biases[0]:
            world, robots, time = self._world, np.arange(len(self._indices)), step * _BEARING_STEP
            positions = world.states(time)[0]
            axes = world.attitudes(robots, np.full(len(robots), time))[0].as_matrix()
            seen = (positions - positions[:, None]) @ axes
            # Each antenna has a pattern of its own, with one lobe or two.
            angles = np.arctan2(seen[..., 1], seen[..., 0]) * (1 + robots[:, None] % 2)
            self._biases = step, 0.1 * np.cos(angles + robots[:, None])
        one, other = self._indices[reading.source], self._indices[reading.target]
        excess = float(self._biases[1][one, other] + self._biases[1][other, one])
        return self._lengthened(reading, True, excess)

    def _repeated(self, reading: Any, befalls: bool) -> Reading:
        if not befalls:
            return reading
        if not (recent := self._recent[reading.source, reading.target]):
            recent.append(reading)
        return reading._replace(distance=recent[0].distance)

    def _frozen_radio(self, reading: Reading) -> Reading:
        return self._repeated(reading, self._is_own_range(reading))

    def _frozen_link(self, reading: Reading) -> Reading:
        return self._repeated(reading, self._is_own_link(reading))

    def _smoothed_ranges(self, reading: Reading) -> Reading:
        if not isinstance(reading, RangeReading):
            return reading
        recent = self._recent[reading.source, reading.target]
        recent.append(reading)
        if len(recent) > max(round(5 * self._size), 1):
            recent.popleft()
        return reading._replace(distance=sum(each.distance for each in recent) / len(recent))

    def _delayed_ranges(self, reading: Reading) -> Reading:
        return _later(reading, 0.2 * self._size) if isinstance(reading, RangeReading) else reading

    def _paused_ranges(self, reading: Reading) -> Reading | None:
        return None if isinstance(reading, RangeReading) else reading

    def _swapped_ids(self, reading: Reading) -> Reading:
        return _renamed(reading, {self._robot: self._other, self._other: self._robot})

    def _shared_id(self, reading: Reading) -> Reading | None:
        if self._is_own_link(reading):  # a radio does not answer its own id
            return None
        return _renamed(reading, {self._robot: self._other})

    def _no_acceleration(self, reading: Any) -> Reading:
        befalls = self._is_own_imu(reading)
        return reading._replace(specific_force=(0.0, 0.0, 0.0)) if befalls else reading

    def _default_orientation(self, reading: Any) -> Reading:
        befalls = self._is_own_imu(reading)
        return reading._replace(orientation=(0.0, 0.0, 0.0, 1.0)) if befalls else reading

    def _gyroscope_in_degrees(self, reading: Any) -> Reading:
        if not (self._is_own_imu(reading) and reading.angular_velocity):
            return reading
        return reading._replace(angular_velocity=tuple(map(math.degrees, reading.angular_velocity)))

    def _late_imu(self, reading: Reading) -> Reading:
        return _later(reading, 0.5 * self._size) if self._is_own_imu(reading) else reading

    def _milliseconds(self, reading: Reading) -> Reading:
        return reading._replace(stamp=1000 * reading.arrival)

    def _two_clocks(self, reading: Reading) -> Reading:
        is_range = isinstance(reading, RangeReading)
        return reading if is_range else reading._replace(stamp=reading.arrival + 86_400)


def _later(reading: Reading, lag: float) -> Reading:
    return reading._replace(arrival=reading.arrival + lag, stamp=reading.arrival + lag)


def _renamed(reading: Reading, names: dict[str, str]) -> Reading:
    if not isinstance(reading, RangeReading):
        return reading
    source, target = (names.get(end, end) for end in (reading.source, reading.target))
    return reading._replace(source=source, target=target)

"""Rates, gaps, sizes and clocks of the readings, as their drivers gave them."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from statistics import median_low

from relkin_ros.pipeline.limits import MAX_ROBOTS
from relkin_ros.pipeline.records import (
    HeightReading,
    ImuReading,
    OdometryReading,
    RangeReading,
    Reading,
)
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.arrival import LONGEST_SILENCE, SteadyClock, long_gap

_MAX_IDS = 4 * MAX_ROBOTS  # a robot may carry several radios


class Median:
    """Of an evenly thinned sample, so that it needs little memory."""

    def __init__(self) -> None:
        self._values: list[float] = []
        self._seen, self._stride = 0, 1

    def add(self, value: float) -> None:
        self._seen += 1
        if self._seen % self._stride == 0 and math.isfinite(value):
            self._values.append(value)
            if len(self._values) == 999:
                self._values, self._stride = self._values[::3], 3 * self._stride

    @property
    def value(self) -> float:
        return median_low(self._values) if self._values else math.nan


class Stream:
    """The readings of one radio or other sensor, timed by their arrival."""

    def __init__(self) -> None:
        self.count = 0
        self.first = self.last = math.nan
        self.longest_gap = 0.0
        self.size = Median()
        self.lead = Median()  # stamp minus arrival

    def add(self, time: float, reading: Reading, size: float, own_clock: bool = True) -> None:
        if not self.count:
            self.first = self.last = time
        self.count += 1
        self.longest_gap = max(self.longest_gap, time - self.last)
        self.last = time
        self.size.add(size)
        if own_clock and reading.stamp is not None:
            self.lead.add(reading.stamp - reading.arrival)

    def rate(self, count: float) -> float:
        return count / (self.last - self.first) if self.last > self.first else math.nan


@dataclass
class Pair:
    last: RangeReading
    time: float
    count: int = 0
    longest_gap: float = 0.0

    def add(self, time: float, reading: RangeReading) -> None:
        last, self.last = self.last, reading
        is_echo = reading.source != last.source and reading.distance == last.distance
        self.count += not is_echo
        self.longest_gap = max(self.longest_gap, time - self.time)
        self.time = time


class Survey:
    def __init__(self, settings: Settings) -> None:
        self._clock = SteadyClock(
            LONGEST_SILENCE
        )  # so that one wild time does not swamp every figure
        self._long_gap = long_gap(settings)
        self._arrival: float | None = None
        self.jumps = 0
        self.everything = Stream()
        self.radios: dict[str, Stream] = defaultdict(Stream)
        self.imus: dict[str, Stream] = defaultdict(Stream)
        self.odometry: dict[str, Stream] = defaultdict(Stream)
        self.heights: dict[str, Stream] = defaultdict(Stream)
        self.mounts: dict[str, tuple[float, ...]] = {}  # of the IMUs, from /tf_static
        self.beams: dict[str, tuple[float, ...]] = {}
        self.pairs: dict[str, dict[str, Pair]] = defaultdict(dict)  # under both of its radios

    def add(self, reading: Reading) -> None:
        time = self._clock.tick(reading.arrival)
        if self._arrival is not None:
            self.jumps += not -self._long_gap <= reading.arrival - self._arrival <= LONGEST_SILENCE
        self._arrival = reading.arrival
        self.everything.add(time, reading, math.nan)
        if isinstance(reading, RangeReading):
            self._add_range(time, reading)
        elif isinstance(reading, ImuReading):
            size = math.hypot(*reading.specific_force)
            if _add_own(self.imus, time, reading, size) and reading.mount:
                self.mounts[reading.robot] = reading.mount
        elif isinstance(reading, OdometryReading):
            _add_own(self.odometry, time, reading, math.nan)
        elif _add_own(self.heights, time, reading, reading.height) and reading.beam:
            self.beams[reading.robot] = reading.beam

    def _add_range(self, time: float, reading: RangeReading) -> None:
        source, target = reading.source, reading.target
        if len(self.radios) < _MAX_IDS or self.radios.keys() >= {source, target}:
            self.radios[source].add(time, reading, reading.distance)
            self.radios[target].add(time, reading, reading.distance, own_clock=False)
            if target not in self.pairs[source]:
                self.pairs[source][target] = self.pairs[target][source] = Pair(reading, time)
            self.pairs[source][target].add(time, reading)


def _add_own(
    streams: dict[str, Stream],
    time: float,
    reading: ImuReading | OdometryReading | HeightReading,
    size: float,
) -> bool:
    if has_room := len(streams) < _MAX_IDS or reading.robot in streams:
        streams[reading.robot].add(time, reading, size)
    return has_room

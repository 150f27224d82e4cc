"""Whether the files of a folder count their times in seconds, and on one clock."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.limits import MAX_STAMP
from relkin_ros.recordings.table import Table

# From one of a source's readings to its next, in s if that is the unit:
SLOWEST = 4.5  # of any source, unless another file shows that it is so slow
SLOWEST_SENSOR = 0.95  # likewise of a robot's own sensor, in a file that lasts far longer
SURE = 0.45  # no source is so quick in milliseconds
LEAST_INTERVALS = 10
FAR_LONGER = 100.0  # times another file's duration
APART = 10.0  # s
_UNITS = (("ms", "milliseconds", 1e3), ("us", "microseconds", 1e6), ("ns", "nanoseconds", 1e9))


class _Pace(NamedTuple):
    first: float
    last: float
    interval: float  # NaN if there are too few rows to tell

    @property
    def duration(self) -> float:
        return self.last - self.first


def require_seconds(
    ranges: Table, sensors: Sequence[Table], truth: Callable[[], Table | None]
) -> None:
    """`truth` is opened only if nothing else shows that sparse rows are in seconds."""
    paces = {table: _pace(table) for table in (ranges, *sensors)}
    for table, pace in paces.items():
        if abs(pace.first) >= MAX_STAMP:
            raise _not_seconds(table, pace, table is ranges)
        is_dated = 1e9 < pace.first < 4e9 and pace.interval < 60
        slowest = SLOWEST if table is ranges else SLOWEST_SENSOR
        if table.time_unit or is_dated or not pace.interval > slowest:
            continue
        sure = [each for each in paces.values() if each.interval < SURE]
        if not sure and (true := truth()):
            sure = [each for each in [_pace(true)] if each.interval < SURE]
        is_vouched = any(pace.duration < FAR_LONGER * each.duration for each in sure)
        if not is_vouched and (sure or pace.interval > SLOWEST):
            raise _not_seconds(table, pace, table is ranges)


def on_the_ranges_clock(ranges: Table, table: Table, health: Health) -> Iterator[dict[str, Any]]:
    """The table's batches, without the robots whose rows share no time with the ranges."""
    (first, last), (times, robots) = _extent(ranges), table.sample()
    margin = APART + (last - first) / 4  # as these are only samples
    start, end = first - margin, last + margin
    apart = sorted(set(robots) - set(robots[(start <= times) & (times <= end)]))
    apart = _without_common_time(ranges, table, apart, (start, end)) if apart else []
    if apart:
        whose = f"the rows of {apart[0]}" + f" and {len(apart) - 1} more" * (len(apart) > 1)
        cause = (
            f"there seem to be two clocks: in {table.path}, {whose} are from around t = "
            f"{np.median(times[robots == apart[0]]):.0f} s, and the ranges from around "
            f"{(first + last) / 2:.0f} s, so those rows are not used"
        )
        remedy = "bring t onto one clock, or replay the bag, whose record times relate the two"
        health.notice(f"two_clocks {table.path.name}", SWARM, cause, remedy)
    for batch in table.batches():
        if apart:
            kept = ~np.isin(batch["robot"], apart) | ((start <= batch["t"]) & (batch["t"] <= end))
            health.count("dropped_two_clocks", amount=int((~kept).sum()))
            batch = {name: column[kept] for name, column in batch.items()}
        yield batch


def _without_common_time(
    ranges: Table, table: Table, robots: list[str], usual: tuple[float, float]
) -> list[str]:
    """By every row, as a sample can miss a short overlap. `usual` is the time of most ranges."""
    spans = dict.fromkeys(robots, (math.inf, -math.inf))
    for batch in table.batches():
        for robot in spans.keys() & set(batch["robot"]):
            times, (first, last) = batch["t"][batch["robot"] == robot], spans[robot]
            spans[robot] = min(first, times.min()), max(last, times.max())
            if ((usual[0] <= times) & (times <= usual[1])).sum() > LEAST_INTERVALS:
                del spans[robot]
    # A robot may also run only before or after most of the ranges. One wild time proves nothing.
    shared = dict.fromkeys(spans, 0)
    for batch in ranges.batches():
        times = batch["t"][(batch["t"] < usual[0]) | (batch["t"] > usual[1])]
        for robot, (first, last) in spans.items():
            shared[robot] += int(((first <= times) & (times <= last)).sum())
    return [robot for robot, count in shared.items() if count <= LEAST_INTERVALS]


def _extent(table: Table) -> tuple[float, float]:
    """Of nearly all rows, so that a few wild times do not count."""
    times = np.sort(table.sample()[0])
    cut = len(times) // 20
    return float(times[cut]), float(times[-1 - cut])


def _pace(table: Table) -> _Pace:
    batch, times = next(table.batches()), defaultdict(list)
    sources = zip(*(batch[name] for name in table.layout.names), strict=True)
    for source, time in zip(sources, batch["t"].tolist(), strict=True):
        times[source].append(time)
    intervals = np.concatenate([np.diff(own) for own in times.values()])
    intervals = intervals[intervals > 0]
    interval = np.median(intervals) if len(intervals) >= LEAST_INTERVALS else math.nan
    return _Pace(*_extent(table), float(interval))


def _not_seconds(table: Table, pace: _Pace, holds_ranges: bool) -> InputError:
    slowest = SLOWEST if holds_ranges else SLOWEST_SENSOR
    is_vast = abs(pace.first) >= MAX_STAMP
    seen = (
        f"has times such as {pace.first:.3g}"
        if is_vast
        else f"has a source's readings about {pace.interval:.3g} apart in t"
    )
    for unit, name, per_second in _UNITS:
        is_likely = abs(pace.first) < MAX_STAMP * per_second
        if is_likely and not (table.time_unit or pace.interval > slowest * per_second):
            remedy = f"if so, head that column 't ({unit})'"
            if not is_vast:
                remedy += ", and if they are seconds, 't (s)'"
            return InputError(f"{table.path} {seen}, which looks like {name}; {remedy}")
    return InputError(f"{table.path} {seen}; head that column with its unit: s, ms, us or ns")

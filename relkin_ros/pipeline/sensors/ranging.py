"""The first stage: single ranges in, one sparse EDM for each epoch out."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.pipeline.health import SWARM
from relkin_ros.pipeline.limits import MAX_RANGE
from relkin_ros.pipeline.records import Edm, RangeReading
from relkin_ros.pipeline.screening import stated_variances
from relkin_ros.pipeline.sensors.aggregator import Aggregator, Timed
from relkin_ros.pipeline.sensors.frozen_ranges import FrozenRanges
from relkin_ros.pipeline.sensors.radios import AT_IMU, Radio, parse_radios
from relkin_ros.pipeline.sensors.range_screen import (
    LONGEST_TO_USUAL,
    SHORT_RANGE,
    DuplicateFinder,
    UnitCheck,
    UsualRange,
)
from relkin_ros.pipeline.sensors.shared_ids import SharedIds
from relkin_ros.pipeline.sensors.sparse_ranges import SparseRanges
from relkin_ros.pipeline.settings import Settings

_SUSPECTS = "the radios, their drivers and range_topics"


class RangeColumns(NamedTuple):
    """An epoch's ranges, as columns."""

    times: Floats
    sources: Indices  # into the epoch's radios
    targets: Indices
    distances: Floats
    variances: Floats

    def only(self, chosen: Mask | Indices) -> RangeColumns:
        if chosen.dtype == bool and chosen.all():
            return self
        return RangeColumns._make([column[chosen] for column in self])


class RangingAggregator(Aggregator[Edm]):
    """With a `neighbourhood`, its EDMs hold the ranges among the robots that this watches."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, "ranges", f"check {_SUSPECTS}")
        self._radios = parse_radios(settings.radios)
        self.neighbourhood = None
        if settings.neighbourhood:
            from relkin_ros.pipeline.neighbourhood import Neighbourhood  # SciPy is slow to load

            self.neighbourhood = Neighbourhood(settings)
        self._robot_of: dict[str, str] = {}  # of each radio whose robot is on the roster
        self._code_of: dict[str, int] = {}
        self._codes = itertools.count()
        self._frozen = FrozenRanges(self.health, self._robot_of.__getitem__)
        self._shared = SharedIds(self.health, self._robot_of.__getitem__)
        self._start_afresh()

    def add(self, reading: RangeReading) -> list[Edm]:
        if self.neighbourhood is not None and not self.neighbourhood.hear_reading(reading):
            return []
        source = self._robot_of.get(reading.source) or self._admit(reading.source)
        target = source and (self._robot_of.get(reading.target) or self._admit(reading.target))
        if not target:
            return []
        if source == target:
            self.health.count("dropped_self", source)
            return []
        if not 0 < reading.distance * self._settings.range_scale < MAX_RANGE:
            self.health.count("dropped_invalid", source)
            return []
        return self._add(source, reading)

    def _admit(self, radio: str) -> str:
        robot = self._radios.get(radio, Radio(radio)).robot
        if robot not in self._roster.members and not self._roster.admit(robot):
            return ""
        self._robot_of[radio], self._code_of[radio] = robot, next(self._codes)
        return robot

    def _forget(self, robot: str) -> None:
        super()._forget(robot)
        for radio in [radio for radio, owner in self._robot_of.items() if owner == robot]:
            del self._robot_of[radio], self._code_of[radio]
            self._frozen.forget(radio)
            self._shared.forget(radio)

    def _name_absence(self) -> None:
        if self.neighbourhood is None:
            super()._name_absence()
        else:
            cause = f"no usable ranges of the origin {self._settings.origin} arrived"
            self.health.notice("no_input", SWARM, cause, f"check origin, and {_SUSPECTS}")

    def _start_afresh(self) -> None:
        self._echoes, self._usual, self._units = DuplicateFinder(), UsualRange(), UnitCheck()
        self._first_stamp = math.inf
        self._frozen.forget()
        self._shared.forget()
        self._sparse = SparseRanges(self.health)

    def _store_late(self, timed: Timed, first_open: int) -> None:
        robot = self._robot_of.get(timed[1].source, SWARM)
        cause = "its ranges arrive after their epoch has closed"
        self._roster.drop("late", robot, cause, "raise wait")

    def _summarise(self, stamp: float, readings: list[Timed]) -> Edm:
        if (near := self.neighbourhood) is not None:
            near.end_epoch()
            self._roster.follow(near.watched, near.members)
        self._shared.report(stamp)
        known = self._robot_of
        readings = [row for row in readings if row[1].source in known and row[1].target in known]
        if not readings:
            self._echoes = DuplicateFinder()
            self._frozen.find(stamp, ())
            return Edm.empty(stamp)
        radios, ranges = self._columns(readings)
        owners = np.array([known[radio] for radio in radios], dtype=object)
        codes = np.array([self._code_of[radio] for radio in radios])
        echoes = self._echoes.find(
            codes[ranges.sources], codes[ranges.targets], ranges.distances, ranges.times
        )
        self.health.count("duplicates", amount=int(echoes.sum()))
        believed = self._believed(ranges, owners, readings)
        believed[self._frozen_rows(stamp, radios, ranges, believed)] = False
        ranges = ranges.only(believed & ~echoes & self._between_regulars(stamp, ranges, owners))
        ends = np.column_stack([ranges.sources, ranges.targets])
        ranges = ranges.only(~self._shared.find(radios, ends, ranges.distances, ranges.times))
        # The order of arrival must not show in the result.
        order = np.lexsort((ranges.distances, ranges.targets, ranges.sources, ranges.times))
        edm = self._edm(stamp, radios, ranges.only(order))
        self._sparse.add(edm)
        self._roster.usual_gap = self._sparse.interval
        return edm

    def _columns(self, readings: list[Timed]) -> tuple[list[str], RangeColumns]:
        times, rows = zip(*readings, strict=True)
        _, _, sources, targets, distances, variances = zip(*rows, strict=True)
        radios = sorted({*sources, *targets})
        index = {radio: position for position, radio in enumerate(radios)}.__getitem__
        scale = self._settings.range_scale
        return radios, RangeColumns(
            np.fromiter(times, float),
            np.fromiter(map(index, sources), np.intp),
            np.fromiter(map(index, targets), np.intp),
            np.fromiter(distances, float) * scale,
            stated_variances(np.fromiter(variances, float).clip(0.0, 1e100) * scale**2),
        )

    def _believed(self, ranges: RangeColumns, owners: np.ndarray, readings: list[Timed]) -> Mask:
        usual = self._usual.update(ranges.distances)
        if usual > SHORT_RANGE and not self._is_in_metres(usual, readings):
            return np.zeros(len(readings), bool)
        self.health.clear("range_units")
        longest = self._settings.max_range or max(SHORT_RANGE, LONGEST_TO_USUAL * usual)
        too_long = ranges.distances > longest
        for robot in owners[ranges.sources[too_long]]:
            cause = f"its ranges are over {longest:.0f} m long, and are dropped"
            remedy = "check whether its driver gives millimetres, or raise max_range"
            self._roster.drop("too_long", robot, cause, remedy)
        return ~too_long

    def _frozen_rows(
        self, stamp: float, radios: list[str], ranges: RangeColumns, believed: Mask
    ) -> Indices:
        rows = np.flatnonzero(believed)
        rows = rows[np.lexsort((ranges.distances[rows], ranges.times[rows]))]
        names, own = np.array(radios, dtype=object), ranges.only(rows)
        ends = zip(names[own.sources].tolist(), names[own.targets].tolist(), strict=True)
        triples = zip(ends, own.times.tolist(), own.distances.tolist(), strict=True)
        frozen = rows[self._frozen.find(stamp, triples)]
        self.health.count("dropped_frozen", amount=len(frozen))
        return frozen

    def _is_in_metres(self, usual: float, readings: list[Timed]) -> bool:
        if self._settings.max_range > usual:
            return True
        # The first epoch has no past to compare with, but a start holds back a few later ones.
        later = [self._open[epoch] for epoch in sorted(self._open)]
        for batch in [readings, *later]:
            self._units.observe(
                ((row.source, row.target), time, row.distance * self._settings.range_scale)
                for time, row in batch
            )
            if self._units.has_evidence:
                break
        if self._units.is_metres:
            return True
        self.health.count("dropped_units", amount=len(readings))
        if self._units.has_evidence:
            self.health.notice(
                "range_units",
                SWARM,
                f"ranges of about {usual:.0f} look like millimetres, and are not used",
                "set range_scale to 0.001, or max_range above them if they are metres",
            )
        return False

    def _between_regulars(self, stamp: float, ranges: RangeColumns, owners: np.ndarray) -> Mask:
        """A newcomer counts from its second epoch, so that a corrupted id makes no robot."""
        self._first_stamp = min(self._first_stamp, stamp)
        ends = np.bincount(np.concatenate([ranges.sources, ranges.targets]))
        heard: Counter[str] = Counter()
        for robot, count in zip(owners, ends.tolist(), strict=True):
            heard[robot] += count
        for robot, count in heard.items():
            self._roster.hear(robot, stamp, count)
        if self._settings.robots or stamp - self._first_stamp < 1.0:
            return np.ones(len(ranges.times), bool)
        regular = np.array([self._roster.members[robot].epochs > 1 for robot in owners])
        kept = regular[ranges.sources] & regular[ranges.targets]
        self.health.count("dropped_newcomer", amount=int((~kept).sum()))
        return kept

    def _edm(self, stamp: float, names: list[str], ranges: RangeColumns) -> Edm:
        radios = [self._radios.get(name) or Radio(name) for name in names]
        used = np.flatnonzero(np.bincount(np.concatenate([ranges.sources, ranges.targets])))
        robots = tuple(sorted({radios[radio].robot for radio in used.tolist()}))
        index = {robot: position for position, robot in enumerate(robots)}
        robot_of = np.array([index.get(radio.robot, -1) for radio in radios], dtype=np.intp)
        first_antennas = second_antennas = None
        if any(radio.offset != AT_IMU for radio in radios):
            antennas = np.array([radio.offset for radio in radios])
            first_antennas, second_antennas = antennas[ranges.sources], antennas[ranges.targets]
        return Edm(
            stamp,
            robots,
            robot_of[ranges.sources],
            robot_of[ranges.targets],
            ranges.distances**2,
            ranges.variances,
            np.minimum(ranges.times - stamp, 0.0),
            first_antennas,
            second_antennas,
        )

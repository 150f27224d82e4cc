"""A folder of ranges.csv, and perhaps imu.csv and truth.csv."""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.health import SWARM
from relkin_ros.pipeline.limits import MAX_STAMP
from relkin_ros.pipeline.records import ImuReading, RangeReading, Reading
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings import layouts
from relkin_ros.recordings.recording import ReadOptions, Recording, Truth
from relkin_ros.recordings.table import Table

_TRUTH_COLUMNS = ("t", "x", "y", "z", "vx", "vy", "vz", *layouts.QUATERNION)


def find_csv(folder: Path, name: str) -> Path | None:
    files = sorted(folder.iterdir(), key=lambda file: file.name != name)
    return next((file for file in files if file.name.lower() == name), None)


class CsvFolder(Recording):
    def __init__(self, path: Path, settings: Settings, options: ReadOptions) -> None:
        found = (find_csv(path, name) for name in ("ranges.csv", "imu.csv", "truth.csv"))
        super().__init__(path, [file for file in found if file], settings, options)

    def readings(self) -> Iterator[Reading]:
        ranges, imu = self._table("ranges.csv", layouts.RANGES), self._table("imu.csv", layouts.IMU)
        if not ranges:
            held = ", ".join(sorted(file.name for file in self.path.iterdir())[:10])
            cause = f"no ranges.csv, only {held}" if ranges is None else "a ranges.csv without rows"
            raise InputError(f"{self.path} holds {cause}")
        self.progress = 0.0
        total = len(ranges) + len(imu or ())

        def counted(table: Table) -> Iterator[dict[str, Any]]:
            for batch in table.batches():
                if (batch["t"] > MAX_STAMP).mean() > 0.5:
                    cause = f"{table.path} has times such as {batch['t'][-1]:.3g}"
                    self.health.notice("time_units", SWARM, cause, "give t in seconds")
                yield batch
                self.progress += len(batch["t"]) / total

        readings = map(_ranges, counted(ranges))
        if not imu:
            return chain.from_iterable(readings)
        return chain.from_iterable(_merged(readings, map(_imu_samples, counted(imu))))

    def truth(self) -> Truth:
        table = self._table("truth.csv", layouts.TRUTH)
        return truth_of(table) if table else {}

    def _table(self, name: str, layout: layouts.Layout) -> Table | None:
        file = find_csv(self.path, name)
        return Table(file, layout, self.health, self.options.encoding) if file else None


def _merged(*streams: Iterator[Iterator[Reading]]) -> Iterator[list[Reading]]:
    """Merge streams of sorted batches by time. Sorting whole runs is far quicker than a heap."""
    time = itemgetter(0)
    held: dict[Iterator[Iterator[Reading]], list[Reading]] = {stream: [] for stream in streams}
    while True:
        held = {
            stream: rows
            for stream, left in held.items()
            if (rows := left or next(filter(None, map(list, stream)), []))
        }
        if not held:
            return
        end, ready = min(rows[-1][0] for rows in held.values()), []
        for rows in held.values():
            count = bisect.bisect_right(rows, end, key=time)
            ready += rows[:count]
            del rows[:count]
        yield sorted(ready, key=time)


def truth_of(table: Table) -> Truth:
    parts = defaultdict(list)
    for batch in table.batches():
        rows = np.column_stack([batch[name] for name in _TRUTH_COLUMNS])
        for z in (3, 6):  # a planar file may leave these out
            if np.isnan(rows[:, z]).all():
                rows[:, z] = 0.0
        for robot in set(batch["robot"]):
            parts[robot].append(rows[batch["robot"] == robot])
    return {robot: np.concatenate(parts[robot]) for robot in sorted(parts)}


def _ranges(batch: dict[str, Any]) -> Iterator[Reading]:
    times, distances = batch["t"].tolist(), batch["range"].tolist()
    variances = np.where(batch["std"] > 0, batch["std"].clip(max=1e154) ** 2, 0.0).tolist()
    return _rows(RangeReading, times, times, batch["from"], batch["to"], distances, variances)


def _imu_samples(batch: dict[str, Any]) -> Iterator[Reading]:
    times = batch["t"].tolist()
    forces = zip(*(batch[name].tolist() for name in ("ax", "ay", "az")), strict=True)
    orientations = _optional(batch, *layouts.QUATERNION)
    rates = _optional(batch, "wx", "wy", "wz")
    return _rows(ImuReading, times, times, batch["robot"], forces, orientations, rates)


def _rows(kind: type, *columns: Iterable[Any]) -> Iterator[Reading]:
    """As `map(kind, *columns)`, at a third of the cost: a named tuple's constructor is Python."""
    return map(tuple.__new__, repeat(kind), zip(*columns, strict=False))


def _optional(batch: dict[str, Any], *names: str) -> Iterable[Any]:
    absent = np.asarray(np.isnan([batch[name] for name in names]).all(axis=0))
    if absent.all():
        return repeat(None)
    vectors = zip(*(batch[name].tolist() for name in names), strict=True)
    return (None if gone else vector for gone, vector in zip(absent.tolist(), vectors, strict=True))

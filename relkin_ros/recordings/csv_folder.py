"""A folder of ranges.csv, and perhaps imu.csv, odometry.csv, height.csv and truth.csv."""

from __future__ import annotations

import bisect
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, pairwise, repeat
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.health import SWARM
from relkin_ros.pipeline.records import (
    HeightReading,
    ImuReading,
    OdometryReading,
    RangeReading,
    Reading,
    readings_from,
)
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings import layouts
from relkin_ros.recordings.csv_times import on_the_ranges_clock, require_seconds
from relkin_ros.recordings.recording import ReadOptions, Recording, Truth
from relkin_ros.recordings.table import HeaderError, Table

_FILES = ("ranges.csv", "imu.csv", "odometry.csv", "height.csv", "truth.csv")
_LOOK_AHEAD = 0.05  # s
_TRUTH_COLUMNS = ("t", "x", "y", "z", "vx", "vy", "vz", *layouts.QUATERNION)


def find_csv(folder: Path, name: str) -> Path | None:
    files = sorted(folder.iterdir(), key=lambda file: file.name != name)
    return next((file for file in files if file.name.lower() == name), None)


class CsvFolder(Recording):
    def __init__(self, path: Path, settings: Settings, options: ReadOptions) -> None:
        found = (find_csv(path, name) for name in _FILES)
        super().__init__(path, [file for file in found if file], settings, options)

    def readings(self) -> Iterator[Reading]:
        ranges, imu = self._table("ranges.csv", layouts.RANGES), self._table("imu.csv", layouts.IMU)
        if not ranges:
            held = ", ".join(sorted(file.name for file in self.path.iterdir())[:10])
            cause = f"no ranges.csv, only {held}" if ranges is None else "a ranges.csv without rows"
            raise InputError(f"{self.path} holds {cause}")
        self.progress = 0.0
        odometry = self._aid("odometry.csv", layouts.ODOMETRY, layouts.PLANAR_ODOMETRY)
        heights = self._aid("height.csv", layouts.HEIGHT)
        tables = [(ranges, _ranges), (imu, _imu_samples), (odometry, _poses), (heights, _heights)]
        sensors = [table for table, _ in tables[1:] if table]
        require_seconds(ranges, sensors, self._truth_if_any)
        total = len(ranges) + sum(map(len, sensors))

        def counted(table: Table) -> Iterator[dict[str, Any]]:
            is_own = table is not ranges
            for batch in (
                on_the_ranges_clock(ranges, table, self.health) if is_own else table.batches()
            ):
                yield from _wanted(batch, self.wants) if is_own and self.wants else [batch]
                self.progress += len(batch["t"]) / total

        streams = [map(convert, counted(table)) for table, convert in tables if table]
        return chain.from_iterable(_merged(*streams) if len(streams) > 1 else streams[0])

    def truth(self) -> Truth:
        table = self._table("truth.csv", layouts.TRUTH)
        return truth_of(table) if table else {}

    def _truth_if_any(self) -> Table | None:
        try:
            return self._table("truth.csv", layouts.TRUTH)
        except InputError:
            return None

    def _table(self, name: str, layout: layouts.Layout) -> Table | None:
        file = find_csv(self.path, name)
        return Table(file, layout, self.health, self.options.encoding) if file else None

    def _aid(self, name: str, *choices: layouts.Layout) -> Table | None:
        """A folder may hold some other file of this name, and must open all the same."""
        faults = []
        for layout in choices:
            try:
                return self._table(name, layout)
            except HeaderError as error:
                faults.append(str(error))
        others = "".join(f", or {','.join(layout.required)}" for layout in choices[1:])
        self.health.notice(f"columns {name}", SWARM, faults[0] + others, "the file is not used")
        return None


def _wanted(batch: dict[str, Any], wants: Callable[[str], bool]) -> Iterator[dict[str, Any]]:
    """In short parts, each chosen only when it is due."""
    starts = np.flatnonzero(np.diff(np.floor(batch["t"] / _LOOK_AHEAD))) + 1
    for start, end in pairwise([0, *starts.tolist(), len(batch["t"])]):
        kept = np.fromiter(map(wants, batch["robot"][start:end]), bool)
        kept[-1:] = True  # or the merge would read on, to find a row
        yield {name: column[start:end][kept] for name, column in batch.items()}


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
    return readings_from(
        RangeReading, times, times, batch["from"], batch["to"], distances, variances
    )


def _imu_samples(batch: dict[str, Any]) -> Iterator[Reading]:
    times = batch["t"].tolist()
    forces = _vectors(batch, "ax", "ay", "az")
    orientations = _optional(batch, *layouts.QUATERNION)
    rates = _optional(batch, "wx", "wy", "wz")
    return readings_from(ImuReading, times, times, batch["robot"], forces, orientations, rates)


def _poses(batch: dict[str, Any]) -> Iterator[Reading]:
    if "yaw" in batch:
        half = np.where(np.isfinite(batch["yaw"]), batch["yaw"] / 2, np.nan)
        absent = ("qx", "qy", "z") if np.isnan(batch["z"]).all() else ("qx", "qy")
        level = dict.fromkeys(absent, np.zeros(len(half)))
        batch = batch | level | {"qz": np.sin(half), "qw": np.cos(half)}
    times = batch["t"].tolist()
    poses = _vectors(batch, "x", "y", "z"), _vectors(batch, *layouts.QUATERNION)
    return readings_from(OdometryReading, times, times, batch["robot"], *poses)


def _heights(batch: dict[str, Any]) -> Iterator[Reading]:
    times = batch["t"].tolist()
    return readings_from(HeightReading, times, times, batch["robot"], batch["height"].tolist())


def _vectors(batch: dict[str, Any], *names: str) -> Iterator[tuple[float, ...]]:
    return zip(*(batch[name].tolist() for name in names), strict=True)


def _optional(batch: dict[str, Any], *names: str) -> Iterable[Any]:
    absent = np.asarray(np.isnan([batch[name] for name in names]).all(axis=0))
    if absent.all():
        return repeat(None)
    vectors = _vectors(batch, *names)
    if not absent.any():
        return vectors
    return (None if gone else vector for gone, vector in zip(absent.tolist(), vectors, strict=True))

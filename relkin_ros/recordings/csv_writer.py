"""Writing a recording as a folder of CSV files."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import compress
from pathlib import Path
from typing import TextIO

import numpy as np

from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.records import (
    HeightReading,
    ImuReading,
    Kinematics,
    RangeReading,
    Reading,
)
from relkin_ros.recordings import layouts
from relkin_ros.recordings.cells import name_to_cell
from relkin_ros.recordings.outputs import staging

_HEADERS = {
    "ranges.csv": layouts.RANGES.required,
    "imu.csv": layouts.IMU.columns,
    "truth.csv": layouts.TRUTH.columns,
    "odometry.csv": layouts.ODOMETRY.columns,
    "height.csv": layouts.HEIGHT.columns,
}
_AIDS = ("odometry.csv", "height.csv")


class CsvWriter:
    """Each file begins with its first row. The first IMU sample decides that file's columns."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._folder, self._stack = folder, stack
        self.files: dict[str, TextIO] = {}
        self._imu_groups: tuple[bool, bool] | None = None

    def add_reading(self, reading: Reading) -> None:
        if isinstance(reading, RangeReading):
            names = f"{name_to_cell(reading.source)},{name_to_cell(reading.target)}"
            self.file("ranges.csv").write(f"{reading.arrival:.9f},{names},{reading.distance:.9g}\n")
        elif isinstance(reading, ImuReading):
            self._add_imu(reading)
        elif isinstance(reading, HeightReading):
            self.file("height.csv").write(_row(reading.arrival, reading.robot, [reading.height]))
        else:
            pose = (*reading.position, *reading.orientation)
            self.file("odometry.csv").write(_row(reading.arrival, reading.robot, pose))

    def add_truth(self, truth: Kinematics) -> None:
        states = np.hstack([truth.positions, truth.velocities, truth.attitudes])
        for robot, state in zip(truth.robots, states.tolist(), strict=True):
            self.file("truth.csv").write(_row(truth.stamp, robot, state))

    def file(self, name: str, header: tuple[str, ...] = ()) -> TextIO:
        if name not in self.files:
            file = self._stack.enter_context((self._folder / name).open("w", encoding="utf-8"))
            file.write(",".join(header or _HEADERS[name]) + "\n")
            self.files[name] = file
        return self.files[name]

    def _add_imu(self, reading: ImuReading) -> None:
        orientation, rates = reading.orientation, reading.angular_velocity
        groups = (orientation is not None, rates is not None)
        if self._imu_groups is None:
            self._imu_groups = groups
            optional = compress(layouts.IMU.optional_groups, groups)
            self.file("imu.csv", sum(optional, layouts.IMU.required))
        if groups != self._imu_groups:
            raise InputError(f"the IMU of {reading.robot} reports other fields than the first did")
        values = (*reading.specific_force, *(orientation or ()), *(rates or ()))
        self.file("imu.csv").write(_row(reading.arrival, reading.robot, values))


@contextmanager
def writing_csv(path: Path) -> Iterator[CsvWriter]:
    with staging(path, folder=True) as folder, ExitStack() as stack:
        folder.mkdir()
        writer = CsvWriter(folder, stack)
        yield writer
        for name in _HEADERS.keys() - _AIDS:
            writer.file(name)
    # An earlier run's aids would be taken for this one's.
    for name in _AIDS:
        if name not in writer.files and _begins_with(path / name, ",".join(_HEADERS[name])):
            (path / name).unlink()


def _begins_with(path: Path, header: str) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.readline(1000).strip() == header.encode()


def _row(time: float, robot: str, values: Iterable[float]) -> str:
    numbers = (f"{value:.9g}" for value in values)
    return ",".join([f"{time:.9f}", name_to_cell(robot), *numbers]) + "\n"

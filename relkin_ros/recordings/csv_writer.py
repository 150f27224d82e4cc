"""Writing a recording as a folder of CSV files."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TextIO

from relkin_ros.pipeline.records import Kinematics, RangeReading, Reading
from relkin_ros.recordings import layouts
from relkin_ros.recordings.cells import name_to_cell
from relkin_ros.recordings.outputs import staging

_HEADERS = {
    "ranges.csv": layouts.RANGES.required,
    "imu.csv": layouts.IMU.columns,
    "truth.csv": layouts.TRUTH.columns,
}


class CsvWriter:
    def __init__(self, ranges: TextIO, imu: TextIO, truth: TextIO) -> None:
        self._ranges, self._imu, self._truth = ranges, imu, truth

    def add_reading(self, reading: Reading) -> None:
        if isinstance(reading, RangeReading):
            names = f"{name_to_cell(reading.source)},{name_to_cell(reading.target)}"
            self._ranges.write(f"{reading.arrival:.9f},{names},{reading.distance:.9g}\n")
        else:
            orientation = reading.orientation or (None,) * 4
            rates = reading.angular_velocity or (None,) * 3
            values = [*reading.specific_force, *orientation, *rates]
            self._imu.write(_row(reading.arrival, reading.robot, values))

    def add_truth(self, truth: Kinematics) -> None:
        for robot, *state in zip(truth.robots, truth.positions, truth.velocities, strict=True):
            self._truth.write(_row(truth.stamp, robot, [*state[0], *state[1]]))


@contextmanager
def writing_csv(path: Path) -> Iterator[CsvWriter]:
    with staging(path, folder=True) as folder, ExitStack() as stack:
        folder.mkdir()
        files = []
        for name, header in _HEADERS.items():
            files.append(stack.enter_context(open(folder / name, "w", encoding="utf-8")))
            files[-1].write(",".join(header) + "\n")
        yield CsvWriter(*files)


def _row(time: float, robot: str, values: Iterable[float | None]) -> str:
    numbers = ("" if value is None else f"{value:.9g}" for value in values)
    return ",".join([f"{time:.9f}", name_to_cell(robot), *numbers]) + "\n"

"""The CSV file of estimates: a row for each robot at each epoch."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np

from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.records import Frame, Kinematics, Status
from relkin_ros.pipeline.time.grid import as_text
from relkin_ros.recordings.cells import name_to_cell
from relkin_ros.recordings.layouts import QUATERNION
from relkin_ros.recordings.table import Table

_STATE = ("x", "y", "z", "vx", "vy", "vz")
_STDS = tuple(f"std_{name}" for name in _STATE)
_COLUMNS = ("t", "robot", *_STATE, "ax", "ay", "az", *_STDS, "status", "frame")
_NUMBERS = ",".join(["%.9g"] * (len(_COLUMNS) - 4))
_QUATERNION = ",".join(["%.9g"] * 4)


class EstimateWriter:
    def __init__(self, file: TextIO, attitudes: bool = False, rate: float | None = None) -> None:
        self._file, self._attitudes, self._rate = file, attitudes, rate
        file.write(",".join(_COLUMNS + QUATERNION * attitudes) + "\n")

    def add(self, estimate: Kinematics) -> None:
        variances = np.diagonal(estimate.covariances, axis1=1, axis2=2)[:, :6]
        stds = np.sqrt(variances.clip(min=0.0))
        table = np.hstack([estimate.positions, estimate.velocities, estimate.accelerations, stds])
        table[~np.isfinite(table)] = np.nan
        stamp, frame = as_text(estimate.stamp, self._rate), estimate.frame.value
        ends = [f"{status.value},{frame}" for status in estimate.statuses]
        if self._attitudes:
            known = np.isfinite(estimate.body_attitudes).all(axis=1, keepdims=True)
            attitudes = np.where(known, estimate.body_attitudes + 0.0, np.nan).tolist()
            cells = ((_QUATERNION % tuple(row)).replace("nan", "") for row in attitudes)
            ends = [f"{end},{attitude}" for end, attitude in zip(ends, cells, strict=True)]
        for robot, row, end in zip(estimate.robots, (table + 0.0).tolist(), ends, strict=True):
            numbers = (_NUMBERS % tuple(row)).replace("nan", "")
            self._file.write(f"{stamp},{name_to_cell(robot)},{numbers},{end}\n")


def read_estimates(table: Table) -> Iterator[Kinematics]:
    """The file states neither dimension nor origin, but its zeros show both."""
    planar = not any(np.nan_to_num(batch["z"]).any() for batch in table.batches())
    for batch in table.batches():
        starts = np.flatnonzero(np.diff(batch["t"], prepend=-np.inf))
        for start, end in zip(starts, [*starts[1:], None], strict=True):
            rows = {name: column[start:end] for name, column in batch.items()}
            try:
                yield _epoch(rows, 2 if planar else 3)
            except ValueError as error:
                raise InputError(f"{table.path}, at t = {rows['t'][0]}: {error}") from None


def _epoch(rows: dict[str, Any], dimension: int) -> Kinematics:
    robots = tuple(rows["robot"])
    if len(set(robots)) < len(robots):
        raise ValueError("a robot has two rows")
    states = np.column_stack([rows[name] for name in _STATE])
    states[:, [2, 5]] = states[:, [2, 5]] if dimension == 3 else 0.0
    at_zero = np.flatnonzero((states == 0).all(axis=1))
    estimate = Kinematics.unknown(
        stamp=float(rows["t"][0]),
        method="",
        dimension=dimension,
        origin=robots[at_zero[0]] if len(at_zero) == 1 else "",
        robots=robots,
        statuses=tuple(Status(status.lower()) for status in rows["status"]),
        frame=Frame(rows["frame"][0].lower()),
    )
    if not np.isfinite(states[estimate.usable, :3]).all():
        raise ValueError("a robot that is ok or degraded has no position")
    estimate.positions[:], estimate.velocities[:] = states[:, :3], states[:, 3:]
    attitudes = np.column_stack([rows[name] for name in QUATERNION])
    known = np.isfinite(attitudes).all(axis=1) & attitudes.any(axis=1)
    estimate.attitudes[known] = attitudes[known]
    axes = np.arange(6)
    estimate.covariances[:, axes, axes] = np.column_stack([rows[name] for name in _STDS]) ** 2
    return estimate

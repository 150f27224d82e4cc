"""A recorded truth, read at any time."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.pipeline.records import Frame, Kinematics, Status

LONGEST_GAP = 0.5  # s to interpolate across, unless the samples are always that sparse
UNIT_TOLERANCE = 0.1  # of a quaternion's length
DIFFERENCE_SPAN = 0.1  # s each way, so that motion capture's jitter is not taken for velocity


class Track:
    """Takes for each robot rows of t, position, velocity and perhaps attitude, in any order.

    Velocities that are NaN are derived from the positions. An attitude that is no unit
    quaternion is unknown.
    """

    def __init__(self, rows: Mapping[str, Floats]) -> None:
        self.robots = tuple(rows)
        self._paths = [_Path(robot_rows) for robot_rows in rows.values()]

    def at(self, time: float) -> Kinematics:
        """The truth at `time`. A robot with no samples near it is `lost`."""
        states = np.array([path.at(time) for path in self._paths]).reshape(-1, 10)
        statuses = tuple(Status.LOST if np.isnan(x) else Status.OK for x in states[:, 0])
        truth = Kinematics.unknown(time, "truth", 3, "", self.robots, statuses, Frame.IMU)
        truth.positions[:], truth.velocities[:] = states[:, :3], states[:, 3:6]
        truth.attitudes[:] = states[:, 6:] / np.linalg.norm(states[:, 6:], axis=1, keepdims=True)
        return truth


class _Path:
    def __init__(self, rows: Floats) -> None:
        rows = rows[np.isfinite(rows[:, :4]).all(axis=1)]
        self._times, firsts = np.unique(rows[:, 0], return_index=True)
        self._states = np.hstack([rows[firsts, 1:7], _attitudes(rows[firsts, 7:11])])
        self._longest_gap = LONGEST_GAP
        if len(self._times) > 1:
            self._longest_gap = max(LONGEST_GAP, 3 * float(np.median(np.diff(self._times))))
            self._derive_velocities()

    def at(self, time: float) -> Floats:
        times = self._times
        after = int(np.searchsorted(times, time - 1e-6))
        if after < len(times) and times[after] <= time + 1e-6:
            return self._states[after]
        if not 0 < after < len(times) or times[after] - times[after - 1] > self._longest_gap:
            return np.full(10, np.nan)
        share = (time - times[after - 1]) / (times[after] - times[after - 1])
        return (1 - share) * self._states[after - 1] + share * self._states[after]

    def _derive_velocities(self) -> None:
        missing = ~np.isfinite(self._states[:, 3:6]).all(axis=1)
        ends = self._times[missing] + np.array([[-DIFFERENCE_SPAN], [DIFFERENCE_SPAN]])
        before, after = ends.clip(self._times[0], self._times[-1])
        for axis in range(3):
            start, end = np.interp([before, after], self._times, self._states[:, axis])
            self._states[missing, 3 + axis] = (end - start) / (after - before)


def _attitudes(quaternions: Floats) -> Floats:
    """Of q and -q, each is the one nearer to the one before, so that they can be interpolated."""
    attitudes = np.full((len(quaternions), 4), np.nan)
    if quaternions.shape[1] == 4:
        known = np.abs(np.linalg.norm(quaternions.clip(-2, 2), axis=1) - 1) < UNIT_TOLERANCE
        attitudes[known] = units = quaternions[known]
        flips = np.where(np.sum(units[1:] * units[:-1], axis=1) < 0, -1.0, 1.0)
        attitudes[np.flatnonzero(known)[1:]] *= np.cumprod(flips)[:, None]
    return attitudes

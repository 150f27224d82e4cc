"""Errors of estimates against the truth, at one instant and over a run."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass
from enum import Enum

import numpy as np

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.geometry import centre, orthogonal_fit, without_spin
from relkin_ros.pipeline.records import Frame, Kinematics, Status


class Alignment(str, Enum):
    """What is fitted at each stamp before comparing. Scale never is."""

    NONE = "none"  # only the centroid; an estimate in the `free` frame is scored as SHAPE
    HEADING = "heading"  # likewise, plus a turn about z: for unknown headings
    SHAPE = "shape"  # any rotation or mirror image, and the rigid spin: for real recordings


@dataclass(frozen=True)
class Errors:
    """One instant's errors, on the estimate's axes. Arrays are (N, D) over `robots`."""

    robots: tuple[str, ...]
    ok: Mask
    positions: Floats
    velocities: Floats
    # Errors from the estimate's own origin, over the stated std. NaN where none is stated.
    position_ratios: Floats
    velocity_ratios: Floats

    @property
    def position_rms(self) -> float:
        return math.sqrt(np.sum(self.positions**2) / len(self.robots))

    @property
    def velocity_rms(self) -> float:
        return math.sqrt(np.sum(self.velocities**2) / len(self.robots))


def errors_at(
    estimate: Kinematics, truth: Kinematics, alignment: Alignment = Alignment.NONE
) -> Errors | None:
    """Compare the robots that are usable in both. None if there are fewer than two."""
    true_rows = {truth.robots[row]: row for row in np.flatnonzero(truth.usable)}
    rows = [row for row in np.flatnonzero(estimate.usable) if estimate.robots[row] in true_rows]
    if len(rows) < 2:
        return None
    robots, axes = tuple(estimate.robots[row] for row in rows), estimate.dimension
    stated = centre(np.array([estimate.positions, estimate.velocities])[:, rows, :axes])
    matching = [true_rows[robot] for robot in robots]
    true = centre(np.array([truth.positions, truth.velocities])[:, matching, :axes])
    errors = _aligned_errors(
        stated, true, Alignment.SHAPE if estimate.frame is Frame.FREE else alignment
    )

    from_origin = errors
    if estimate.origin in robots:
        from_origin = errors - errors[:, [robots.index(estimate.origin)]]
    variances = np.diagonal(estimate.covariances[rows], axis1=1, axis2=2)
    variances = np.array([variances[:, :axes], variances[:, 3 : 3 + axes]])
    ratios = from_origin / np.sqrt(np.where(variances > 0, variances, np.nan))
    ok = np.array([estimate.statuses[row] is Status.OK for row in rows])
    return Errors(robots, ok, errors[0], errors[1], ratios[0], ratios[1])


def _aligned_errors(stated: Floats, true: Floats, alignment: Alignment) -> Floats:
    """Both arguments, and the result, hold positions and then velocities."""
    turn = np.eye(true.shape[2])
    if alignment is Alignment.SHAPE:
        turn = orthogonal_fit(true[0], stated[0])
    elif alignment is Alignment.HEADING:
        turn[:2, :2] = orthogonal_fit(true[0, :, :2], stated[0, :, :2], mirror=False)
    errors = stated - true @ turn
    if alignment is Alignment.SHAPE and np.isfinite(errors[1]).all():
        errors[1] = without_spin(errors[1], true[0] @ turn)
    return errors


@dataclass(frozen=True)
class Score:
    """A run's figures. Those that nothing was served for are NaN."""

    position: float  # m, RMS per robot
    velocity: float  # m/s, likewise
    served: float  # share of the robots and the time with a usable estimate
    imu_share: float  # share of the time served in the `imu` frame
    position_consistency: float  # mean (error / stated std)^2; 1 is honest, more is overconfident
    velocity_consistency: float
    ok_within: float  # share of `ok` positions within 3 stated std on every axis
    time_to_imu: float  # s from the first estimate to the first in the `imu` frame, or infinity
    jumps: int  # rises of the frame counter
    samples: int  # robots compared, summed over the stamps


class Scorer:
    """Scores a stream of estimates, in time order, over the stamps in (start, end].

    Time without any estimate counts as not served. Give `end` so that this holds for an
    estimator that stops early, too. A robot counts only while the truth knows where it is.
    """

    def __init__(
        self,
        start: float = -math.inf,
        end: float = math.inf,
        alignment: Alignment = Alignment.NONE,
    ) -> None:
        self._start, self._end, self._alignment = start, end, alignment
        self._first_stamp = self._last_stamp = math.nan
        self._time_to_imu = math.inf
        self._frame_counter: int | None = None
        self._periods: Counter[float] = Counter()
        self._means: dict[str, Floats] = {}  # each a sum and a count
        self._epochs = self._jumps = 0

    def add(self, estimate: Kinematics, truth: Kinematics) -> Errors | None:
        """Take one estimate. Returns its errors, if it was scored."""
        self._note_time(estimate)
        if not self._start + 1e-6 < estimate.stamp <= self._end + 1e-6:
            return None
        if self._frame_counter is not None:
            self._jumps += estimate.frame_counter != self._frame_counter
        self._frame_counter = estimate.frame_counter
        self._epochs += 1
        errors = errors_at(estimate, truth, self._alignment)
        known = int(truth.usable.sum())
        if known > 1:
            self._average("served", np.array(len(errors.robots) / known if errors else 0.0))
        if errors:
            self._average("imu", np.array(float(estimate.frame is Frame.IMU)))
            self._average("position", np.sum(errors.positions**2, axis=1))
            self._average("velocity", np.sum(errors.velocities**2, axis=1))
            self._average("position_ratio", errors.position_ratios**2)
            self._average("velocity_ratio", errors.velocity_ratios**2)
            worst = np.abs(errors.position_ratios[errors.ok]).max(axis=1)
            self._average("ok_within", np.where(np.isnan(worst), np.nan, worst <= 3))
        return errors

    def score(self) -> Score:
        served = self._mean("served") * self._share_with_estimates()
        return Score(
            position=math.sqrt(self._mean("position")),
            velocity=math.sqrt(self._mean("velocity")),
            served=0.0 if math.isnan(served) else served,
            imu_share=self._mean("imu"),
            position_consistency=self._mean("position_ratio"),
            velocity_consistency=self._mean("velocity_ratio"),
            ok_within=self._mean("ok_within"),
            time_to_imu=self._time_to_imu,
            jumps=self._jumps,
            samples=int(self._means.get("position", np.zeros(2))[1]),
        )

    def _note_time(self, estimate: Kinematics) -> None:
        if math.isnan(self._first_stamp):
            self._first_stamp = estimate.stamp
        elif estimate.stamp > self._last_stamp + 1e-4:
            self._periods[round(estimate.stamp - self._last_stamp, 4)] += 1
        self._last_stamp = estimate.stamp
        if estimate.frame is Frame.IMU and estimate.usable.any():
            self._time_to_imu = min(self._time_to_imu, estimate.stamp - self._first_stamp)

    def _share_with_estimates(self) -> float:
        if not self._periods:
            return 1.0
        period = self._periods.most_common(1)[0][0]
        start = self._start if math.isfinite(self._start) else self._first_stamp - period
        end = self._end if math.isfinite(self._end) else self._last_stamp
        return min(1.0, self._epochs / max(1, math.floor((end - start) / period + 0.01)))

    def _average(self, name: str, values: Floats) -> None:
        known = values[~np.isnan(values)]
        self._means[name] = self._means.get(name, 0.0) + np.array([known.sum(), known.size])

    def _mean(self, name: str) -> float:
        total, count = self._means.get(name, np.zeros(2))
        return float(total / count) if count else math.nan

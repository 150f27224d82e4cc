"""Errors of estimates against the truth, at one instant and over a run."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.math.geometry import centre, orthogonal_fit, without_spin
from relkin_ros.pipeline.records import Frame, Kinematics, Status

# An `ok` position is confidently wrong when it is off on an axis by more than both of these.
WRONG_DISTANCE, WRONG_STDS = 0.3, 4.0  # m, and stated standard deviations
MISSION_SETTLING = 30.0  # s before a mission is scored


class Alignment(str, Enum):
    """What is fitted at each stamp before comparing. Scale never is."""

    NONE = "none"  # only the centroid; an estimate in the `free` frame is scored as SHAPE
    HEADING = "heading"  # likewise, plus a turn about z: for unknown headings
    SHAPE = "shape"  # any rotation or mirror image, and the rigid spin: for real recordings
    MISSION = "mission"  # as HEADING, but a `Scorer` takes the `free` frame as not served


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
    confidently_wrong: Mask  # (N,)
    # (N,) mean squared error of where each robot sees the others. NaN where it has no attitude.
    seen_squares: Floats
    # (N,) rad: where each body truly faces, on the estimate's axes. NaN where the truth lacks it.
    true_yaws: Floats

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
    errors, turn = _aligned_errors(
        stated, true, Alignment.SHAPE if estimate.frame is Frame.FREE else alignment
    )

    from_origin = errors
    if estimate.origin in robots:
        from_origin = errors - errors[:, [robots.index(estimate.origin)]]
    variances = np.diagonal(estimate.covariances[rows], axis1=1, axis2=2)
    variances = np.array([variances[:, :axes], variances[:, 3 : 3 + axes]])
    ratios = from_origin / np.sqrt(np.where(variances > 0, variances, np.nan))
    ok = np.array([estimate.statuses[row] is Status.OK for row in rows])
    tolerated = np.maximum(WRONG_DISTANCE**2, WRONG_STDS**2 * variances[0])
    wrong = ok & (from_origin[0] ** 2 > tolerated).any(axis=1)
    seen, true_yaws = np.full(len(rows), np.nan), body_yaws(truth.attitudes[matching])
    if estimate.frame is Frame.IMU:
        yaw_errors = body_yaws(estimate.body_attitudes[rows]) - true_yaws
        seen = _seen_squares(stated[0], true[0], yaw_errors)
    ahead = np.column_stack([np.cos(true_yaws), np.sin(true_yaws)]) @ turn[:2, :2]
    true_yaws = np.arctan2(ahead[:, 1], ahead[:, 0])
    return Errors(robots, ok, errors[0], errors[1], ratios[0], ratios[1], wrong, seen, true_yaws)


def body_yaws(quaternions: Floats) -> Floats:
    """Where the bodies' x axes point."""
    x, y, z, w = quaternions.T
    return np.arctan2(2 * (x * y + w * z), w * w + x * x - y * y - z * z)


def _seen_squares(stated: Floats, true: Floats, yaw_errors: Floats) -> Floats:
    """Each robot looks at the others along level axes that turn with it. Nothing is fitted."""
    stated_offsets, true_offsets = stated - stated[:, None], true - true[:, None]
    level = np.array([1.0, 1.0j])
    turned = (true_offsets[:, :, :2] @ level) * np.exp(1j * yaw_errors)[:, None]
    squares = np.abs(stated_offsets[:, :, :2] @ level - turned) ** 2
    squares += np.sum((stated_offsets - true_offsets)[:, :, 2:] ** 2, axis=2)
    return squares.sum(axis=1) / (len(true) - 1)


def _aligned_errors(stated: Floats, true: Floats, alignment: Alignment) -> tuple[Floats, Floats]:
    """The errors, and the truth's turn. All but that hold positions and then velocities."""
    turn: Floats = np.eye(true.shape[2])
    if alignment is Alignment.SHAPE:
        turn = orthogonal_fit(true[0], stated[0])
    elif alignment is not Alignment.NONE:
        turn[:2, :2] = orthogonal_fit(true[0, :, :2], stated[0, :, :2], mirror=False)
    errors = stated - true @ turn
    if alignment is Alignment.SHAPE and np.isfinite(errors[1]).all():
        errors[1] = without_spin(errors[1], true[0] @ turn)
    return errors, turn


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
    seen: float  # m, RMS error of where each robot sees each other one, in the `imu` frame
    attitude_share: float  # share of the robots compared that `seen` covers
    confidently_wrong: float  # s in which some robot was so, over the whole run


def pooled(scores: Sequence[Score]) -> Score:
    """Runs of one length as one. The time to the frame and the wrong seconds are the worst."""

    def mean(name: str, weights: Sequence[float], power: int = 1) -> float:
        values = np.array([getattr(score, name) for score in scores]) ** power
        shares = np.where(np.isnan(values), 0.0, np.nan_to_num(weights))
        total = np.nan_to_num(values) @ shares
        return float(total / shares.sum()) ** (1 / power) if shares.any() else math.nan

    samples, equal = [score.samples for score in scores], [1.0] * len(scores)
    return Score(
        position=mean("position", samples, 2),
        velocity=mean("velocity", samples, 2),
        served=mean("served", equal),
        imu_share=mean("imu_share", equal),
        position_consistency=mean("position_consistency", samples),
        velocity_consistency=mean("velocity_consistency", samples),
        ok_within=mean("ok_within", samples),
        time_to_imu=max(score.time_to_imu for score in scores),
        jumps=sum(score.jumps for score in scores),
        samples=sum(samples),
        seen=mean("seen", [score.samples * score.attitude_share for score in scores], 2),
        attitude_share=mean("attitude_share", samples),
        confidently_wrong=max(score.confidently_wrong for score in scores),
    )


class Scorer:
    """Scores a stream of estimates, in time order, over the stamps in (start, end].

    Time without any estimate counts as not served. Give `end` so that this holds for an
    estimator that stops early, too. A robot counts only while the truth knows where it is.
    Confidently wrong seconds are counted over all the estimates, in that span or not.
    With a `neighbourhood`, only the origin and so many more are expected to be served.
    """

    def __init__(
        self,
        start: float = -math.inf,
        end: float = math.inf,
        alignment: Alignment = Alignment.NONE,
        neighbourhood: int = 0,
    ) -> None:
        self._most = neighbourhood + 1 if neighbourhood else math.inf
        self._start, self._end, self._alignment = start, end, alignment
        self._first_stamp = self._last_stamp = math.nan
        self._time_to_imu = math.inf
        self._frame_counter: int | None = None
        self._periods: Counter[float] = Counter()
        self._means: dict[str, Floats] = {}  # each a sum and a count
        self._epochs = self._jumps = self._wrong_epochs = 0

    def add(self, estimate: Kinematics, truth: Kinematics) -> Errors | None:
        """Take one estimate. Returns its errors, if it was scored."""
        self._note_time(estimate)
        errors = errors_at(estimate, truth, self._alignment)
        self._wrong_epochs += bool(errors and errors.confidently_wrong.any())
        if not self._start + 1e-6 < estimate.stamp <= self._end + 1e-6:
            return None
        if self._frame_counter is not None:
            self._jumps += estimate.frame_counter != self._frame_counter
        self._frame_counter = estimate.frame_counter
        self._epochs += 1
        if errors:
            self._average("imu", np.array(float(estimate.frame is Frame.IMU)))
        if self._alignment is Alignment.MISSION and estimate.frame is Frame.FREE:
            errors = None
        known, compared = int(truth.usable.sum()), len(errors.robots) if errors else 0
        if known > 1:
            self._average("served", np.array(min(compared / min(known, self._most), 1.0)))
        if errors:
            self._average("seen", errors.seen_squares)
            self._average("attitude", np.isfinite(errors.seen_squares).astype(float))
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
            seen=math.sqrt(self._mean("seen")),
            attitude_share=self._mean("attitude"),
            confidently_wrong=self._wrong_epochs * self._period() if self._wrong_epochs else 0.0,
        )

    def _note_time(self, estimate: Kinematics) -> None:
        if math.isnan(self._first_stamp):
            self._first_stamp = estimate.stamp
        elif estimate.stamp > self._last_stamp + 1e-4:
            self._periods[round(estimate.stamp - self._last_stamp, 4)] += 1
        self._last_stamp = estimate.stamp
        if estimate.frame is Frame.IMU and estimate.usable.any():
            self._time_to_imu = min(self._time_to_imu, estimate.stamp - self._first_stamp)

    def _period(self) -> float:
        """The usual time between estimates. One estimate alone has none."""
        return self._periods.most_common(1)[0][0] if self._periods else math.nan

    def _share_with_estimates(self) -> float:
        if not self._periods:
            return 1.0
        period = self._period()
        start = self._start if math.isfinite(self._start) else self._first_stamp - period
        end = self._end if math.isfinite(self._end) else self._last_stamp
        return min(1.0, self._epochs / max(1, math.floor((end - start) / period + 0.01)))

    def _average(self, name: str, values: Floats) -> None:
        known = values[~np.isnan(values)]
        self._means[name] = self._means.get(name, 0.0) + np.array([known.sum(), known.size])

    def _mean(self, name: str) -> float:
        total, count = self._means.get(name, np.zeros(2))
        return float(total / count) if count else math.nan


def mission_scorer(duration: float, start: float = 0.0) -> Scorer:
    """Scores a run that begins at `start` as the missions are scored."""
    return Scorer(start + MISSION_SETTLING, start + duration, Alignment.MISSION)

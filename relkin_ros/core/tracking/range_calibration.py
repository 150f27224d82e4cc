"""The lag and the scale that all ranges share. Most radios have neither, so each needs proof."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from relkin_ros.core.arrays import Floats
from relkin_ros.core.models.observations import Ranges
from relkin_ros.core.search.unmodelled import Evidence

# In turn: the lag in s, the share by which ranges are too long, and likewise of all odometry.
PRIOR_STDS = np.array([0.3, 0.05, 0.05])
MATERIAL = np.array([0.08, 0.015])  # below which nothing is corrected
PROOF = 4.5  # standard deviations
BRISK = 1.5  # rad/s, of a lively robot's swings
PRIOR_ODDS = np.array([0.03, 0.001])
NEEDED_ODDS = np.log([1.0, 30.0])  # a lag upsets the filter at once, and a scale can wait
SYSTEMATIC_STDS = (0.002, 0.007)  # of a scale, that no time averages out: by IMUs, and odometry
MOST_WINDOWS = 8  # that are remembered, as the errors of real sensors do not average out


@dataclass(frozen=True)
class RangeCalibration:
    applied: Floats = field(default_factory=lambda: np.zeros(2))
    variances: Floats = field(default_factory=lambda: np.zeros(2))  # of what is left
    lag_square: float = 0.0  # s², the same for a lag, if it is granted that there is one
    hints_lag: bool = False
    due: float = 0.0  # the epoch at which there is enough new evidence to look again
    _evidence: Evidence = field(default_factory=lambda: Evidence(np.zeros((3, 3)), np.zeros(3)))
    _last: int = -1  # the last epoch behind that
    _epochs: float = 0.0

    @property
    def lag(self) -> float:
        return float(self.applied[0])

    @property
    def scale(self) -> float:
        """By which the ranges are multiplied."""
        return float(1 / (1 + self.applied[1]))

    def is_plausible(self, span: float) -> bool:
        """A lag that is much of a window's span can make anything fit."""
        return bool((np.abs(self.applied) < 3 * PRIOR_STDS[:2]).all() and abs(self.lag) < span / 10)

    @property
    def proven(self) -> Floats:
        """What is applied, where that is beyond doubt."""
        return self.applied * (self.applied**2 > PROOF**2 * self.variances)

    def corrected(self, ranges: Ranges) -> Ranges:
        if not np.count_nonzero(self.applied):
            return ranges
        return replace(ranges, distances=ranges.distances * self.scale, ages=ranges.ages + self.lag)

    def differs(self, other: RangeCalibration) -> bool:
        return bool((np.abs(self.applied - other.applied) > MATERIAL / 4).any())

    def updated(self, new: Evidence, applied: Floats, epochs: range) -> RangeCalibration:
        """With the evidence of a window of ranges to which `applied` was applied."""
        seen = np.clip((self._last + 1 - epochs.start) / (self._epochs + 1e-9), 0.0, 1.0)
        kept = min(1 - seen, MOST_WINDOWS * len(epochs) / (self._epochs + 1e-9))
        new = new._replace(vector=new.vector + new.matrix[:, :2] @ applied)
        (then, old_stds), (now, stds) = (e.posterior(PRIOR_STDS) for e in (self._evidence, new))
        if changed := (
            np.abs(now - then)[:2] > PROOF * np.hypot(stds, old_stds)[:2] + MATERIAL / 2
        ).any():
            kept = 0.0
        total = Evidence(
            kept * self._evidence.matrix + new.matrix, kept * self._evidence.vector + new.vector
        )
        means, stds = (each[:2] for each in total.posterior(PRIOR_STDS))
        # Odometry alone cannot tell whose scale is off, and a model's flaws would then decide.
        means[1] *= stds[1] < PRIOR_STDS[1] / 3
        stds[1] = np.hypot(stds[1], SYSTEMATIC_STDS[bool(total.matrix[2, 2])])
        odds = np.log(PRIOR_ODDS * stds / PRIOR_STDS[:2]) + (means / stds) ** 2 / 2
        # Smoothing flattens the motion too, which looks like a scale.
        least = MATERIAL + np.array([0.0, (BRISK * applied[0]) ** 2 / 2])
        kept_on = np.abs(means) > np.maximum(2 * stds, least / 2)
        likely = np.where(applied, kept_on, (odds > NEEDED_ODDS) & (np.abs(means) > least))
        chances = expit(odds)
        margins = np.where(likely, MATERIAL / 3, MATERIAL - np.abs(means))
        # A hint is followed up soon, and what is known well enough seldom.
        hints = np.abs(means) > np.maximum(PROOF / 2 * stds, MATERIAL)
        patience = 8.0 if (2 * stds < margins).all() else 0.8
        patience = 0.3 if changed or (hints & ~likely).any() else patience
        behind = kept * self._epochs + len(epochs)
        longest = len(epochs) * (0.5 if likely.any() else 3.0)  # a fault may come, or be mended
        return RangeCalibration(
            means * likely,
            np.where(likely, stds**2, chances * (means**2 + stds**2)),
            float((means[0] * ~likely[0]) ** 2 + stds[0] ** 2),
            bool(hints[0]),
            epochs[-1] + min(patience * behind, longest),
            total,
            epochs[-1],
            behind,
        )

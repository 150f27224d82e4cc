"""The lag and the scale that all ranges share. Most radios have neither, so each needs proof."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from relkin_ros.core.arrays import Floats
from relkin_ros.core.models.observations import Ranges
from relkin_ros.core.search.timing import Evidence

# In turn: the lag in s, the share by which ranges are too long, and likewise of all odometry.
PRIOR_STDS = np.array([0.3, 0.05, 0.05])
MATERIAL = np.array([0.05, 0.015])  # below which nothing is corrected
PROOF = 5.0  # standard deviations
PRIOR_ODDS = 1e-3
MOST_WINDOWS = 8  # that are remembered, as the errors of real sensors do not average out


@dataclass(frozen=True)
class RangeCalibration:
    applied: Floats = field(default_factory=lambda: np.zeros(2))
    variances: Floats = field(default_factory=lambda: np.zeros(2))  # of what is left
    is_settled: bool = False  # whether more evidence is unlikely to change it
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

    def corrected(self, ranges: Ranges) -> Ranges:
        if not self.applied.any():
            return ranges
        return replace(ranges, distances=ranges.distances * self.scale, ages=ranges.ages + self.lag)

    def differs(self, other: RangeCalibration) -> bool:
        return bool((np.abs(self.applied - other.applied) > MATERIAL / 3).any())

    def updated(self, new: Evidence, applied: Floats, epochs: range) -> RangeCalibration:
        """With the evidence of a window of ranges to which `applied` was applied."""
        seen = np.clip((self._last + 1 - epochs.start) / (self._epochs + 1e-9), 0.0, 1.0)
        kept = min(1 - seen, MOST_WINDOWS * len(epochs) / (self._epochs + 1e-9))
        total = Evidence(
            kept * self._evidence.matrix + new.matrix,
            kept * self._evidence.vector + new.vector + new.matrix[:, :2] @ applied,
        )
        means, stds = (each[:2] for each in total.posterior(PRIOR_STDS))
        # What was once proven is kept on less.
        proven = np.abs(means) > np.maximum(PROOF * stds, MATERIAL) / np.where(applied, 2, 1)
        chances = expit(np.log(PRIOR_ODDS * stds / PRIOR_STDS[:2]) + (means / stds) ** 2 / 2)
        margins = np.where(proven, MATERIAL / 3, MATERIAL - np.abs(means))
        return RangeCalibration(
            means * proven,
            np.where(proven, stds**2, chances * (means**2 + stds**2)),
            bool((2 * stds < margins).all()),
            total,
            epochs[-1],
            kept * self._epochs + len(epochs),
        )

"""Each pair's coverage and residuals over a run, with the outliers counted apart."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Indices

OUTLYING = 6.0  # times the median residual's size: four standard deviations
MEMORY = 50  # epochs, of that median


class Pairs:
    def __init__(self, range_std: float) -> None:
        # Epochs with a range, residuals, those that are no outliers, their sum and their squares.
        self._sums = np.zeros((5, 0, 0))
        self._least = range_std
        self._usual, self._judged = 0.0, 0

    def grow(self, new: int) -> None:
        self._sums = np.pad(self._sums, [(0, 0), (0, new), (0, new)])

    def add(self, first: Indices, second: Indices, residuals: Floats) -> None:
        count, known = self._sums.shape[1], np.isfinite(residuals)
        sizes = np.abs(np.where(known, residuals, np.inf))
        if known.any():
            # Capped, so that a spell of nonsense does not widen the limit for long.
            usual = min(np.median(sizes[known]), self._limit if self._judged else np.inf)
            self._judged += 1
            self._usual += (usual - self._usual) / min(self._judged, MEMORY)
        kept = sizes <= self._limit
        values = np.where(kept, residuals, 0.0)
        weights = (np.ones(len(values)), known, kept, values, values**2)
        pairs = first * count + second
        sums = np.reshape([np.bincount(pairs, w, count**2) for w in weights], (5, count, count))
        sums = sums + sums.transpose(0, 2, 1)
        sums[0] = sums[0] > 0
        self._sums += sums

    def maps(self, order: list[int], epochs: int) -> dict[str, Floats]:
        heard, known, kept, total, squares = self._sums[:, order][:, :, order]
        with np.errstate(invalid="ignore"):
            return {
                "coverage": (100 * heard / epochs + np.diag([np.nan] * len(order))).round(1),
                "outliers": (100 * (1 - kept / known)).round(1),
                "residualMean": total / kept,
                "residualRms": np.sqrt(squares / kept),
            }

    @property
    def _limit(self) -> float:
        return max(OUTLYING * self._usual, self._least)

"""The IMUs' own errors over a window, as a few cosines of acceleration with unit priors.

Cosines are the principal components of a random walk, and serve for white noise too.
"""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Indices

MODES = 4
NEGLIGIBLE = 0.2  # of a range's standard deviation


class Wander:
    def __init__(self, span: float, whites: Floats, drifts: Floats, range_std: float) -> None:
        """`whites` and `drifts` (n, D) are the densities of white noise and of a bias's walk."""
        rates = np.pi / span * np.arange(1, MODES + 1)
        walks = 2 * drifts[:, :, None] / (span * rates**2)
        amplitudes = np.sqrt(walks + 2 * whites[:, :, None] / span)
        # A line and a parabola absorb all but an eleventh of the first cosine.
        count = (
            MODES if amplitudes[:, :, 0].max() / rates[0] ** 2 / 11 > NEGLIGIBLE * range_std else 0
        )
        self.size = count * whites.shape[1]
        self._span, self._rates, self._amplitudes = span, rates[:count], amplitudes[:, :, :count]

    def basis(self, robots: Indices, times: Floats, order: int) -> Floats:
        """(M, D, size): position, velocity or acceleration per parameter, from mid-window."""
        rates, times = self._rates, times[:, None]
        middle = rates * self._span / 2
        phases = middle + rates * times
        if order == 0:
            shapes = (np.cos(middle) - np.cos(phases)) / rates**2 - times * np.sin(middle) / rates
        else:
            shapes = (np.sin(phases) - np.sin(middle)) / rates if order == 1 else np.cos(phases)
        values = self._amplitudes[robots] * shapes[:, None]
        axes = np.eye(values.shape[1])[:, :, None]
        return (values[:, :, None] * axes).reshape(*values.shape[:2], self.size)

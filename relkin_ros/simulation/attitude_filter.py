"""The attitude filter on board each robot."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.simulation.vehicles import yaws_of

PROPORTIONAL_GAIN, INTEGRAL_GAIN = 0.3, 0.01  # 1/s and 1/s^2

_IDENTITY = np.eye(3)
_CROSS = np.cross(_IDENTITY[:, None], _IDENTITY).transpose(0, 2, 1).reshape(3, 9)


def cross_matrices(vectors: Floats) -> Floats:
    """The matrices that multiply as `np.cross(vectors, ·)` does."""
    return (vectors @ _CROSS).reshape(*vectors.shape, 3)


class ComplementaryFilter:
    """Mahony's filter, for N robots at once. Like any such, it takes acceleration for gravity."""

    def __init__(self, attitudes: Floats, period: float) -> None:
        self._attitudes, self._period = attitudes, period
        self._biases = np.zeros((len(attitudes), 3))
        self._last_rates: Floats | None = None

    def run(self, forces: Floats, rates: Floats, compass: Floats | None) -> Floats:
        """The (K, N, 3, 3) attitudes after K more samples: (K, N, 3) twice, and yaws (K, N)."""
        before = rates[:1] if self._last_rates is None else self._last_rates
        mean_rates = (rates + np.concatenate([before, rates[:-1]])) / 2
        self._last_rates = rates[-1:]
        measured_ups = cross_matrices(forces / np.linalg.norm(forces, axis=2, keepdims=True))
        attitudes, period = self._attitudes, self._period
        results = np.empty((*forces.shape, 3))
        for sample, (measured_up, rate) in enumerate(zip(measured_ups, mean_rates, strict=True)):
            up = attitudes[:, 2]
            error = (measured_up @ up[:, :, None])[:, :, 0]
            if compass is not None:
                error += up * np.sin(compass[sample] - yaws_of(attitudes))[:, None]
            self._biases -= INTEGRAL_GAIN * period * error
            turn = (rate - self._biases + PROPORTIONAL_GAIN * error) * period
            # Cayley's form is an exact rotation, so nothing needs normalising.
            skew, scale = cross_matrices(turn), 1 + (turn * turn).sum(axis=1) / 4
            step = _IDENTITY + (skew + skew @ skew / 2) / scale[:, None, None]
            results[sample] = attitudes = attitudes @ step
        self._attitudes = attitudes
        return results

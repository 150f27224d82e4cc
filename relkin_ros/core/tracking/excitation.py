"""How much the accelerometers say beyond their own noise."""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.tracking.observations import Inertia, pad

SMOOTHING = 0.7  # s


class Excitation:
    def __init__(self, dimension: int) -> None:
        self._relative = np.zeros((0, dimension))
        self._own = np.zeros((0, dimension))

    def real_share(
        self, accelerations: Floats, densities: Floats, driven: Mask, dt: float
    ) -> float:
        """The share, from 0 to 1, of the driven robots' relative acceleration that is motion."""
        self._relative = pad(self._relative, len(driven))
        relative = (accelerations - driven @ accelerations / driven.sum()) * driven[:, None]
        self._relative += -math.expm1(-dt / SMOOTHING) * (relative - self._relative)
        noise = (driven @ densities).sum() / (2 * SMOOTHING)
        return max(
            0.0, 1.0 - 3.0 * noise / (float(np.vdot(self._relative, self._relative)) + 1e-30)
        )

    def jerk_densities(self, inertia: Inertia, dt: float) -> Floats:
        """The least jerk that each IMU shows. It holds in any frame, and warns of a take-off."""
        self._own = pad(self._own, len(inertia.present))
        change = (inertia.velocity_increments / dt - self._own) * inertia.present[:, None]
        self._own += -math.expm1(-dt / SMOOTHING) * change
        return np.maximum((change**2).mean(axis=1) - 9.0 * inertia.densities / dt, 0.0) / SMOOTHING

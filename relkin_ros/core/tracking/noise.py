"""Noise levels, learnt from the filter's own residuals."""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.tracking.correction import Correction
from relkin_ros.core.tracking.observations import Ranges, pad

LEAST_RANGE_VARIANCE = 1e-6  # m²
START_JERK_LEVEL = math.log(0.5)  # of a density in m²/s⁵
JERK_LEVELS = (math.log(2e-5), math.log(1e3))
IMU_LEVELS = (0.0, 14.0)
SURPRISE = 22.0  # a chance of a few in a million, for each robot and epoch


class RangeNoise:
    """A factor on the ranges' variances, and the part of their error that does not average out."""

    def __init__(self) -> None:
        self.factor = 1.0
        self.variance = 0.0  # m², typical, with the factor applied
        self.rejected_share = 0.0
        self._steady = np.array([4.0, 4.0])  # squared errors, and their degrees of freedom
        self._recent = np.zeros(2)
        self._last_residuals = np.zeros((0, 0))
        self._products = np.zeros(2)  # of one pair's successive residuals, and their count

    @property
    def persistent_variance(self) -> float:
        """m². Multipath and antenna patterns show here, and so does a wrong shape."""
        total, count = self._products
        return max(0.0, total / count - 3 * self.variance / math.sqrt(count)) if count > 20 else 0.0

    @property
    def coloured(self) -> float:
        """The persistent share of the variance."""
        return min(self.persistent_variance / (self.variance + 1e-30), 0.9)

    def learn(self, ranges: Ranges, correction: Correction, size: int, period: float) -> None:
        accepted = correction.accepted
        residuals = correction.residuals * accepted
        sample = np.array([(residuals**2 / ranges.variances).sum(), max(correction.freedom, 0.0)])
        # Each memory holds a least number of samples, however slowly they come.
        self._steady = self._steady * _memory(period / 5.0, sample[1] / 300) + sample
        self._recent = self._recent * _memory(period / 0.5, sample[1] / 30) + sample
        steady = self._steady[0] / self._steady[1]
        if self._recent[1] > 15 and not 1 / 2.5 < self._recent[0] / self._recent[1] / steady < 2.5:
            self._steady = self._recent.copy()
        nominal = float(ranges.variances.sum()) / len(accepted)
        self.factor = max(self._steady[0] / self._steady[1], LEAST_RANGE_VARIANCE / nominal)
        self.variance = self.factor * nominal

        fresh = 1.0 - _memory(period / 1.0, len(accepted) / 30)
        self.rejected_share += fresh * (1 - accepted.sum() / len(accepted) - self.rejected_share)

        self._last_residuals = last = pad(self._last_residuals, size, axes=2)
        products = residuals * last[ranges.first, ranges.second]
        last[ranges.first, ranges.second] = last[ranges.second, ranges.first] = residuals
        self._products *= _memory(period / 3.0, len(accepted) / 200)
        self._products += (products.sum(), np.count_nonzero(products))


class MotionNoise:
    """Each robot's process noise.

    A well-tuned filter's scores are white. If they keep their direction, the filter lags and the
    noise must rise; if they alternate, it may fall. This follows the likelihood's gradient.
    """

    def __init__(self, dimension: int) -> None:
        self.imu_levels = np.zeros((0, dimension))  # logarithm of a factor on the observed noise
        self.jerk_levels = np.zeros(0)
        # An error of tilt leaks gravity into the horizontal axes, so they are learnt apart from z.
        upright = np.arange(dimension) == 2
        self._alike = (upright[:, None] == upright).astype(float)
        # Levels sink back to the observed noise unless the trend outweighs this. Less reaches z.
        self._drags = np.where(upright, 0.95, 0.15)
        self._rises = np.where(upright, 0.3, 1.0)
        self._sums = np.zeros((0, 2, dimension))  # of scores: one slow and one fast
        self._sum_covariances = np.zeros((0, 2, dimension, dimension))
        self._tallies = np.zeros((0, 3))  # ranges, rejected ones, and their absolute residuals

    @property
    def rejected_shares(self) -> Floats:
        return self._tallies[:, 1] / (self._tallies[:, 0] + 2.0)

    def grow(self, size: int) -> None:
        self.imu_levels = pad(self.imu_levels, size)
        self.jerk_levels = pad(self.jerk_levels, size, START_JERK_LEVEL)
        self._sums, self._tallies = pad(self._sums, size), pad(self._tallies, size)
        self._sum_covariances = pad(self._sum_covariances, size)

    def restart(self, robots: Indices) -> None:
        self.jerk_levels[robots] = np.maximum(self.jerk_levels[robots], START_JERK_LEVEL)
        self._sums[robots] = self._sum_covariances[robots] = self._tallies[robots] = 0.0

    def learn(
        self,
        ranges: Ranges,
        correction: Correction,
        driven: Mask,
        range_noise: RangeNoise,
        period: float,
    ) -> Floats:
        """Return how far each robot seems to have strayed from its model: 0 for most."""
        scores, covariances = correction.scores, correction.score_covariances
        excused = 0.3 * range_noise.coloured  # persistent range errors make trends of their own
        trends, spreads = scores * self._sums[:, 0], covariances * self._sum_covariances[:, 0]
        spread = spreads.sum(axis=(1, 2))
        heard, pace = spread > 1e-12, min(1.0, math.sqrt(period / 0.1))
        if (robots := heard & driven).any():
            alike = (spreads[robots] * self._alike).sum(axis=2) @ self._alike
            own = _standardised(trends[robots] @ self._alike, alike) - self._drags - excused
            self.imu_levels[robots] += pace * 0.04 * (own + _pooled(own))
        if (robots := heard & ~driven).any():
            levels = self.jerk_levels[robots]
            own = _standardised(trends[robots].sum(axis=1), spread[robots]) - excused
            levels += pace * (0.1 * own + 0.12 * _pooled(own) + 0.01 * (levels.mean() - levels))
            self.jerk_levels[robots] = levels

        fades = np.empty((len(driven), 2))
        fades[:, 0] = np.where(driven, math.exp(-period / 1.5), math.exp(-period / 0.7))
        fades[:, 1] = math.exp(-period / 0.35)
        self._sums = self._sums * fades[:, :, None] + scores[:, None]
        self._sum_covariances *= (fades**2)[:, :, None, None]
        self._sum_covariances += covariances[:, None]

        jumps = self._jumps(ranges, correction, period)
        offsets, shares = np.maximum(self._drifts(), jumps), self._sums[:, 1] ** 2 @ self._alike
        shares = shares / (shares.max(axis=1, keepdims=True) + 1e-30)
        shares[(jumps > 0) | ~driven] = 1.0
        if offsets.any():
            strayed = offsets > 0
            self.imu_levels += (strayed & driven)[:, None] * self._rises
            self.jerk_levels += 2.5 * (strayed & ~driven)
            self._sums[strayed] = self._sum_covariances[strayed] = 0.0
        self.imu_levels = np.minimum(np.maximum(self.imu_levels, IMU_LEVELS[0]), IMU_LEVELS[1])
        # Averaging for longer than the ranges' errors persist gains nothing, and lags.
        least = max(JERK_LEVELS[0], math.log(1.5 * range_noise.persistent_variance + 1e-30))
        self.jerk_levels = np.minimum(np.maximum(self.jerk_levels, least), JERK_LEVELS[1])
        return offsets[:, None] * np.sqrt(shares)

    def _drifts(self) -> Floats:
        """The offsets of robots whose recent scores are too large to be chance."""
        sums, covariances = self._sums[:, 1], self._sum_covariances[:, 1]
        powers, traces = np.einsum("nd,nd->n", sums, sums), np.einsum("nii->n", covariances)
        norms = np.sqrt(np.einsum("nij,nij->n", covariances, covariances)) + 1e-9
        excess = (powers - traces) / norms
        if excess.max() < SURPRISE:
            return np.zeros(len(sums))
        # One robot's error pulls on its neighbours too; blame only the worst.
        return np.sqrt(powers) / norms * (excess > max(SURPRISE, 0.5 * excess.max()))

    def _jumps(self, ranges: Ranges, correction: Correction, period: float) -> Floats:
        """The offsets of robots so far off that the gate turns most of their ranges away."""
        size, rejected = len(self._tallies), ~correction.accepted
        counts = ranges.per_robot(np.ones(len(rejected)), size)
        self._tallies *= np.maximum(math.exp(-period / 0.3), 1.0 - counts / 6)[:, None]
        self._tallies[:, 0] += counts
        if not rejected.any():
            return np.zeros(size)
        self._tallies[:, 1] += ranges.per_robot(rejected, size)
        self._tallies[:, 2] += ranges.per_robot(np.abs(correction.residuals) * rejected, size)
        jumped = self.rejected_shares > 0.45
        offsets = jumped * self._tallies[:, 2] / (self._tallies[:, 1] + 1e-9)
        self._tallies[jumped] *= 0.5
        return offsets


def _standardised(values: Floats, variances: Floats) -> Floats:
    return np.minimum(np.maximum(values / np.sqrt(np.abs(variances) + 1e-12), -4.0), 4.0)


def _pooled(gradients: Floats) -> Floats:
    """A swarm's robots are mostly alike, and together they learn sooner."""
    return gradients.sum(axis=0) / math.sqrt(len(gradients))


def _memory(time_share: float, sample_share: float) -> float:
    return math.exp(-min(time_share, sample_share))

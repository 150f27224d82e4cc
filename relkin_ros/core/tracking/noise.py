"""Noise levels, learnt from the filter's own residuals and kept in the sources' records."""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, pad
from relkin_ros.core.filter.update import Correction
from relkin_ros.core.math.statistics import chi_squared, memory
from relkin_ros.core.models import COASTING, INERTIAL, ODOMETRY, RANGE
from relkin_ros.core.models.model import Context
from relkin_ros.core.models.observations import Ranges
from relkin_ros.core.models.odometry import leans_on_odometry

LEAST_RANGE_VARIANCE = 1e-6  # m²
SLOW_MEMORY = 10.0  # s
UNSEEN = 6.0  # slow errors over what shows of them, as the rest passes for motion or delays
JERK_DENSITIES = (2e-5, 1e3)  # m²/s⁵
FACTORS = (1.0, 1e6)  # on the noise that an IMU or odometry shows
SURPRISE = chi_squared(3e-6)  # for each robot and epoch


class RangeNoise:
    """A factor on the ranges' variances, and the part of their error that does not average out."""

    def __init__(self) -> None:
        self.factor, self.least_factor = 1.0, 0.0
        self.variance = 0.0  # m², typical, with the factor applied
        self._steady = np.array([4.0, 4.0])  # squared errors, and their degrees of freedom
        self._recent = np.zeros(2)
        self._last_residuals = np.zeros((0, 0))
        self._means = np.zeros((0, 0, 2))  # each pair's fading sum of residuals, and its weight
        self._slow = np.zeros(3)  # of residuals with those sums, the weights, and their squares
        self._products = np.zeros(2)  # of one pair's successive residuals, and their count

    @property
    def persistent_variance(self) -> float:
        """m². Multipath and antenna patterns show here, and so does a wrong shape."""
        total, count = self._products
        return max(0.0, total / count - 3 * self.variance / math.sqrt(count)) if count > 20 else 0.0

    @property
    def slow_variance(self) -> float:
        """m², of errors that last for seconds, such as an antenna's pattern. Finer, but later."""
        total, weights, squares = self._slow
        return max(0.0, (total - 3 * self.variance * math.sqrt(squares)) / (weights + 1e-9))

    @property
    def persistence(self) -> float:
        return min(self.persistent_variance / (self.variance + 1e-30), 0.9)

    def restart(self, factor: float) -> None:
        """Forget what a misfit has taught."""
        self._steady, self._recent = np.array([factor, 1.0]) * 30, np.zeros(2)
        self._products, self._last_residuals = np.zeros(2), np.zeros((0, 0))
        self._slow, self._means = np.zeros(3), np.zeros((0, 0, 2))

    def learn(self, ranges: Ranges, correction: Correction, context: Context) -> None:
        period, (first, second) = context.observation.period, ranges.ends.T
        residuals = (correction.residuals * correction.accepted)[:, 0]
        sample = np.array([(residuals**2 / ranges.variances).sum(), max(correction.freedom, 0.0)])
        self._steady = self._steady * memory(period, 5.0, sample[1], 300) + sample
        self._recent = self._recent * memory(period, 0.5, sample[1], 30) + sample
        steady = self._steady[0] / self._steady[1]
        if self._recent[1] > 15 and not 1 / 2.5 < self._recent[0] / self._recent[1] / steady < 2.5:
            self._steady = self._recent.copy()
        nominal = float(ranges.variances.sum()) / len(first)
        self.factor = max(
            self._steady[0] / self._steady[1], LEAST_RANGE_VARIANCE / nominal, self.least_factor
        )
        self.variance = self.factor * nominal
        context.health[RANGE.name].noise[:] = self.factor

        self._last_residuals = last = pad(self._last_residuals, len(context.placed), axes=2)
        products = residuals * last[first, second]
        last[first, second] = last[second, first] = residuals
        self._products *= memory(period, 3.0, len(first), 200)
        self._products += (products.sum(), np.count_nonzero(products))

        self._means = means = pad(self._means, len(context.placed), axes=2)
        sums, weights = means[first, second].T
        kept = memory(period, SLOW_MEMORY)
        # Half of a fading sum's weight is the sum of its squared weights.
        new = np.array(
            [residuals @ sums, counted := weights @ correction.accepted[:, 0], counted / 2]
        )
        self._slow = self._slow * [kept, kept, kept**2] + new
        means[first, second] = means[second, first] = np.column_stack(
            [sums + residuals, weights + 1]
        ) * memory(period, SLOW_MEMORY / 5)


class MotionNoise:
    """Each robot's process noise.

    A well-tuned filter's scores are white. If they keep their direction, the filter lags and the
    noise must rise; if they alternate, it may fall. This follows the likelihood's gradient.
    """

    def __init__(self, dimension: int) -> None:
        self._sums = np.zeros((0, 2, dimension))  # of scores: one slow and one fast
        self._covariances = np.zeros((0, 2, dimension, dimension))

    def grow(self, size: int) -> None:
        self._sums, self._covariances = pad(self._sums, size), pad(self._covariances, size)

    def restart(self, robots: Indices) -> None:
        self._sums[robots] = self._covariances[robots] = 0.0

    def learn(self, correction: Correction, context: Context, ranges: RangeNoise) -> Floats:
        """Return how far each robot seems to have strayed from its model: 0 for most."""
        axes, period, aligned = self._sums.shape[2], context.observation.period, context.aligned
        scores = correction.scores[:, :axes]
        covariances = correction.score_covariances[:, :axes, :axes]
        spreads = np.abs(np.einsum("nij,nij->n", covariances, self._covariances[:, 0]))
        trends = np.einsum("nd,nd->n", scores, self._sums[:, 0]) / np.sqrt(spreads + 1e-12)
        # Range errors that persist make trends of their own.
        trends = np.minimum(np.maximum(trends, -4.0), 4.0) - 0.3 * ranges.persistence
        heard, pace = spreads > 1e-12, min(1.0, math.sqrt(period / 0.1))
        imus, odometry = context.health[INERTIAL.name].noise, context.health[ODOMETRY.name].noise
        by_odometry, jerks = leans_on_odometry(context), context.health[COASTING.name].noise
        factors = np.where(by_odometry, odometry, imus)
        if (robots := heard & aligned).any():
            # These sink back to the observed noise unless the trend outweighs that.
            factors[robots] *= np.exp(pace * 0.04 * _with_fellows(trends[robots] - 0.15))
        if (robots := heard & ~aligned).any():
            levels = np.log(jerks[robots])
            change = 0.11 * _with_fellows(trends[robots]) + 0.01 * (levels.mean() - levels)
            jerks[robots] *= np.exp(pace * change)

        fades = np.exp(-period / np.where(aligned[:, None], [1.5, 0.35], [0.7, 0.35]))
        self._sums = self._sums * fades[:, :, None] + scores[:, None]
        self._covariances = self._covariances * (fades**2)[:, :, None, None] + covariances[:, None]
        offsets = np.maximum(self._drifts(), _jumps(context))
        if (strayed := offsets > 0).any():
            factors[strayed & aligned] *= 3.0
            jerks[strayed & ~aligned] *= 12.0
            self.restart(np.flatnonzero(strayed))
        factors = np.clip(factors, *FACTORS)
        imus[by_odometry & aligned] **= memory(period, 10.0)
        odometry[by_odometry], imus[~by_odometry] = factors[by_odometry], factors[~by_odometry]
        # Averaging for longer than the ranges' errors persist gains nothing, and lags.
        least = max(JERK_DENSITIES[0], 1.5 * ranges.persistent_variance)
        np.clip(jerks, least, JERK_DENSITIES[1], out=jerks)
        return offsets

    def _drifts(self) -> Floats:
        """The offsets of robots whose recent scores are too large to be chance."""
        sums, covariances = self._sums[:, 1], self._covariances[:, 1]
        powers, traces = np.einsum("nd,nd->n", sums, sums), np.einsum("nii->n", covariances)
        norms = np.sqrt(np.einsum("nij,nij->n", covariances, covariances)) + 1e-9
        excess = (powers - traces) / norms
        # One robot's error pulls on its neighbours too; blame only the worst.
        return np.sqrt(powers) / norms * (excess > max(SURPRISE, 0.5 * excess.max()))


def _jumps(context: Context) -> Floats:
    """The offsets of robots so far off that the gate turns most of their ranges away."""
    radios = context.health[RANGE.name]
    jumped = (radios.rejected_shares > 0.45) & context.placed & RANGE.counted(context)
    offsets = jumped * radios.residuals
    radios.tallies[jumped] *= 0.5
    return offsets


def _with_fellows(gradients: Floats) -> Floats:
    """A swarm's robots are mostly alike, and together they learn sooner."""
    return gradients + gradients.sum() / math.sqrt(len(gradients))

"""Noise levels, learnt from the filter's own residuals and kept in the sources' records."""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, pad, some, squares, sums
from relkin_ros.core.filter.update import Correction, Scores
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
# s, of the slow and the fast sum of scores: by ranges alone, and with a robot's own sensors
SCORE_MEMORIES = np.array([[0.7, 0.35], [1.5, 0.35]])[:, :, None]


class RangeNoise:
    """A factor on the ranges' variances, and the part of their error that does not average out."""

    def __init__(self) -> None:
        self.factor, self.least_factor = 1.0, 0.0
        self.variance = 0.0  # m², typical, with the factor applied
        self.restart(1.0, weight=4.0)

    @property
    def persistent_variance(self) -> float:
        """m². Multipath and antenna patterns show here, and so does a wrong shape."""
        total, count = self._products
        return max(0.0, total / count - 3 * self.variance / math.sqrt(count)) if count > 20 else 0.0

    @property
    def slow_variance(self) -> float:
        """m², of errors that last for seconds, such as an antenna's pattern. Finer, but later."""
        total, weights, squared = self._slow
        return max(0.0, (total - 3 * self.variance * math.sqrt(squared)) / (weights + 1e-9))

    @property
    def persistence(self) -> float:
        return min(self.persistent_variance / (self.variance + 1e-30), 0.9)

    def restart(self, factor: float, weight: float = 30.0) -> None:
        """Forget what a misfit has taught."""
        # Fading sums of squared errors, and of their degrees of freedom.
        self._steady, self._recent = (factor * weight, weight), (0.0, 0.0)
        # Each pair's last residual, its fading sum of residuals, and the weight of that.
        self._pairs = np.zeros((0, 0, 3))
        self._products = (0.0, 0.0)  # of one pair's successive residuals, and their count
        self._slow = (0.0, 0.0, 0.0)  # of residuals with those sums, the weights, and their squares

    def learn(
        self, ranges: Ranges, links: Indices, correction: Correction, context: Context
    ) -> None:
        """`links` are those of the ranges."""
        period, accepted = context.observation.period, correction.accepted[:, 0]
        residuals = correction.residuals[:, 0] * accepted
        misfit, freedom = float(residuals.dot(residuals / ranges.variances)), correction.freedom
        sample = (misfit, max(freedom, 0.0))
        self._steady = _faded(self._steady, memory(period, 5.0, sample[1], 300), sample)
        self._recent = _faded(self._recent, memory(period, 0.5, sample[1], 30), sample)
        steady = self._steady[0] / self._steady[1]
        recent = self._recent[0] / (self._recent[1] + 1e-30)
        if self._recent[1] > 15 and not steady / 2.5 < recent < steady * 2.5:
            self._steady = self._recent
        nominal = float(sums(ranges.variances)) / len(links)
        self.factor = max(
            self._steady[0] / self._steady[1], LEAST_RANGE_VARIANCE / nominal, self.least_factor
        )
        self.variance = self.factor * nominal
        context.health[RANGE.name].noise[:] = self.factor

        self._pairs = pad(self._pairs, len(context.placed), axes=2)
        pairs = self._pairs.reshape(-1, 3)
        past = pairs.take(links, axis=0)
        with_last, with_sum, _ = residuals.dot(past).tolist()
        sample = (with_last, int(np.count_nonzero(residuals * past[:, 0])))
        self._products = _faded(self._products, memory(period, 3.0, len(links), 200), sample)
        kept, counted = memory(period, SLOW_MEMORY), float(past[:, 2].dot(accepted))
        # Half of a fading sum's weight is the sum of its squared weights.
        squared = kept**2 * self._slow[2] + counted / 2
        self._slow = (*_faded(self._slow[:2], kept, (with_sum, counted)), squared)
        past[:, 1] += residuals
        past[:, 2] += 1.0
        past *= memory(period, SLOW_MEMORY / 5)
        past[:, 0] = residuals
        pairs[links] = past


def _faded(old: tuple[float, float], kept: float, new: tuple[float, float]) -> tuple[float, float]:
    return old[0] * kept + new[0], old[1] * kept + new[1]


class MotionNoise:
    """Each robot's process noise.

    A well-tuned filter's scores are white. If they keep their direction, the filter lags and the
    noise must rise; if they alternate, it may fall. This follows the likelihood's gradient.
    """

    def __init__(self, dimension: int) -> None:
        self._sums = np.zeros((0, 2, dimension))  # of scores: one slow and one fast
        self._covariances = np.zeros((0, 2, dimension**2))

    def grow(self, size: int) -> None:
        self._sums, self._covariances = pad(self._sums, size), pad(self._covariances, size)

    def restart(self, robots: Indices) -> None:
        self._sums[robots] = self._covariances[robots] = 0.0

    def learn(self, scored: Scores, context: Context, ranges: RangeNoise) -> Floats:
        """Return how far each robot seems to have strayed from its model: 0 for most."""
        axes, period, aligned = self._sums.shape[2], context.observation.period, context.aligned
        scores = scored[0][:, :axes]
        covariances = scored[1][:, :axes, :axes].reshape(len(scores), -1)
        spreads = np.abs(sums(covariances * self._covariances[:, 0]))
        trends = sums(scores * self._sums[:, 0]) / np.sqrt(spreads + 1e-12)
        # Range errors that persist make trends of their own.
        trends = np.minimum(np.maximum(trends, -4.0), 4.0) - 0.3 * ranges.persistence
        heard, pace = spreads > 1e-12, min(1.0, math.sqrt(period / 0.1))
        imus, odometry = context.health[INERTIAL.name].noise, context.health[ODOMETRY.name].noise
        by_odometry, jerks = leans_on_odometry(context), context.health[COASTING.name].noise
        factors = np.where(by_odometry, odometry, imus)
        if some(robots := heard & aligned):
            # These sink back to the observed noise unless the trend outweighs that.
            factors[robots] *= np.exp(pace * 0.04 * _with_fellows(trends[robots] - 0.15))
        if some(robots := heard & ~aligned):
            levels = np.log(jerks[robots])
            change = 0.11 * _with_fellows(trends[robots]) + 0.01 * (levels.mean() - levels)
            jerks[robots] *= np.exp(pace * change)

        fades = np.exp(-period / SCORE_MEMORIES).take(aligned.view(np.uint8), axis=0)
        self._sums = self._sums * fades + scores[:, None]
        self._covariances = self._covariances * (fades * fades) + covariances[:, None]
        offsets = _with_jumps(self._drifts(), context)
        if some(strayed := offsets > 0):
            factors[strayed & aligned] *= 3.0
            jerks[strayed & ~aligned] *= 12.0
            self.restart(np.flatnonzero(strayed))
        factors = np.minimum(np.maximum(factors, FACTORS[0]), FACTORS[1])
        if some(by_odometry):
            imus[by_odometry & aligned] **= memory(period, 10.0)
            np.copyto(odometry, factors, where=by_odometry)
        np.copyto(imus, factors, where=~by_odometry)
        # Averaging for longer than the ranges' errors persist gains nothing, and lags.
        least = max(JERK_DENSITIES[0], 1.5 * ranges.persistent_variance)
        np.minimum(np.maximum(jerks, least), JERK_DENSITIES[1], out=jerks)
        return offsets

    def _drifts(self) -> Floats:
        """The offsets of robots whose recent scores are too large to be chance."""
        scores, covariances = self._sums[:, 1], self._covariances[:, 1]
        powers, norms = squares(scores), np.sqrt(squares(covariances)) + 1e-9
        excess = (powers - sums(covariances[:, :: scores.shape[1] + 1])) / norms
        if not some(excess > SURPRISE):
            return np.zeros(len(excess))
        # One robot's error pulls on its neighbours too; blame only the worst.
        return np.sqrt(powers) / norms * (excess > max(SURPRISE, 0.5 * excess.max()))


def _with_jumps(offsets: Floats, context: Context) -> Floats:
    """Also the offsets of robots so far off that the gate turns most of their ranges away."""
    radios = context.health[RANGE.name]
    if some(jumped := radios.rejected_shares > 0.45):
        jumped &= context.placed & RANGE.counted(context)
        offsets = np.maximum(offsets, jumped * radios.residuals)
        radios.tallies[jumped] *= 0.5
    return offsets


def _with_fellows(gradients: Floats) -> Floats:
    """A swarm's robots are mostly alike, and together they learn sooner."""
    return gradients + sums(gradients) / math.sqrt(len(gradients))

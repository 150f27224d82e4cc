"""The Kalman update, from a batch of measurements of one kind."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask, diagonals, entire, some, transposed
from relkin_ros.core.filter.state import Belief, Block, Layout
from relkin_ros.core.math import lapack
from relkin_ros.core.math.least_squares import SparseRows, robust_weights
from relkin_ros.core.math.statistics import chi_squared

GATE = chi_squared(5e-4)
RESIDUAL_GATE = chi_squared(3e-5)  # after the update
REWEIGHTINGS = 4
FEW_COLUMNS = 100  # beyond which it pays to find the combinations that are measured


class Measurement(NamedTuple):
    """M measurements of K numbers, each of which involves E robots."""

    robots: Indices  # (M, E)
    residuals: Floats  # (M, K), measured minus predicted
    jacobians: dict[Block, Floats]  # (M, E, K, the block's size)
    variances: Floats  # (M, K)
    # How many of them it takes to equal one independent measurement, as errors persist.
    redundancy: Floats | float = 1.0
    # Whether what fails the gate is dropped. Otherwise it is only weakened: where a measurement
    # has no others to back it, a filter that dropped it might never find its way back.
    has_outliers: bool = False

    def weights(self, innovations: Floats, predicted: Floats) -> tuple[Floats, Mask]:
        """Each one's precision, given the variance of its prediction; and whether it passes."""
        needed = innovations * innovations / GATE - np.abs(predicted)
        passes = needed < self.variances
        weights = 1 / (np.maximum(self.variances, needed) * self.redundancy)
        return weights * passes if self.has_outliers else weights, passes

    @classmethod
    def of(
        cls,
        robots: Mask,
        residuals: Floats,
        jacobians: dict[Block, Floats],
        variances: Floats,
        redundancy: float = 1.0,
    ) -> Measurement | None:
        """One for each of `robots`, from arrays that have a row for every robot."""
        if not some(robots):
            return None
        chosen = slice(None) if entire(robots) else robots
        rows = {block: each[chosen, None] for block, each in jacobians.items()}
        return cls(
            robots.nonzero()[0][:, None], residuals[chosen], rows, variances[chosen], redundancy
        )

    def only_from(self, robots: Mask) -> Measurement:
        """The others' measurements are still judged, but count for nothing."""
        if entire(robots):
            return self
        counted = robots[self.robots].all(axis=1, keepdims=True)
        return self._replace(redundancy=np.where(counted, self.redundancy, np.inf))

    def rows(self, layout: Layout) -> tuple[tuple[Block, ...], Floats]:
        """The blocks that are estimated, and the Jacobians of those side by side."""
        blocks = layout.among(self.jacobians)
        return blocks, np.concatenate([self.jacobians[block] for block in blocks], axis=3)


# The log-likelihood's (N, W) gradient in each robot's measured blocks, and its covariances.
Scores = tuple[Floats, Floats]


class Correction(NamedTuple):
    residuals: Floats  # (M, K), after the update
    accepted: Mask  # (M, K)
    freedom: float  # how many degrees of freedom the residuals have
    scores: Callable[[], Scores]


def update(
    belief: Belief, errors: Floats, measurement: Measurement, held: Indices | None = None
) -> Correction:
    """Shrink the covariance, and add to `errors`, the (N, S) correction that the mean is owed.

    `held` rows count, but learn nothing.
    """
    shape = measurement.residuals.shape
    few = measurement.robots.shape[1] == 1 or shape[0] * shape[1] <= FEW_COLUMNS
    form = (_ByMeasurement if few else _ByState)(belief, measurement)
    innovations = measurement.residuals - form.effect(errors).reshape(shape)
    gated, inside = measurement.weights(innovations, form.variances.reshape(shape))
    weights = gated
    for _ in range(REWEIGHTINGS):
        residuals = innovations - form.fit(weights.ravel(), innovations.ravel()).reshape(shape)
        misfits = residuals * residuals / measurement.variances
        # A wide prior lets outliers through the gate; they stand out once the rest agree.
        if not measurement.has_outliers or entire(misfits * weights <= RESIDUAL_GATE * gated):
            break
        weights = gated * robust_weights(misfits) ** 2

    step, root, spent = form.change()
    if held is not None:
        step[held], kept = 0.0, belief.covariance[held[:, None], held]
    if len(root) < FEW_COLUMNS / 2:
        lapack.subtract_product(belief.covariance, root, root)
    else:  # NumPy sees the symmetry and computes only half, but then copies it
        belief.covariance -= root.T.dot(root)
    if held is not None:
        belief.covariance[held[:, None], held] = kept
    errors += step.reshape(errors.shape)
    counted = gated > 0
    accepted = inside & ((misfits < RESIDUAL_GATE) | ~counted)
    return Correction(
        residuals, accepted, int(np.count_nonzero(accepted & counted)) - spent, form.scores
    )


class _ByMeasurement:
    """The textbook form, with an equation for each number measured."""

    def __init__(self, belief: Belief, measurement: Measurement) -> None:
        blocks, rows = measurement.rows(belief.layout)
        count, _, numbers, width = rows.shape
        dense = np.zeros((count, numbers, belief.state.count, width))
        dense[np.arange(count)[:, None], :, measurement.robots] = rows
        self._jacobian, self._width = dense.reshape(count * numbers, -1), width
        self._columns = belief.all_rows(blocks)
        self._cross = self._jacobian.dot(belief.covariance.take(self._columns, axis=0))
        self._spread = self._cross.take(self._columns, axis=1).dot(self._jacobian.T)
        self.variances = self._spread.diagonal()  # of the predictions

    def effect(self, errors: Floats) -> Floats:
        return self._jacobian.dot(errors.take(self._columns))

    def fit(self, weights: Floats, innovations: Floats) -> Floats:
        """The part of the innovations that the update explains."""
        roots = np.sqrt(weights)
        system = roots[:, None] * self._spread * roots
        diagonals(system)[:] += 1.0
        self._inverse = lapack.whitener(system)
        self._whitener = self._inverse * roots
        self._whitened = self._whitener.dot(innovations)
        return self._spread.dot(self._whitened.dot(self._whitener))

    def change(self) -> tuple[Floats, Floats, float]:
        """Of the mean; a root of that of the covariance; and the degrees of freedom spent."""
        root, inverse = self._whitener.dot(self._cross), self._inverse.ravel("K")
        return self._whitened.dot(root), root, len(root) - float(inverse.dot(inverse))

    def scores(self) -> Scores:
        rows = self._whitener.dot(self._jacobian)
        own = rows.reshape(len(rows), -1, self._width).swapaxes(0, 1)
        return self._whitened.dot(rows).reshape(-1, self._width), transposed(own) @ own


class _ByState:
    """The same, in z, the few combinations of each robot's state that are measured.

    Its cost hardly depends on the number of measurements.
    """

    def __init__(self, belief: Belief, measurement: Measurement) -> None:
        self._count = count = belief.state.count
        blocks, rows = measurement.rows(belief.layout)
        robots = measurement.robots.repeat(rows.shape[2], axis=0)
        flat = rows.swapaxes(1, 2).reshape(robots.size, -1)
        powers, axes = np.linalg.eigh(flat.T.dot(flat))
        self._axes = axes[:, powers > 1e-13 * powers[-1]]
        self._width = width = self._axes.shape[1]
        self._to_z = to_z = np.zeros((width, belief.layout.size))
        to_z[:, belief.layout.columns(blocks)] = self._axes.T
        by_robot = belief.covariance.reshape(count, belief.layout.size, -1)
        self._cross = (to_z @ by_robot).reshape(count * width, -1)
        self._prior = self._cross.reshape(-1, to_z.shape[1]).dot(to_z.T).reshape(count * width, -1)
        self._equations = SparseRows(robots, flat.dot(self._axes).reshape(*robots.shape, -1), count)
        self.variances = self._equations.variances(self._prior)

    def effect(self, errors: Floats) -> Floats:
        return self._equations.times(errors.dot(self._to_z.T))

    def fit(self, weights: Floats, innovations: Floats) -> Floats:
        matrix, vector = self._equations.normal(weights, innovations)
        system = matrix.dot(self._prior)
        diagonals(system)[:] += 1.0
        solved = lapack.solve(system, np.column_stack([matrix, vector]))
        self._gain, self._score = solved[:, :-1], solved[:, -1]
        return self._equations.times(self._prior.dot(self._score))

    def change(self) -> tuple[Floats, Floats, float]:
        self._gain = gain = np.ascontiguousarray(0.5 * (self._gain + self._gain.T))
        padded = gain + np.diag(1e-11 * gain.diagonal() + 1e-11)
        root = lapack.root_times(padded, self._cross)
        return self._score.dot(self._cross), root, float(np.vdot(gain, self._prior))

    def scores(self) -> Scores:
        shape, axes = (self._count, self._width), self._axes
        own = np.einsum("ninj->nij", self._gain.reshape(2 * shape))
        return self._score.reshape(shape).dot(axes.T), axes @ own @ axes.T

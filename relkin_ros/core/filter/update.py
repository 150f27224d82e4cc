"""The Kalman update, from a batch of measurements of one kind."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.filter.state import Belief, Block, Layout
from relkin_ros.core.math.least_squares import normal_equations, robust_weights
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
        needed = innovations**2 / GATE - np.abs(predicted)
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
        if not robots.any():
            return None
        rows = {block: each[robots, None] for block, each in jacobians.items()}
        return cls(
            np.flatnonzero(robots)[:, None], residuals[robots], rows, variances[robots], redundancy
        )

    def only_from(self, robots: Mask) -> Measurement:
        """The others' measurements are still judged, but count for nothing."""
        counted = robots[self.robots].all(axis=1, keepdims=True)
        return self._replace(redundancy=np.where(counted, self.redundancy, np.inf))

    def rows(self, layout: Layout) -> tuple[tuple[Block, ...], Floats]:
        """The blocks that are estimated, and the Jacobians of those side by side."""
        blocks = layout.among(self.jacobians)
        return blocks, np.concatenate([self.jacobians[block] for block in blocks], axis=3)


class Correction(NamedTuple):
    residuals: Floats  # (M, K), after the update
    accepted: Mask  # (M, K)
    freedom: float  # how many degrees of freedom the residuals have
    # The log-likelihood's gradient in each robot's measured blocks, and what is expected of it.
    scores: Floats  # (N, W)
    score_covariances: Floats  # (N, W, W)


def update(
    belief: Belief, errors: Floats, measurement: Measurement, held: Indices | None = None
) -> Correction:
    """Shrink the covariance, and add to `errors`, the (N, S) correction that the mean is owed.

    The work is done in z, the few combinations of each robot's state that are measured, so its
    cost hardly depends on the number of measurements. `held` rows count, but learn nothing.
    """
    count, shape = belief.state.count, measurement.residuals.shape
    blocks, rows = measurement.rows(belief.layout)
    robots = measurement.robots.repeat(shape[1], axis=0)
    rows = rows.swapaxes(1, 2).reshape(*robots.shape, -1)
    axes = _measured_axes(rows, count)
    rows, to_z = rows @ axes, axes.T @ np.eye(belief.layout.size)[belief.layout.columns(blocks)]
    width = len(to_z)
    cross = (to_z @ belief.covariance.reshape(count, to_z.shape[1], -1)).reshape(count * width, -1)
    prior = (cross.reshape(-1, to_z.shape[1]) @ to_z.T).reshape(len(cross), -1)

    def effect(z: Floats) -> Floats:
        return np.einsum("mew,mew->m", rows, z.reshape(count, width)[robots])

    variances = measurement.variances.ravel()
    innovations = measurement.residuals.ravel() - effect(errors @ to_z.T)
    joint = prior.reshape(count, width, count, width)[robots[:, :, None], :, robots[:, None]]
    predicted = np.einsum("mev,mev->m", rows, np.einsum("mefvw,mfw->mev", joint, rows))
    gated, inside = measurement.weights(innovations.reshape(shape), predicted.reshape(shape))
    weights = gated = gated.ravel()
    for _ in range(REWEIGHTINGS):
        matrix, vector = normal_equations(robots, rows, weights, innovations, count)
        system = matrix @ prior
        system.flat[:: len(system) + 1] += 1.0
        solved = np.linalg.solve(system, np.column_stack([matrix, vector]))
        score = np.array(solved[:, -1], float)
        residuals = innovations - effect(prior @ score)
        misfits = residuals**2 / variances
        # A wide prior lets outliers through the gate; they stand out once the rest agree.
        if not measurement.has_outliers or (misfits * weights <= RESIDUAL_GATE * gated).all():
            break
        weights = gated * robust_weights(misfits) ** 2

    gain = 0.5 * (solved[:, :-1] + solved[:, :-1].T)
    step, shrinkage = score @ cross, _sandwich(gain, cross)
    if held is not None:
        step[held] = shrinkage[held[:, None], held] = 0.0
    belief.covariance -= shrinkage
    errors += step.reshape(errors.shape)
    accepted, each = inside.ravel() & ((misfits < RESIDUAL_GATE) | (gated == 0)), np.arange(count)
    return Correction(
        residuals.reshape(shape),
        accepted.reshape(shape),
        float((accepted & (gated > 0)).sum() - np.vdot(gain, prior)),
        score.reshape(count, width) @ axes.T,
        axes @ gain.reshape(count, width, count, width)[each, :, each] @ axes.T,
    )


def _measured_axes(rows: Floats, count: int) -> Floats:
    """An orthonormal basis of the space that the rows span."""
    flat = rows.reshape(-1, rows.shape[2])
    if count * flat.shape[1] <= FEW_COLUMNS:
        return np.eye(flat.shape[1])
    powers, axes = np.linalg.eigh(flat.T @ flat)
    return axes[:, powers > 1e-13 * powers[-1]]


def _sandwich(middle: Floats, outer: Floats) -> Floats:
    """outerᵀ · middle · outer. Through a square root, BLAS computes only half of it."""
    try:
        root = np.linalg.cholesky(middle + np.diag(1e-11 * middle.diagonal() + 1e-11))
    except np.linalg.LinAlgError:  # rounding, after a very wide prior
        return outer.T @ (middle @ outer)
    half = root.T @ outer
    return half.T @ half

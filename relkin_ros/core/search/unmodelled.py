"""What a window's fit says of errors that it has no parameters for: lags, offsets and scales."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, transposed
from relkin_ros.core.math import lapack
from relkin_ros.core.models.odometry import SCALE
from relkin_ros.core.search.frame import Proposal, repeats

LAG, OFFSET, RATE, EACH = range(4)
_STEP = 0.05  # s, over which velocities are taken


class Evidence(NamedTuple):
    """A Gaussian likelihood, in information form."""

    matrix: Floats
    vector: Floats

    def of(self, combinations: Floats) -> Evidence:
        """Of fewer unknowns, where each column says how one of them moves ours."""
        return Evidence(combinations.T @ self.matrix @ combinations, self.vector @ combinations)

    def posterior(self, prior_stds: Floats) -> tuple[Floats, Floats]:
        """Each unknown's mean and standard deviation."""
        covariance = np.linalg.inv(self.matrix + np.diag(prior_stds**-2.0))
        return covariance @ self.vector, np.sqrt(np.abs(covariance.diagonal()))

    def gain(self, prior_stds: Floats) -> float:
        """The χ² by which the fit would improve."""
        return float(self.vector @ self.posterior(prior_stds)[0])

    def common(self) -> Evidence:
        """Of a lag that all share, and of the two scales."""
        combinations = np.zeros((len(self.vector), 3))
        combinations[LAG:-2:EACH, 0], combinations[-2:, 1:] = 1.0, np.eye(2)
        return self.of(combinations)

    def own(self, robot: int, unknowns: list[int]) -> Evidence:
        """Of some of one robot's unknowns, and of the two scales."""
        columns = [*(EACH * robot + each for each in unknowns), -2, -1]
        return self.of(np.eye(len(self.vector))[:, columns])


def evidence(proposal: Proposal, persistence: float) -> Evidence:
    """With all that the window does fit left free.

    Each robot has three unknowns in turn: the seconds by which the ranges lag behind its own
    sensors, an offset of its radio at the window's end, and the rate of that. Then come the share
    by which all ranges are too long, and an error of scale that all odometry has in common.
    """
    window, parameters = proposal.window, proposal.fit.parameters
    paths, (count, width), pairs = window.paths, window.shape, window.pairs
    rows, residuals, slopes, roots = window.linearised(parameters)
    spline = paths.interpolation(window.ages + _STEP) - paths.interpolation(window.ages - _STEP)
    backwards = (
        proposal.positions.transpose(1, 2, 0)[pairs] @ transposed(spline)[:, None] / (2 * _STEP)
    )
    own = np.ones((len(pairs), 2 * EACH + 1, window.ages.shape[1]))
    own[:, LAG:-1:EACH], own[:, RATE:-1:EACH] = (
        (slopes * backwards).sum(axis=2),
        -window.ages[:, None],
    )
    own[:, -1] = window.distances - residuals  # a range's own noise must not pass for a slope
    own *= roots[:, None]
    extras = (EACH * pairs[:, :, None] + np.arange(EACH)).reshape(len(pairs), -1)
    extras, size = np.column_stack([extras, np.full(len(pairs), EACH * count)]), EACH * count + 2

    cells = (extras[:, :, None] * (count * width) + window.columns[:, None]).ravel()
    terms = np.bincount(cells, (own @ transposed(rows)).ravel(), size * count * width)
    cross, matrix, vector = (
        terms.astype(float).reshape(size, -1),
        np.zeros((size, size)),
        np.zeros(size),
    )
    np.add.at(matrix, (extras[:, :, None], extras[:, None]), own @ transposed(own))
    np.add.at(vector, extras, (own * (residuals * roots)[:, None]).sum(axis=2))
    if SCALE in paths.layout.slices:  # a common error moves the mean of each scale's prior
        at, precision = paths.layout[SCALE].start, SCALE.std**-2
        modes = paths.end_modes[:, at]
        cross[-1].reshape(count, width)[:, -modes.shape[1] :] = -precision * modes
        matrix[-1, -1] = precision * (1 - precision * paths.end_rest[:, at, at]).sum()
        vector[-1] = precision * proposal.belief.state[SCALE].sum()

    gain = lapack.solve_positive(proposal.fit.information, cross.T).T
    share = 1 / repeats(persistence)
    return Evidence(
        share * (matrix - gain @ cross.T), share * (vector - gain @ proposal.fit.gradient)
    )

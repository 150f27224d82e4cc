"""What a window's fit says of errors that it has no parameters for: lags, and scales."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, transposed
from relkin_ros.core.models.odometry import SCALE
from relkin_ros.core.search.frame import Proposal, repeats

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


def evidence(proposal: Proposal, persistence: float) -> Evidence:
    """Of n + 2 unknowns, with all that the window does fit left free.

    They are the seconds by which the ranges lag behind each robot's own sensors, the share by
    which the ranges are too long, and an error of scale that all odometry has in common.
    """
    window, parameters = proposal.window, proposal.fit.parameters
    paths, (count, width), pairs = window.paths, window.shape, window.pairs
    rows, residuals, slopes, roots = window.linearised(parameters)
    spline = paths.interpolation(window.ages + _STEP) - paths.interpolation(window.ages - _STEP)
    backwards = spline[:, None] @ proposal.positions.swapaxes(0, 1)[pairs] / (2 * _STEP)
    own = np.concatenate([(slopes * backwards).sum(axis=3), window.distances[:, None]], axis=1)
    # A range's own noise must not pass for a slope.
    own[:, 2] -= residuals
    own *= roots[:, None]
    extras = np.column_stack([pairs, np.full(len(pairs), count)])

    cross, matrix = np.zeros((count + 2, count * width)), np.zeros((count + 2, count + 2))
    vector = np.zeros(count + 2)
    np.add.at(cross, (extras[:, :, None], window.columns[:, None]), own @ rows)
    np.add.at(matrix, (extras[:, :, None], extras[:, None]), own @ transposed(own))
    np.add.at(vector, extras, (own * (residuals * roots)[:, None]).sum(axis=2))
    if SCALE in paths.layout.slices:  # a common error moves the mean of each scale's prior
        at, precision = paths.layout[SCALE].start, SCALE.std**-2
        modes = paths.end_modes[:, at]
        cross[-1].reshape(count, width)[:, -modes.shape[1] :] = -precision * modes
        matrix[-1, -1] = precision * (1 - precision * paths.end_rest[:, at, at]).sum()
        vector[-1] = precision * proposal.belief.state[SCALE].sum()

    information, gradient = window.assess(parameters)[1]()
    gain = np.linalg.solve(information, cross.T).T
    # A smaller swarm would need less bending of the paths: by this much, even if nothing is wrong.
    vector[-2] -= window.bends_in_use(proposal.fit)
    share = 1 / repeats(persistence)
    return Evidence(share * (matrix - gain @ cross.T), share * (vector - gain @ gradient))

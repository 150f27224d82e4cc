"""One robot's place among those already tracked, from its last few ranges."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.math import least_squares
from relkin_ros.core.math.least_squares import Fit, NormalEquations
from relkin_ros.core.models.range import predicted
from relkin_ros.core.models.speed import USUAL_SPEED
from relkin_ros.core.search.shape import MARGIN


@dataclass(frozen=True)
class Sightings:
    """The parameters are the robot's position and velocity now."""

    peers: Floats  # (M, D), where each was at the time
    ages: Floats
    distances: Floats  # less the delays
    std: float
    heights: Floats | None = None  # (K, 2): ages, and its own heights above the floor
    speed_std: float = 1.5 * USUAL_SPEED
    effort = 0.1

    def assess(self, parameters: Floats) -> tuple[float, NormalEquations]:
        own = parameters[0] - self.ages[:, None] * parameters[1]
        distances, slopes = predicted(np.stack([own, self.peers], axis=1), np.zeros((1, 2)))
        errors = (self.distances - distances) / self.std
        slopes, ages = slopes[:, 0], self.ages
        if self.heights is not None:
            since, heights = self.heights.T
            misses = heights - parameters[0, 2] + since * parameters[1, 2]
            errors, ages = np.append(errors, misses / self.std), np.append(ages, since)
            slopes = np.vstack([slopes, np.tile([0.0, 0.0, 1.0], (len(since), 1))])
        reach = self.distances.mean() + self.std
        prior = np.repeat([reach**-2, self.speed_std**-2], parameters.shape[1])
        pull = prior * (parameters * [[0.0], [1.0]]).ravel()

        def equations() -> tuple[Floats, Floats]:
            rows = np.hstack([slopes, -ages[:, None] * slopes]) / self.std
            weighted = rows.T * least_squares.robust_weights(errors**2)
            return weighted @ rows + np.diag(prior), weighted @ errors - pull

        cost = least_squares.robust_costs(errors**2).sum() + pull @ parameters.ravel()
        return float(cost), equations


def locate(sightings: Sightings) -> tuple[Floats, Floats] | None:
    """The (2, D) position and velocity, and their covariance, if the ranges leave no doubt."""
    peers, std, reach = sightings.peers, sightings.std, float(np.median(sightings.distances))
    middle = peers.mean(axis=0)
    axes = np.linalg.eigh((peers - middle).T @ (peers - middle))[1].T

    def fit_from(point: Floats) -> Fit:
        parameters = np.array([point, 0 * point])
        for problem in (replace(sightings, std=max(std, 0.1 * reach)), sightings):
            fit = least_squares.finish(least_squares.solve(problem, parameters, 10))
            parameters = fit.parameters
        return fit

    fits = [fit_from(point) for point in middle + reach * np.vstack([axes + 0.05, -axes - 0.05])]
    # All those starts can end on one side, if the peer that tells the sides apart has few ranges.
    point = min(fits, key=lambda fit: fit.cost).parameters[0]
    fits.append(fit_from(point - 2 * axes[0].dot(point - middle) * axes[0]))
    best = min(fits, key=lambda fit: fit.cost)
    covariance = np.linalg.inv(best.information)
    spread = np.sqrt(covariance.diagonal()[: len(middle)].sum())
    for fit in fits:
        gap = np.linalg.norm(fit.parameters[0] - best.parameters[0])
        if gap > 3 * std + 2 * min(spread, 5 * std) and fit.cost < 1.3 * best.cost + MARGIN:
            return None
    if spread > max(0.3 * reach, 5 * std) or best.cost > 4 * len(peers):
        return None
    return best.parameters, covariance

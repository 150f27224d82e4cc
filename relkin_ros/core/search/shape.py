"""The swarm's shape from ranges alone, when some are missing or wrong."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import shortest_path

from relkin_ros.core.arrays import Floats, Indices
from relkin_ros.core.math import least_squares
from relkin_ros.core.math.geometry import centre, classical_mds, grammian, orthogonal_fit
from relkin_ros.core.math.least_squares import Fit, NormalEquations, Work
from relkin_ros.core.math.statistics import chi_squared
from relkin_ros.core.models.range import DELAY, predicted

MARGIN = chi_squared(1e-4)  # by which a shape or a place must beat another
RANDOM_STARTS = 4
FLAT = 0.7  # of the thickness that one range could see


@dataclass(frozen=True)
class Pairs:
    """One distance for each measured pair. The parameters are each robot's position and delay."""

    count: int
    ends: Indices
    distances: Floats
    std: float
    squeeze: float = 0.0  # weighs the last axis's extent against the ranges

    @classmethod
    def medians(cls, count: int, ends: Indices, values: Floats, std: float) -> Pairs:
        """The lower median of each pair's ranges, as a range that is wrong is mostly too long."""
        keys = np.sort(ends) @ [count, 1]
        order = np.lexsort((values, keys))
        keys, starts, sizes = np.unique(keys[order], return_index=True, return_counts=True)
        ends = np.column_stack(np.divmod(keys, count))
        return cls(count, ends, values[order[starts + (sizes - 1) // 2]], std)

    @property
    def effort(self) -> float:
        return 0.12 + 4e-4 * self.count**2

    def assess(self, parameters: Floats) -> tuple[float, NormalEquations]:
        at_ends = parameters[self.ends]
        distances, slopes = predicted(at_ends[:, :, :-1], at_ends[:, :, -1])
        residuals = self.distances - distances
        errors = (residuals / self.std) ** 2
        prior = np.zeros(2 * parameters.shape)
        prior[:, -1, :, -1] = np.linalg.inv(DELAY.prior(self.count))
        prior[:, -2, :, -2] = self.squeeze / self.std**2 * np.eye(self.count)
        precision = prior.reshape(parameters.size, -1)
        pull = precision @ parameters.ravel()

        def equations() -> tuple[Floats, Floats]:
            rows = np.concatenate([slopes, np.ones((len(slopes), 2, 1))], axis=2)
            weights = least_squares.robust_weights(errors) / self.std**2
            matrix, vector = least_squares.SparseRows(self.ends, rows, self.count).normal(
                weights, residuals
            )
            # Directions that the ranges leave open are as uncertain as the swarm is wide.
            matrix.flat[:: len(matrix) + 1] += 1 / (self.distances.mean() + self.std) ** 2
            return matrix + precision, vector - pull

        cost = least_squares.robust_costs(errors).sum() + parameters.ravel() @ pull
        return float(cost), equations


def search(pairs: Pairs, dimension: int, seed: int) -> Work[list[Fit]]:
    """Shapes from several starts, best first. Folds come undone in a higher dimension."""
    # Shortest paths fill the missing distances, and cut back any that is far too long.
    lengths = np.zeros((pairs.count, pairs.count))
    lengths[tuple(pairs.ends.T)] = pairs.distances
    lengths = shortest_path(lengths, directed=False)
    gram = grammian(np.where(np.isfinite(lengths), lengths, pairs.distances.max()) ** 2)
    random = np.random.default_rng(seed)

    def start(width: int, jitter: float) -> Work[Fit]:
        points = classical_mds(gram, width) + random.normal(0, jitter, (pairs.count, width))
        return refine(pairs, points, dimension)

    shapes = [(yield from start(dimension, 0.1 * pairs.std))]
    complete = len(pairs.ends) == pairs.count * (pairs.count - 1) // 2
    if not complete or shapes[0].cost > len(pairs.ends):
        shapes.append((yield from start(dimension + 1, pairs.std)))
    if len(pairs.ends) < 3 * dimension * pairs.count and not complete:
        for _ in range(RANDOM_STARTS):
            shapes.append(
                (yield from start(dimension + 1, 0.4 * float(np.median(pairs.distances))))
            )
    return sorted(shapes, key=lambda shape: shape.cost)


def refine(pairs: Pairs, points: Floats, dimension: int) -> Work[Fit]:
    """Fit with a loss that narrows, squeezing out any axes beyond `dimension` on the way."""
    parameters = np.column_stack([points, np.zeros(pairs.count)])
    loose = max(pairs.std, 0.1 * float(np.median(pairs.distances)))
    for squeeze in (0.0, 0.01, 0.1) if points.shape[1] > dimension else ():
        points = centre(parameters[:, :-1])
        parameters[:, :-1] = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
        problem = replace(pairs, std=loose, squeeze=squeeze)
        parameters = (yield from least_squares.solve(problem, parameters, 6, 1e-3)).parameters
    parameters = parameters[:, [*range(dimension), -1]]
    for std, steps in ((loose, 4), (np.sqrt(loose * pairs.std), 4), (pairs.std, 15)):
        fit = yield from least_squares.solve(replace(pairs, std=std), parameters, steps, 0.01)
        parameters = fit.parameters
    return fit


def doubts(points: Floats, shapes: list[Fit], std: float) -> Floats:
    """Each robot's squared distance to its place in shapes that fit about as well as the best."""
    rivals = [shape for shape in shapes if shape.cost < shapes[0].cost + MARGIN]
    worst = np.max([squared_gaps(rival.parameters[:, :-1], points) for rival in rivals], axis=0)
    return worst * (worst.max() > (6 * std) ** 2)


def flat_axis(points: Floats, range_variance: float) -> Floats | None:
    """The axis along which a swarm has no thickness that its ranges could see, if any."""
    if len(points) <= points.shape[1]:
        return None
    points = centre(points)
    spreads, axes = np.linalg.eigh(points.T @ points / len(points))
    # A height h lengthens a range d by only h² / 2d.
    visible = np.sqrt(range_variance * 2 * spreads.sum())
    return axes[:, 0] if spreads[0] < FLAT * visible else None


def squared_gaps(points: Floats, reference: Floats) -> Floats:
    points, reference = centre(points), centre(reference)
    return ((points @ orthogonal_fit(points, reference) - reference) ** 2).sum(axis=1)

"""The swarm's shape from ranges alone, when some are missing or wrong."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relkin_ros.core.arrays import Floats, Indices
from relkin_ros.core.geometry import centre, classical_mds, grammian, orthogonal_fit
from relkin_ros.core.tracking import ranging
from relkin_ros.core.tracking.filter import delay_prior
from relkin_ros.core.tracking.work import Work

DECISIVE_MARGIN = 16.0  # χ²
RANDOM_STARTS = 4
FLAT = 0.7


@dataclass(frozen=True)
class Pairs:
    """One distance for each measured pair of `count` robots."""

    count: int
    first: Indices
    second: Indices
    distances: Floats
    std: float


@dataclass(frozen=True)
class Shape:
    points: Floats
    cost: float
    information: Floats  # over each robot's (position, delay)


def median_pairs(count: int, first: Indices, second: Indices, values: Floats, std: float) -> Pairs:
    """The lower median of each pair's ranges, as a range that is wrong is mostly too long."""
    keys = np.minimum(first, second) * count + np.maximum(first, second)
    order = np.lexsort((values, keys))
    keys, starts, sizes = np.unique(keys[order], return_index=True, return_counts=True)
    return Pairs(count, keys // count, keys % count, values[order[starts + (sizes - 1) // 2]], std)


def search(pairs: Pairs, dimension: int, seed: int) -> Work[list[Shape]]:
    """Shapes from several starts, best first. Folds come undone in a higher dimension."""
    gram = grammian(_path_lengths(pairs) ** 2)
    random = np.random.default_rng(seed)
    size = float(np.median(pairs.distances))

    def start(width: int, jitter: float) -> Floats:
        return classical_mds(gram, width) + random.normal(0, jitter, (pairs.count, width))

    shapes = [(yield from refine(pairs, start(dimension, 0.1 * pairs.std), dimension))]
    complete = len(pairs.first) == pairs.count * (pairs.count - 1) // 2
    if not complete or shapes[0].cost > len(pairs.first):
        shapes.append((yield from refine(pairs, start(dimension + 1, pairs.std), dimension)))
    if len(pairs.first) < 3 * dimension * pairs.count and not complete:
        for _ in range(RANDOM_STARTS):
            shapes.append((yield from refine(pairs, start(dimension + 1, 0.4 * size), dimension)))
    return sorted(shapes, key=lambda shape: shape.cost)


def doubts(points: Floats, shapes: list[Shape], std: float) -> Floats:
    """Each robot's squared distance to its place in shapes that fit about as well as the best."""
    worst = np.zeros(len(points))
    for rival in shapes:
        if rival.cost < shapes[0].cost + DECISIVE_MARGIN:
            worst = np.maximum(worst, squared_gaps(rival.points, points))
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


def refine(pairs: Pairs, points: Floats, dimension: int) -> Work[Shape]:
    """Fit robustly, squeezing out any axes beyond `dimension` on the way."""
    delays = np.zeros(pairs.count)
    size = float(np.median(pairs.distances))
    loose = max(pairs.std, 0.1 * size)
    if points.shape[1] > dimension:
        for squeeze in (0.0, 0.01, 0.1):
            points = centre(points)
            points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]
            points, delays, _, _ = yield from _descend(pairs, points, delays, loose, squeeze, 6)
        points = points[:, :dimension]
    for std, steps in ((loose, 4), (np.sqrt(loose * pairs.std), 4), (pairs.std, 15)):
        points, delays, cost, matrix = yield from _descend(pairs, points, delays, std, 0.0, steps)
    return Shape(centre(points), cost, matrix)


def _descend(
    pairs: Pairs, points: Floats, delays: Floats, std: float, squeeze: float, steps: int
) -> Work[tuple[Floats, Floats, float, Floats]]:
    """Levenberg-Marquardt. `squeeze` weighs the last axis's extent against the ranges."""
    count, width = pairs.count, points.shape[1] + 1
    state = np.column_stack([points, delays])
    prior = np.zeros((count, width, count, width))
    prior[:, -1, :, -1] = np.linalg.inv(delay_prior(count))
    prior[:, -2, :, -2] = squeeze / std**2 * np.eye(count)
    precision = prior.reshape(state.size, -1)

    def assess(state: Floats) -> tuple[float, Floats, Floats]:
        lengths, rows = ranging.lengths_and_rows(state[pairs.first, :-1] - state[pairs.second, :-1])
        residuals = pairs.distances - lengths - state[pairs.first, -1] - state[pairs.second, -1]
        misfit = ranging.robust_costs((residuals / std) ** 2).sum()
        return float(misfit + state.ravel() @ precision @ state.ravel()), residuals, rows

    (cost, residuals, rows), damping = assess(state), 1e-2
    for _ in range(steps):
        weights = ranging.robust_weights((residuals / std) ** 2) / std**2
        matrix, vector = ranging.normal_equations(
            pairs.first, pairs.second, rows, weights, residuals, count
        )
        matrix += precision
        damped = matrix + damping / std**2 * np.eye(state.size)
        step = np.linalg.solve(damped, vector - precision @ state.ravel())
        trial = assess(state + step.reshape(state.shape))
        yield 0.12 + 4e-4 * count**2
        gain = cost - trial[0]
        if gain > 0:
            state, (cost, residuals, rows) = state + step.reshape(state.shape), trial
        damping *= 0.3 if gain > 0 else 10.0
        if 0 <= gain < 1e-3 * (pairs.std / std) ** 2 * len(rows):
            break
    return state[:, :-1], state[:, -1], cost, matrix


def _path_lengths(pairs: Pairs) -> Floats:
    """Shortest paths fill the missing distances, and cut back any that is far too long."""
    lengths = np.full((pairs.count, pairs.count), np.inf)
    lengths[pairs.first, pairs.second] = lengths[pairs.second, pairs.first] = pairs.distances
    np.fill_diagonal(lengths, 0.0)
    for via in range(pairs.count):
        np.minimum(lengths, lengths[:, via, None] + lengths[via], out=lengths)
    return np.where(np.isfinite(lengths), lengths, pairs.distances.max())

"""The range model: d = |p_i - p_j| + delay_i + delay_j, over each robot's (position, delay)."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Indices

CAUCHY_WIDTH = 9.0  # squared standard deviations at which a residual's weight halves


def lengths_and_rows(separations: Floats) -> tuple[Floats, Floats]:
    """Each length, and its Jacobian row for the first robot: the unit vector, then 1."""
    lengths = np.sqrt(np.einsum("md,md->m", separations, separations)) + 1e-12
    rows = np.ones((len(lengths), separations.shape[1] + 1))
    np.divide(separations, lengths[:, None], out=rows[:, :-1])
    return lengths, rows


def other_end(width: int) -> Floats:
    """The signs that turn the first robot's row into the second's."""
    signs = np.full(width, -1.0)
    signs[-1] = 1.0
    return signs


def normal_equations(
    first: Indices, second: Indices, rows: Floats, weights: Floats, residuals: Floats, size: int
) -> tuple[Floats, Floats]:
    """HᵀWH and HᵀWr, summed block by block since each range touches only two robots."""
    width = rows.shape[1]
    signs, weighted = other_end(width), rows * weights[:, None]
    within, total = np.arange(width), size * width
    first_rows, second_rows = first[:, None] * width + within, second[:, None] * width + within
    cells = (first_rows * total)[:, :, None] + second_rows[:, None, :]
    products = weighted[:, :, None] * (rows * signs)[:, None, :]
    matrix = np.bincount(cells.ravel(), products.ravel(), total * total).reshape(total, total)
    matrix = matrix + matrix.T
    blocks, robots = matrix.reshape(size, width, size, width), np.arange(size)
    blocks[robots, :, robots] = (np.ones(size) @ blocks.reshape(size * width, size, width)).reshape(
        size, width, width
    ) * signs
    pulls = weighted * residuals[:, None]
    vector = np.bincount(first_rows.ravel(), pulls.ravel(), total)
    vector += np.bincount(second_rows.ravel(), (pulls * signs).ravel(), total)
    return np.asarray(matrix, float), np.asarray(vector, float)


def robust_weights(squared_errors: Floats) -> Floats:
    return 1.0 / (1.0 + squared_errors / CAUCHY_WIDTH)


def robust_costs(squared_errors: Floats) -> Floats:
    """Cauchy's loss, scaled to equal χ² for small errors."""
    return CAUCHY_WIDTH * np.log1p(squared_errors / CAUCHY_WIDTH)

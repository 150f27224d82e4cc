"""Array types. Robots are in rows throughout: (N, D)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def pad(array: Any, size: int, fill: Any = 0, axes: int = 1) -> Any:
    """Grow the leading axes of a per-robot array to `size`."""
    if len(array) == size:
        return array
    grown = np.full((size,) * axes + array.shape[axes:], fill, array.dtype)
    grown[(slice(len(array)),) * axes] = array
    return grown


def every(mask: Mask) -> Mask:
    """Whether each row is true throughout."""
    return np.logical_and.reduce(mask, axis=1)


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def clear_row(row: int, *arrays: np.ndarray) -> None:
    """Zero it in those of the arrays that have grown so far."""
    for array in arrays:
        array[row : row + 1] = 0

"""Array types. Robots are in rows throughout: (N, D)."""

from functools import lru_cache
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


def pad_all(owner: object, size: int) -> None:
    """Grow each of an object's arrays."""
    for name, values in vars(owner).items():
        if isinstance(values, np.ndarray) and len(values) != size:
            setattr(owner, name, pad(values, size))


def some(mask: Mask) -> bool:
    """As `any`, at a tenth of its cost. On a few robots, the cost of a call is all there is."""
    return 1 in mask.tobytes()


def entire(mask: Mask) -> bool:
    """As `all`, likewise."""
    return 0 not in mask.tobytes()


def tally(mask: Mask) -> int:
    """As `sum`, likewise."""
    return mask.tobytes().count(1)


def every(mask: Mask) -> Mask:
    """Whether each row is true throughout."""
    return mask[:, 0] & mask[:, -1] if mask.shape[1] <= 2 else np.logical_and.reduce(mask, axis=1)


def sums(values: Floats) -> Floats:
    """Along the last axis. A product is several times quicker than a sum along short rows."""
    shape = values.shape
    if len(shape) > 2:
        return sums(values.reshape(-1, shape[-1])).reshape(shape[:-1])
    return values.dot(ones(shape[-1]))


def squares(vectors: Floats) -> Floats:
    """Each vector's squared length."""
    return sums(vectors * vectors)


@lru_cache(maxsize=256)
def ones(*shape: int) -> Floats:
    return constant(np.ones(shape))


@lru_cache(maxsize=64)
def identities(count: int, size: int, columns: int | None = None) -> Floats:
    return constant(np.eye(size, columns)[None].repeat(count, axis=0))


def constant(array: Any) -> Any:
    """For what a cache hands to many callers."""
    array.flags.writeable = False
    return array


def diagonals(matrices: Floats) -> Floats:
    """Of contiguous square matrices, as a view that can be written to."""
    size = matrices.shape[-1]
    return matrices.reshape(*matrices.shape[:-2], size * size)[..., :: size + 1]


def times(matrices: Floats, vectors: Floats) -> Floats:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def clear_row(row: int, *arrays: np.ndarray) -> None:
    """Zero it in those of the arrays that have grown so far."""
    for array in arrays:
        array[row : row + 1] = 0

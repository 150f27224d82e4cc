"""Checks on the arrays that callers hand to the closed forms."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import InputError

LARGEST = 1e30  # far beyond any use, and its fourth power still fits a double


def checked(name: str, values: ArrayLike, axes: str, sizes: dict[str, int]) -> Floats:
    """A finite array with one axis for each letter. `sizes` learns the letters that it lacks."""
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError("it is complex")
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if array.ndim != len(axes) or tuple(map(sizes.setdefault, axes, array.shape)) != array.shape:
        wanted = f"({', '.join(axes)})" + "".join(f", {a} = {sizes[a]}" for a in sizes if a in axes)
        raise InputError(f"{name} must have the shape {wanted}; it has {array.shape}")
    if not np.vdot(array, array) <= LARGEST**2:
        raise InputError(f"{name} holds NaN, infinity or a value beyond {LARGEST:g}")
    return array


def checked_edms(edms: ArrayLike, sizes: dict[str, int]) -> Floats:
    """Noise may leave an EDM asymmetric or slightly negative, but it is never a Grammian."""
    array = checked("edms", edms, "KNN", sizes)
    total = np.einsum("kij->ij", array)
    tolerance = 0.01 * total.max(initial=0.0)
    if array.min(initial=0.0) * len(array) < -tolerance:
        raise InputError("edms must hold squared distances, but some entries are negative")
    if total.diagonal().max(initial=0.0) > tolerance:
        raise InputError("edms must hold squared distances, but the diagonals are not zero")
    if np.vdot(total, total.T) < np.vdot(total, total) / 2:
        raise InputError("edms must be symmetric: fill in both triangles")
    return array


def checked_dimension(dimension: int) -> int:
    if dimension not in (2, 3):
        raise InputError(f"the dimension must be 2 or 3, not {dimension!r}")
    return int(dimension)


def checked_std(name: str, value: float) -> float:
    std = float(checked(name, value, "", {}))
    if std < 1 / LARGEST:
        raise InputError(f"{name} must be above zero, not {value!r}")
    return std

"""Small linear systems, without the checks that cost NumPy more than the solving does."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from relkin_ros.core.arrays import Floats


def solve(matrix: Floats, right: Floats) -> Floats:
    *_, solution, failure = lapack.dgesv(matrix, right)
    if failure:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution


def root(matrix: Floats) -> Floats:
    """An R with RᵀR = `matrix`, which is symmetric, and positive but for rounding."""
    upper, failure = lapack.dpotrf(matrix.T)
    if not failure:
        return upper
    powers, axes = np.linalg.eigh(matrix)
    return (axes * np.sqrt(np.maximum(powers, 0.0))).T


def whitener(matrix: Floats) -> Floats:
    """A W with WᵀW = the inverse of `matrix`, which is at least I but for rounding."""
    lower, failure = lapack.dpotrf(matrix.T, lower=True)
    if not failure:
        return lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
    powers, axes = np.linalg.eigh(matrix)
    return (axes / np.sqrt(np.maximum(powers, 1.0))).T

"""Linear algebra without NumPy's checks and copies, which can cost more than the arithmetic."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from relkin_ros.core.arrays import Floats


def solve(matrix: Floats, right: Floats) -> Floats:
    *_, solution, failure = lapack.dgesv(matrix, right)
    if failure:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution


def solve_positive(matrix: Floats, right: Floats) -> Floats:
    """For a matrix that is symmetric, and positive but for rounding."""
    _, solution, failure = lapack.dposv(matrix.T, right, lower=True)
    return solve(matrix, right) if failure else solution


def inverse(matrix: Floats) -> Floats:
    """Likewise."""
    lower, failure = lapack.dpotrf(matrix.T, lower=True)
    if failure:
        return np.linalg.inv(matrix)
    half = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
    return half.T.dot(half)


def root_times(matrix: Floats, right: Floats) -> Floats:
    """R · right, where RᵀR = `matrix`, which is symmetric, and positive but for rounding."""
    upper, failure = lapack.dpotrf(matrix.T)
    if not failure:
        return blas.dtrmm(1.0, upper, right.T, side=1, trans_a=True).T
    powers, axes = np.linalg.eigh(matrix)
    return (axes * np.sqrt(np.maximum(powers, 0.0))).T @ right


def subtract_product(matrix: Floats, left: Floats, right: Floats) -> None:
    """`matrix` -= leftᵀ · right, in one pass over it."""
    if matrix.flags.c_contiguous:
        blas.dgemm(-1.0, right.T, left.T, 1.0, matrix.T, trans_b=True, overwrite_c=True)
    else:
        matrix -= left.T @ right


def whitener(matrix: Floats) -> Floats:
    """A W with WᵀW = the inverse of `matrix`, which is at least I but for rounding."""
    lower, failure = lapack.dpotrf(matrix.T, lower=True)
    if not failure:
        return lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
    powers, axes = np.linalg.eigh(matrix)
    return (axes / np.sqrt(np.maximum(powers, 1.0))).T

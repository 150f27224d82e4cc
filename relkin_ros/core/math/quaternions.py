"""Unit quaternions as (N, 4) arrays of x, y, z, w. SciPy's are slow to import and to call."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, diagonals, identities, squares


def _product_table() -> Floats:
    """T[i, j] is the product of basis quaternions i and j."""
    table = np.zeros((4, 4, 4))
    table[:3, :3, :3] = np.cross(np.eye(3)[:, None], np.eye(3))
    table[:3, :3, 3] = -np.eye(3)
    table[3] = table[:, 3] = np.eye(4)
    return table


CONJUGATE = np.array([-1.0, -1.0, -1.0, 1.0])
_PRODUCTS = _product_table()
_MATRICES = np.einsum("ick,kjr,j->ijrc", _PRODUCTS, _PRODUCTS, CONJUGATE)[:, :, :3, :3]
_SYMMETRIC = (_MATRICES + _MATRICES.swapaxes(0, 1)).reshape(16, 9).T / 2


def multiply(left: Floats, right: Floats) -> Floats:
    return (left[:, :, None] * right[:, None, :]).reshape(-1, 16) @ _PRODUCTS.reshape(16, 4)


def to_matrices(quaternions: Floats) -> Floats:
    """(N, 3, 3), from v ↦ q v q*."""
    pairs = (quaternions[:, :, None] * quaternions[:, None, :]).reshape(-1, 16)
    return (pairs @ _MATRICES.reshape(16, 9)).reshape(-1, 3, 3)


def turned(quaternions: Floats, turns: Floats) -> Floats:
    """Each attitude after a further turn, given as a rotation vector in the reference frame."""
    angles = np.sqrt(np.einsum("nd,nd->n", turns, turns))[:, None] + 1e-30
    steps = np.hstack([turns * (np.sin(angles / 2) / angles), np.cos(angles / 2)])
    return multiply(steps, quaternions)


def from_matrices(matrices: Floats) -> Floats:
    """Each matrix is linear in the products of its quaternion's parts, which gives them back."""
    products = matrices.reshape(-1, 9).dot(_SYMMETRIC).reshape(-1, 4, 4) + identities(1, 4)
    best = products[np.arange(len(products)), diagonals(products).argmax(axis=1)]
    return best / np.sqrt(squares(best))[:, None]

"""Rotation matrices, in batches. A turn is a rotation vector, or in 2-D one angle about z."""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats, diagonals, squares, transposed

_EYE, _SPREAD = np.eye(3), np.ones((3, 9))
# GENERATORS[D][r] @ p is the motion of p under a unit turn about axis r. The last axis is z.
GENERATORS = {3: transposed(np.cross(_EYE[:, None], _EYE)).copy()}
GENERATORS[2] = GENERATORS[3][2:, :2, :2].copy()
_LEVEL = np.diag([1.0, 1.0, 0.0])
_SKEW = GENERATORS[3].reshape(3, 9)
_BY_POINT = {size: each.transpose(2, 1, 0).reshape(size, -1) for size, each in GENERATORS.items()}


def skew(vectors: Floats) -> Floats:
    """The (..., 3, 3) matrices of the cross product with each vector."""
    return vectors.reshape(-1, 3).dot(_SKEW).reshape(*vectors.shape, 3)


def exp(turns: Floats) -> Floats:
    """Rodrigues' formula: (..., 3) to (..., 3, 3), or (..., 1) to (..., 2, 2)."""
    if turns.shape[-1] == 1:
        return about_z(turns[..., 0])[..., :2, :2]
    if turns.ndim == 1:
        angle, cross = math.hypot(*turns.tolist()) + 1e-30, skew(turns)
        ratio = math.sin(angle / 2) / angle
        return _EYE + math.sin(angle) / angle * cross + 2 * ratio**2 * cross.dot(cross)
    flat = turns.reshape(-1, 3)
    angles = np.sqrt((flat * flat).dot(_SPREAD)) + 1e-30  # each nine times, to spare broadcasting
    axes = flat.dot(_SKEW) / angles
    cross = axes.reshape(-1, 3, 3)
    bends = (1.0 - np.cos(angles)) * (cross @ cross).reshape(-1, 9)
    return (np.sin(angles) * axes + bends).reshape(*turns.shape, 3) + _EYE


def log(rotations: Floats) -> Floats:
    """The (..., 3) turns of (..., 3, 3) rotations. The axis of an exact half turn is lost."""
    sines = rotations.reshape(*rotations.shape[:-2], 9) @ _SKEW.T / 2
    sizes = np.sqrt(squares(sines)) + 1e-30
    angles = np.arctan2(sizes, (np.einsum("...ii->...", rotations) - 1) / 2)
    return sines * (angles / sizes)[..., None]


def about_z(angles: Floats) -> Floats:
    angles = np.asarray(angles)[..., None, None]
    return np.cos(angles) * _LEVEL + np.sin(angles) * GENERATORS[3][2] + (_EYE - _LEVEL)


def yaw(rotations: Floats) -> Floats:
    """The angle of the nearest turn about z."""
    sines = rotations[..., 1, 0] - rotations[..., 0, 1]
    return np.arctan2(sines, rotations[..., 0, 0] + rotations[..., 1, 1])


def wrapped(angles: Floats) -> Floats:
    return (angles + np.pi) % (2 * np.pi) - np.pi


def mean_angle(angles: Floats) -> float:
    return float(np.angle(np.exp(1j * angles).sum()))


def levelling(ups: Floats) -> Floats:
    """The least rotations that bring these (..., 3) directions onto z."""
    axes = np.cross(ups, _EYE[2]) + 1e-30 * _EYE[0]
    sines = np.linalg.norm(axes, axis=-1, keepdims=True)
    return exp(axes / sines * np.arctan2(sines, ups[..., 2:]))


def turn_directions(points: Floats) -> Floats:
    """(..., D, R): how each point moves under a unit turn about each axis."""
    return (
        points.reshape(-1, size := points.shape[-1]).dot(_BY_POINT[size]).reshape(*points.shape, -1)
    )


def turn_reader(directions: Floats) -> Floats:
    """(R, N·D): reads the best turn from displacements. A line has no turn about itself."""
    # Only now: every part of the package imports this file, and SciPy is slow to load.
    from relkin_ros.core.math import lapack

    flat = directions.reshape(-1, directions.shape[-1])
    return lapack.solve(stiffened(flat.T.dot(flat), float(np.vdot(flat, flat))), flat.T)


def stiffened(inertia: Floats, trace: float) -> Floats:
    """Changes `inertia`, so that it has an inverse even for points on a line."""
    diagonals(inertia)[:] += 1e-6 * trace + 1e-12
    return inertia


def cayley(skew: Floats) -> Floats:
    """A rotation that matches the exponential of one skew matrix to second order, cheaply."""
    return np.eye(len(skew)) + (skew + skew.dot(skew) / 2) / (1 + np.vdot(skew, skew) / 8)

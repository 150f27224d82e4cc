"""Point sets: centring, distance matrices, multidimensional scaling and rigid alignment."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, ones
from relkin_ros.core.math.rotations import turn_directions


def centre(points: Floats) -> Floats:
    """Move the centroid of (..., N, D) points to zero."""
    count = points.shape[-2]
    return points - (ones(1, count) @ points) / max(count, 1)


def squared_distances(points: Floats) -> Floats:
    """The (..., N, N) EDMs of (..., N, D) points: the paper's (2)."""
    offsets = points[..., :, None, :] - points[..., None, :, :]
    return np.einsum("...d,...d->...", offsets, offsets)


def grammian(edms: Floats) -> Floats:
    """G = -C D C / 2 for (..., N, N) EDMs, with C = I - 11'/N: the paper's (5)."""
    centring = np.eye(edms.shape[-1]) - 1 / edms.shape[-1]
    return (-0.5 * centring) @ edms @ centring


def classical_mds(gram: Floats, dimension: int) -> Floats:
    """The (N, D) points whose Grammian is nearest to `gram`, widest axis first: the paper's (1).

    They are unique up to rotation and mirror image. An axis that `gram` does not span is zero.
    """
    values, vectors = np.linalg.eigh(gram)
    spanned = min(dimension, len(gram))
    points = np.zeros((len(gram), dimension))
    points[:, :spanned] = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, ::-1][:, :spanned]
    return points


def nearest_orthogonal(matrix: Floats, handedness: int | None = None) -> Floats:
    """The orthogonal matrix nearest to `matrix`, with determinant `handedness` if one is given."""
    left, _, right = np.linalg.svd(matrix)
    if handedness is not None and np.linalg.det(left @ right) * handedness < 0:
        left[:, -1] *= -1
    return left @ right


def orthogonal_fit(source: Floats, target: Floats, mirror: bool = True) -> Floats:
    """The orthogonal R for which `source @ R` is nearest to `target`. Neither is centred here."""
    return nearest_orthogonal(source.T @ target, None if mirror else 1)


def without_spin(velocities: Floats, positions: Floats) -> Floats:
    """Take out of `velocities` the rigid rotation of centred `positions` that fits them best."""
    spins = turn_directions(positions).reshape(positions.size, -1)
    rates = np.linalg.lstsq(spins, velocities.ravel(), rcond=1e-9)[0]
    return velocities - (spins @ rates).reshape(velocities.shape)

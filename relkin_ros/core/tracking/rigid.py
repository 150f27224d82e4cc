"""Rigid rotations of a swarm, in two dimensions (one angle) or three."""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.geometry import skew_basis

# SKEW[D][r] @ p is the motion of p under a unit turn about axis r. The last axis is z.
SKEW = {2: -skew_basis(2), 3: skew_basis(3)[::-1] * np.reshape([-1.0, 1.0, -1.0], (3, 1, 1))}
_SKEW_FROM_POINT = {size: skew.transpose(2, 1, 0).reshape(size, -1) for size, skew in SKEW.items()}


def turn_directions(points: Floats) -> Floats:
    """(N, D, R): how each point moves under a unit turn about each axis."""
    count, dimension = points.shape
    return (points @ _SKEW_FROM_POINT[dimension]).reshape(count, dimension, -1)


def turn_reader(directions: Floats) -> Floats:
    """(R, N·D): reads the best turn from displacements. A line has no turn about itself."""
    flat = directions.reshape(-1, directions.shape[2])
    inertia = flat.T @ flat
    inertia.flat[:: len(inertia) + 1] += 1e-6 * inertia.trace() + 1e-12
    return np.linalg.inv(inertia) @ flat.T


def rotation(turn: Floats) -> Floats:
    """The exponential map, by Rodrigues' formula."""
    dimension = 2 if len(turn) == 1 else 3
    angle = math.sqrt(turn @ turn) + 1e-30
    skew = ((turn / angle) @ SKEW[dimension].reshape(len(turn), -1)).reshape(dimension, dimension)
    return np.eye(dimension) + math.sin(angle) * skew + (1.0 - math.cos(angle)) * (skew @ skew)


def yaw_rotations(headings: Floats, dimension: int) -> Floats:
    """(N, D, D): rotations about z."""
    matrices = np.tile(np.eye(dimension), (len(headings), 1, 1))
    matrices[:, 0, 0] = matrices[:, 1, 1] = np.cos(headings)
    matrices[:, 1, 0] = np.sin(headings)
    matrices[:, 0, 1] = -matrices[:, 1, 0]
    return matrices


def step_along_arcs(vectors: Floats, steps: Floats, turn: Floats) -> Floats:
    """Add `steps`, taking their share of `turn` along the arc and not the tangent.

    Orientation is far less certain than shape, and a straight step would stretch the swarm.
    """
    return (vectors + steps - turn_directions(vectors) @ turn) @ rotation(turn).T

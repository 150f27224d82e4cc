"""The strapdown frame: where it starts, and how the samples' turns carry it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.math.quaternions import CONJUGATE, multiply, to_matrices
from relkin_ros.pipeline.sensors.imu.integration import SampleTable

UNTURNED = (0.0, 0.0, 0.0, 1.0)
_HALF = math.sqrt(0.5)
# For each sensor axis and sign that gravity can lie along, the turn that brings it upright.
_MOUNTS = {
    (2, True): UNTURNED,
    (2, False): (1.0, 0.0, 0.0, 0.0),
    (1, True): (_HALF, 0.0, 0.0, _HALF),
    (1, False): (-_HALF, 0.0, 0.0, _HALF),
    (0, True): (0.0, -_HALF, 0.0, _HALF),
    (0, False): (0.0, _HALF, 0.0, _HALF),
}


def rotate(attitudes: Floats, vectors: Floats) -> Floats:
    """`vectors` is (N, 3), or a stack of such."""
    return np.einsum("nij,...nj->...ni", to_matrices(attitudes), vectors)


def from_turns(turns: Floats) -> Floats:
    """Quaternions from rotation vectors."""
    angles = np.sqrt(np.einsum("nd,nd->n", turns, turns))[:, None] + 1e-30
    return np.concatenate([turns * (np.sin(angles / 2) / angles), np.cos(angles / 2)], axis=1)


def turns_between(before: Floats, after: Floats) -> Floats:
    """The shortest rotation vectors, on the sensor's axes. Exactly zero between equals."""
    turn = multiply(before * CONJUGATE, after)
    sine = np.sqrt(np.einsum("nd,nd->n", turn[:, :3], turn[:, :3]))
    angle = np.copysign(2 * np.arctan2(sine, np.abs(turn[:, 3])), turn[:, 3])
    return turn[:, :3] * np.where(sine > 1e-12, angle / (sine + 1e-30), 0.0)[:, None]


def carry(table: SampleTable, turns: Floats, at_anchors: Floats) -> Floats:
    """Each row's attitude, from its turn since the row before and the attitude at its anchor."""
    products = from_turns(turns)
    places = np.arange(len(turns)) - table.firsts[table.owners]
    # Running products by doubling: four passes serve sixteen samples of every robot.
    for shift in (1 << power for power in range(int(places.max()).bit_length())):
        joined = multiply(products[:-shift], products[shift:])
        np.copyto(products[shift:], joined, where=places[shift:, None] >= shift)
    origins = multiply(at_anchors, products[table.anchors] * CONJUGATE)
    origins /= np.sqrt(np.einsum("nd,nd->n", origins, origins))[:, None]
    return multiply(origins[table.owners], products)


def upright(force: Sequence[float]) -> tuple[float, ...]:
    """The quarter or half turn that brings the sensor's axis nearest to `force` up."""
    axis = max(range(3), key=lambda axis: abs(force[axis]))
    return _MOUNTS[axis, force[axis] >= 0]


def levelled(force: Sequence[float]) -> Floats:
    """The attitude that brings `force` up: `upright`, and then the least tilt."""
    mount = np.array([upright(force)])
    x, y, z = rotate(mount, np.array([force]))[0]
    tilt = np.array([[y, -x, 0.0, z + math.hypot(x, y, z)]])
    return multiply(tilt / np.linalg.norm(tilt), mount)[0] if tilt.any() else mount[0]

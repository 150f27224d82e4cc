"""Formations as points of the complex plane, and how they are laid on a swarm."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.math.geometry import centre

Points = np.ndarray  # complex, so that they turn by multiplication
_ROUNDS = 3


def ring(count: int, radius: float) -> Points:
    return radius * np.exp(2j * np.pi * np.arange(count) / count)


def line(count: int, spacing: float) -> Points:
    return spacing * ((count - 1) / 2 - np.arange(count)) + 0j


def planar(vectors: Floats) -> Points:
    return vectors[..., 0] + 1j * vectors[..., 1]


def laid_on(shape: Points, places: Points) -> Points:
    """Each robot's point of a centred shape that is shifted and turned to lie near `places`.

    The result turns and shifts with `places`. So robots that see the same swarm, each on its own
    axes, agree on it without a word.
    """
    from scipy.optimize import linear_sum_assignment  # slow, and every node imports this file

    middle = places.mean()
    places = places - middle
    # Starting a little off the first robot breaks the ties of a symmetric swarm.
    turn = np.angle(places[0]) + np.pi / (2 * len(places))
    for _ in range(_ROUNDS):
        _, order = linear_sum_assignment(np.abs(places[:, None] - shape * np.exp(1j * turn)) ** 2)
        turn = np.angle(np.vdot(shape[order], places))
    return middle + shape[order] * np.exp(1j * turn)


def shape_error(shape: Points, positions: Floats) -> float:
    """The RMS distance of (N, 3) positions from a level shape."""
    places = planar(positions)
    squares = np.abs(laid_on(shape, places) - places) ** 2 + centre(positions)[:, 2] ** 2
    return float(np.sqrt(squares.mean()))

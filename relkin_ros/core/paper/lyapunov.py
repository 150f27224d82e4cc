"""The Lyapunov-like equations (13) and (29), solved for the velocity and the rotation.

With robots in rows, sym(M) = M + M', X the positions, V the velocities, and Z_l the l-th
derivatives in a frame of their own, so that Y_l = Z_l R for an unknown orthogonal R:

    B_1 = sym(V X')
    B_l = sym(Z_l R X') / l! + sym(Z_(l-1) R V') / (l - 1)!    for l >= 3

The first leaves V = V_p + X W, with W skew. The others are then linear in R and R W. This is
the paper's basis (18) in any dimension, and it needs no division by an entry of R.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import UnobservableError
from relkin_ros.core.math.rotations import GENERATORS, cayley
from relkin_ros.core.paper.polynomial import factorials

NEARLY_ORTHOGONAL = 0.2  # how far a singular value may lie from 1
_HANDS = ((1.0, 1.0, 1.0), (1.0, 1.0, -1.0))


class Solution(NamedTuple):
    velocity: Floats
    rotation: Floats  # R
    cost: float  # the squared misfit of B_3 and above


def least_solution(points: Floats, coefficient: Floats) -> Floats:
    """V_p, a V with sym(V X') = `coefficient`: the known entries of Z in the paper's (14).

    X holds `points` on their principal axes, as MDS gives them. An empty axis gets zeros.
    """
    spreads = (points**2).sum(axis=0)
    inverse = points / np.where(spreads > 1e-12 * spreads.max(), spreads, np.inf)
    product = coefficient @ inverse
    return product - inverse @ (points.T @ product) / 2


def solve(position: Floats, own: Floats, coefficients: Floats, gains: Floats) -> Iterator[Solution]:
    """A solution for each handedness of R, the likelier first.

    `own` is Z_2 to Z_L, `coefficients` is B_0 to B_(L+1), and `gains` are their relative stds.
    """
    dimension = position.shape[1]
    particular = least_solution(position, coefficients[1])
    design, target = _lifted_system(position, particular, own, coefficients, gains)
    lifted, _, _, singular = np.linalg.lstsq(design, target, rcond=None)
    if singular[-1] <= 1e-9 * singular[0]:
        raise UnobservableError(
            "degenerate motion: the velocities are zero, or follow the positions or accelerations"
        )
    rough, product = lifted.reshape(2, dimension, dimension)

    def polished(rotation: Floats) -> Solution:
        rotation, spin, cost = _polish(rotation, product, design, target)
        return Solution(particular + position.dot(spin), rotation, cost)

    def cost_with_b2(solution: Solution) -> float:
        """B_2 = V V' + sym(Z_2 R X') / 2, which the paper leaves unused."""
        velocity, rotation, cost = solution
        misfit = velocity @ velocity.T + own[0] @ rotation @ position.T - coefficients[2]
        return cost + np.sum((misfit + misfit.T) ** 2) / (2 * gains[2]) ** 2

    # The paper searches rotations only, but MDS is as likely to have returned the mirror image.
    left, stretches, right = np.linalg.svd(rough)
    solutions = (polished((left * signs[-dimension:]).dot(right)) for signs in _HANDS)
    decided = 1 - NEARLY_ORTHOGONAL < stretches[-1] <= stretches[0] < 1 + NEARLY_ORTHOGONAL
    return solutions if decided else iter(sorted(solutions, key=cost_with_b2))


def _lifted_system(
    position: Floats, particular: Floats, own: Floats, coefficients: Floats, gains: Floats
) -> tuple[Floats, Floats]:
    """The paper's (17): one row for each entry of each B_l, over the entries of R and R W."""
    terms = own / factorials(len(own) + 2)[2:, None, None]
    partners = np.array([particular, -position]).swapaxes(0, 1)
    # Axes: l, the two robots, R or R W, and that matrix's row and column.
    design = terms[:, :, None, None, :, None] * partners[:, :, None]
    if len(own) > 1:
        design[:-1, :, :, 0] += np.einsum("lia,jb->lijab", terms[1:], position)
    design = (design + design.swapaxes(1, 2)).reshape(len(own), len(position) ** 2, -1)
    stds = gains[3:, None, None]
    return (design / stds).reshape(-1, design.shape[2]), (coefficients[3:] / stds).ravel()


def _polish(
    rotation: Floats, product: Floats, design: Floats, target: Floats
) -> tuple[Floats, Floats, float]:
    """One Gauss-Newton step on R and W. Returns them, and the squared misfit.

    The lifted solution treats R and R W as unrelated, which costs it accuracy under noise.
    """
    basis, spin = GENERATORS[len(rotation)], rotation.T.dot(product)
    spin = (spin - spin.T) / 2

    # R and R W as they stand, their slopes by R's angles, and their slopes by W's entries.
    angles, entries = slice(1, 1 + len(basis)), slice(1 + len(basis), None)
    lifted = np.zeros((1 + 2 * len(basis), 2, *rotation.shape))
    lifted[0, 0] = rotation
    lifted[angles, 0] = turned = rotation @ basis
    lifted[:, 1] = lifted[:, 0].dot(spin)
    lifted[entries, 1] = turned
    rows = lifted.reshape(len(lifted), -1).dot(design.T)
    slopes, misfit = rows[1:], target - rows[0]
    step = np.linalg.solve(slopes.dot(slopes.T), slopes.dot(misfit))
    misfit -= step.dot(slopes)

    turn, spin_change = step.reshape(2, -1).dot(basis.swapaxes(0, 1))
    return rotation.dot(cayley(turn)), spin + spin_change, float(misfit.dot(misfit))

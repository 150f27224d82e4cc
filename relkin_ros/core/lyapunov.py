"""The Lyapunov-like equations (13) and (29), solved for the velocity and the rotation.

With robots in rows, sym(M) = M + M', X the positions, V the velocities, and Z_l the l-th
derivatives in a frame of their own, so that Y_l = Z_l R for an unknown orthogonal R:

    B_1 = sym(V X')
    B_l = sym(Z_l R X') / l! + sym(Z_(l-1) R V') / (l - 1)!    for l >= 3

The first leaves V = V_p + X W, with W skew. The others are then linear in R and R W'. This is
the paper's basis (18) in any dimension, and it needs no division by an entry of R.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import UnobservableError
from relkin_ros.core.geometry import skew_basis
from relkin_ros.core.polynomial import factorials


class Solution(NamedTuple):
    velocity: Floats
    rotation: Floats  # R


def least_solution(points: Floats, coefficient: Floats) -> Floats:
    """V_p, a V with sym(V X') = `coefficient`: the known entries of Z in the paper's (14).

    X holds `points` on their principal axes, as MDS gives them. An empty axis gets zeros.
    """
    spreads = (points**2).sum(axis=0)
    inverse = points / np.where(spreads > 1e-12 * spreads.max(), spreads, np.inf)
    product = coefficient @ inverse
    return product - inverse @ (points.T @ product) / 2


def solve(position: Floats, own: Floats, coefficients: Floats, gains: Floats) -> list[Solution]:
    """A solution for each handedness of R, the likelier first.

    `own` is Z_2 to Z_L, `coefficients` is B_0 to B_(L+1), and `gains` are their relative stds.
    """
    dimension = position.shape[1]
    particular = least_solution(position, coefficients[1])
    design, target = _lifted_system(position, particular, own, coefficients, gains)
    left, singular, right = np.linalg.svd(design, full_matrices=False)
    if singular[-1] <= 1e-9 * singular[0]:
        raise UnobservableError(
            "degenerate motion: the velocities are zero, or follow the positions or accelerations"
        )
    design, target = singular[:, None] * right, left.T @ target  # the same problem, square
    rough, products = (right.T @ (target / singular)).reshape(2, dimension, dimension)

    # The paper searches rotations only, but MDS is as likely to have returned the mirror image.
    turn, _, back = np.linalg.svd(rough)
    turns = np.array([turn, turn])
    turns[1, :, -1] *= -1
    rotations, spins, costs = _polish(turns @ back, products, design, target)
    velocities = particular + position @ spins

    # B_2 = V V' + sym(Z_2 R X') / 2, which the paper leaves unused, helps to tell the two apart.
    cross = own[0] @ rotations @ position.T
    misfit = velocities @ _transposed(velocities) + (cross + _transposed(cross)) / 2
    costs += ((misfit - coefficients[2]) ** 2).sum(axis=(1, 2)) / gains[2] ** 2
    return [Solution(velocities[index], rotations[index]) for index in np.argsort(costs)]


def _transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(-1, -2)


def _lifted_system(
    position: Floats, particular: Floats, own: Floats, coefficients: Floats, gains: Floats
) -> tuple[Floats, Floats]:
    """The paper's (17): one row for each entry of each B_l, over the entries of R and R W'."""
    terms = own / factorials(len(own) + 2)[2:, None, None]
    # Axes: l, the two robots, R or R W', and that matrix's row and column.
    design = np.einsum("lia,sjb->lijsab", terms, np.array([particular, position]))
    design[:-1, :, :, 0] += np.einsum("lia,jb->lijab", terms[1:], position)
    design = (design + design.swapaxes(1, 2)).reshape(len(own), len(position) ** 2, -1)
    weights = 1 / gains[3:, None, None]
    return (design * weights).reshape(-1, design.shape[2]), (coefficients[3:] * weights).ravel()


def _polish(
    rotations: Floats, products: Floats, design: Floats, target: Floats
) -> tuple[Floats, Floats, Floats]:
    """One Gauss-Newton step on each R and its W. Returns both, and the squared misfits.

    The lifted solution treats R and R W' as unrelated, which costs it accuracy under noise.
    """
    count, dimension = rotations.shape[:2]
    basis, identity, flat = skew_basis(dimension), np.eye(dimension), (count, -1, dimension**2)
    on_rotation, on_product = design.T[: dimension**2], design.T[dimension**2 :]
    spins = products.T @ rotations
    spins = (spins - _transposed(spins)) / 2

    # Rows: the prediction itself, its slopes by R's angles, and its slopes by W's entries.
    turned = rotations[:, None] @ np.concatenate([identity[None], basis])
    by_rotation = turned.reshape(flat) @ on_rotation
    by_rotation -= (turned @ spins[:, None]).reshape(flat) @ on_product
    slopes = np.concatenate([by_rotation[:, 1:], -turned.reshape(flat)[:, 1:] @ on_product], axis=1)
    misfit = (target - by_rotation[:, 0])[:, :, None]
    change = np.linalg.solve(slopes @ _transposed(slopes), slopes @ misfit)
    costs = ((misfit - _transposed(slopes) @ change) ** 2).sum(axis=(1, 2))

    skews = change.reshape(count, 2, -1) @ basis.reshape(len(basis), -1)
    turns, spin_changes = skews.reshape(count, 2, dimension, dimension).swapaxes(0, 1)
    # Cayley's transform keeps R orthogonal.
    rotations = rotations @ np.linalg.solve(identity - turns / 2, identity + turns / 2)
    return rotations, spins + spin_changes, costs

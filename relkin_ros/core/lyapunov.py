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

POLISHING_STEPS = 1  # more gain under 3 % on the paper's scenario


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
    lifted = right.T @ (target / singular)

    # The paper searches rotations only, but MDS is as likely to have returned the mirror image.
    turn, _, back = np.linalg.svd(lifted[: dimension**2].reshape(dimension, dimension))
    flipped = turn * np.where(np.arange(dimension) < dimension - 1, 1.0, -1.0)
    rotations, spins, costs = _polish(np.array([turn @ back, flipped @ back]), design, target)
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


def _polish(rotations: Floats, design: Floats, target: Floats) -> tuple[Floats, Floats, Floats]:
    """Solve for W again, then fit R and W together. Returns both, and the squared misfits.

    The lifted solution treats R and R W' as unrelated, which costs it accuracy under noise.
    """
    count, dimension = rotations.shape[:2]
    basis, identity = skew_basis(dimension), np.eye(dimension)
    generators = basis.reshape(len(basis), -1)
    on_rotation, on_product = design.T[: dimension**2], design.T[dimension**2 :]

    def predicted(rotation: Floats, spin: Floats) -> Floats:
        flat = (count, -1, dimension**2)
        return rotation.reshape(flat) @ on_rotation - (rotation @ spin).reshape(flat) @ on_product

    rotations, spins = rotations[:, None], np.zeros((count, 1, dimension, dimension))
    for step in range(1 + POLISHING_STEPS):
        turned = rotations @ basis
        slopes = -turned.reshape(count, len(basis), -1) @ on_product
        if step:
            slopes = np.concatenate([slopes, predicted(turned, spins)], axis=1)
        misfit = _transposed(target - predicted(rotations, spins))
        change = np.linalg.solve(slopes @ _transposed(slopes), slopes @ misfit)
        skews = (change.reshape(count, -1, len(basis)) @ generators).reshape(
            count, -1, *identity.shape
        )
        spins = spins + skews[:, :1]
        if step:  # Cayley's transform keeps R orthogonal
            half = skews[:, 1:] / 2
            rotations = rotations @ np.linalg.solve(identity - half, identity + half)
    costs = ((target - predicted(rotations, spins)) ** 2).sum(axis=(1, 2))
    return rotations[:, 0], spins[:, 0], costs

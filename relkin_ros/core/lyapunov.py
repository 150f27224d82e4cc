"""The Lyapunov-like equations (13) and (29), solved for the velocity and the rotation.

With robots in rows, sym(M) = M + M', X the positions, V the velocities, and Z_l the l-th
derivatives in a frame of their own, so that Y_l = Z_l R for an unknown orthogonal R:

    B_1 = sym(V X')
    B_l = sym(Z_l R X') / l! + sym(Z_(l-1) R V') / (l - 1)!    for l >= 3

The first leaves V = V_p + X W, with W skew. The others are then linear in R and R W. This is
the paper's basis (18) in any dimension, and it needs no division by an entry of R.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import UnobservableError
from relkin_ros.core.geometry import skew_basis, small_rotations
from relkin_ros.core.polynomial import factorials


_MIRRORS = np.array([[[1.0, 1.0, 1.0]], [[1.0, 1.0, -1.0]]])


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
    lifted, _, _, singular = np.linalg.lstsq(design, target, rcond=None)
    if singular[-1] <= 1e-9 * singular[0]:
        raise UnobservableError(
            "degenerate motion: the velocities are zero, or follow the positions or accelerations"
        )
    rough, product = lifted.reshape(2, dimension, dimension)

    # The paper searches rotations only, but MDS is as likely to have returned the mirror image.
    turn, _, back = np.linalg.svd(rough)
    rotations, spins, costs = _polish(
        (turn * _MIRRORS[:, :, -dimension:]) @ back, product, design, target
    )
    velocities = particular + position @ spins

    # B_2 = V V' + sym(Z_2 R X') / 2, which the paper leaves unused, helps to tell the two apart.
    misfit = (
        velocities @ velocities.swapaxes(1, 2) + own[0] @ rotations @ position.T - coefficients[2]
    )
    misfit = (misfit + misfit.swapaxes(1, 2)) / (2 * gains[2])
    costs += np.einsum("kij,kij->k", misfit, misfit)
    return [Solution(velocities[k], rotations[k]) for k in costs.argsort().tolist()]


def _lifted_system(
    position: Floats, particular: Floats, own: Floats, coefficients: Floats, gains: Floats
) -> tuple[Floats, Floats]:
    """The paper's (17): one row for each entry of each B_l, over the entries of R and R W."""
    terms = own / factorials(len(own) + 2)[2:, None, None]
    # Axes: l, the two robots, R or R W, and that matrix's row and column.
    design = terms[:, :, None, None, :, None] * np.stack([particular, -position], 1)[:, :, None]
    if len(own) > 1:
        design[:-1, :, :, 0] += np.einsum("lia,jb->lijab", terms[1:], position)
    design = (design + design.swapaxes(1, 2)).reshape(len(own), len(position) ** 2, -1)
    stds = gains[3:, None, None]
    return (design / stds).reshape(-1, design.shape[2]), (coefficients[3:] / stds).ravel()


def _polish(
    rotations: Floats, product: Floats, design: Floats, target: Floats
) -> tuple[Floats, Floats, Floats]:
    """One Gauss-Newton step on both Rs and their Ws. Returns them, and the squared misfits.

    The lifted solution treats R and R W as unrelated, which costs it accuracy under noise.
    """
    dimension = len(product)
    basis = skew_basis(dimension)
    spins = product.T @ rotations
    spins = (spins.swapaxes(1, 2) - spins) / 2

    # R and R W as they stand, their slopes by R's angles, and their slopes by W's entries.
    angles, entries = slice(1, 1 + len(basis)), slice(1 + len(basis), None)
    lifted = np.zeros((2, 1 + 2 * len(basis), 2, dimension, dimension))
    lifted[:, 0, 0] = rotations
    lifted[:, angles, 0] = rotations[:, None] @ basis
    lifted[:, :, 1] = lifted[:, :, 0] @ spins[:, None]
    lifted[:, entries, 1] = lifted[:, angles, 0]
    rows = lifted.reshape(2, -1, 2 * dimension**2) @ design.T
    rows[:, 0] -= target
    normal = rows @ rows.swapaxes(1, 2)
    step = np.linalg.solve(normal[:, 1:, 1:], -normal[:, 1:, :1])
    costs = (normal[:, :1, :1] + normal[:, :1, 1:] @ step).ravel()

    skews = (step.reshape(4, -1) @ basis.reshape(len(basis), -1)).reshape(4, dimension, dimension)
    return rotations @ small_rotations(skews[::2]), spins + skews[1::2], costs

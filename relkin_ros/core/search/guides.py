"""Guesses at the robots' (K, n, D) positions in the frame of their own sensors, to start from."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from relkin_ros.core import algorithm2
from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.errors import RelkinError
from relkin_ros.core.math import rotations
from relkin_ros.core.math.geometry import (
    centre,
    nearest_orthogonal,
    orthogonal_fit,
    squared_distances,
)
from relkin_ros.core.search.own_paths import OwnPaths
from relkin_ros.core.search.window import GUIDE_STD

WIDE = 0.25  # the squared ratio of its thickness to its width, below which a swarm is so


class Start(NamedTuple):
    guide: Floats
    turns: Floats | None = None  # rad, added to the headings that fit the guide best


def from_shape(shape: Floats, paths: OwnPaths) -> list[Floats]:
    """Positions on any axes, turned so that their curves match the paths', in each handedness."""
    shape, dimension = centre(shape), shape.shape[2]
    match = np.einsum("kni,nkj->ij", shape - shape.mean(axis=0), curves(paths))

    def turned(axes: Floats) -> list[Floats]:
        """Onto `axes`, whose last is the vertical in 3-D, and then about that."""
        turns = [np.eye(dimension), np.diag(_flip(dimension, 0))]
        for turn, handedness in zip(turns, (1, -1), strict=True) if paths.share_north else ():
            turn[:2, :2] = nearest_orthogonal((axes.T @ match)[:2, :2], handedness)
        return [shape @ axes @ turn for turn in turns]

    if dimension == 2:
        return turned(np.eye(2))
    found: list[Floats]
    if paths.share_north:
        found = [shape @ nearest_orthogonal(match, handedness) for handedness in (1, -1)]
    else:
        found = turned(rotations.levelling(match[:, 2]).T)
    if (floored := paths.floored).sum() > 3:
        heights = centre(paths.means[floored, :, 2:].swapaxes(0, 1)).ravel()
        up = np.linalg.lstsq(centre(shape[:, floored]).reshape(-1, 3), heights, rcond=None)[0]
        found = turned(rotations.levelling(up).T) if np.linalg.norm(up) > 0.5 else []
    # A wide swarm is likely to lie level, and its ranges are a poor guide to its heights.
    spreads, axes = np.linalg.eigh(np.einsum("kni,knj->ij", shape, shape))
    wide = spreads[0] < WIDE * spreads[1] or not found
    return found + [with_own_heights(each, paths) for each in turned(axes[:, ::-1]) if wide]


def with_own_heights(positions: Floats, paths: OwnPaths) -> Floats:
    """Those that no floor gives are as if they had begun at the others' height."""
    heights = paths.means[:, :, 2].T
    starts = heights[0] - heights[0] @ paths.floored / max(paths.floored.sum(), 1)
    return np.dstack([positions[:, :, :2], heights - starts * ~paths.floored])


def from_algorithm2(shape: Floats, paths: OwnPaths, seconds: float) -> list[Floats]:
    """The closed form over the last `seconds` of the tracked distances, given a north."""
    count = min(max(round(seconds / paths.spacing), 5), len(shape) - 2)
    accelerations = np.diff(paths.means, 2, axis=1).swapaxes(0, 1)[-count:] / paths.spacing**2
    shape, stamps = centre(shape), paths.spacing * (np.arange(count) - count // 2)
    recent = shape[-count - 1 : -1]
    try:
        found = algorithm2(stamps, squared_distances(recent), accelerations)
    except RelkinError:
        return []
    turn = orthogonal_fit(found.acceleration, centre(accelerations.mean(axis=0)))
    return [shape @ orthogonal_fit(recent[count // 2], found.position @ turn)]


def laid_on(shape: Floats, positions: Floats, known: Mask) -> Floats:
    """`positions` at the knots where they are `known`, and elsewhere the shape, turned to fit."""
    shape, positions = centre(shape), centre(positions)
    left, _, right = np.linalg.svd(shape.swapaxes(1, 2) @ positions)
    return np.where(known[:, None, None], positions, shape @ left @ right)


def at_random(guides: list[Floats], paths: OwnPaths, count: int, seed: int) -> list[Start]:
    """Other orientations where headings are shared, and other headings where they are not."""
    random, dimension = np.random.default_rng(seed), paths.means.shape[2]
    starts = []
    for guide in itertools.islice(itertools.cycle(guides), count):
        turn, axes = np.eye(dimension), 2 if paths.floored.any() else dimension
        turn[:axes, :axes] = nearest_orthogonal(random.normal(size=(axes, axes)))
        starts.append(Start(guide @ turn, random.uniform(-np.pi, np.pi, len(paths.means))))
    return starts


def mirror_images(positions: Floats, paths: OwnPaths) -> list[Floats]:
    """The rivals of a solution: its images in the planes that its motion hardly leaves."""
    positions, dimension = centre(positions), positions.shape[2]
    if paths.share_north:
        bends = curves(paths).reshape(-1, dimension)
        normals = np.linalg.eigh(bends.T @ bends)[1].T[: dimension - 1]
        return [positions - 2 * np.multiply.outer(positions @ each, each) for each in normals]
    flips = [_flip(dimension, 0)]
    if dimension == 3 and not paths.floored.all():
        flips += [_flip(3, 2), _flip(3, 0) * _flip(3, 2)]
    return [positions * flip for flip in flips]


def flipped(shape: Floats, robot: int | np.integer) -> Floats:
    """With one robot's mirror image in the line or plane of the others."""
    others = np.delete(shape, robot, axis=1)
    normals = np.linalg.svd(centre(others))[2][:, -1]
    heights = np.einsum("kd,kd->k", shape[:, robot] - others[:, 0], normals)
    image = shape.copy()
    image[:, robot] -= 2 * heights[:, None] * normals
    return image


def curves(paths: OwnPaths, variance: float = GUIDE_STD**2) -> Floats:
    """(n, K, D): what the paths show beyond their own uncertainty, and beyond what all share."""
    means, dimension = paths.means.copy(), paths.means.shape[2]
    if paths.compassed.any():
        means[paths.compassed, :, :2] -= means[paths.compassed, :, :2].mean(axis=0)
    means -= means.mean(axis=1, keepdims=True)
    means[:, :, 2:dimension] -= means[:, :, 2:].mean(axis=0)
    return paths.unexplained(means[..., None], variance)[..., 0]


def _flip(dimension: int, axis: int) -> Floats:
    return np.where(np.arange(dimension) == axis, -1.0, 1.0)

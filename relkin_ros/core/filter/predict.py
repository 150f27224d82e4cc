"""Moving the state through one epoch."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask, entire, identities
from relkin_ros.core.filter.state import Belief, Block, Layout, State, layout_of


class Step(NamedTuple):
    """What an epoch does to some blocks of `robots`. Arrays have a row for every robot."""

    robots: Mask
    values: dict[Block, Floats]
    blocks: tuple[Block, ...]  # the W columns of both matrices
    jacobian: Floats  # (N, W, W)
    noise: Floats  # (N, W, W)
    # (N, 2D): what the Jacobian took for noise, of the changes of position and velocity.
    unexcited: Floats | None = None


def advance(state: State, layout: Layout, steps: Iterable[Step]) -> tuple[Floats, Floats]:
    """Move the mean. Returns each robot's (N, S, S) Jacobian and process noise."""
    count = state.count
    jacobians = identities(count, layout.size).copy()
    noises = np.zeros(jacobians.shape)
    for step in steps:
        ours, its = _overlap(layout, step.blocks)
        everyone = entire(step.robots)
        for whole, part in ((jacobians, step.jacobian), (noises, step.noise)):
            if its is not None:
                part = part.reshape(count, -1).take(its, axis=1)
            whole[ours] = (
                part if everyone else np.where(step.robots[:, None, None], part, whole[ours])
            )
        robots = slice(None) if everyone else step.robots
        for block, values in step.values.items():
            state[block][robots] = values[robots]
    return jacobians, noises


@cache
def _overlap(layout: Layout, blocks: tuple[Block, ...]) -> tuple[Any, Indices | None]:
    """Where a step's matrices go in the layout's, and which of their cells, if not all."""
    ours, own = layout.columns(blocks), layout_of(layout.dimension, blocks)
    its = own.columns(layout.among(blocks))
    cells = None if len(its) == own.size else its[:, None] * own.size + its
    if len(ours) and (np.diff(ours) == 1).all():
        return (slice(None), *2 * [slice(ours[0], ours[-1] + 1)]), cells
    return (slice(None), ours[:, None], ours), cells


def predict(belief: Belief, steps: Iterable[Step]) -> None:
    transform(belief, *advance(belief.state, belief.layout, steps))


def transform(belief: Belief, jacobians: Floats, noises: Floats | float = 0.0) -> None:
    """P ← F P Fᵀ + Q, where each robot has its own F and Q."""
    rows = (*jacobians.shape[:2], -1)
    half = (jacobians @ belief.covariance.reshape(rows)).reshape(belief.covariance.shape)
    belief.covariance = (jacobians @ half.T.reshape(rows)).reshape(half.shape)
    belief.own[:] += noises

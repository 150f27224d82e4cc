"""Moving the state through one epoch."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.filter.state import Belief, Block, Layout, State, layout_of


class Step(NamedTuple):
    """What an epoch does to some blocks of `robots`. Arrays have a row for every robot."""

    robots: Mask
    values: dict[Block, Floats]
    blocks: tuple[Block, ...]  # the W columns of both matrices
    jacobian: Floats  # (N, W, W)
    noise: Floats  # (N, W, W)
    # The part of each change that the Jacobian took for noise, and not for motion.
    unexcited: dict[Block, Floats] | None = None


def advance(state: State, layout: Layout, steps: Iterable[Step]) -> tuple[Floats, Floats]:
    """Move the mean. Returns each robot's (N, S, S) Jacobian and process noise."""
    jacobians, noises = np.zeros((2, state.count, layout.size, layout.size))
    jacobians[:] = np.eye(layout.size)
    for step in steps:
        robots = np.flatnonzero(step.robots)[:, None, None]
        ours = layout.columns(step.blocks)
        its = layout_of(state.dimension, step.blocks).columns(layout.among(step.blocks))
        jacobians[robots, ours[:, None], ours] = step.jacobian[robots, its[:, None], its]
        noises[robots, ours[:, None], ours] = step.noise[robots, its[:, None], its]
        for block, values in step.values.items():
            state[block][step.robots] = values[step.robots]
    return jacobians, noises


def predict(belief: Belief, steps: Iterable[Step]) -> None:
    transform(belief, *advance(belief.state, belief.layout, steps))


def transform(belief: Belief, jacobians: Floats, noises: Floats | float = 0.0) -> None:
    """P ← F P Fᵀ + Q, where each robot has its own F and Q."""
    rows, robots = (*jacobians.shape[:2], -1), np.arange(len(jacobians))
    half = (jacobians @ belief.covariance.reshape(rows)).reshape(belief.covariance.shape)
    belief.covariance = (jacobians @ half.T.reshape(rows)).reshape(half.shape)
    belief.by_robot[robots, :, robots] += noises

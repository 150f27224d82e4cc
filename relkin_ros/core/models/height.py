"""A downward rangefinder: the height above one flat floor, plus an offset to learn."""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, times
from relkin_ros.core.filter.predict import Step
from relkin_ros.core.filter.state import ATTITUDE, POSITION, VELOCITY, Block, Kind, State
from relkin_ros.core.filter.update import Measurement
from relkin_ros.core.math.statistics import chi_squared
from relkin_ros.core.models.inertial import body_axes
from relkin_ros.core.models.model import Context, Model

OFFSET = Block("rangefinder offset", Kind.PLAIN, std=0.04, size=1)  # m
OFFSET_MEMORY = 200.0  # s
LEAST_STD = 0.005  # m
EDGE = 0.1  # m: a step of the floor, as at a table's edge, is at least this high
EDGE_SURPRISE = chi_squared(1e-7)


class Height(Model):
    name = "height"
    blocks = (OFFSET,)

    def users(self, context: Context) -> Mask:
        return (
            (context.placed | context.aligned)
            & context.observation.heights.present
            & context.has_floor
        )

    def step(self, state: State, context: Context, users: Mask) -> Step:
        """A sudden step is the floor's and not the robot's, so it goes into the offset."""
        heights, kept = (
            context.observation.heights,
            math.exp(-context.observation.period / OFFSET_MEMORY),
        )
        steps = heights.changes - state[VELOCITY][:, 2] * heights.intervals
        doubts = 2 * _variances(context) + (heights.intervals * (0.5 + heights.intervals)) ** 2 / 4
        edges = heights.fresh & (steps**2 > np.maximum(EDGE**2, EDGE_SURPRISE * doubts))
        offsets = kept * state[OFFSET] + (edges * steps * (heights.intervals > 0))[:, None]
        noise = (1 - kept**2) * OFFSET.std**2 + edges * (4 * doubts + (steps / 10) ** 2)
        jacobian = np.full((state.count, 1, 1), kept)
        return Step(users, {OFFSET: offsets}, self.blocks, jacobian, noise[:, None, None])

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        heights, up = context.observation.heights, np.array([[0.0, 0.0, 1.0]])
        values, variances = heights.values, _variances(context)
        if (slanted := heights.beams.any(axis=1)).any():
            beams = times(state[ATTITUDE] @ body_axes(context), heights.beams)
            downward = -np.where(context.aligned, beams[:, 2], heights.beams[:, 2])
            values = values * np.where(slanted, downward, 1.0)
            # The tilt is taken as known, which a robot without an attitude pays for.
            variances = variances + slanted * (values * np.where(context.aligned, 0.003, 0.02)) ** 2
        expected = (
            state[POSITION][:, 2] - heights.ages * state[VELOCITY][:, 2] + state[OFFSET][:, 0]
        )
        jacobians = {
            POSITION: np.broadcast_to(up, (state.count, 1, 3)),
            VELOCITY: -heights.ages[:, None, None] * up,
            OFFSET: np.ones((state.count, 1, 1)),
        }
        return Measurement.of(
            users & heights.fresh, (values - expected)[:, None], jacobians, variances[:, None]
        )


def _variances(context: Context) -> Floats:
    return context.observation.heights.variances + LEAST_STD**2

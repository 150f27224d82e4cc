"""A downward rangefinder: the height above one flat floor, plus an offset to learn."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, identities, ones, some, squares, times
from relkin_ros.core.filter.predict import Step
from relkin_ros.core.filter.state import ATTITUDE, POSITION, VELOCITY, Block, Kind, State
from relkin_ros.core.filter.update import GATE, Measurement
from relkin_ros.core.math import rotations
from relkin_ros.core.math.statistics import chi_squared
from relkin_ros.core.models.inertial import body_axes
from relkin_ros.core.models.model import Context, Model

OFFSET = Block("rangefinder offset", Kind.PLAIN, std=0.04, size=1)  # m
WANDER = Block("rangefinder wander", Kind.PLAIN, std=1.0, size=1)  # in its learnt stds
MEMORIES = np.array([200.0, 3.0])  # s, of those two
SEEN_SHARE = 0.3  # of the wander's std, that is quick enough to show against an accelerometer
LEAST_STD = 0.005  # m
UNSEEN_SLANT = 0.02  # of a slant range, where the tilt is not known
EDGE = 0.15  # m: a step of the floor, as at a table's edge, is at least this high
EDGE_SURPRISE = chi_squared(1e-7)


class Height(Model):
    """The learnt noise is the variance, in m², of the error that the scatter does not show."""

    name, sensor = "height", "heights"
    blocks = (OFFSET, WANDER)
    start_noise = 0.03**2

    def users(self, context: Context) -> Mask:
        return (
            (context.placed | context.aligned)
            & context.observation.heights.present
            & context.has_floor
        )

    def step(self, state: State, context: Context, users: Mask) -> Step:
        """A sudden step is the floor's and not the robot's, so it goes into the offset."""
        heights, kept = context.observation.heights, np.exp(-context.observation.period / MEMORIES)
        steps = (heights.changes - state[VELOCITY][:, 2] * heights.intervals) * heights.fresh
        doubts = 2 * _variances(context) + (heights.intervals * (0.5 + heights.intervals)) ** 2 / 16
        least = EDGE**2 + GATE * _wander(context) ** 2
        edges = (steps**2 > np.maximum(least, EDGE_SURPRISE * doubts)) & (heights.intervals > 0)
        edges &= np.abs(heights.changes) > EDGE  # or it is the velocity that is wrong
        values = {
            OFFSET: kept[0] * state[OFFSET] + (edges * steps)[:, None],
            WANDER: kept[1] * state[WANDER],
        }
        unit = identities(state.count, 2)
        noise = unit * ((1 - kept**2) * [OFFSET.std**2, 1.0])
        noise[:, 0, 0] += edges * (4 * doubts + least / 4)
        return Step(users, values, self.blocks, unit * kept, noise)

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        heights, up = context.observation.heights, identities(state.count, 3)[:, 2:]
        values, variances = heights.values, _variances(context)
        by_tilt: Floats = np.zeros((state.count, 1, 3))
        if some(slanted := squares(heights.beams) > 0):
            beams = times(state[ATTITUDE] @ body_axes(context), heights.beams)
            by_tilt = -(values * context.aligned)[:, None, None] * rotations.skew(beams)[:, 2:]
            downward = -np.where(context.aligned, beams[:, 2], heights.beams[:, 2])
            values = values * np.where(slanted, downward, 1.0)
            variances = variances + (slanted & ~context.aligned) * (UNSEEN_SLANT * values) ** 2
        expected = (
            state[POSITION][:, 2] - heights.ages * state[VELOCITY][:, 2] + state[OFFSET][:, 0]
        )
        expected += (wander := _wander(context)) * state[WANDER][:, 0]
        jacobians = {
            POSITION: up,
            VELOCITY: -heights.ages[:, None, None] * up,
            ATTITUDE: by_tilt,
            WANDER: wander[:, None, None],
            OFFSET: ones(state.count, 1, 1),
        }
        return Measurement.of(
            users & heights.fresh, (values - expected)[:, None], jacobians, variances[:, None]
        )


def _variances(context: Context) -> Floats:
    return context.observation.heights.variances + LEAST_STD**2


def _wander(context: Context) -> Floats:
    return np.sqrt(context.health[Height.name].noise) / SEEN_SHARE

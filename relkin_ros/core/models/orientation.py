"""A reported orientation, as evidence of the tilt and, where IMUs share a north, of the heading."""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, identities, ones, times, transposed
from relkin_ros.core.filter.predict import Step
from relkin_ros.core.filter.state import ATTITUDE, Block, Kind, State
from relkin_ros.core.filter.update import Measurement
from relkin_ros.core.math import rotations
from relkin_ros.core.models.inertial import Inertial
from relkin_ros.core.models.model import SLOW_PERIOD, Context, Model

# In units of its learnt standard deviation, so that what is learnt of that acts at once.
COMPASS_ERROR = Block("compass error", Kind.PLAIN, std=1.0, size=1)

USUAL_TILT_STD = 0.04  # rad, of an attitude filter that takes acceleration for gravity
LEAST_TILT_STD = 3e-5  # rad
COMPASS_FACTOR = 1.5  # its error over that of the same IMU's tilt
TILT_MEMORY, COMPASS_MEMORY = 2.0, 60.0  # s, that the errors last
_BY_TILT = np.array([[[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0]]])


class Tilt(Model):
    """The learnt noise is the variance of the reported tilt, in rad²."""

    name, slow = "orientation", True
    start_noise = USUAL_TILT_STD**2

    def users(self, context: Context) -> Mask:
        return Inertial().users(context) & context.observation.imu.oriented

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        ups = times(state[ATTITUDE], context.observation.imu.references[:, 2])
        # Taken at the true vertical: at the measured one, the residual would seem to show the yaw.
        jacobian = _BY_TILT.repeat(state.count, axis=0)
        variances = _variances(context)[:, None].repeat(2, axis=1)
        return Measurement.of(
            users, -ups[:, :2], {ATTITUDE: jacobian}, variances, context.repeats(TILT_MEMORY)
        )


class Compass(Model):
    name = "compass"
    blocks = (COMPASS_ERROR,)

    def users(self, context: Context) -> Mask:
        if not context.has_north:
            return np.zeros(len(context.placed), bool)
        return Tilt().users(context) & context.health[self.name].sound

    def step(self, state: State, context: Context, users: Mask) -> Step:
        kept = math.exp(-context.observation.period / COMPASS_MEMORY)
        unit = ones(state.count, 1, 1)
        values = {COMPASS_ERROR: kept * state[COMPASS_ERROR]}
        return Step(users, values, self.blocks, kept * unit, (1 - kept**2) * unit)

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        if not context.observation.is_every(SLOW_PERIOD):
            return None
        variances = _variances(context)[:, None]
        stds = compass_stds(context)[:, None]
        residuals = stds * state[COMPASS_ERROR] - headings(state, context)[:, None]
        jacobians = {
            ATTITUDE: identities(state.count, 3)[:, 2:],
            COMPASS_ERROR: -stds[:, None],
        }
        return Measurement.of(users, residuals, jacobians, variances, context.repeats(TILT_MEMORY))


def headings(state: State, context: Context) -> Floats:
    """The turn about z from each IMU's own reference to the frame."""
    return rotations.yaw(state[ATTITUDE] @ transposed(context.observation.imu.references))


def compass_stds(context: Context) -> Floats:
    return COMPASS_FACTOR * np.sqrt(_variances(context))


def _variances(context: Context) -> Floats:
    unexplained = Inertial().attitude_walks(context) * TILT_MEMORY
    return context.health[Tilt.name].noise + unexplained + LEAST_TILT_STD**2

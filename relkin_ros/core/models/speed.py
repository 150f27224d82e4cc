"""A weak prior on speed, as ranges cannot tell a common tilt from a common acceleration."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Mask, identities
from relkin_ros.core.filter.state import VELOCITY, State
from relkin_ros.core.filter.update import Measurement
from relkin_ros.core.models.inertial import Inertial
from relkin_ros.core.models.model import Context, Model

USUAL_SPEED = 2.0  # m/s, on each axis
SPEED_MEMORY = 2.0  # s


class Speed(Model):
    name, slow = "speed", True

    def users(self, context: Context) -> Mask:
        measured = context.observation.odometry.present & context.health["odometry"].sound
        return Inertial().users(context) & ~measured

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        velocities, axes = state[VELOCITY], state.dimension
        return Measurement.of(
            users,
            -velocities,
            {VELOCITY: identities(state.count, axes)},
            USUAL_SPEED**2 + velocities**2 / 4,  # a fast robot is allowed its speed
            context.repeats(SPEED_MEMORY)
            * max(int(np.count_nonzero(context.placed)), 1),  # together they are one
        )

"""A weak prior on speed, as ranges cannot tell a common tilt from a common acceleration."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Mask
from relkin_ros.core.filter.state import VELOCITY, State
from relkin_ros.core.filter.update import Measurement
from relkin_ros.core.models.inertial import Inertial
from relkin_ros.core.models.model import SLOW_PERIOD, Context, Model

USUAL_SPEED = 2.0  # m/s, on each axis
SPEED_MEMORY = 2.0  # s


class Speed(Model):
    name = "speed"

    def users(self, context: Context) -> Mask:
        measured = context.observation.odometry.present & context.health["odometry"].sound
        return Inertial().users(context) & ~measured

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        if not context.observation.is_every(SLOW_PERIOD):
            return None
        velocities, axes = state[VELOCITY], state.dimension
        return Measurement.of(
            users,
            -velocities,
            {VELOCITY: np.broadcast_to(np.eye(axes), (state.count, axes, axes))},
            USUAL_SPEED**2 + velocities**2 / 4,  # a fast robot is allowed its speed
            context.repeats(SPEED_MEMORY) * max(context.placed.sum(), 1),  # together they are one
        )

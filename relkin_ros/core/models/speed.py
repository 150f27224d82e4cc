"""A weak prior on speed, as ranges cannot tell a common tilt from a common acceleration."""

from __future__ import annotations

from relkin_ros.core.arrays import Mask, identities, ones, some, tally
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
        # A swarm is one measurement. In a search, each robot is by itself.
        robots = users.nonzero()[0]
        groups = robots[None] if some(context.placed) else robots[:, None]
        velocities, (count, size) = state[VELOCITY].take(groups, axis=0), groups.shape
        mean = ones(size) / size
        unit = identities(groups.size, state.dimension).reshape(count, size, state.dimension, -1)
        return Measurement(
            groups,
            -mean @ velocities,
            {VELOCITY: unit / size},
            USUAL_SPEED**2 + mean @ velocities**2 / 4,  # fast robots are allowed their speed
            context.repeats(SPEED_MEMORY) * max(tally(context.placed) / size, 1),
        )

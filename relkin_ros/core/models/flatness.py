"""A prior on the heights within a flat swarm, which ranges see only through their squares.

Under an IMU those heights stray for long, and Jacobians taken where they strayed to make the filter
sure of them. So they are held about as near to the swarm's plane as they have been found to lie.
"""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Mask, some
from relkin_ros.core.filter.state import POSITION, State
from relkin_ros.core.filter.update import Measurement
from relkin_ros.core.math.geometry import centre
from relkin_ros.core.models.model import Context, Model

LEAST_THICKNESS = 0.15  # m
HEIGHT_MEMORY = 0.5  # s


class Flatness(Model):
    name, slow = "flatness", True

    def users(self, context: Context) -> Mask:
        axis = context.flat_axis if some(context.aligned) and not context.has_floor else None
        return context.placed & (axis is not None and context.placed.sum() > len(axis))

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        points, robots = centre(state[POSITION][users]), np.flatnonzero(users)
        axes = np.linalg.eigh(points.T @ points)[1]
        plane = np.linalg.qr(
            np.column_stack([np.ones(len(points)), points @ axes[:, 1:]]), "complete"
        )
        # The patterns of height that no shift or tilt of the plane gives.
        patterns = plane[0][:, state.dimension :].T
        heights = patterns @ points @ axes[:, :1]
        return Measurement(
            np.tile(robots, (len(heights), 1)),
            -heights,
            {POSITION: patterns[:, :, None, None] * axes[:, 0]},
            np.full_like(heights, np.mean(heights**2) + LEAST_THICKNESS**2),
            context.repeats(HEIGHT_MEMORY),
        )

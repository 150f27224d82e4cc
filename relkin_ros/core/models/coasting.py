"""A robot whose own sensors are not in use: its acceleration is random, and fades."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, some, sums
from relkin_ros.core.filter.predict import Step
from relkin_ros.core.filter.state import KINEMATICS, VELOCITY, State
from relkin_ros.core.math.statistics import chi_squared
from relkin_ros.core.models.model import Context, Model

MEMORY = 2.0  # s, over which an acceleration fades
SURGE_TIME = 0.3  # s
NOISE_ALONE = chi_squared(1e-4, 3) / 3
MOST_DRAG = 0.25  # 1/s


class Coasting(Model):
    """The learnt noise is the density of jerk, in m²/s⁵."""

    name = "motion"
    blocks = KINEMATICS
    start_noise = 0.5

    def users(self, context: Context) -> Mask:
        return context.placed & ~context.aligned

    def step(self, state: State, context: Context, users: Mask) -> Step:
        period, jerks = context.observation.period, context.health[self.name].noise
        # A robot's own sensors show at once when it sets off, in any frame.
        imu = context.observation.imu
        shown = (imu.surges - NOISE_ALONE * imu.accel_densities / period) / SURGE_TIME
        jerks = np.maximum(jerks, shown * context.health["imu"].sound)
        if some((odometry := context.observation.odometry).present):
            shown = odometry.surges - sums(odometry.variances) * (2 * NOISE_ALONE / 3 / period**2)
            jerks = np.maximum(jerks, shown * context.health["odometry"].sound / SURGE_TIME)
        transition, slowing, noise = _matrices(state.dimension, period)
        transition = transition - self.drag(state, context) * slowing
        values = state.joined(KINEMATICS).dot(transition.T).reshape(state.count, 3, -1)
        return Step(
            users,
            dict(zip(KINEMATICS, values.swapaxes(0, 1), strict=True)),
            KINEMATICS,
            transition[None].repeat(state.count, axis=0),
            jerks[:, None, None] * noise,
        )

    def drag(self, state: State, context: Context) -> float:
        """The drag, in 1/s, at which the model's robots would keep to the speeds that we see.

        Without it they would speed up for ever, and a slow swarm's noise would pass for motion.
        """
        if some(context.aligned):
            return 0.0
        jerks = np.sort(context.health[self.name].noise[context.placed])
        velocities = state[VELOCITY][context.placed]
        power = float(np.vdot(velocities, velocities)) / velocities.size + 1e-12
        drag = jerks[len(jerks) // 2] * MEMORY**2 / 2 / power
        return min(drag, MOST_DRAG, 0.3 / context.observation.period)


@lru_cache(maxsize=8)
def _matrices(dimension: int, dt: float) -> tuple[Floats, ...]:
    transition = [[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, math.exp(-dt / MEMORY)]]
    slowing = [[0, dt**2 / 2, 0], [0, dt, 0], [0, 0, 0]]
    noise = [
        [dt**5 / 20, dt**4 / 8, dt**3 / 6],
        [dt**4 / 8, dt**3 / 3, dt**2 / 2],
        [dt**3 / 6, dt**2 / 2, dt],
    ]
    axes = np.eye(dimension)
    return tuple(np.kron(np.array(each), axes) for each in (transition, slowing, noise))

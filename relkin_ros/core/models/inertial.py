"""A robot that follows its IMU.

Its attitude block turns its strapdown axes into the frame. That would stay as it is, but for the
gyroscope's bias and noise.
"""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, times, transposed
from relkin_ros.core.filter.predict import Step
from relkin_ros.core.filter.state import (
    ACCELERATION,
    ATTITUDE,
    POSITION,
    VELOCITY,
    Block,
    Kind,
    Layout,
    State,
    layout_of,
)
from relkin_ros.core.math import rotations
from relkin_ros.core.math.statistics import chi_squared
from relkin_ros.core.models.model import Context, Model

ACCEL_BIAS = Block("accelerometer bias", Kind.PLAIN, std=0.25)  # m/s², uncalibrated MEMS
GYRO_BIAS = Block("gyroscope bias", Kind.PLAIN, std=0.01)  # rad/s
SMOOTH_ACCELERATION = Block("smooth acceleration", Kind.VECTOR)  # carried, and not estimated
EXCITATION = Block("mean square of that", Kind.PLAIN, size=1)

GRAVITY = 9.8  # m/s², near enough to convert between errors of tilt and of acceleration
ACCEL_BIAS_TIME, GYRO_BIAS_TIME = 22.0, 10.0  # s, where a bias's walk overtakes the white noise
ERROR_TIME = 1.3  # s, likewise for the errors that the samples' scatter does not show
SMOOTHING = 0.5  # s
NOISE_ALONE = chi_squared(0.01, 4) / 4  # the most that a smooth acceleration's square owes to noise


class Inertial(Model):
    """The learnt noise is a factor on the accelerometer's observed density."""

    name = "imu"
    blocks = (POSITION, VELOCITY, ATTITUDE, ACCEL_BIAS, GYRO_BIAS)

    def users(self, context: Context) -> Mask:
        return context.aligned & context.observation.imu.present & context.health[self.name].sound

    def step(self, state: State, context: Context, users: Mask) -> Step:
        imu, dt, axes = context.observation.imu, context.observation.period, state.dimension
        half_turn = rotations.exp(times(state[ATTITUDE] @ imu.halfway, state[GYRO_BIAS]) * -dt / 2)
        strapdown = half_turn @ state[ATTITUDE]
        sensor = strapdown @ imu.halfway
        bias = times(sensor, state[ACCEL_BIAS])
        # The mean specific force, as it acts on the velocity and on the position.
        force = times(strapdown, imu.velocities) / dt - bias
        early_force = times(strapdown, imu.positions) * (2 / dt**2) - bias
        gravity = np.outer(imu.gravities, [0.0, 0.0, 1.0])
        acceleration = (force - gravity)[:, :axes]
        moved = state[VELOCITY] * dt + (early_force - gravity)[:, :axes] * (dt**2 / 2)
        values = {
            POSITION: state[POSITION] + moved,
            VELOCITY: state[VELOCITY] + acceleration * dt,
            ACCELERATION: acceleration,
            ATTITUDE: half_turn @ strapdown,
        }

        # Noise shows no heading, so the Jacobian is taken at the part that is motion.
        noise = self._noise_part(state, context, users, values)
        force[:, :axes] -= noise
        early_force[:, :axes] -= noise
        at = layout_of(axes, (*self.blocks, ACCELERATION))
        jacobian = np.tile(np.eye(at.size), (state.count, 1, 1))
        jacobian[:, at[ACCELERATION]] = 0.0
        jacobian[:, at[POSITION], at[VELOCITY]] = dt * np.eye(axes)
        jacobian[:, at[ATTITUDE], at[GYRO_BIAS]] = -dt * sensor
        spans = {POSITION: dt**2 / 2, VELOCITY: dt, ACCELERATION: 1.0}
        for (block, span), acting in zip(spans.items(), (early_force, force, force), strict=True):
            by_turn = -span * rotations.skew(acting)[:, :axes]
            jacobian[:, at[block], at[ATTITUDE]] = by_turn
            jacobian[:, at[block], at[GYRO_BIAS]] = by_turn @ sensor * (-dt / 2)
            jacobian[:, at[block], at[ACCEL_BIAS]] = -span * sensor[:, :axes]
        unexcited: dict[Block, Floats] = {POSITION: noise * (dt**2 / 2), VELOCITY: noise * dt}
        return Step(users, values, at.blocks, jacobian, self._noise(at, context), unexcited)

    def accel_densities(self, context: Context) -> Floats:
        return context.observation.imu.accel_densities * context.health[self.name].noise

    def attitude_walks(self, context: Context) -> Floats:
        """rad²/s. An IMU that errs by well over its scatter does so through its attitude."""
        excess = self.accel_densities(context) - 3 * context.observation.imu.accel_densities
        return np.maximum(excess, 0.0) / (ERROR_TIME * GRAVITY) ** 2

    def noise_shares(self, excitations: Floats, context: Context) -> Floats:
        """(N, 1): 1 where a robot's acceleration may all be noise, and near 0 if it is lively."""
        noise = self.accel_densities(context)[:, None] / (2 * SMOOTHING)
        return np.minimum(NOISE_ALONE * noise / (excitations + 1e-30), 1.0) ** 2

    def _noise(self, at: Layout, context: Context) -> Floats:
        imu, dt = context.observation.imu, context.observation.period
        axes, white = at.dimension, self.accel_densities(context)[:, None]
        walks = np.zeros((len(white), at.size))
        walks[:, at[POSITION]], walks[:, at[VELOCITY]] = white * dt**2 / 3, white
        walks[:, at[ACCELERATION]] = white / dt**2
        walks[:, at[ATTITUDE]] = (imu.gyro_densities + self.attitude_walks(context))[:, None]
        walks[:, at[ACCEL_BIAS]] = white * imu.fresh[:, None] / ACCEL_BIAS_TIME**2
        walks[:, at[GYRO_BIAS]] = imu.gyro_densities[:, None] / GYRO_BIAS_TIME**2
        noise = dt * walks[:, :, None] * np.eye(at.size)
        tied = white[:, :, None] * (dt**2 / 2 * np.eye(axes))
        noise[:, at[POSITION], at[VELOCITY]] = noise[:, at[VELOCITY], at[POSITION]] = tied
        return noise

    def _noise_part(
        self, state: State, context: Context, users: Mask, values: dict[Block, Floats]
    ) -> Floats:
        """Of each acceleration, beyond the swarm's. Adds its running means to `values`."""
        pace, together = (
            -math.expm1(-context.observation.period / SMOOTHING),
            users & context.placed,
        )
        weights = together / together.sum() if together.sum() > 1 else 0.0 * together
        smooth = state[SMOOTH_ACCELERATION] * (1 - pace) + pace * values[ACCELERATION]
        power = state[EXCITATION] * (1 - pace) + pace * ((smooth - weights @ smooth) ** 2).mean(
            axis=1, keepdims=True
        )
        values |= {SMOOTH_ACCELERATION: smooth, EXCITATION: power}
        shares = self.noise_shares(power, context)
        return shares * (values[ACCELERATION] - weights @ values[ACCELERATION])


def body_axes(context: Context) -> Floats:
    """From each body's axes to those that its attitude block turns, in the epoch's middle."""
    imu, odometry = context.observation.imu, context.observation.odometry
    by_imu = Inertial().users(context)[:, None, None]
    return np.where(by_imu, imu.halfway @ transposed(imu.mounts), odometry.halfway)

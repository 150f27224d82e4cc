"""A robot that follows its IMU.

Its attitude block turns its strapdown axes into the frame. That would stay as it is, but for the
gyroscope's bias and noise.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, squares, tally, times, transposed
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
from relkin_ros.core.models.observations import ImuIncrements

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
        attitudes, count = state[ATTITUDE], state.count
        half_turn = rotations.exp(times(attitudes @ imu.halfway, state[GYRO_BIAS]) * (-dt / 2))
        strapdown = half_turn @ attitudes
        sensor = strapdown @ imu.halfway
        # The mean specific force, as it acts on the position and on the velocity.
        measured = np.concatenate([imu.positions * (2 / dt**2), imu.velocities / dt], axis=1)
        forces = measured.reshape(count, 2, 3) @ transposed(strapdown)
        forces -= state[ACCEL_BIAS][:, None] @ transposed(sensor)
        moving = forces.copy()
        moving[:, :, 2] -= imu.gravities[:, None]
        acceleration = moving[:, 1, :axes]
        values = {
            POSITION: state[POSITION] + state[VELOCITY] * dt + moving[:, 0, :axes] * (dt**2 / 2),
            VELOCITY: state[VELOCITY] + acceleration * dt,
            ACCELERATION: acceleration,
            ATTITUDE: half_turn @ strapdown,
        }

        # Noise shows no heading, so the Jacobian is taken at the part that is motion.
        white = self.accel_densities(context)
        noise = self._noise_part(state, context, users, values, white)
        forces[:, :, :axes] -= noise[:, None]
        tables = _tables(axes, dt)
        at, moved = tables.layout, slice(3 * axes)
        by_turn = forces.reshape(count, -1).dot(tables.by_force).reshape(count, -1, 3)
        jacobian = tables.jacobian.repeat(count, axis=0)
        jacobian[:, moved, at[ATTITUDE]] = by_turn
        jacobian[:, moved, at[ACCEL_BIAS]] = tables.by_bias @ sensor
        jacobian[:, at[ATTITUDE], at[GYRO_BIAS]] = by_drift = -dt * sensor
        jacobian[:, moved, at[GYRO_BIAS]] = by_turn @ (by_drift / 2)
        densities = [white, white * imu.fresh, imu.gyro_densities, _walks(white, imu)]
        spread = np.array(densities).T.dot(tables.noise).reshape(jacobian.shape)
        return Step(users, values, at.blocks, jacobian, spread, noise.dot(tables.unexcited))

    def accel_densities(self, context: Context) -> Floats:
        return context.observation.imu.accel_densities * context.health[self.name].noise

    def attitude_walks(self, context: Context) -> Floats:
        """rad²/s. An IMU that errs by well over its scatter does so through its attitude."""
        return _walks(self.accel_densities(context), context.observation.imu)

    def noise_shares(self, excitations: Floats, densities: Floats) -> Floats:
        """(N, 1): 1 where a robot's acceleration may all be noise, and near 0 if it is lively."""
        most = densities[:, None] * (NOISE_ALONE / (2 * SMOOTHING))
        return np.minimum(most / (excitations + 1e-30), 1.0) ** 2

    def _noise_part(
        self,
        state: State,
        context: Context,
        users: Mask,
        values: dict[Block, Floats],
        white: Floats,
    ) -> Floats:
        """Of each acceleration, beyond the swarm's. Adds its running means to `values`."""
        pace, own = -math.expm1(-context.observation.period / SMOOTHING), values[ACCELERATION]
        smooth = apart = state[SMOOTH_ACCELERATION] * (1 - pace) + pace * own
        together = users & context.placed
        if (count := tally(together)) > 1:
            weights = together / count
            apart, own = smooth - weights.dot(smooth), own - weights.dot(own)
        power = state[EXCITATION] * (1 - pace) + pace / state.dimension * squares(apart)[:, None]
        values |= {SMOOTH_ACCELERATION: smooth, EXCITATION: power}
        return self.noise_shares(power, white) * own


def _walks(densities: Floats, imu: ImuIncrements) -> Floats:
    return np.maximum(densities - 3 * imu.accel_densities, 0.0) / (ERROR_TIME * GRAVITY) ** 2


class _Tables(NamedTuple):
    """What a step's matrices owe to the dimension and the period alone."""

    layout: Layout
    jacobian: Floats
    by_force: Floats  # from the two forces to the rows of the three vectors, by the attitude
    by_bias: Floats  # from the sensor's axes to those rows, by its bias
    noise: Floats  # from the step's four densities to its covariance
    unexcited: Floats  # from an acceleration to the changes of position and velocity


@lru_cache(maxsize=8)
def _tables(axes: int, dt: float) -> _Tables:
    at = layout_of(axes, (*Inertial.blocks, ACCELERATION))
    jacobian = np.eye(at.size)
    jacobian[at[ACCELERATION]] = 0.0
    jacobian[at[POSITION], at[VELOCITY]] = dt * np.eye(axes)
    spans = np.array([[dt**2 / 2, 0.0], [0.0, dt], [0.0, 1.0]])  # of each vector, by each force
    by_force = -np.einsum("vf,cij->fcvij", spans, rotations.skew(np.eye(3))[:, :axes])
    by_bias = -np.kron(spans.sum(axis=1, keepdims=True), np.eye(axes, 3))

    white, fresh, gyro, walk = noise = np.zeros((4, at.size, at.size))
    kinematic = [[dt**3 / 3, dt**2 / 2, 0.0], [dt**2 / 2, dt, 0.0], [0.0, 0.0, 1 / dt]]
    white[: 3 * axes, : 3 * axes] = np.kron(kinematic, np.eye(axes))
    fresh[at[ACCEL_BIAS], at[ACCEL_BIAS]] = dt / ACCEL_BIAS_TIME**2 * np.eye(3)
    gyro[at[GYRO_BIAS], at[GYRO_BIAS]] = dt / GYRO_BIAS_TIME**2 * np.eye(3)
    gyro[at[ATTITUDE], at[ATTITUDE]] = walk[at[ATTITUDE], at[ATTITUDE]] = dt * np.eye(3)
    unexcited = np.kron([[dt**2 / 2, dt]], np.eye(axes))
    return _Tables(
        at, jacobian[None], by_force.reshape(6, -1), by_bias, noise.reshape(4, -1), unexcited
    )


def body_axes(context: Context) -> Floats:
    """From each body's axes to those that its attitude block turns, in the epoch's middle."""
    imu, odometry = context.observation.imu, context.observation.odometry
    by_imu = Inertial().users(context)[:, None, None]
    return np.where(by_imu, imu.halfway @ transposed(imu.mounts), odometry.halfway)

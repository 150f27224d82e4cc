"""What wheels that stand still say, beyond the odometry's own model."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Mask, identities, some, times, transposed
from relkin_ros.core.filter.state import VELOCITY, State
from relkin_ros.core.filter.update import Measurement
from relkin_ros.core.models.inertial import GYRO_BIAS, Inertial
from relkin_ros.core.models.model import Context, Model
from relkin_ros.core.models.odometry import LEAST_STD, YAW_DRIFT, DeadReckoning, Odometry, standing

ROCKING = 0.005  # m/s, of a robot on wheels that stand
SLOWEST_TURN = 0.03  # rad/s: a robot on the spot that seems to turn more slowly does not turn


class NoTurn(Model):
    """The gyroscope of a robot that stands reads its own bias."""

    name, sensor = "standstill", "odometry"

    def users(self, context: Context) -> Mask:
        return Inertial().users(context) & standing(context)

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        imu = context.observation.imu
        residuals = times(transposed(imu.halfway), imu.rates) - state[GYRO_BIAS]
        variances = imu.gyro_densities[:, None].repeat(3, axis=1) / context.observation.period
        users = users & (variances[:, 0] > 0) & (np.abs(residuals).max(axis=1) < SLOWEST_TURN)
        unit = identities(state.count, 3)
        return Measurement.of(users, residuals, {GYRO_BIAS: unit}, variances)


class NoDrift(NoTurn):
    """Likewise the odometry's own rate of turn, where it has no IMU beside it."""

    def users(self, context: Context) -> Mask:
        return DeadReckoning().users(context) & standing(context)

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        odometry = context.observation.odometry
        residuals = odometry.rates[:, 2:] - state[YAW_DRIFT]
        variances = odometry.rate_variances[:, None] + (3 * LEAST_STD) ** 2
        users = users & (np.abs(residuals[:, 0]) < SLOWEST_TURN)
        return Measurement.of(
            users, residuals, {YAW_DRIFT: np.ones((state.count, 1, 1))}, variances
        )


class NoMotion(Model):
    """A robot that stands needs no heading for it, once others' odometry ties the frame down."""

    name, sensor = Odometry.name, "odometry"

    def users(self, context: Context) -> Mask:
        grounded = some(context.aligned & context.observation.odometry.present)
        return context.placed & ~context.aligned & standing(context) & grounded

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        axes, velocities = state.dimension, state[VELOCITY]
        unit = identities(state.count, axes)
        return Measurement.of(users, -velocities, {VELOCITY: unit}, 0 * velocities + ROCKING**2)

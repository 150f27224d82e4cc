"""Odometry: the body's velocity on its own axes, with a scale and a bias to learn.

Beside an IMU it is a measurement. Without one it moves the robot, and the attitude block then
turns the odometry's frame into ours.
"""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, identities, some, squares, times, transposed
from relkin_ros.core.filter.predict import Step
from relkin_ros.core.filter.state import (
    ACCELERATION,
    ATTITUDE,
    POSITION,
    VELOCITY,
    Block,
    Kind,
    State,
    layout_of,
)
from relkin_ros.core.filter.update import Measurement
from relkin_ros.core.math import rotations
from relkin_ros.core.models.inertial import SMOOTH_ACCELERATION, SMOOTHING, Inertial
from relkin_ros.core.models.model import Context, Model

SCALE = Block("odometry scale error", Kind.PLAIN, std=0.05, size=1)
# In units of its standard deviation, which for wheels comes and goes with the speed.
BIAS = Block("odometry bias", Kind.PLAIN, std=1.0)
YAW_DRIFT = Block("odometry's drift of yaw", Kind.PLAIN, std=0.005, size=1)  # rad/s

BIAS_MEMORY = 20.0  # s
BIAS_SHARES = (0.3, 0.01)  # of one epoch's scatter, and of the speed
SLIP = 0.003  # m²/s of error for each (m/s)² of speed, under the root; and likewise in rad
AXLE_OFFSET = 0.02  # m between the point that the odometry follows and the one that we do
LEAST_STD = 1e-3  # m/s and rad/s
STANDING_DOUBT = 4.0  # times a reading's age, for which wheels that stood may since have moved
CRAWL = 0.1  # m/s, below which an estimated velocity may be mere noise


class Odometry(Model):
    """The learnt noise is a factor on the variances that the readings show."""

    name = sensor = "odometry"
    blocks: tuple[Block, ...] = (SCALE, BIAS)

    def users(self, context: Context) -> Mask:
        return Inertial().users(context) & context.observation.odometry.present

    def step(self, state: State, context: Context, users: Mask) -> Step:
        kept = math.exp(-context.observation.period / BIAS_MEMORY)
        unit = identities(state.count, 3)
        return Step(users, {BIAS: kept * state[BIAS]}, (BIAS,), kept * unit, (1 - kept**2) * unit)

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        observation, axes = context.observation, state.dimension
        odometry, imu, robots = (
            observation.odometry,
            observation.imu,
            users & observation.odometry.fresh,
        )
        if not some(robots):
            return None
        still = standing(context)
        ages = (odometry.ages * ~still)[:, None]
        sensors = rotations.exp(imu.rates * (observation.period / 2 - ages)) @ imu.halfway
        to_body = (imu.mounts @ transposed(state[ATTITUDE] @ sensors))[:, :axes]
        velocities = np.zeros((state.count, 3))
        velocities[:, :axes] = state[VELOCITY] - ages * state[ACCELERATION]
        own, gains = times(to_body, velocities), 1 + state[SCALE][:, :, None]
        (variances, biases), white = (
            _errors(context, axes, still),
            Inertial().accel_densities(context),
        )
        # The velocity may have changed since, unseen but for the accelerometer's noise. Wheels
        # that stand are taken to stand still now, which is the less sure.
        spans = odometry.ages * np.where(still, STANDING_DOUBT, 1.0)
        variances += (white * spans)[:, None]
        residuals = (
            odometry.velocities[:, :axes] - gains[:, 0] * own - biases * state[BIAS][:, :axes]
        )
        # A velocity's own error would teach a false scale. So the slope is taken at about where
        # the update will leave it, and not at all where it may be mere noise.
        ratios = (white * observation.period)[:, None] / variances
        updated = own + residuals * 2 / (1 + np.sqrt(1 + 4 / (ratios + 1e-30)))
        real = np.maximum(1 - (CRAWL**2 / (squares(own)[:, None] + 1e-12)) ** 2, 0.0)
        gained = gains * to_body
        jacobians = {
            VELOCITY: gained[:, :, :axes],
            ACCELERATION: -ages[:, None] * gained[:, :, :axes],
            ATTITUDE: gained @ rotations.skew(velocities),
            SCALE: (real * updated)[:, :, None],
            BIAS: biases[:, :, None] * identities(1, axes, 3),
        }
        return Measurement.of(robots, residuals, jacobians, variances)


class DeadReckoning(Odometry):
    blocks = (POSITION, VELOCITY, ATTITUDE, SCALE, BIAS, YAW_DRIFT)

    def users(self, context: Context) -> Mask:
        return context.aligned & ~Inertial().users(context) & context.observation.odometry.present

    def step(self, state: State, context: Context, users: Mask) -> Step:
        odometry = context.observation.odometry
        dt = context.observation.period
        axes = state.dimension
        attitudes = rotations.about_z(-dt * state[YAW_DRIFT][:, 0]) @ state[ATTITUDE]
        bodies = (attitudes @ odometry.halfway)[:, :, :axes]
        (variances, biases), gains = (
            _errors(context, axes, standing(context)),
            1 / (1 + state[SCALE]),
        )
        swept = times(
            bodies, gains * (odometry.velocities[:, :axes] - biases * state[BIAS][:, :axes])
        )
        bodies, velocities, kept = bodies[:, :axes], swept[:, :axes], math.exp(-dt / BIAS_MEMORY)
        pace = -math.expm1(-dt / SMOOTHING)
        smooth = state[ACCELERATION] * (1 - pace) + pace * (velocities - state[VELOCITY]) / dt
        values = {
            POSITION: state[POSITION] + velocities * dt,
            VELOCITY: velocities,
            ACCELERATION: smooth,
            SMOOTH_ACCELERATION: smooth,
            ATTITUDE: attitudes,
            BIAS: kept * state[BIAS],
        }
        at = layout_of(axes, (*self.blocks, ACCELERATION))
        jacobian, noise = np.zeros((2, state.count, at.size, at.size))
        rows = jacobian[:, at[VELOCITY]]
        rows[:, :, at[ATTITUDE]] = -rotations.skew(swept)[:, :axes]
        rows[:, :, at[YAW_DRIFT]] = -dt * rows[:, :, at[ATTITUDE]][:, :, 2:]
        rows[:, :, at[SCALE]] = -(gains * velocities)[:, :, None]
        rows[:, :, at[BIAS]] = -(bodies * (gains * biases)[:, None]) @ np.eye(axes, 3)
        jacobian[:, at[POSITION]] = dt * rows
        jacobian[:, at[ACCELERATION]] = pace / dt * rows
        jacobian[:, at[ACCELERATION], at[VELOCITY]] -= pace / dt * np.eye(axes)
        jacobian[:, at[ACCELERATION], at[ACCELERATION]] += (1 - pace) * np.eye(axes)
        staying = at.columns((POSITION, ATTITUDE, SCALE, BIAS, YAW_DRIFT))
        jacobian[:, staying, staying] = 1.0
        jacobian[:, at[BIAS], at[BIAS]] *= kept
        jacobian[:, at[ATTITUDE].stop - 1, at[YAW_DRIFT]] = -dt

        spread = (bodies * variances[:, None]) @ transposed(bodies)
        noise[:, : 2 * axes, : 2 * axes] = np.einsum(
            "ab,nij->naibj", [[dt**2, dt], [dt, 1.0]], spread
        ).reshape(state.count, 2 * axes, -1)
        walks = np.zeros((state.count, at.size))
        # What is given is a mean over the epoch, and the acceleration is older still.
        surging = squares(smooth)[:, None] / axes
        walks[:, at[VELOCITY]] = surging * odometry.ages[:, None] ** 2
        walks[:, at[ACCELERATION]] = surging + variances / SMOOTHING**2
        travel = squares(odometry.velocities) + odometry.rates[:, 2] ** 2
        turning = context.health[self.name].noise * (SLIP * 3) ** 2 * travel + LEAST_STD**2
        walks[:, at[ATTITUDE]] = dt * np.outer(turning, [0.1, 0.1, 1.0])
        walks[:, at[BIAS]] = 1 - kept**2
        walks[:, at[YAW_DRIFT]] = dt * (LEAST_STD / 10) ** 2
        return Step(users, values, at.blocks, jacobian, noise + walks[:, :, None] * np.eye(at.size))

    def measure(self, state: State, context: Context, users: Mask) -> None:
        return None


def leans_on_odometry(context: Context) -> Mask:
    """Where odometry is in use it decides the velocity, so it answers for any error first."""
    present = context.observation.odometry.present
    return present & context.health[Odometry.name].sound if some(present) else present


def standing(context: Context) -> Mask:
    """Whose wheels count nothing. No other odometry is ever quite so still."""
    if not some((odometry := context.observation.odometry).fresh):
        return odometry.fresh
    still = squares(odometry.velocities) < (LEAST_STD / 2) ** 2
    return odometry.fresh & still & context.health[Odometry.name].sound


def _errors(context: Context, axes: int, still: Mask) -> tuple[Floats, Floats]:
    """(N, D): each reading's variance, and the standard deviation of its bias."""
    odometry, factors = context.observation.odometry, context.health[Odometry.name].noise[:, None]
    speeds = squares(odometry.velocities)[:, None]
    scatter = odometry.variances[:, :axes] * ~still[:, None]
    slips = (
        SLIP**2 / context.observation.period * speeds + (AXLE_OFFSET * odometry.rates[:, 2:]) ** 2
    )
    biases = np.sqrt(factors * (BIAS_SHARES[0] ** 2 * scatter + BIAS_SHARES[1] ** 2 * speeds))
    return factors * (scatter + slips) + LEAST_STD**2, biases

"""The bound's states, and how its sensors act on their errors. All is linearised at the truth.

An error is the estimate minus the truth. That of an attitude is a small turn about world axes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.simulation.aids import HeightBatch, Odometers, OdometryBatch
from relkin_ros.simulation.attitude_filter import cross_matrices
from relkin_ros.simulation.scenarios import Scenario
from relkin_ros.simulation.sensors import ImuBatch, RangeBatch, select
from relkin_ros.simulation.vehicles import GRAVITY
from relkin_ros.simulation.world import ODOMETRY_MEMORY, World

# Where each robot's states lie.
POSITION, VELOCITY, ACCEL_BIAS, ATTITUDE, GYRO_BIAS, ODOMETRY_BIAS = (
    slice(first, first + 3) for first in range(0, 18, 3)
)
MOTION, ODOMETRY_SCALE, DELAY, SIZE = slice(0, 6), 18, 19, 20

START_STD = 1.0  # m, m/s and rad: so wide that starting at the truth teaches next to nothing
START_TILT_STD = 0.05  # rad: as from one accelerometer sample
COASTING_DENSITY = 1.0  # (m/s)^2 and rad^2 a second, for a robot whose IMU says nothing
LEAST_STD = 1e-3  # m and m/s; standing wheels have no noise at all
SWARM_SPEED, SWARM_SPEED_MEMORY = 2.0, 1.0  # m/s, s


class Step(NamedTuple):
    """Each robot's errors go to `transitions @ errors + noise`."""

    transitions: Floats  # (N, SIZE, SIZE)
    noise: Floats  # (N, SIZE), as it fell in this run
    covariances: Floats  # (N, SIZE, SIZE), of that noise


class Observations(NamedTuple):
    jacobians: Floats  # (M, N, SIZE)
    noise: Floats  # as it fell in this run
    stds: Floats


def integrates_gyroscopes(scenario: Scenario) -> bool:
    return scenario.orientation != "exact"


def _axes_in_use(scenario: Scenario) -> Floats:
    return (np.arange(3) < scenario.dimension).astype(float)


def prior(world: World) -> tuple[Floats, Floats]:
    """The (N, SIZE) errors at the start, and the std of each state. It is 0 for those not used."""
    scenario = world.scenario
    stds = np.zeros(SIZE)
    stds[POSITION] = stds[VELOCITY] = START_STD * _axes_in_use(scenario)
    stds[ACCEL_BIAS], stds[DELAY] = scenario.bias_std, scenario.delay_std
    stds[ATTITUDE] = 0.0, 0.0, START_STD * (scenario.imu_heading == "unknown")
    if integrates_gyroscopes(scenario):
        stds[ATTITUDE] = START_TILT_STD, START_TILT_STD, START_STD
        stds[GYRO_BIAS] = scenario.gyro_bias_std
    if scenario.odometry:
        stds[ODOMETRY_BIAS] = scenario.odometry_bias_std
        stds[ODOMETRY_SCALE] = scenario.odometry_scale_std
    return -_sensor_errors(world, 0.0), stds


def walks(scenario: Scenario) -> Floats:
    """The variance that each state gains in a second by drifting."""
    variances = np.zeros(SIZE)
    variances[ACCEL_BIAS] = scenario.bias_walk**2
    variances[GYRO_BIAS] = scenario.gyro_bias_walk**2 * integrates_gyroscopes(scenario)
    variances[ODOMETRY_BIAS] = scenario.odometry_bias_std**2 * 2 / ODOMETRY_MEMORY
    variances[ODOMETRY_BIAS] *= scenario.odometry
    return variances


def _sensor_errors(world: World, time: float) -> Floats:
    """The true values of the states that the bound starts at zero."""
    count = world.scenario.robots
    everyone, values = (np.arange(count), np.full(count, time)), np.zeros((count, SIZE))
    values[:, ACCEL_BIAS] = world.accel_biases.at(*everyone)
    values[:, GYRO_BIAS] = world.gyro_biases.at(*everyone)
    values[:, ODOMETRY_BIAS] = world.odometry_biases.at(*everyone)
    values[:, ODOMETRY_SCALE], values[:, DELAY] = world.odometry_scales, world.delays
    return values


def imu_step(world: World, samples: ImuBatch, start: float, end: float, forces: bool) -> Step:
    """Without `forces`, only the gyroscopes are used."""
    scenario, period = world.scenario, end - start
    count = scenario.robots
    decays = np.ones(SIZE)
    decays[ODOMETRY_BIAS] = math.exp(-period / ODOMETRY_MEMORY)
    step = Step(
        transitions=np.tile(np.diag(decays), (count, 1, 1)),
        noise=decays * _sensor_errors(world, start) - _sensor_errors(world, end),
        covariances=np.tile(np.diag(walks(scenario) * period), (count, 1, 1)),
    )
    broken = world.suffers("frozen_imu", samples.robots, samples.times)
    broken |= world.suffers("nonsense_imu", samples.robots, samples.times)
    sound = select(samples, ~broken)
    _add_accelerometers(step, world, sound if forces else select(sound, slice(0)), start, end)
    if integrates_gyroscopes(scenario):
        _add_gyroscopes(step, world, sound, start, end)
    return step


def _add_accelerometers(
    step: Step, world: World, samples: ImuBatch, start: float, end: float
) -> None:
    scenario, period, (times, robots, forces) = world.scenario, end - start, samples[:3]
    effects = np.zeros((scenario.robots, 6, 7))  # of bias, attitude and noise
    if len(times):
        attitudes, _ = world.attitudes(robots, times)
        true = world.motion.at(robots, times)[2] + [0.0, 0.0, GRAVITY]
        noise = attitudes.apply(forces - world.accel_biases.at(robots, times)) - true
        once = np.dstack([-attitudes.as_matrix(), -cross_matrices(true), noise])
        once *= _axes_in_use(scenario)[:, None] / scenario.imu_rate
        twice = once * (end - times + 0.5 / scenario.imu_rate)[:, None, None]
        np.add.at(effects, robots, np.concatenate([twice, once], axis=1))
    step.transitions[:, POSITION, VELOCITY] = period * np.eye(3)
    step.transitions[:, MOTION, ACCEL_BIAS] = effects[:, :, :3]
    step.transitions[:, MOTION, ATTITUDE] = effects[:, :, 3:6]

    # Without an IMU, the robot's whole acceleration goes into the error.
    with_imu = np.bincount(robots, minlength=scenario.robots) > 0
    before, after = world.states(start), world.states(end)
    missed = np.hstack([before[0] + before[1] * period - after[0], before[1] - after[1]])
    step.noise[:, MOTION] = np.where(with_imu[:, None], effects[:, :, 6], missed)
    densities = np.where(with_imu, scenario.accel_std**2 / scenario.imu_rate, COASTING_DENSITY)
    integrals = np.array([[period**3 / 3, period**2 / 2], [period**2 / 2, period]])
    spread = np.kron(integrals, np.diag(_axes_in_use(scenario)))
    step.covariances[:, MOTION, MOTION] = densities[:, None, None] * spread


def _add_gyroscopes(step: Step, world: World, samples: ImuBatch, start: float, end: float) -> None:
    scenario, times, robots = world.scenario, samples.times, samples.robots
    count = scenario.robots
    effects = np.zeros((count, 3, 4))  # of bias and noise
    if len(times):
        attitudes, rates = world.attitudes(robots, times)
        noise = samples.angular_velocities - rates - world.gyro_biases.at(robots, times)
        turns = np.dstack([-attitudes.as_matrix(), attitudes.apply(noise)])
        np.add.at(effects, robots, turns / scenario.imu_rate)
    step.transitions[:, ATTITUDE, GYRO_BIAS] = effects[:, :, :3]
    step.noise[:, ATTITUDE] = effects[:, :, 3]
    densities = np.full(count, scenario.gyro_std**2 / scenario.imu_rate)
    if len(without := np.setdiff1d(np.arange(count), robots)):
        before, after = (
            world.attitudes(without, np.full(len(without), t))[0] for t in (start, end)
        )
        step.noise[without, ATTITUDE] = (before * after.inv()).as_rotvec()
        densities[without] = COASTING_DENSITY
    step.covariances[:, ATTITUDE, ATTITUDE] = densities[:, None, None] * (end - start) * np.eye(3)


def ranges(world: World, batch: RangeBatch, end: float) -> Observations:
    times, first, second, distances, _ = select(batch, ~batch.outliers)
    offsets = world.motion.at(first, times)[0] - world.motion.at(second, times)[0]
    lengths = np.linalg.norm(offsets, axis=1)
    directions = offsets / lengths[:, None]
    slopes = np.hstack([directions, directions * (times - end)[:, None]])
    jacobians, rows = np.zeros((len(times), world.scenario.robots, SIZE)), np.arange(len(times))
    jacobians[rows, first, MOTION], jacobians[rows, second, MOTION] = slopes, -slopes
    jacobians[rows, first, DELAY] = jacobians[rows, second, DELAY] = 1.0
    noise = distances - lengths - world.delays[first] - world.delays[second]
    return Observations(jacobians, noise, np.full(len(times), world.scenario.range_std))


def odometry(world: World, odometers: Odometers, batch: OdometryBatch) -> Observations:
    """The body velocities behind the poses. The batch must not be empty."""
    times, robots, count = batch.times, batch.robots, len(batch.times)
    true = odometers.true_velocities(robots, times)
    gains, scales = odometers.gains(true), 1 + world.odometry_scales[robots, None]
    to_body = world.attitudes(robots, times)[0].inv().as_matrix()
    own = np.zeros((count, 3, SIZE))
    own[:, :, VELOCITY] = scales[:, :, None] * to_body
    own[:, :, ATTITUDE] = cross_matrices(scales * true) @ to_body
    own[:, :, ODOMETRY_BIAS], own[:, :, ODOMETRY_SCALE] = gains[:, :, None] * np.eye(3), true
    jacobians = np.zeros((count, 3, world.scenario.robots, SIZE))
    jacobians[np.arange(count), :, robots] = own
    noise = batch.velocities - scales * true - gains * world.odometry_biases.at(robots, times)
    stds = np.maximum(gains * world.scenario.odometry_std, LEAST_STD)
    used = slice(world.scenario.dimension)
    rows = jacobians[:, used].reshape(-1, world.scenario.robots, SIZE)
    return Observations(rows, noise[:, used].ravel(), stds[:, used].ravel())


def heights(world: World, batch: HeightBatch, end: float) -> Observations:
    times, robots, measured = batch
    jacobians, rows = np.zeros((len(times), world.scenario.robots, SIZE)), np.arange(len(times))
    jacobians[rows, robots, POSITION.stop - 1] = 1.0
    jacobians[rows, robots, VELOCITY.stop - 1] = times - end
    noise = measured - (world.motion.at(robots, times)[0, :, 2] - world.floor)
    stds = np.full(len(times), max(world.scenario.height_std, LEAST_STD))
    return Observations(jacobians, noise, stds)


def slow_swarm(world: World, start: float, end: float) -> Observations:
    """A mean velocity near zero. Ranges cannot tell a common tilt from a common acceleration."""
    count = world.scenario.robots
    jacobians = np.zeros((3, count, SIZE))
    jacobians[:, :, VELOCITY] = np.eye(3)[:, None] / count
    std = SWARM_SPEED * math.sqrt(SWARM_SPEED_MEMORY / (end - start))
    return Observations(jacobians, -world.states(end)[1].mean(axis=0), np.full(3, std))

"""The best that a simulated run's sensors allow.

A Kalman filter over position, velocity and accelerometer bias, plus headings and antenna delays
where the scenario has them. It starts at the true motion, linearises at the truth and is told
which ranges are outliers, so it cannot lose track. Its state is its own error, which the very
noise that the estimator is given drives.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import InputError
from relkin_ros.core.geometry import centre
from relkin_ros.pipeline.records import Kinematics
from relkin_ros.simulation.scenarios import Scenario
from relkin_ros.simulation.sensors import ImuBatch, RangeBatch, select
from relkin_ros.simulation.swarm import Simulation
from relkin_ros.simulation.vehicles import GRAVITY

# Where each robot's states lie. Those that a scenario lacks keep a variance of zero.
_POSITION, _VELOCITY, _BIAS, _HEADING, _DELAY, _SIZE = (
    slice(0, 3),
    slice(3, 6),
    slice(6, 9),
    9,
    10,
    11,
)
START_STD = 1.0  # m, m/s and rad: so wide that starting at the truth teaches next to nothing
COASTING_DENSITY = 1.0  # (m/s)^2 a second, for a robot whose IMU says nothing
EPOCHS_A_SECOND = 10


def bound(scenario: Scenario, seed: int) -> Iterator[Kinematics]:
    """The bound's estimates, epoch by epoch, to be scored as any others are."""
    if scenario.range_std <= 0:
        raise InputError("the bound needs a range_std above zero")
    simulation = Simulation(scenario, seed)
    errors = _ErrorFilter(simulation)
    for epoch in range(math.floor(scenario.duration * EPOCHS_A_SECOND)):
        start, end = epoch / EPOCHS_A_SECOND, (epoch + 1) / EPOCHS_A_SECOND
        errors.predict(simulation.imus.measure(start, end), start, end)
        errors.correct(simulation.radios.measure(start, end), end)
        yield errors.added_to(simulation.truth(end))


class _ErrorFilter:
    def __init__(self, simulation: Simulation) -> None:
        self._world = world = simulation.world
        self._scenario = scenario = simulation.scenario
        self._count = count = scenario.robots
        self._in_use = (np.arange(3) < scenario.dimension).astype(float)
        errors, stds = np.zeros((2, count, _SIZE))
        stds[:, _POSITION] = stds[:, _VELOCITY] = START_STD * self._in_use
        stds[:, _HEADING] = START_STD * (scenario.imu_heading == "unknown")
        errors[:, _BIAS], stds[:, _BIAS] = -simulation.truth(0.0).accel_biases, scenario.bias_std
        errors[:, _DELAY], stds[:, _DELAY] = -world.delays, scenario.delay_std
        self._error, self._covariance = errors.ravel(), np.diag(stds.ravel() ** 2)
        self._covariance[_DELAY::_SIZE, _DELAY::_SIZE] += (scenario.delay / 2) ** 2

    def predict(self, samples: ImuBatch, start: float, end: float) -> None:
        count, period = self._count, end - start
        transitions = np.tile(np.eye(_SIZE), (count, 1, 1))
        transitions[:, _POSITION, _VELOCITY] = period * np.eye(3)
        effects, with_imu = self._imu_effects(samples, end)
        transitions[:, :6, 6:10] = effects[:, :, :4]
        # Without an IMU, the robot's whole acceleration goes into the error.
        before, after = self._world.states(start), self._world.states(end)
        missed = np.hstack([before[0] + before[1] * period - after[0], before[1] - after[1]])
        error = np.einsum("nij,nj->ni", transitions, self._error.reshape(count, _SIZE))
        error[:, :6] += np.where(with_imu[:, None] > 0, effects[:, :, 4], missed)
        self._error = error.ravel()

        half = (transitions @ self._covariance.reshape(count, _SIZE, -1)).reshape(error.size, -1)
        blocks = (transitions @ half.T.reshape(count, _SIZE, -1)).reshape(count, _SIZE, count, -1)
        imu_density = self._scenario.accel_std**2 / self._scenario.imu_rate
        densities = np.where(with_imu > 0, imu_density, COASTING_DENSITY)
        integrals = np.array([[period**3 / 3, period**2 / 2], [period**2 / 2, period]])
        noise = np.kron(integrals, np.diag(self._in_use))
        blocks[np.arange(count), :6, np.arange(count), :6] += densities[:, None, None] * noise
        self._covariance = blocks.reshape(error.size, -1)

    def _imu_effects(self, samples: ImuBatch, end: float) -> tuple[Floats, Floats]:
        """How bias, heading and noise move position and velocity (N, 6, 5); and sample counts."""
        world, effects = self._world, np.zeros((self._count, 6, 5))
        times, robots, forces = samples[:3]
        sound = ~(
            world.suffers("frozen_imu", robots, times)
            | world.suffers("nonsense_imu", robots, times)
        )
        times, robots, forces = times[sound], robots[sound], forces[sound]
        if len(times):
            attitudes, _ = world.attitudes(robots, times)
            true = world.motion.at(robots, times)[2]
            noise = (
                attitudes.apply(forces - world.accel_biases.at(robots, times))
                - true
                - [0.0, 0.0, GRAVITY]
            )
            turned = np.cross([0.0, 0.0, 1.0], true)
            step = 1 / self._scenario.imu_rate
            once = step * np.dstack([-attitudes.as_matrix(), turned, noise]) * self._in_use[:, None]
            twice = once * (end - times + step / 2)[:, None, None]
            np.add.at(effects, robots, np.concatenate([twice, once], axis=1))
        return effects, np.bincount(robots, minlength=self._count).astype(float)

    def correct(self, ranges: RangeBatch, end: float) -> None:
        world = self._world
        times, first, second, distances, _ = select(ranges, ~ranges.outliers)
        if not len(times):
            return
        offsets = world.motion.at(first, times)[0] - world.motion.at(second, times)[0]
        lengths = np.linalg.norm(offsets, axis=1)
        directions = offsets / lengths[:, None]
        slopes = np.hstack([directions, directions * (times - end)[:, None]])
        jacobian, rows = np.zeros((len(times), self._count, _SIZE)), np.arange(len(times))
        jacobian[rows, first, :6], jacobian[rows, second, :6] = slopes, -slopes
        jacobian[rows, first, _DELAY] = jacobian[rows, second, _DELAY] = 1.0
        design = jacobian.reshape(len(times), -1)

        noise = distances - lengths - world.delays[first] - world.delays[second]
        cross = design @ self._covariance
        innovation = cross @ design.T + self._scenario.range_std**2 * np.eye(len(times))
        gain = cho_solve(cho_factor(innovation), cross).T
        self._error += gain @ (noise - design @ self._error)
        covariance = self._covariance - gain @ cross
        self._covariance = (covariance + covariance.T) / 2

    def added_to(self, truth: Kinematics) -> Kinematics:
        count = self._count
        error = centre(self._error.reshape(count, _SIZE))
        blocks = self._covariance.reshape(count, _SIZE, count, _SIZE)[:, :6, :, :6]
        blocks = blocks - blocks.mean(axis=0)
        blocks = blocks - blocks.mean(axis=2, keepdims=True)
        covariances = np.zeros((count, 9, 9))
        covariances[:, :6, :6] = blocks[np.arange(count), :, np.arange(count)]
        return replace(
            truth,
            method="bound",
            positions=truth.positions + error[:, _POSITION],
            velocities=truth.velocities + error[:, _VELOCITY],
            covariances=covariances,
        )

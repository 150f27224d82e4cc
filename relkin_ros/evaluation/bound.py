"""The best that a simulated run's sensors allow.

A Kalman filter over each robot's motion and attitude, and whatever errors its sensors have. It
starts at the true motion, linearises at the truth and is told which ranges are outliers, so it
cannot lose track. Its state is its own error, which the very noise that the estimator is given
drives. An orientation that is not exact is not used: the gyroscope behind it is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.transform import Rotation

from relkin_ros.core.errors import InputError
from relkin_ros.core.math.geometry import centre
from relkin_ros.evaluation import bound_models as models
from relkin_ros.evaluation.bound_models import ATTITUDE, DELAY, MOTION, POSITION, SIZE, VELOCITY
from relkin_ros.pipeline.records import Kinematics
from relkin_ros.simulation.scenarios import Scenario
from relkin_ros.simulation.swarm import Simulation
from relkin_ros.simulation.world import World

EPOCHS_A_SECOND = 10


def bound(scenario: Scenario, seed: int) -> Iterator[Kinematics]:
    """The bound's estimates, epoch by epoch, to be scored as any others are."""
    if scenario.range_std <= 0:
        raise InputError("the bound needs a range_std above zero")
    gyroscopes = models.integrates_gyroscopes(scenario)
    raw = scenario.orientation == "none" and not scenario.odometry
    if raw and scenario.imus and not scenario.gyroscope:
        raise InputError("the bound needs a gyroscope or an orientation, to know the IMUs' axes")
    # The odometry's orientation comes from a gyroscope, even if no IMU is published.
    imus = scenario.imus or (gyroscopes and scenario.odometry)
    simulation = Simulation(replace(scenario, imus=imus), seed)
    world, errors = simulation.world, _ErrorFilter(simulation.world)
    for epoch in range(math.floor(scenario.duration * EPOCHS_A_SECOND)):
        start, end = epoch / EPOCHS_A_SECOND, (epoch + 1) / EPOCHS_A_SECOND
        batches = simulation.measure(end)
        errors.predict(models.imu_step(world, batches.imu, start, end, scenario.imus))
        seen = [models.ranges(world, batches.ranges, end)]
        if len(batches.odometry.times):
            seen.append(models.odometry(world, simulation.odometers, batches.odometry))
        if len(batches.heights.times):
            seen.append(models.heights(world, batches.heights, end))
        if gyroscopes:
            seen.append(models.slow_swarm(world, start, end))
        errors.correct(seen)
        yield errors.added_to(simulation.truth(end), without_yaw=gyroscopes)


class _ErrorFilter:
    """It keeps only the states that the scenario leaves uncertain."""

    def __init__(self, world: World) -> None:
        scenario = world.scenario
        self._count = count = scenario.robots
        errors, stds = models.prior(world)
        uncertain = (stds > 0) | (models.walks(scenario) > 0)
        uncertain[MOTION] = uncertain[DELAY] = True
        self._kept = kept = np.flatnonzero(uncertain)
        self._error = errors[:, kept].ravel()
        self._covariance = np.diag(np.tile(stds[kept] ** 2, count))
        delays = np.flatnonzero(np.tile(kept, count) == DELAY)
        self._covariance[np.ix_(delays, delays)] += (scenario.delay / 2) ** 2

    def predict(self, step: models.Step) -> None:
        count, kept, size = self._count, self._kept, len(self._kept)
        transitions = step.transitions[:, kept[:, None], kept]
        error = np.einsum("nij,nj->ni", transitions, self._error.reshape(count, size))
        self._error = (error + step.noise[:, kept]).ravel()
        half = (transitions @ self._covariance.reshape(count, size, -1)).reshape(error.size, -1)
        blocks = (transitions @ half.T.reshape(count, size, -1)).reshape(count, size, count, -1)
        blocks[np.arange(count), :, np.arange(count)] += step.covariances[:, kept[:, None], kept]
        self._covariance = blocks.reshape(error.size, -1)

    def correct(self, observations: Sequence[models.Observations]) -> None:
        jacobians, noise, stds = map(np.concatenate, zip(*observations, strict=True))
        if not len(noise):
            return
        design = jacobians[:, :, self._kept].reshape(len(noise), -1)
        cross = design @ self._covariance
        gain = cho_solve(cho_factor(cross @ design.T + np.diag(stds**2)), cross).T
        self._error += gain @ (noise - design @ self._error)
        covariance = self._covariance - gain @ cross
        self._covariance = (covariance + covariance.T) / 2

    def added_to(self, truth: Kinematics, without_yaw: bool) -> Kinematics:
        count, size = self._count, len(self._kept)
        error = np.zeros((count, SIZE))
        error[:, self._kept] = self._error.reshape(count, size)
        error[:, MOTION] = centre(error[:, MOTION])
        blocks = self._covariance.reshape(count, size, count, size)[:, MOTION, :, MOTION]
        blocks = blocks - blocks.mean(axis=0)
        blocks = blocks - blocks.mean(axis=2, keepdims=True)
        if without_yaw:
            # The common yaw drifts without limit, and would not stay a turn if it were added.
            up, turn, fit = np.array([0.0, 0.0, 1.0]), np.zeros((count, SIZE)), np.zeros((count, 6))
            turn[:, POSITION] = fit[:, POSITION] = np.cross(up, truth.positions)
            turn[:, VELOCITY], turn[:, ATTITUDE] = np.cross(up, truth.velocities), up
            fit /= np.sum(fit**2)
            error -= turn * np.sum(fit * error[:, MOTION])
            projection = np.eye(fit.size) - np.outer(turn[:, MOTION], fit)
            blocks = (projection @ blocks.reshape(fit.size, -1) @ projection.T).reshape(
                blocks.shape
            )
        covariances = np.zeros((count, 9, 9))
        covariances[:, :6, :6] = blocks[np.arange(count), :, np.arange(count)]
        attitudes = Rotation.from_rotvec(error[:, ATTITUDE]) * Rotation.from_quat(truth.attitudes)
        return replace(
            truth,
            method="bound",
            positions=truth.positions + error[:, POSITION],
            velocities=truth.velocities + error[:, VELOCITY],
            attitudes=attitudes.as_quat(),
            covariances=covariances,
        )

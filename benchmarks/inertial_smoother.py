"""The peer for raw IMUs: GTSAM's fixed-lag smoother, with its own preintegration and ranges.

It is started at the true motion, and told the noise levels, the antenna delays and which ranges
are outliers. It computes no covariances.
"""

from __future__ import annotations

import math

import gtsam
import numpy as np

from benchmarks.smoother import START_STD, TimedSmoother, estimate_of
from relkin_ros.core.arrays import Floats
from relkin_ros.core.math.quaternions import to_matrices
from relkin_ros.evaluation.bound_models import START_TILT_STD, SWARM_SPEED, SWARM_SPEED_MEMORY
from relkin_ros.pipeline.records import Epoch, Kinematics
from relkin_ros.simulation.scenarios import Scenario
from relkin_ros.simulation.sensors import ImuBatch, RangeBatch, select
from relkin_ros.simulation.swarm import Simulation
from relkin_ros.simulation.vehicles import GRAVITY

Bias = gtsam.imuBias.ConstantBias

BIAS_LIFE = 5.0  # s. The biases walk so slowly that one for each epoch would only cost time.
INTEGRATION_DENSITY = 1e-5  # m^2 a second, which is the other peer's 1 mm an epoch
# Nothing tells where the swarm is, and GTSAM's Cholesky fails once that is too uncertain. So one
# robot is loosely held to where it started.
ANCHOR_STD = 10.0  # m
RELINEARISE = 0.02  # rad and m. GTSAM's own 0.1 is no faster here, and less accurate.


class InertialSmoother:
    """Each robot has a pose and a velocity for each epoch, and biases that last a while."""

    def __init__(self, scenario: Scenario, seed: int, in_batches_until: float) -> None:
        self.solver = TimedSmoother(in_batches_until, RELINEARISE)
        self._scenario, self._simulation = scenario, Simulation(scenario, seed)
        parameters = gtsam.PreintegrationParams.MakeSharedU(GRAVITY)
        parameters.setAccelerometerCovariance(np.eye(3) * scenario.accel_std**2 / scenario.imu_rate)
        parameters.setGyroscopeCovariance(np.eye(3) * scenario.gyro_std**2 / scenario.imu_rate)
        parameters.setIntegrationCovariance(np.eye(3) * INTEGRATION_DENSITY)
        self._rows = range(scenario.robots)
        self._integrals = [gtsam.PreintegratedImuMeasurements(parameters) for _ in self._rows]
        self._range_noise = gtsam.noiseModel.Isotropic.Sigma(1, scenario.range_std)
        self._states: list[gtsam.NavState] = []
        self._home = self._simulation.truth(0.0).positions[0]
        self._biases = [Bias() for _ in self._rows]
        self._last_samples: Floats = np.zeros((1, scenario.robots, 6))
        self._index = self._bias_index = 0
        self._stamp = self._bias_stamp = 0.0

    def update(self, epoch: Epoch) -> Kinematics:
        """Takes the epoch's samples from its own copy of the simulation, as it needs them raw."""
        stamp, graph, guesses = round(epoch.stamp, 6), gtsam.NonlinearFactorGraph(), gtsam.Values()
        ranges, imu, _, _ = self._simulation.measure(stamp)
        samples = self._samples(imu)
        if self._index:
            self._add_motion(graph, samples, stamp - self._stamp)
        else:
            self._add_priors(graph, stamp)
        self._add_ranges(graph, select(ranges, ~ranges.outliers), stamp)
        if not self._index or stamp - self._bias_stamp > BIAS_LIFE - 1e-6:
            self._add_biases(graph, guesses, stamp)
        keys = [self._keys(row) for row in self._rows]
        for (pose, velocity, _), state in zip(keys, self._states, strict=True):
            guesses.insert(pose, state.pose())
            guesses.insertPoint3(velocity, state.velocity())

        values = self.solver.solve(graph, guesses, keys, stamp)

        self._states = [
            gtsam.NavState(values.atPose3(pose), values.atPoint3(velocity))
            for pose, velocity, _ in keys
        ]
        self._biases = [values.atConstantBias(bias) for _, _, bias in keys]
        self._index, self._stamp = self._index + 1, stamp
        return estimate_of(epoch.stamp, self._simulation.robots, self._motion())

    def _keys(self, row: int, back: int = 0) -> tuple[int, int, int]:
        """Of the pose, the velocity and the biases."""
        count = self._scenario.robots
        pose = 3 * ((self._index - back) * count + row)
        return pose, pose + 1, 3 * (self._bias_index * count + row) + 2

    def _motion(self) -> Floats:
        return np.array([(state.position(), state.velocity()) for state in self._states])

    def _samples(self, imu: ImuBatch) -> Floats:
        """(ticks, N, 6): means of successive samples, as GTSAM holds each one over its step."""
        samples = np.hstack([imu.specific_forces, imu.angular_velocities])
        samples = np.concatenate([self._last_samples, samples.reshape(-1, len(self._rows), 6)])
        self._last_samples = samples[-1:]
        return (samples[1:] + samples[:-1]) / 2

    def _add_priors(self, graph: gtsam.NonlinearFactorGraph, stamp: float) -> None:
        truth = self._simulation.truth(stamp)
        stds = np.array([START_TILT_STD, START_TILT_STD, *[START_STD] * 4])
        for row, attitude in enumerate(to_matrices(truth.attitudes)):
            state = gtsam.NavState(
                gtsam.Rot3(attitude), truth.positions[row], truth.velocities[row]
            )
            pose, velocity, _ = self._keys(row)
            graph.addPriorPose3(pose, state.pose(), gtsam.noiseModel.Diagonal.Sigmas(stds))
            graph.addPriorPoint3(velocity, state.velocity(), _isotropic(START_STD))
            self._states.append(state)

    def _add_biases(
        self, graph: gtsam.NonlinearFactorGraph, guesses: gtsam.Values, stamp: float
    ) -> None:
        scenario, before = self._scenario, [self._keys(row)[2] for row in self._rows]
        self._bias_index, self._bias_stamp = self._bias_index + 1, stamp
        walks = np.array([scenario.bias_walk, scenario.gyro_bias_walk]) * math.sqrt(BIAS_LIFE)
        stds = walks if self._index else [scenario.bias_std, scenario.gyro_bias_std]
        noise = gtsam.noiseModel.Diagonal.Sigmas(np.repeat(stds, 3))
        for row, old in enumerate(before):
            new = self._keys(row)[2]
            guesses.insert(new, self._biases[row])
            if self._index:
                graph.add(gtsam.BetweenFactorConstantBias(old, new, Bias(), noise))
            else:
                graph.add(gtsam.PriorFactorConstantBias(new, Bias(), noise))

    def _add_motion(self, graph: gtsam.NonlinearFactorGraph, samples: Floats, step: float) -> None:
        """Tie each robot to its last epoch through its IMU's samples, and predict it."""
        # The bound's prior on the swarm's speed, shared out. Nothing else holds the common tilt.
        slow = _isotropic(SWARM_SPEED * math.sqrt(len(self._rows) * SWARM_SPEED_MEMORY / step))
        for row, (integral, bias) in enumerate(zip(self._integrals, self._biases, strict=True)):
            integral.resetIntegrationAndSetBias(bias)
            for sample in samples[:, row]:
                integral.integrateMeasurement(sample[:3], sample[3:], step / len(samples))
            (was_at, was_moving, _), (at, moving, biases) = self._keys(row, 1), self._keys(row)
            graph.add(gtsam.ImuFactor(was_at, was_moving, at, moving, biases, integral))
            graph.addPriorPoint3(moving, np.zeros(3), slow)
            self._states[row] = integral.predict(self._states[row], bias)
        graph.add(gtsam.GPSFactor(self._keys(0)[0], self._home, _isotropic(ANCHOR_STD)))

    def _add_ranges(
        self, graph: gtsam.NonlinearFactorGraph, ranges: RangeBatch, stamp: float
    ) -> None:
        """A native factor knows only the epoch's end, so each range is carried there first."""
        motion, delays = self._motion(), self._simulation.world.delays
        first, second = ranges.first, ranges.second
        offsets, velocities = (motion[first] - motion[second]).swapaxes(0, 1)
        then = offsets + velocities * (ranges.times - stamp)[:, None]
        change = np.linalg.norm(offsets, axis=1) - np.linalg.norm(then, axis=1)
        distances = ranges.distances - delays[first] - delays[second] + change
        for one, other, distance in zip(first.tolist(), second.tolist(), distances, strict=True):
            ends = self._keys(one)[0], self._keys(other)[0]
            graph.add(gtsam.RangeFactorPose3(*ends, distance, self._range_noise))


def _isotropic(std: float) -> gtsam.noiseModel.Base:
    return gtsam.noiseModel.Isotropic.Sigma(3, std)

"""The peer: GTSAM's incremental fixed-lag smoother, over position, velocity and bias in 3-D.

It is started at the true motion and told the true noise levels. It computes no covariances.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Mapping
from itertools import chain

import gtsam
import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.math import quaternions
from relkin_ros.core.math.geometry import centre
from relkin_ros.pipeline.records import Edm, Epoch, Frame, Kinematics, Status
from relkin_ros.simulation.scenarios import Scenario
from relkin_ros.simulation.swarm import Simulation

LAG = 2.0  # s
START_STD = 0.1  # m and m/s
# The IMU alone gives 1e-4, at which GTSAM's Cholesky fails. Its QR copes, but takes four times as
# long for errors that are 1 % smaller.
POSITION_STEP_STD = 1e-3  # m an epoch


class TimedSmoother:
    """It counts only the time inside GTSAM, and not the Python that builds the factors.

    Most of that time goes to marginalising, which solves the whole window again. Until
    `in_batches_until` it does so only once a second, which makes the lag up to a second longer.
    """

    def __init__(self, in_batches_until: float = 0.0, relinearise: float = 0.1) -> None:
        self.seconds: list[float] = []
        self._in_batches_until = in_batches_until
        parameters = gtsam.ISAM2Params()
        parameters.setRelinearizeThreshold(relinearise)
        parameters.findUnusedFactorSlots = True
        self._smoother = gtsam.IncrementalFixedLagSmoother(LAG, parameters)

    def solve(
        self,
        graph: gtsam.NonlinearFactorGraph,
        guesses: gtsam.Values,
        keys: Iterable[Iterable[int]],
        stamp: float,
    ) -> gtsam.Values:
        """`keys` are each robot's variables of this epoch."""
        # A batch ends on a whole second, when GTSAM relinearises too: one pass serves both.
        kept_as = math.floor(stamp) + 1.0 if stamp < self._in_batches_until else stamp
        stamps = dict.fromkeys(chain.from_iterable(keys), kept_as)
        start = time.thread_time()
        self._smoother.update(graph, guesses, stamps)
        values = self._smoother.calculateEstimate()
        self.seconds.append(time.thread_time() - start)
        return values


def estimate_of(stamp: float, robots: tuple[str, ...], states: Floats) -> Kinematics:
    """`states` starts with each robot's position and velocity."""
    statuses = (Status.OK,) * len(robots)
    estimate = Kinematics.unknown(stamp, "gtsam", 3, "", robots, statuses, Frame.IMU)
    estimate.positions[:], estimate.velocities[:] = centre(states.swapaxes(0, 1)[:2])
    return estimate


class Smoother:
    """Each robot has a position and a velocity for each epoch, and one bias for all time."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.solver = TimedSmoother()
        self._scenario, self._simulation = scenario, Simulation(scenario, seed)
        self._rows = {robot: row for row, robot in enumerate(scenario.names)}
        self._range_noise = gtsam.noiseModel.Isotropic.Sigma(1, self._scenario.range_std)
        self._state = np.zeros((len(self._rows), 3, 3))  # position, velocity and bias
        self._index = 0

    def update(self, epoch: Epoch) -> Kinematics:
        graph, guesses = gtsam.NonlinearFactorGraph(), gtsam.Values()
        if self._index:
            self._add_motion(graph, epoch)
        else:
            self._add_priors(graph, epoch.stamp)
        self._add_ranges(graph, epoch.edm)
        keys = [self._keys(row) for row in self._rows.values()]
        for robot_keys, state in zip(keys, self._state, strict=True):
            for key, vector in zip(robot_keys, state[: 2 if self._index else 3], strict=False):
                guesses.insertPoint3(key, vector)

        values = self.solver.solve(graph, guesses, keys, epoch.stamp)
        self._state = np.array([[values.atPoint3(key) for key in robot] for robot in keys])
        self._index += 1
        return estimate_of(epoch.stamp, self._simulation.robots, self._state)

    def _keys(self, row: int, back: int = 0) -> tuple[int, int, int]:
        position = 3 * ((self._index - back) * len(self._rows) + row)
        return position, position + 1, 3 * row + 2

    def _add_priors(self, graph: gtsam.NonlinearFactorGraph, stamp: float) -> None:
        truth = self._simulation.truth(stamp)
        self._state[:, 0], self._state[:, 1] = truth.positions, truth.velocities
        stds = (START_STD, START_STD, self._scenario.bias_std)
        for row, state in enumerate(self._state):
            for key, vector, std in zip(self._keys(row), state, stds, strict=True):
                graph.add(_linear_factor({key: np.eye(3)}, vector, std))

    def _add_motion(self, graph: gtsam.NonlinearFactorGraph, epoch: Epoch) -> None:
        """Tie each robot to its last epoch through its IMU's increments, and predict it."""
        imus, step = epoch.accelerations, epoch.accelerations.duration
        if imus.robots != self._simulation.robots:
            raise RuntimeError(f"the peer needs every IMU, but at {epoch.stamp} s some are missing")
        density = self._scenario.accel_std**2 / self._scenario.imu_rate
        one = np.eye(3)
        for row, attitude in enumerate(quaternions.to_matrices(imus.attitudes)):
            state, drift = self._state[row], attitude @ self._state[row, 2]
            (was_at, was_moving, bias), (at, moving, _) = self._keys(row, back=1), self._keys(row)
            moved = imus.position_increments[row] - drift * step**2 / 2
            terms = {at: one, was_at: -one, was_moving: -step * one}
            graph.add(_linear_factor(terms, moved, POSITION_STEP_STD))
            terms = {moving: one, was_moving: -one, bias: step * attitude}
            graph.add(_linear_factor(terms, imus.velocity_increments[row], (density * step) ** 0.5))
            state[0] += state[1] * step + moved
            state[1] += imus.velocity_increments[row] - drift * step

    def _add_ranges(self, graph: gtsam.NonlinearFactorGraph, edm: Edm) -> None:
        """A native factor knows only the epoch's end, so each range is carried there first."""
        rows = np.array([self._rows[robot] for robot in edm.robots])
        first, second = rows[edm.first], rows[edm.second]
        offsets, velocities, _ = (self._state[first] - self._state[second]).swapaxes(0, 1)
        then = offsets + velocities * edm.time_offsets[:, None]
        change = np.linalg.norm(offsets, axis=1) - np.linalg.norm(then, axis=1)
        distances = np.sqrt(edm.squared_distances) + change
        for one, other, distance in zip(first.tolist(), second.tolist(), distances, strict=True):
            ends = self._keys(one)[0], self._keys(other)[0]
            graph.add(gtsam.RangeFactor3(*ends, distance, self._range_noise))


def _linear_factor(
    terms: Mapping[int, Floats], target: Floats, std: float
) -> gtsam.NonlinearFactor:
    """The sum of each variable times its matrix is `target`."""
    zeros, noise = gtsam.Values(), gtsam.noiseModel.Isotropic.Sigma(3, std)
    for key in terms:
        zeros.insertPoint3(key, np.zeros(3))
    factor = gtsam.JacobianFactor(*chain.from_iterable(terms.items()), target, noise)
    return gtsam.LinearContainerFactor(factor, zeros)

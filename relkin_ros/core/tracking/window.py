"""A few seconds of raw ranges, fitted with trajectories that the IMUs dictate.

Robot i is at p + v·t + ∬R(f - b), with t from the window's middle. That is linear in p, v and the
bias b. With a yaw reference for each robot, it is also linear in the sine and cosine of that yaw.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from relkin_ros.core.arrays import Floats, Indices
from relkin_ros.core.geometry import centre
from relkin_ros.core.tracking import ranging, rigid
from relkin_ros.core.tracking.filter import BIAS_STD, Layout
from relkin_ros.core.tracking.observations import Ranges
from relkin_ros.core.tracking.wander import Wander
from relkin_ros.core.tracking.work import Work


@dataclass(frozen=True)
class WindowData:
    """W epochs of n robots, numbered from 0."""

    period: float
    ranges: Ranges
    epochs: Indices  # of each range
    velocity_inputs: Floats  # (W, n, D, 4): each increment per unit of bias, then as measured
    position_inputs: Floats
    densities: Floats  # (n, D), of the IMUs' white noise
    drifts: Floats  # (n, D), the densities of their biases' random walks
    delays: Floats
    delay_precision: Floats

    def around_middle(self, seconds: float) -> WindowData:
        near = np.abs(self.times[self.epochs]) <= seconds
        return replace(self, ranges=self.ranges.select(near), epochs=self.epochs[near])

    def integrated(self, yaws: Floats) -> tuple[Floats, Floats, Floats]:
        """Positions and velocities from mid-window, and each epoch's step, as the inputs are."""
        times, middle = self.times, len(self.times) // 2
        steps = yaws @ self.velocity_inputs
        velocities = np.cumsum(steps, axis=0)
        positions = np.cumsum(yaws @ self.position_inputs + (velocities - steps) * self.period, 0)
        positions -= positions[middle] + velocities[middle] * times[:, None, None, None]
        return positions, velocities - velocities[middle], steps

    def measured_paths(self) -> Floats:
        """(W, n, D): what the IMUs, as they read, add to straight lines."""
        return self.integrated(np.eye(self.velocity_inputs.shape[2]))[0][..., 3]

    @property
    def times(self) -> Floats:
        count = len(self.velocity_inputs)
        return np.arange(-(count // 2), count - count // 2, dtype=np.float64) * self.period


@dataclass(frozen=True)
class Fit:
    """`parameters` has a row for each robot, laid out as the filter's state, at mid-window."""

    parameters: Floats
    cost: float


class Window:
    def __init__(
        self, data: WindowData, headings: Floats | None = None, relaxed: bool = False
    ) -> None:
        """With `headings`, a correction to each is a parameter too.

        `relaxed` adds a gain on the horizontal increments. Correction and gain together are any
        yaw, so the fit needs no guess at the headings.
        """
        count, dimension = data.velocity_inputs.shape[1:3]
        self.data, self.headings, self.relaxed = data, headings, relaxed
        self.layout = layout = Layout(dimension, headings is not None)
        range_std = float(np.sqrt(np.median(data.ranges.variances)))
        self.wander = Wander(len(data.times) * data.period, data.densities, data.drifts, range_std)
        self._wandering = slice(layout.size, layout.size + self.wander.size)
        self.shape = (count, self._wandering.stop + relaxed)
        yaws = rigid.yaw_rotations(np.zeros(count) if headings is None else headings, dimension)
        positions, velocities, steps = data.integrated(yaws)
        self.bias_paths, self._measured_paths = positions[..., :3], positions[..., 3]

        ranges, self._ends = data.ranges, []
        ages = ranges.ages[:, None, None]
        for end, robots in enumerate((ranges.first, ranges.second)):
            at = (data.epochs, robots)
            inputs = positions[at] - ages * (velocities[at] - 0.5 * ages * steps[at] / data.period)
            if ranges.levers is not None:
                inputs[:, :, 3] += np.einsum("mij,mj->mi", yaws[robots], ranges.levers[:, end])
            self._ends.append((robots, *self._basis(inputs, robots, self.range_times, 0)))
        everyone, ends = np.arange(count), np.full(count, data.times[-1])
        self._final = (
            self._basis(positions[-1], everyone, ends, 0),
            self._basis(velocities[-1], everyone, ends, 1),
        )
        to_sensor = steps[-1, :, :, :3].transpose(0, 2, 1) / data.period
        self._final_bias = to_sensor @ self.wander.basis(everyone, ends, 2)

        self._mean = np.zeros(self.shape)
        self._mean[:, layout.delay] = data.delays
        prior = np.zeros(self.shape)
        prior[:, layout.bias] = BIAS_STD**-2
        prior[:, layout.delay + 1 :] = 1.0
        self.precision = np.diag(prior.ravel())
        self._faint_precision = 1.0 / np.median(data.ranges.distances) ** 2
        delays = np.arange(count) * self.shape[1] + layout.delay
        self.precision[np.ix_(delays, delays)] = data.delay_precision

    @property
    def range_times(self) -> Floats:
        return self.data.times[self.data.epochs] - self.data.ranges.ages

    def paths(self, parameters: Floats | None = None) -> Floats:
        """(W, n, D): what the IMUs add to straight lines, less the biases in `parameters`."""
        if parameters is None:
            return self._measured_paths
        biases = parameters[:, self.layout.bias, None]
        return self._measured_paths + (self.bias_paths @ biases)[..., 0]

    def motions(self, parameters: Floats) -> Floats:
        """(W, n, 2D): positions and velocities at each epoch."""
        layout, times = self.layout, self.data.times
        positions = parameters[:, layout.position] + self.paths(parameters)
        positions += times[:, None, None] * parameters[:, layout.velocity]
        return np.concatenate([positions, np.gradient(positions, times, axis=0)], axis=2)

    def guess(self, motion: Floats) -> Floats:
        parameters = self._mean.copy()
        parameters[:, self.layout.motion] = motion
        if self.relaxed:
            parameters[:, -1] = -1.0
        return parameters

    def from_end(self, state: Floats) -> Floats:
        """The parameters that lead to this state of the filter's, at the window's end."""
        layout, parameters = self.layout, np.zeros(self.shape)
        parameters[:, : layout.delay + 1] = state[:, : layout.delay + 1]
        for part in (layout.velocity, layout.position):
            parameters[:, part] += state[:, part] - self.at_end(parameters)[0][:, part]
        return parameters

    def errors(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Each range's residual, in standard deviations, and its direction."""
        ranges, delays = self.data.ranges, parameters[:, self.layout.delay]
        here, there = (
            known + np.einsum("mdp,mp->md", basis, parameters.take(robots, 0))
            for robots, basis, known in self._ends
        )
        lengths, rows = ranging.lengths_and_rows(here - there)
        residuals = ranges.distances - lengths - delays[ranges.first] - delays[ranges.second]
        return residuals / np.sqrt(ranges.variances), rows[:, :-1]

    def jacobian(self, directions: Floats) -> Floats:
        """Of the modelled ranges, in metres: (M, n·P)."""
        jacobian, each = np.zeros((len(directions), *self.shape)), np.arange(len(directions))
        for sign, (robots, basis, _) in zip((1.0, -1.0), self._ends, strict=True):
            rows = np.einsum("md,mdp->mp", sign * directions, basis)
            rows[:, self.layout.delay] = 1.0
            jacobian[each, robots] = rows
        return jacobian.reshape(len(directions), -1)

    def weights(self, errors: Floats) -> Floats:
        """Square roots of the robust weights."""
        return np.sqrt(ranging.robust_weights(errors**2))

    def information(self, weighted_jacobian: Floats) -> Floats:
        """The posterior's precision. A faint prior holds what the window cannot see."""
        matrix = weighted_jacobian.T @ weighted_jacobian + self.precision
        matrix.flat[:: len(matrix) + 1] += self._faint_precision
        matrix.flat[:: len(matrix) + 1] *= 1.0 + 1e-12
        return matrix

    def weighted_jacobian(self, errors: Floats, directions: Floats) -> Floats:
        scales = self.weights(errors) / np.sqrt(self.data.ranges.variances)
        return self.jacobian(directions) * scales[:, None]

    def gradient(self, parameters: Floats, weighted_jacobian: Floats, errors: Floats) -> Floats:
        pull = self.precision @ (parameters - self._mean).ravel()
        return weighted_jacobian.T @ (errors * self.weights(errors)) - pull

    def solve(self, parameters: Floats, steps: int, hopeless: float = np.inf) -> Work[Fit]:
        """Levenberg-Marquardt. It gives up once it is on no course to get under `hopeless`."""
        errors, directions = self.errors(parameters)
        cost, damping = self._cost(parameters, errors), 1e-5
        for _ in range(steps):
            jacobian = self.weighted_jacobian(errors, directions)
            matrix = self.information(jacobian)
            gradient = self.gradient(parameters, jacobian, errors)
            gain = 0.0
            for _ in range(5):
                damped = matrix + np.diag(damping * (matrix.diagonal() + matrix.diagonal().mean()))
                trial = self._moved(parameters, np.linalg.solve(damped, gradient))
                trial_errors, trial_directions = self.errors(trial)
                gain = cost - self._cost(trial, trial_errors)
                damping *= 0.1 if gain > 0 else 30.0
                if gain > 0:
                    parameters, errors, directions = trial, trial_errors, trial_directions
                    cost -= gain
                    break
            yield 0.25 + 8e-6 * jacobian.size
            if gain < 0.1 + 1e-4 * cost or cost - steps * gain > hopeless:
                break
        return Fit(parameters, cost)

    def at_end(self, parameters: Floats) -> tuple[Floats, Floats]:
        """The filter's state at the window's end, and each robot's Jacobian of it."""
        layout, state = self.layout, parameters[:, : self.layout.size].copy()
        jacobians = np.tile(np.eye(layout.size, self.shape[1]), (len(state), 1, 1))
        jacobians[:, layout.bias, self._wandering] = self._final_bias
        state[:, layout.bias] = (jacobians[:, layout.bias] @ parameters[:, :, None])[:, :, 0]
        for part, (basis, known) in zip(
            (layout.position, layout.velocity), self._final, strict=True
        ):
            state[:, part] = known + np.einsum("ndp,np->nd", basis, parameters)
            jacobians[:, part] = basis
        if self.headings is not None:
            state[:, layout.heading] += self.headings
        return state, jacobians

    def _basis(
        self, inputs: Floats, robots: Indices, times: Floats, order: int
    ) -> tuple[Floats, Floats]:
        """Of positions (order 0) or velocities (1): the part per parameter, and the known part."""
        layout, known = self.layout, np.ascontiguousarray(inputs[:, :, 3])
        basis = np.zeros((len(inputs), layout.dimension, self.shape[1]))
        axes = np.eye(layout.dimension)
        basis[:, :, layout.position] = axes * (order == 0)
        basis[:, :, layout.velocity] = times[:, None, None] ** (1 - order) * axes
        if self.wander.size:
            basis[:, :, self._wandering] = self.wander.basis(robots, times, order)
        basis[:, :, layout.bias] = inputs[:, :, :3]
        if layout.own_headings:
            basis[:, :, layout.heading] = known @ rigid.SKEW[layout.dimension][-1].T
        if self.relaxed:
            # The yaw would turn the bias too. Let each component stand for its turned self.
            basis[:, :2, -1] = known[:, :2]
        return basis, known

    def _cost(self, parameters: Floats, errors: Floats) -> float:
        offsets = (parameters - self._mean).ravel()
        return float(ranging.robust_costs(errors**2).sum() + offsets @ self.precision @ offsets)

    def _moved(self, parameters: Floats, step: Floats) -> Floats:
        layout, step = self.layout, step.reshape(self.shape)
        moved = parameters + step
        reader = rigid.turn_reader(rigid.turn_directions(centre(parameters[:, layout.position])))
        turn = reader @ step[:, layout.position].ravel()
        for part in (layout.position, layout.velocity):
            moved[:, part] = rigid.step_along_arcs(centre(parameters[:, part]), step[:, part], turn)
        return moved

"""The swarm's Gaussian state, and how it moves between epochs."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.tracking import rigid
from relkin_ros.core.tracking.observations import Inertia, pad

BIAS_STD = 0.25  # m/s², an uncalibrated MEMS accelerometer
ACCELERATION_STD = 1.0  # m/s², of a robot whose IMU is not in use
SHARED_DELAY_STD = 0.25  # m at each end of a range, common to one make of radio
OWN_DELAY_STD = 0.08  # m, from one radio to the next
ACCELERATION_MEMORY = 2.0  # s, over which an unmeasured acceleration fades
MOST_DRAG = 0.25  # 1/s
BIAS_DRIFT = 2e-3  # 1/s², times the accelerometer's noise density
HEADING_DRIFT = 2e-3  # rad²·s²/m², likewise
ERROR_DRIFT = 0.6  # 1/s², times the learnt density beyond that noise


def delay_prior(count: int) -> Floats:
    return SHARED_DELAY_STD**2 + OWN_DELAY_STD**2 * np.eye(count)


def bias_drifts(whites: Floats, densities: Floats) -> Floats:
    """What an IMU errs by beyond its white noise changes slowly, as a drifting bias would."""
    return BIAS_DRIFT * whites + ERROR_DRIFT * np.maximum(densities - 3 * whites, 0.0)


class Layout:
    """Where each quantity sits in one robot's row of the state."""

    def __init__(self, dimension: int, own_headings: bool) -> None:
        self.dimension = dimension
        self.own_headings = own_headings
        self.position = slice(0, dimension)
        self.velocity = slice(dimension, 2 * dimension)
        self.motion = slice(0, 2 * dimension)
        # A robot needs a bias if its IMU drives it, and an acceleration if not. They share a place.
        self.bias = slice(2 * dimension, 2 * dimension + 3)
        self.acceleration = slice(2 * dimension, 3 * dimension)
        self.delay = 2 * dimension + 3
        self.heading = self.delay + 1
        self.size = self.heading + own_headings


class SwarmFilter:
    """`placed` robots have a position. `driven` ones follow their IMUs, and fix the axes."""

    def __init__(self, dimension: int, own_headings: bool) -> None:
        self.layout = Layout(dimension, own_headings)
        self.state = np.zeros((0, self.layout.size))
        self.covariance = np.zeros((0, 0))
        self.placed: Mask = np.zeros(0, bool)
        self.driven: Mask = np.zeros(0, bool)
        self.drag = 0.0  # 1/s, at which velocities fade while no robot is driven

    @property
    def positions(self) -> Floats:
        return self.state[:, self.layout.position]

    @property
    def velocities(self) -> Floats:
        return self.state[:, self.layout.velocity]

    @property
    def delays(self) -> Floats:
        return self.state[:, self.layout.delay]

    @property
    def headings(self) -> Floats:
        own = self.layout.own_headings
        return self.state[:, self.layout.heading] if own else np.zeros(len(self.state))

    @property
    def blocks(self) -> Floats:
        """The covariance, viewed as (N, S, N, S)."""
        return self.covariance.reshape(*self.state.shape, *self.state.shape)

    def indices(self, robots: Indices, part: slice | int) -> Indices:
        """Rows of the covariance, robot by robot."""
        columns = np.atleast_1d(np.arange(self.layout.size)[part])
        return (robots[:, None] * self.layout.size + columns).ravel()

    def grow(self, size: int) -> None:
        known = len(self.state)
        self.state = pad(self.state, size)
        self.covariance = pad(self.covariance, self.state.size, axes=2)
        self.placed, self.driven = pad(self.placed, size), pad(self.driven, size)
        for robot in range(known, size):
            self.renew_delay(robot, np.arange(robot))

    def lay_out(self, layout: Layout) -> None:
        """Add the headings to the state, at zero, or drop them."""
        size, kept = len(self.state), slice(min(layout.size, self.layout.size))
        state, blocks = np.zeros((size, layout.size)), np.zeros((size, layout.size) * 2)
        state[:, kept], blocks[:, kept, :, kept] = (
            self.state[:, kept],
            self.blocks[:, kept, :, kept],
        )
        self.layout, self.state, self.covariance = layout, state, blocks.reshape(state.size, -1)

    def renew_delay(self, robot: int, peers: Indices) -> None:
        """An unknown radio's delay is its peers' mean, give or take."""
        delay = self.layout.delay
        if len(peers) == 0:
            self.reset(np.array([robot]), delay, 0.0, delay_prior(1))
            return
        row, others = robot * self.layout.size + delay, self.indices(peers, delay)
        shared = self.covariance[others].mean(axis=0)
        self.covariance[row] = self.covariance[:, row] = shared
        self.covariance[row, row] = shared[others].mean() + OWN_DELAY_STD**2 * (1 + 1 / len(peers))
        self.state[robot, delay] = self.delays[peers].mean()

    def reset(
        self, robots: Indices, part: slice | int, mean: Floats | float, spread: Floats | float
    ) -> None:
        """Replace a part of some robots' state, given one variance or their joint covariance."""
        rows = self.indices(robots, part)
        self.state[robots, part] = mean
        self.covariance[rows] = 0.0
        self.covariance[:, rows] = 0.0
        joint = np.eye(len(rows)) * spread if np.ndim(spread) == 0 else spread
        self.covariance[np.ix_(rows, rows)] = joint

    def unplace(self, robots: Indices) -> None:
        self.reset(robots, self.layout.motion, 0.0, 0.0)
        self.placed[robots] = False

    def undrive(self, robots: Indices) -> None:
        self.reset(robots, self.layout.bias, 0.0, ACCELERATION_STD**2)
        self.driven[robots] = False

    def match_drag(self, jerk_density: float, period: float) -> None:
        """Choose the drag at which the model's robots would keep to the speeds that we see.

        Without it they would speed up for ever, and a slow swarm's noise would pass for motion.
        """
        speed = float(np.mean(self.velocities[self.placed] ** 2)) + 1e-12
        self.drag = min(jerk_density * ACCELERATION_MEMORY**2 / 2 / speed, MOST_DRAG, 0.3 / period)

    def loosen(self, offsets: Floats, inertia: Inertia) -> None:
        """Allow that each robot has strayed by its (N, D) offset within the last half second."""
        layout, span = self.layout, 0.5
        stds = np.zeros_like(self.state)
        stds[:, layout.position] = offsets
        stds[:, layout.velocity] = offsets / span
        surges = np.minimum(offsets / span**2, ACCELERATION_STD)
        stds[:, layout.acceleration] = surges
        in_sensor_frame = np.sqrt(np.einsum("nd,nds->ns", surges**2, inertia.rotations**2))
        stds[self.driven, layout.bias] = in_sensor_frame[self.driven]
        self.covariance.flat[:: self.state.size + 1] += stds.ravel() ** 2

    def measured(self, inertia: Inertia, period: float) -> tuple[Floats, Floats, Floats]:
        """The increments of position and velocity in our frame, less bias, and the rotations."""
        rotations = inertia.rotations
        position, velocity = inertia.position_increments, inertia.velocity_increments
        if self.layout.own_headings:
            yaws = rigid.yaw_rotations(self.headings, self.layout.dimension)
            rotations = yaws @ rotations
            position = (yaws @ position[:, :, None])[:, :, 0]
            velocity = (yaws @ velocity[:, :, None])[:, :, 0]
        bias = (rotations @ self.state[:, self.layout.bias, None])[:, :, 0]
        return position - bias * (period**2 / 2), velocity - bias * period, rotations

    def transition(self, inertia: Inertia, period: float) -> tuple[Floats, Floats]:
        """The state one epoch on, and each robot's Jacobian (N, S, S)."""
        layout = self.layout
        driven = self.driven & self.placed
        jacobians = _models(layout.dimension, layout.size, period)[0][self._kinds()]
        if self.drag:
            axes = np.eye(layout.dimension) * self.drag * period
            jacobians[:, layout.position, layout.velocity] -= axes * period / 2
            jacobians[:, layout.velocity, layout.velocity] -= axes
        state = (jacobians @ self.state[:, :, None])[:, :, 0]
        if driven.any():
            position, velocity, rotations = self.measured(inertia, period)
            share = driven[:, None].astype(float)
            state[:, layout.position] += share * position
            state[:, layout.velocity] += share * velocity
            rotations = share[:, :, None] * rotations
            jacobians[:, layout.position, layout.bias] -= rotations * (period**2 / 2)
            jacobians[:, layout.velocity, layout.bias] -= rotations * period
            if layout.own_headings:
                yaw = rigid.SKEW[layout.dimension][-1].T
                jacobians[:, layout.position, layout.heading] = share * position @ yaw
                jacobians[:, layout.velocity, layout.heading] = share * velocity @ yaw
        return state, jacobians

    def predict(self, inertia: Inertia, period: float, densities: Floats) -> None:
        """`densities` (N, D) are of acceleration noise for driven robots, else of jerk."""
        layout = self.layout
        self.state, jacobians = self.transition(inertia, period)
        rows, total = (*self.state.shape, -1), self.state.size
        half = (jacobians @ self.covariance.reshape(rows)).reshape(total, total)
        self.covariance = (jacobians @ half.T.reshape(rows)).reshape(total, total)
        scales = np.ones(self.state.shape)
        scales[:, : 3 * layout.dimension] = np.tile(np.sqrt(densities), 3)
        noises = _models(layout.dimension, layout.size, period)[1][self._kinds()]
        noises *= scales[:, :, None] * scales[:, None]
        driven, whites = (self.driven & self.placed)[:, None], inertia.densities[:, None]
        drifts = period * bias_drifts(whites, densities) * driven
        rotations = inertia.rotations
        noises[:, layout.bias, layout.bias] += rotations.transpose(0, 2, 1) @ (
            drifts[:, :, None] * rotations
        )
        if layout.own_headings:
            noises[:, layout.heading, layout.heading] = (
                period * HEADING_DRIFT * (whites * driven)[:, 0]
            )
        robots = np.arange(len(self.state))
        self.blocks[robots, :, robots] += noises

    def _kinds(self) -> Indices:
        return self.placed * (1 + self.driven.astype(np.intp))


@lru_cache(maxsize=8)
def _models(dimension: int, size: int, dt: float) -> tuple[Floats, Floats]:
    """Transitions and unit process noises of an unplaced, an undriven and a driven robot."""
    transitions, noises = np.tile(np.eye(size), (3, 1, 1)), np.zeros((3, size, size))
    axes, two, three = np.eye(dimension), 2 * dimension, 3 * dimension
    fade = np.exp(-dt / ACCELERATION_MEMORY)
    transitions[1, :three, :three] = np.kron([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, fade]], axes)
    transitions[2, :two, :two] = np.kron([[1, dt], [0, 1]], axes)
    thrice_integrated = np.array(
        [
            [dt**5 / 20, dt**4 / 8, dt**3 / 6],
            [dt**4 / 8, dt**3 / 3, dt**2 / 2],
            [dt**3 / 6, dt**2 / 2, dt],
        ]
    )
    noises[1, :three, :three] = np.kron(thrice_integrated, axes)
    noises[2, :two, :two] = np.kron(thrice_integrated[1:, 1:], axes)
    return transitions, noises

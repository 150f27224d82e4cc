"""The swarm's Gaussian state."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.tracking.observations import pad

BIAS_STD = 0.25  # m/s², an uncalibrated MEMS accelerometer
ACCELERATION_STD = 1.0  # m/s², of a robot whose IMU is not in use
SHARED_DELAY_STD = 0.2  # m at each end of a range, common to one make of radio
OWN_DELAY_STD = 0.08  # m, from one radio to the next


def delay_prior(count: int) -> Floats:
    return SHARED_DELAY_STD**2 + OWN_DELAY_STD**2 * np.eye(count)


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
        state[:, kept] = self.state[:, kept]
        blocks[:, kept, :, kept] = self.blocks[:, kept, :, kept]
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

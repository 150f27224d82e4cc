"""Robots that take velocities on their own axes, as from `cmd_vel`. States hold x, y, z and yaw."""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.simulation.motion import Integrated, Sinusoids

SEPARATION = 2.0  # m between any two robots at the start
FASTEST_TURN, TURN_ACCELERATION = 2.0, 4.0  # rad/s and rad/s^2


def scattered(count: int, size: float, rng: np.random.Generator) -> Floats:
    """(N, 4) random places and yaws on the floor, in a square that grows if it is too small."""
    size, poses = max(size, 1.6 * SEPARATION * math.sqrt(count)), np.zeros((0, 4))
    while len(poses) < count:
        pose = rng.uniform(-0.5, 0.5, 4) * [size, size, 0.0, math.tau]
        if (np.linalg.norm((poses - pose)[:, :2], axis=1) >= SEPARATION).all():
            poses = np.vstack([poses, pose])
    return poses


class Drive(Integrated):
    """A velocity loop on top of an actuator that lags."""

    GAIN: float  # 1/s
    LAG: float  # s

    def command(self, robot: int, linear: Floats, turn: float) -> None:
        """Hold these velocities from the latest time that has been asked for."""
        self._commands[robot, :3] = linear / max(1.0, math.hypot(*linear) / self._max_speed)
        self._commands[robot, 3] = min(max(turn, -FASTEST_TURN), FASTEST_TURN)

    def _lagged(self, now: Floats, wanted: Floats) -> Floats:
        return now + (wanted - now) * (self.TICK / self.LAG)

    def _yaw_acceleration(self, state: Floats, rates: Floats) -> Floats:
        wanted = (self.GAIN * (rates - state[1, :, 3])).clip(-TURN_ACCELERATION, TURN_ACCELERATION)
        return self._lagged(state[2, :, 3], wanted)


class DifferentialDrives(Drive):
    """They move only along their noses."""

    GAIN, LAG = 5.0, 0.05
    GRIP = 20.0  # 1/s, at which the tyres take up what the integration leaves sideways

    def _next_acceleration(self, state: Floats, time: float) -> Floats:
        reached = np.zeros_like(state[2])
        reached[:, 3] = self._yaw_acceleration(state, self._commands[:, 3])
        noses = np.exp(1j * state[0, :, 3])
        velocity, acceleration = (state[1:, :, 0] + 1j * state[1:, :, 1]) / noses
        limit = self._max_acceleration
        wanted = (self.GAIN * (self._commands[:, 0] - velocity.real)).clip(-limit, limit)
        surge = self._lagged(acceleration.real, wanted)
        speed = velocity.real + (acceleration.real + surge) * (self.TICK / 2)
        rate = state[1, :, 3] + (state[2, :, 3] + reached[:, 3]) * (self.TICK / 2)
        noses *= np.exp(1j * (state[1, :, 3] + rate) * (self.TICK / 2))
        level = noses * (surge + 1j * (speed * rate - self.GRIP * velocity.imag))
        reached[:, 0], reached[:, 1] = level.real, level.imag
        return reached


class FlightControllers(Drive):
    """Quadrotors in velocity mode. On the floor they can only climb, and they land gently."""

    GAIN, LAG = 2.0, 0.12
    AIRBORNE = 0.3  # m, from which they move, turn and feel gusts in full
    LANDING = 0.4  # m/s of descent, at most, for each m of height

    def __init__(
        self, poses: Floats, max_acceleration: float, max_speed: float, gusts: Sinusoids
    ) -> None:
        super().__init__(poses, max_acceleration, max_speed)
        self._gusts, self._robots = gusts, np.arange(len(poses))

    def _next_acceleration(self, state: Floats, time: float) -> Floats:
        commands, heights = self._commands, state[0, :, 2]
        airborne = (heights / self.AIRBORNE).clip(0.0, 1.0)
        level = (commands[:, 0] + 1j * commands[:, 1]) * np.exp(1j * state[0, :, 3]) * airborne
        climb = np.maximum(commands[:, 2], -self.LANDING * heights)
        wanted = self.GAIN * (np.column_stack([level.real, level.imag, climb]) - state[1, :, :3])
        sizes = np.sqrt((wanted * wanted).sum(axis=1, keepdims=True))
        wanted /= np.maximum(1.0, sizes / self._max_acceleration)
        # The push that would move a robot along the gust's path in spite of its velocity loop.
        _, swaying, pushing = self._gusts.at(self._robots, np.full(len(heights), time))
        wanted += airborne[:, None] * (pushing + self.GAIN * swaying)
        turning = self._yaw_acceleration(state, airborne * commands[:, 3])
        return np.column_stack([self._lagged(state[2, :, :3], wanted), turning])

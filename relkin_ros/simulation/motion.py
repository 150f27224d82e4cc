"""How the simulated robots move and turn."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from relkin_ros.core.arrays import Floats, Indices
from relkin_ros.core.errors import InputError

RELEASE_TIME = 8.0  # s over which held motion fades in

# The paper's (21), robots in rows: position, velocity and acceleration at its t = 0.
PAPER_KINEMATICS: Floats = np.array(
    [
        [
            [-244, 385, 81, -19, -792, -554, -965, -985, -49, -503],
            [-588, -456, -992, -730, 879, 970, 155, 318, -858, 419],
        ],
        [
            [-5, -8, -6, 6, -1, 2, 1, -5, 9, -5],
            [-8, -5, -7, -9, -3, -2, -2, -10, 2, -1],
        ],
        [
            [-0.17, -0.42, 0.22, -0.07, 0.21, -0.15, 0.55, -0.72, -0.49, -0.34],
            [0.42, 0.17, 0.98, 0.73, 0.48, 0.08, -0.43, -0.14, 0.56, 0.91],
        ],
    ]
).transpose(0, 2, 1)


class Motion(Protocol):
    def at(self, robots: Indices, times: Floats) -> Floats:
        """The value, rate and second derivative of M robots, each at its own time: (3, M, 3)."""


@dataclass(frozen=True)
class Sinusoids:
    """Each coordinate is a constant plus sinusoids. Held parts are zero until `release`."""

    homes: Floats  # (N, 3)
    amplitudes: Floats  # (N, 3, W)
    frequencies: Floats  # rad/s
    phases: Floats
    held_homes: tuple[bool, bool, bool] = (False, False, False)
    held_waves: tuple[bool, bool, bool] = (False, False, False)
    release: float = 0.0

    def at(self, robots: Indices, times: Floats) -> Floats:
        amplitudes, frequencies = self.amplitudes[robots], self.frequencies[robots]
        angles = frequencies * times[:, None, None] + self.phases[robots]
        sines = amplitudes * np.sin(angles)
        terms = (sines, amplitudes * frequencies * np.cos(angles), -sines * frequencies**2)
        state = np.einsum("omdw->omd", terms)
        held = state * self.held_waves
        state[0] += self.homes[robots]
        held[0] += self.homes[robots] * self.held_homes
        return state - held + _faded_in(held, times - self.release) if held.any() else state


@dataclass(frozen=True)
class Drifting:
    """Another motion, with a steady velocity added for each robot."""

    motion: Motion
    velocities: Floats  # (N, 3)

    def at(self, robots: Indices, times: Floats) -> Floats:
        state, velocities = self.motion.at(robots, times), self.velocities[robots]
        state[0] += velocities * times[:, None]
        state[1] += velocities
        return state


def _faded_in(state: Floats, elapsed: Floats) -> Floats:
    """Multiply by a ramp that is smooth enough to keep the acceleration continuous."""
    x = np.clip(elapsed / RELEASE_TIME, 0.0, 1.0)[:, None]
    ramp = x**3 * (10 - 15 * x + 6 * x**2)
    slope = 30 * x**2 * (1 - x) ** 2 / RELEASE_TIME
    bend = 60 * x * (1 - x) * (1 - 2 * x) / RELEASE_TIME**2
    value, rate, second = state
    return np.array(
        [ramp * value, ramp * rate + slope * value, ramp * second + 2 * slope * rate + bend * value]
    )


def _coast(position: Floats, velocity: Floats, acceleration: Floats, time: Floats) -> Floats:
    moved = position + (velocity + acceleration * time / 2) * time
    return np.array([moved, velocity + acceleration * time, acceleration])


class PaperMotion:
    """The paper's constant accelerations. Its t = -5 s is the simulation's start."""

    def at(self, robots: Indices, times: Floats) -> Floats:
        position, velocity, acceleration = np.pad(PAPER_KINEMATICS, ((0, 0), (0, 0), (0, 1)))
        return _coast(position[robots], velocity[robots], acceleration[robots], times[:, None] - 5)


class Integrated:
    """Motion that depends on commands. It is worked out as far as it has been asked for."""

    TICK = 0.01  # s of constant jerk
    MEMORY = 10.0  # s of the past that can still be asked for

    def __init__(self, homes: Floats, max_acceleration: float, max_speed: float) -> None:
        self._max_acceleration, self._max_speed = max_acceleration, max_speed
        self._commands = np.zeros_like(homes)
        at_rest = np.array([homes, self._commands, self._commands])
        self._states = deque([at_rest], maxlen=round(self.MEMORY / self.TICK))
        self._newest_tick = 0

    def at(self, robots: Indices, times: Floats) -> Floats:
        if not len(times):
            return np.zeros((3, 0, self._commands.shape[1]))
        ticks = np.maximum(np.ceil(times / self.TICK - 1e-6).astype(int), 1)
        first, last = int(ticks.min()) - 1, int(ticks.max())
        while self._newest_tick < last:
            self._tick()
        if self._newest_tick - first >= len(self._states):
            raise InputError(f"a commanded swarm remembers only its last {self.MEMORY:g} s")
        span = np.array([self._states[k - self._newest_tick - 1] for k in range(first, last + 1)])
        before = span[ticks - 1 - first, :, robots].transpose(1, 0, 2)
        elapsed = (times - (ticks - 1) * self.TICK)[:, None]
        return self._within_tick(before, span[ticks - first, 2, robots], elapsed)

    def _next_acceleration(self, state: Floats, time: float) -> Floats:
        """What the acceleration comes to over the tick that begins at `time`."""
        raise NotImplementedError

    def _tick(self) -> None:
        state = self._states[-1]
        reached = self._next_acceleration(state, self._newest_tick * self.TICK)
        self._states.append(self._within_tick(state, reached, np.array(self.TICK)))
        self._newest_tick += 1

    def _within_tick(self, before: Floats, reached: Floats, elapsed: Floats) -> Floats:
        jerk = (reached - before[2]) / self.TICK
        added = np.array([jerk * elapsed**3 / 6, jerk * elapsed**2 / 2, jerk * elapsed])
        return _coast(before[0], before[1], before[2], elapsed) + added


class Commanded(Integrated):
    """Point masses whose acceleration follows a command with a short lag, within limits."""

    LAG = 0.1  # s

    def command(self, robot: int, acceleration: Floats) -> None:
        """Hold this command from the latest time that has been asked for."""
        size = float(np.hypot.reduce(acceleration))
        self._commands[robot] = acceleration / max(1.0, size / self._max_acceleration)

    def _next_acceleration(self, state: Floats, time: float) -> Floats:
        _, velocity, acceleration = state
        # Above the speed limit, a drag strong enough to match any command sets in.
        speed = np.maximum(np.linalg.norm(velocity, axis=1, keepdims=True), self._max_speed)
        drag = 10 * self._max_acceleration * (1 - self._max_speed / speed) * velocity / speed
        return acceleration + (self._commands - drag - acceleration) * self.TICK / self.LAG

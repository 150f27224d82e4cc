"""How a robot's body is turned as it moves: freely, as a rover's or as a quadrotor's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.spatial.transform import Rotation

from relkin_ros.core.arrays import Floats, Indices
from relkin_ros.core.math.quaternions import CONJUGATE, multiply
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.missions import TAKEOFF_START, Routes
from relkin_ros.simulation.motion import RELEASE_TIME, Motion, Sinusoids

GRAVITY = Settings.gravity
DRAG = 0.3  # 1/s
GUST_AMPLITUDE, GUST_FREQUENCIES = 0.0135, (0.8, 3.0)  # m and rad/s, of three waves on each axis


class Vehicles(Motion, Protocol):
    def attitudes(self, robots: Indices, times: Floats) -> tuple[Rotation, Floats]:
        """Each body's rotation into the world, and its angular velocity in its own frame."""


@dataclass(frozen=True)
class FreeBodies:
    """Their roll, pitch and yaw have nothing to do with where they go."""

    motion: Motion
    angles: Motion

    def at(self, robots: Indices, times: Floats) -> Floats:
        return self.motion.at(robots, times)

    def attitudes(self, robots: Indices, times: Floats) -> tuple[Rotation, Floats]:
        angles, rates, _ = self.angles.at(robots, times)
        (cos_roll, cos_pitch, _), (sin_roll, sin_pitch, _) = np.cos(angles.T), np.sin(angles.T)
        roll_rate, pitch_rate, yaw_rate = rates.T
        body_rates = [
            roll_rate - yaw_rate * sin_pitch,
            yaw_rate * cos_pitch * sin_roll + pitch_rate * cos_roll,
            yaw_rate * cos_pitch * cos_roll - pitch_rate * sin_roll,
        ]
        return Rotation.from_euler("xyz", angles), np.column_stack(body_rates)


@dataclass(frozen=True)
class Rovers:
    routes: Motion  # of x, y, z and yaw

    def at(self, robots: Indices, times: Floats) -> Floats:
        return self.routes.at(robots, times)[:, :, :3]

    def attitudes(self, robots: Indices, times: Floats) -> tuple[Rotation, Floats]:
        yaws, rates, _ = self.routes.at(robots, times)[:, :, 3]
        return about_z(yaws), np.outer(rates, [0.0, 0.0, 1.0])


def gusts(count: int, rng: np.random.Generator) -> Sinusoids:
    """How far the wind pushes each quadrotor off its way."""
    shape = (count, 3, 3)
    return Sinusoids(
        homes=np.zeros((count, 3)),
        amplitudes=np.full(shape, GUST_AMPLITUDE),
        frequencies=rng.uniform(*GUST_FREQUENCIES, shape),
        phases=rng.uniform(0, 2 * np.pi, shape),
    )


class GustyRoutes:
    """Routes with gusts that rise from the take-off on."""

    def __init__(self, routes: Routes, full: Sinusoids) -> None:
        self._routes, self._full = routes, full
        self._rising = replace(full, held_waves=(True, True, True), release=TAKEOFF_START)

    def at(self, robots: Indices, times: Floats) -> Floats:
        risen = (times > TAKEOFF_START + RELEASE_TIME).all()  # the same values, at half the cost
        poses = self._routes.at(robots, times)
        poses[:, :, :3] += (self._full if risen else self._rising).at(robots, times)
        return poses


class Quadrotors:
    """They tilt along their thrust."""

    def __init__(self, routes: Motion, sample_period: float) -> None:
        self._routes, self._period = routes, sample_period

    def at(self, robots: Indices, times: Floats) -> Floats:
        return self._routes.at(robots, times)[:, :, :3]

    def attitudes(self, robots: Indices, times: Floats) -> tuple[Rotation, Floats]:
        # The rate steps at the ends of a leg. Its mean over a sample, which is what a gyroscope
        # gives, integrates to the right attitude wherever the step falls.
        around = (times + self._period * np.array([[-0.5], [0.0], [0.5]])).ravel()
        before, now, after = self._quaternions(np.tile(robots, 3), around).reshape(3, -1, 4)
        turn = multiply(before * CONJUGATE, after)
        sines = np.linalg.norm(turn[:, :3], axis=1, keepdims=True) + 1e-30
        turns = turn[:, :3] / sines * 2 * np.arctan2(sines, turn[:, 3:])
        return Rotation.from_quat(now), turns / self._period

    def _quaternions(self, robots: Indices, times: Floats) -> Floats:
        """The yaw, and then the shortest turn from the vertical to the thrust. Not normalised."""
        route = self._routes.at(robots, times)
        _, velocities, accelerations = route[:, :, :3]
        thrusts = accelerations + DRAG * velocities + [0.0, 0.0, GRAVITY]
        x, y, w = -thrusts[:, 1], thrusts[:, 0], thrusts[:, 2] + np.linalg.norm(thrusts, axis=1)
        cos, sin = np.cos(route[0, :, 3] / 2), np.sin(route[0, :, 3] / 2)
        return np.column_stack([x * cos + y * sin, y * cos - x * sin, w * sin, w * cos])


def about_z(angles: Floats) -> Rotation:
    return Rotation.from_rotvec(np.outer(angles, [0.0, 0.0, 1.0]))


def yaws_of(matrices: Floats) -> Floats:
    """Where the x axes of (N, 3, 3) attitudes point."""
    return np.arctan2(matrices[:, 1, 0], matrices[:, 0, 0])

"""The example controller's law: fly a swarm into a circle, on its estimates alone.

A swarm that holds still loses the `imu` frame, because nothing then shows which way it faces.
So the circle swings to and fro about its centre: its shape stays, and the accelerometers feel it.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from relkin_ros.client import Frame, Kinematics, predict
from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.math.geometry import centre

PERIOD = 0.05  # s between commands
POSITION_GAIN, VELOCITY_GAIN = 0.7, 2.0  # 1/s
APPROACH_SPEED = 1.0  # m/s
SWING_SPEED, SWING_RATE = 0.6, 1.0  # m/s at most along the circle, and rad/s
SEARCH_SPEED = 0.4  # m/s
LARGEST_COMMAND = 1.0  # m/s^2: the robots must be able to follow it, or the reckoning drifts
STALE_AFTER = 0.5  # s
TOLERANCE = 0.10  # m RMS, within which the circle counts as held
LARGEST_STD = 0.5  # m: a robot that is known less well is not steered


class CircleFormation:
    """Commands accelerations in the IMUs' reference frame. The robots must start at rest."""

    def __init__(self, radius: float) -> None:
        self._radius = radius
        self._velocities: dict[str, Floats] = {}  # reckoned from the commands
        self._commands: dict[str, Floats] = {}
        self._commanded_at = 0.0
        self._plan: tuple[int, tuple[str, ...]] | None = None
        self._places = np.zeros(0, complex)

    def commands(self, estimate: Kinematics, now: float) -> dict[str, Floats]:
        """Call this every PERIOD with the newest estimate."""
        held = min(max(now - self._commanded_at, 0.0), STALE_AFTER)
        for robot, command in self._commands.items():
            self._velocities[robot] = self._velocities[robot] + held * command
        robots = estimate.robots
        velocities = np.array([self._velocities.get(robot, np.zeros(3)) for robot in robots])
        wanted = _search_velocities(len(robots), estimate.dimension, now)
        commands = np.zeros_like(wanted)
        steered = _steerable(estimate, now)
        if steered.sum() > 1:
            estimate = predict(estimate, now)
            # Estimates are relative, so the swarm's common velocity stays a reckoned one.
            common = velocities[steered].mean(axis=0)
            velocities[steered] = common + centre(estimate.velocities[steered])
            wanted[steered], commands[steered] = self._steer(estimate, steered, now)
        commands += VELOCITY_GAIN * (wanted - velocities.reshape(-1, 3))
        commands /= max(1.0, np.linalg.norm(commands, axis=1).max(initial=0.0) / LARGEST_COMMAND)
        self._velocities.update(zip(robots, velocities, strict=True))
        self._commands, self._commanded_at = dict(zip(robots, commands, strict=True)), now
        return self._commands

    def _steer(self, estimate: Kinematics, steered: Mask, now: float) -> tuple[Floats, Floats]:
        """The wanted velocities and accelerations. Heights stay as they are."""
        places = _planar(estimate.positions[steered])
        reach, cycle = SWING_SPEED / (SWING_RATE * self._radius), SWING_RATE * now
        angle, rate = reach * np.sin(cycle), reach * SWING_RATE * np.cos(cycle)
        plan = estimate.frame_counter, tuple(np.array(estimate.robots)[steered])
        if plan != self._plan:
            slots = self._radius * _slots(len(places))
            _, nearest = linear_sum_assignment(np.abs(places[:, None] - slots) ** 2)
            self._plan, self._places = plan, slots[nearest]
        targets = self._places * np.exp(1j * angle)
        approach = POSITION_GAIN * (targets - places)
        approach /= max(1.0, np.abs(approach).max() / APPROACH_SPEED)
        swing = -(1j * SWING_RATE**2 * angle + rate**2) * targets
        return _spatial(1j * rate * targets + approach), _spatial(swing)


def circle_error(positions: Floats, radius: float) -> float:
    """The RMS distance, seen from above, to the nearest evenly spaced circle of this radius."""
    places = _planar(positions)
    places = places[np.argsort(np.angle(places))] / _slots(len(places))
    return float(
        np.sqrt(np.mean(np.abs(places - radius * np.exp(1j * np.angle(places.sum()))) ** 2))
    )


def _steerable(estimate: Kinematics, now: float) -> Mask:
    trusted = estimate.frame is Frame.IMU and abs(now - estimate.stamp) < STALE_AFTER
    variances = np.trace(estimate.covariances[:, :3, :3], axis1=1, axis2=2)
    return estimate.usable & (variances < LARGEST_STD**2) & trusted


def _search_velocities(count: int, dimension: int, now: float) -> Floats:
    """Small loops, different for each robot: the motion that lets the frame lock."""
    rates = np.linspace(0.9, 1.6, count) * (-1) ** np.arange(count)
    angles = rates * now + 2.4 * np.arange(count)
    climb = np.sin(0.7 * angles) * (dimension == 3)
    return SEARCH_SPEED * np.column_stack([np.cos(angles), np.sin(angles), climb])


def _slots(count: int) -> np.ndarray:
    return np.exp(2j * np.pi * np.arange(count) / count)


def _planar(positions: Floats) -> np.ndarray:
    """Centred points of the plane as complex numbers, which turn by multiplication."""
    return centre(positions) @ np.array([1, 1j, 0])


def _spatial(points: np.ndarray) -> Floats:
    return np.column_stack([points.real, points.imag, np.zeros(len(points))])

"""The truth of one run: how the robots move, and what is wrong with their sensors."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.transform import Rotation

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.errors import InputError
from relkin_ros.simulation.drift import Drift
from relkin_ros.simulation.drives import DifferentialDrives, Drive, FlightControllers, scattered
from relkin_ros.simulation.missions import PLANS, Routes
from relkin_ros.simulation.motion import Commanded, Drifting, Motion, PaperMotion, Sinusoids
from relkin_ros.simulation.scenarios import CROWDS, MISSIONS, Scenario
from relkin_ros.simulation.vehicles import (
    FreeBodies,
    GustyRoutes,
    Quadrotors,
    Rovers,
    Vehicles,
    gusts,
    yaws_of,
)

FAULTY_ROBOT = -1  # the last
TILT = 0.15  # rad
LINE_SPACING = 4.0  # m, so that robots moving along the line seldom meet
CROWD_UNIT = 8  # robots in each square or cube of side `size`
CROSSING_SPEED = 1.0  # m/s
FLOOR_CLEARANCE = 3.0  # m below the lowest home: more than a robot wanders
COMPASS_MEMORY, ODOMETRY_MEMORY = 60.0, 20.0  # s

_NONE, _ALL = (False, False, False), (True, True, True)
_Z, _YZ = (False, False, True), (False, True, True)
# The axes on which homes, and the wandering about them, are held at zero until the release.
_HELD = {
    **dict.fromkeys(("wander", *CROWDS), (_NONE, _NONE)),
    "hover": (_NONE, _ALL),
    "line": (_YZ, _YZ),
    "flat": (_Z, _Z),
    "takeoff": (_Z, _ALL),
}


class World:
    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        count = scenario.robots
        self.scenario = scenario
        routes = _routes(scenario, rng)
        self._drive = routes if isinstance(routes, Drive) else None
        self._vehicles = vehicles = _vehicles(scenario, routes, rng)
        self.motion: Motion = vehicles.motion if isinstance(vehicles, FreeBodies) else vehicles
        grounded = routes is not None or scenario.dimension == 2
        self.floor = 0.0 if grounded else -_side(scenario) / 2 - FLOOR_CLEARANCE

        # A new draw goes last, so that a seed goes on giving the run that it gave.
        biases = scenario.bias_std * rng.standard_normal((count, 3))
        self.delays = scenario.delay / 2 + scenario.delay_std * rng.standard_normal(count)
        # Each IMU's reference, at t = 0.
        self.headings: Floats = scenario.random_headings * rng.uniform(-np.pi, np.pi, count)
        self.accel_biases = Drift(biases, scenario.bias_walk, int(rng.integers(2**63)))
        biases = scenario.gyro_bias_std * rng.standard_normal((count, 3))
        self.gyro_biases = Drift(biases, scenario.gyro_bias_walk, int(rng.integers(2**63)))
        self.compass_errors = Drift.stationary(
            (count, 1), scenario.compass_std, COMPASS_MEMORY, rng
        )
        self.odometry_scales = scenario.odometry_scale_std * rng.standard_normal(count)
        self.odometry_biases = Drift.stationary(
            (count, 3), scenario.odometry_bias_std, ODOMETRY_MEMORY, rng
        )
        if scenario.orientation in ("no_compass", "none"):
            attitudes, _ = self.attitudes(np.arange(count), np.zeros(count))
            self.headings = yaws_of(attitudes.as_matrix())

    def states(self, time: float) -> Floats:
        """Every robot's position, velocity and acceleration: (3, N, 3)."""
        count = self.scenario.robots
        return self.motion.at(np.arange(count), np.full(count, time))

    def attitudes(self, robots: Indices, times: Floats) -> tuple[Rotation, Floats]:
        """Each IMU's rotation into the world, and its angular velocity in its own frame."""
        return self._vehicles.attitudes(robots, times)

    def drive(self, robot: int, linear: Floats, turn: float, time: float) -> None:
        """A robot holds the velocity that its odometry measures, so it errs as that does."""
        if self._drive is None:
            raise InputError("only 'driven_rovers' and 'driven_drones' take velocities")
        if self.scenario.wheeled:
            linear = linear * [1.0, 0.0, 0.0]
        else:
            linear = linear - self.odometry_biases.at(np.array([robot]), np.array([time]))[0] * [
                1,
                1,
                0,
            ]
        self._drive.command(robot, linear / (1 + self.odometry_scales[robot]), turn)

    def headings_at(self, time: float) -> Floats:
        """The turn about z from each IMU's yaw reference to the world. NaN for a raw IMU.

        For an onboard filter this is the slow part: its compass's error, or what its gyroscope's
        bias has added up to.
        """
        count, orientation = self.scenario.robots, self.scenario.orientation
        if orientation == "exact":
            return self.headings
        if orientation == "none":
            return np.full(count, np.nan)
        if orientation == "compass":
            drift = self.compass_errors.at(np.arange(count), np.full(count, time))[:, 0]
        else:
            drift = self.gyro_biases.integral(time)[:, 2]
        return (self.headings - drift + np.pi) % (2 * np.pi) - np.pi

    def suffers(self, fault: str, robots: Indices, times: Floats) -> Mask:
        scenario = self.scenario
        elapsed = times - scenario.fault_start
        during = (elapsed > 0) & (elapsed <= scenario.fault_duration)
        return during & (robots == FAULTY_ROBOT % scenario.robots) & (scenario.fault == fault)


def _routes(scenario: Scenario, rng: np.random.Generator) -> Motion | None:
    """The x, y, z and yaw of rovers or quadrotors."""
    count, limits = scenario.robots, (scenario.max_acceleration, scenario.max_speed)
    if scenario.driven:
        poses = scattered(count, scenario.size, rng)
        if scenario.wheeled:
            return DifferentialDrives(poses, *limits)
        return FlightControllers(poses, *limits, gusts(count, rng))
    if scenario.motion not in MISSIONS:
        return None
    routes = Routes(PLANS[scenario.motion], count, rng)
    return routes if scenario.wheeled else GustyRoutes(routes, gusts(count, rng))


def _vehicles(scenario: Scenario, routes: Motion | None, rng: np.random.Generator) -> Vehicles:
    if routes is None:
        return FreeBodies(_motion(scenario, rng), _turning(scenario, rng))
    return Rovers(routes) if scenario.wheeled else Quadrotors(routes, 1 / scenario.imu_rate)


def _release(scenario: Scenario) -> float:
    return math.inf if scenario.motion in ("hover", "paper", "commanded") else scenario.release


def _side(scenario: Scenario) -> float:
    """Of the homes' square or cube. A crowd is as dense whatever its number."""
    units = scenario.robots / CROWD_UNIT if scenario.motion in CROWDS else 1.0
    return float(scenario.size * units ** (1 / scenario.dimension))


def _motion(scenario: Scenario, rng: np.random.Generator) -> Motion:
    if scenario.motion == "paper":
        return PaperMotion()
    count, in_use = scenario.robots, (np.arange(3) < scenario.dimension).astype(float)
    homes = _side(scenario) * rng.uniform(-0.5, 0.5, (count, 3)) * in_use
    if scenario.motion == "commanded":
        return Commanded(homes, scenario.max_acceleration, scenario.max_speed)
    if scenario.motion == "line":
        homes[:, 0] = LINE_SPACING * np.arange(count)
    if scenario.motion == "takeoff":
        homes[:, 2] += in_use[2] * scenario.size / 2
    if scenario.motion in CROWDS:
        homes[0] = [-_side(scenario) / 2 * (scenario.motion == "crossing"), 0.0, 0.0]
    shape = (count, 3, 3)
    amplitudes = rng.uniform(0.3, 0.9, shape) * in_use[:, None]
    frequencies, phases = rng.uniform(0.3, 1.3, shape), rng.uniform(0, 2 * np.pi, shape)
    held_homes, held_waves = _HELD[scenario.motion]
    wandering = Sinusoids(
        homes, amplitudes, frequencies, phases, held_homes, held_waves, _release(scenario)
    )
    if scenario.motion == "crossing":
        return Drifting(wandering, np.outer(np.arange(count) == 0, [CROSSING_SPEED, 0.0, 0.0]))
    return wandering


def _turning(scenario: Scenario, rng: np.random.Generator) -> Sinusoids:
    """Roll, pitch and yaw. Robots at rest do not turn, nor do the paper's or commanded ones."""
    shape = (scenario.robots, 3, 3)
    starts, amplitudes = np.zeros(shape[:2]), np.zeros(shape)
    starts[:, 2] = rng.uniform(-np.pi, np.pi, scenario.robots) * (scenario.motion != "paper")
    amplitudes[:, :2, 0] = TILT * (scenario.dimension == 3)
    amplitudes[:, 2] = rng.uniform(1.0, 3.0, (scenario.robots, 3))
    frequencies, phases = rng.uniform(0.3, 1.3, shape), rng.uniform(0, 2 * np.pi, shape)
    frequencies[:, 2] /= 4
    held = _NONE if scenario.motion in ("wander", *CROWDS, "line", "flat") else _ALL
    return Sinusoids(starts, amplitudes, frequencies, phases, _NONE, held, _release(scenario))

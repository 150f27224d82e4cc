"""Whether one robot's IMU can be fused, as far as its own samples tell."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from statistics import median_low
from typing import NamedTuple

from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.settings import Settings

STANDARD_GRAVITY = 9.80665
# Time constants, in s.
SLOW, FAST, NOISE_MEMORY = 10.0, 0.5, 1.0
# Drones vibrate by up to 2 m/s^2. Random orientations or values give more than twice that.
LARGEST_NOISE = 4.5
LARGEST_ACCELERATION = 8.0  # m/s^2, held for FAST
LARGEST_LASTING_ACCELERATION = 6.0  # m/s^2, held for SLOW
LARGEST_TURN = 0.25  # rad within SLOW, which leaves room for a gyroscope's bias
FROZEN_SECONDS, FROZEN_SAMPLES = 0.25, 5
# Below this, in m/s^2, the samples are simulated and may well repeat.
LEAST_REAL_NOISE = 2e-4
QUARANTINE = 1.0
# A hard landing looks like nonsense for a moment, and a climb like wrong units. The IMU is left
# out at once, but named only after these seconds.
_BLAME_AFTER = {"imu_nonsense": QUARANTINE + 0.5, "imu_units": 3.0}

_HALF = math.sqrt(0.5)
# For each sensor axis and sign that gravity can lie along, the turn that brings it upright.
_MOUNTS = {
    (2, False): (1.0, 0.0, 0.0, 0.0),
    (1, True): (_HALF, 0.0, 0.0, _HALF),
    (1, False): (-_HALF, 0.0, 0.0, _HALF),
    (0, True): (0.0, -_HALF, 0.0, _HALF),
    (0, False): (0.0, _HALF, 0.0, _HALF),
}

FAULTS = {
    "imu_frozen": ("its IMU repeats one sample", "restart or replace the IMU"),
    "imu_nonsense": ("its IMU gives implausible values", "check its wiring, mount and driver"),
    "imu_units": (
        "its accelerations look like g, not m/s^2",
        "set accel_scale to 9.80665, or imu_gravity to removed if they hold no gravity",
    ),
    "imu_inverted": (
        "gravity points the wrong way in its IMU's reference frame",
        "check imu_reference (enu or ned), or set accel_scale to -1 if the driver's sign is off",
    ),
    "imu_gravity": (
        "its accelerations do not average to gravity once its orientation is applied",
        "check accel_scale, gravity, and that orientation and acceleration share their axes",
    ),
    "imu_orientation": (
        "its IMU turns, but gives no valid orientation",
        "run an attitude filter, such as imu_filter_madgwick",
    ),
}


class Evidence(NamedTuple):
    """What one epoch's new samples show."""

    samples: int
    elapsed: float  # since the newest sample before them
    unchanged: bool  # all equal to the sample before them
    force: Sequence[float]
    angular_velocity: Sequence[float]
    noise_squares: float
    noise_samples: float


class ImuMonitor:
    def __init__(self, robot: str, oriented: bool, settings: Settings, health: Health) -> None:
        self.oriented = oriented
        self.usable = False
        self.gravity = 0.0  # what is to be taken off z
        self.mount: tuple[float, ...] | None = None  # levels an IMU that has no orientation
        self._robot, self._settings, self._health = robot, settings, health
        self._age = self._faulty_for = self._still_for = self._quarantine = 0.0
        self._repeats = 0
        self._recent_noise: deque[float] = deque([0.0] * 4, maxlen=15)
        self._fault = ""
        self._slow_force, self._fast_force, self._turn = ([0.0] * 3 for _ in range(3))
        self._noise_squares = self._noise_samples = 0.0
        self._has_turned = self._left_one_g = False

    @property
    def noise_std(self) -> float:
        enough = self._noise_samples >= 3
        return math.sqrt(self._noise_squares / self._noise_samples) if enough else 0.0

    def update(self, evidence: Evidence) -> None:
        fault = self._frozen(evidence) or self._noisy(evidence)
        if not fault:
            self._follow(evidence)
            fault = self._turning() or self._misplaced_gravity()
        self.usable = not fault
        if fault != self._fault:
            self.retire()
        self._fault = fault
        self._faulty_for = self._faulty_for + evidence.elapsed if fault else 0.0
        if self._faulty_for > _BLAME_AFTER.get(fault, 0.0):
            cause, remedy = FAULTS[fault]
            self._health.notice(fault, self._robot, f"{cause}, so it is not fused", remedy)
        self._health.gauge("accel_noise", self._robot, self.noise_std)

    def retire(self) -> None:
        """Take back the fault that was last named."""
        self._health.clear(self._fault, self._robot)

    def _frozen(self, evidence: Evidence) -> str:
        if not evidence.unchanged:
            self._repeats, self._still_for = 0, 0.0
            return ""
        self._repeats += evidence.samples
        self._still_for += evidence.elapsed
        stuck = self._repeats >= FROZEN_SAMPLES and self._still_for >= FROZEN_SECONDS
        return "imu_frozen" if stuck and self._was_noisy() else ""

    def _was_noisy(self) -> bool:
        return median_low(self._recent_noise) > LEAST_REAL_NOISE

    def _noisy(self, evidence: Evidence) -> str:
        squares, samples = evidence.noise_squares, evidence.noise_samples
        if samples and not (evidence.unchanged and self._was_noisy()):
            self._recent_noise.append(math.sqrt(squares / samples))
        if squares > (2 * LARGEST_NOISE) ** 2 * samples:
            self._quarantine = QUARANTINE
            return "imu_nonsense"
        kept = max(math.exp(-evidence.elapsed / NOISE_MEMORY), 0.9)
        self._noise_squares = kept * self._noise_squares + squares
        self._noise_samples = kept * self._noise_samples + samples
        self._quarantine = max(0.0, self._quarantine - evidence.elapsed)
        if self.noise_std > LARGEST_NOISE:
            self._quarantine = QUARANTINE
        return "imu_nonsense" if self._quarantine else ""

    def _follow(self, evidence: Evidence) -> None:
        self._age += evidence.elapsed
        for mean, memory in ((self._slow_force, SLOW), (self._fast_force, FAST)):
            share = min(1.0, evidence.elapsed / min(self._age, memory))
            for axis in range(3):
                mean[axis] += share * (evidence.force[axis] - mean[axis])
        if not self.oriented:
            kept = math.exp(-evidence.elapsed / SLOW)
            for axis, rate in enumerate(evidence.angular_velocity):
                self._turn[axis] = kept * self._turn[axis] + rate * evidence.elapsed

    def _turning(self) -> str:
        # Once it has turned, nothing tells where its axes point.
        self._has_turned |= math.hypot(*self._turn) > LARGEST_TURN
        return "imu_orientation" if self._has_turned else ""

    def _misplaced_gravity(self) -> str:
        slow, gravity, mode = self._slow_force, self._settings.gravity, self._settings.imu_gravity
        axis = 2 if self.oriented else max(range(3), key=lambda axis: abs(slow[axis]))
        if mode != "removed" and self._looks_like_g(slow[2]):
            return "imu_units"
        included = mode == "included" or (mode == "auto" and abs(slow[axis]) > gravity / 2)
        expected = [0.0, 0.0, 0.0]
        if included:
            expected[axis] = gravity if self.oriented else math.copysign(gravity, slow[axis])
        # The longer the mean, the less of it can be the robot's own acceleration.
        allowance = 3.0 + 4.0 / (1.0 + self._age)
        # A tilt leaves gravity's size as it is. What does not may be a long, hard acceleration.
        if not included or abs(math.hypot(*slow) - gravity) > 0.5:
            allowance = max(allowance, LARGEST_LASTING_ACCELERATION)
        if math.dist(slow, expected) > allowance:
            inverted = math.dist(slow, (0.0, 0.0, -gravity)) < allowance
            return "imu_inverted" if inverted else "imu_gravity"
        if math.dist(self._fast_force, expected) > LARGEST_ACCELERATION:
            return "imu_nonsense"
        self.gravity = gravity if included else 0.0
        self.mount = _MOUNTS.get((axis, expected[axis] > 0)) if self.gravity else None
        self._health.gauge("gravity", self._robot, "included" if included else "removed")
        return ""

    def _looks_like_g(self, upward: float) -> bool:
        """Without gravity, a robot that climbs can show 1 too, but not from the start on."""
        allowance = 0.12 + 0.3 / (1.0 + self._age)
        near_one = abs(upward - self._settings.gravity / STANDARD_GRAVITY) < allowance
        self._left_one_g |= not near_one and self._age > 0.3
        suspect = near_one and (not self._left_one_g or self._age > SLOW)
        return suspect and self._settings.gravity > STANDARD_GRAVITY / 2

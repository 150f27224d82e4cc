"""Whether an accelerometer's mean is gravity: in size alone, or in a frame that has z up."""

from __future__ import annotations

import math
from collections.abc import Sequence

from relkin_ros.pipeline.settings import Settings

STANDARD_GRAVITY = 9.80665
# Time constants, in s. A gyroscope's bias hardly turns gravity within CARRIED.
SLOW, CARRIED, FAST = 10.0, 2.0, 0.5
LARGEST_ACCELERATION = 8.0  # m/s^2, held for FAST
LARGEST_LASTING_ACCELERATION = 6.0  # m/s^2, held for SLOW
LARGEST_TILT = math.pi / 4  # rad between the thrust and the vertical, held for CARRIED

Vector = Sequence[float]


class _GravityCheck:
    def __init__(self, settings: Settings) -> None:
        self.included = False  # whether the accelerations hold gravity
        self._settings = settings
        self._age = self._near_one_for = 0.0
        self._left_one_g = False

    def _blend(self, mean: Vector, force: Vector, elapsed: float, memory: float) -> Vector:
        span = self._age if self._age < memory else memory
        share = elapsed / span if elapsed < span else 1.0
        (x, y, z), (u, v, w) = mean, force
        return x + share * (u - x), y + share * (v - y), z + share * (w - z)

    def _holds_gravity(self, upward: float) -> bool:
        mode = self._settings.imu_gravity
        return mode == "included" or (mode == "auto" and upward > self._settings.gravity / 2)

    def _allowance(self) -> float:
        """In m/s^2. The longer the mean, the less of it can be the robot's own acceleration."""
        return 3.0 + 4.0 / (1.0 + self._age)

    def _looks_like_g(self, upward: float, elapsed: float) -> bool:
        """Without gravity, a robot that climbs can show 1 too, but not from the start on."""
        gravity = self._settings.gravity
        near_one = abs(upward - gravity / STANDARD_GRAVITY) < 0.12 + 0.3 / (1.0 + self._age)
        self._near_one_for = self._near_one_for + elapsed if near_one else 0.0
        self._left_one_g |= not near_one and self._age > 0.3
        suspect = near_one and (not self._left_one_g or self._near_one_for > SLOW)
        expected = self._settings.imu_gravity != "removed" and gravity > STANDARD_GRAVITY / 2
        return suspect and expected


class GravityDirection(_GravityCheck):
    """For the force in a reported orientation's reference, or else on the sensor's fixed axes."""

    def __init__(self, settings: Settings, oriented: bool) -> None:
        super().__init__(settings)
        self.oriented = oriented
        self.mean: Vector = (0.0, 0.0, 0.0)
        self._fast: Vector = self.mean

    def update(self, force: Vector, elapsed: float) -> str:
        """The fault's code, if there is one."""
        self._age += elapsed
        self.mean = slow = self._blend(self.mean, force, elapsed, SLOW)
        self._fast = self._blend(self._fast, force, elapsed, FAST)
        if self._looks_like_g(slow[2], elapsed):
            return "imu_units"
        gravity = self._settings.gravity
        axis = 2 if self.oriented else max(range(3), key=lambda axis: abs(slow[axis]))
        included, expected = self._holds_gravity(abs(slow[axis])), [0.0, 0.0, 0.0]
        if included:
            expected[axis] = gravity if self.oriented else math.copysign(gravity, slow[axis])
        allowance = self._allowance()
        # A tilt leaves gravity's size as it is. What does not may be a long, hard acceleration.
        if not included or abs(math.hypot(*slow) - gravity) > 0.5:
            allowance = max(allowance, LARGEST_LASTING_ACCELERATION)
        if math.dist(slow, expected) > allowance:
            inverted = math.dist(slow, (0.0, 0.0, -gravity)) < allowance
            return "imu_inverted" if inverted else "imu_gravity"
        if math.dist(self._fast, expected) > LARGEST_ACCELERATION:
            return "imu_nonsense"
        self.included = included
        return ""


class GravitySize(_GravityCheck):
    """For an IMU in any attitude. Its means are on the sensor's axes."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.contradicts_gyroscope = False
        self._plain: Vector = (0.0, 0.0, 0.0)
        self._carried: Vector = self._plain  # turned along by the gyroscope
        self._fast_size = 0.0

    def update(self, force: Vector, turn: Vector, elapsed: float) -> str:
        """`turn` is the gyroscope's since the last call. Gives the fault's code, if any."""
        self._age += elapsed
        self._plain = self._blend(self._plain, force, elapsed, CARRIED)
        self._carried = self._blend(_seen_after(turn, self._carried), force, elapsed, CARRIED)
        share = min(1.0, elapsed / min(self._age, FAST))
        self._fast_size += share * (math.hypot(*force) - self._fast_size)
        plain, carried = math.hypot(*self._plain), math.hypot(*self._carried)
        size = max(plain, carried)
        included = self._holds_gravity(size)
        expected = self._settings.gravity if included else 0.0
        # A sound gyroscope keeps gravity in one place, and a false one smears it out.
        self.contradicts_gyroscope = carried < math.cos(LARGEST_TILT) * min(plain, expected)
        if self._looks_like_g(size, elapsed):
            return "imu_units"
        if abs(size - expected) > max(self._allowance(), LARGEST_LASTING_ACCELERATION):
            return "imu_gravity"
        if abs(self._fast_size - expected) > LARGEST_ACCELERATION:
            return "imu_nonsense"
        self.included = included
        return ""


def _seen_after(turn: Vector, vector: Vector) -> Vector:
    """A vector that stays put, on axes that have turned by a rotation vector."""
    angle = math.hypot(*turn)
    if not angle:
        return vector
    (x, y, z), (a, b, c) = vector, (turn[0] / angle, turn[1] / angle, turn[2] / angle)
    cos, sin = math.cos(angle), math.sin(angle)
    along = (a * x + b * y + c * z) * (1 - cos)
    return (
        x * cos - (b * z - c * y) * sin + a * along,
        y * cos - (c * x - a * z) * sin + b * along,
        z * cos - (a * y - b * x) * sin + c * along,
    )

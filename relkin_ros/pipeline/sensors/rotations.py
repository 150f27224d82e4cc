"""Single rotations as tuples of x, y, z, w. For one at a time, NumPy is ten times slower."""

from __future__ import annotations

import math
from collections.abc import Sequence

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]

ZERO: Vector = (0.0, 0.0, 0.0)
IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)
NED_TO_ENU: Quaternion = (math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)
UNIT_TOLERANCE = 0.02  # lets through a quaternion that was written with two decimals


def is_unit(quaternion: Sequence[float] | None) -> bool:
    return quaternion is not None and abs(math.hypot(*quaternion) - 1) < UNIT_TOLERANCE


def normalised(quaternion: Sequence[float]) -> Quaternion:
    (x, y, z, w), length = quaternion, math.hypot(*quaternion)
    return x / length, y / length, z / length, w / length


def inverse(quaternion: Quaternion) -> Quaternion:
    x, y, z, w = quaternion
    return -x, -y, -z, w


def compose(left: Quaternion, right: Quaternion) -> Quaternion:
    (a, b, c, d), (x, y, z, w) = left, right
    return (
        d * x + a * w + b * z - c * y,
        d * y + b * w + c * x - a * z,
        d * z + c * w + a * y - b * x,
        d * w - a * x - b * y - c * z,
    )


def rotated(quaternion: Quaternion, vector: Sequence[float]) -> Vector:
    (a, b, c, d), (x, y, z) = quaternion, vector
    u, v, w = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return x + d * u + b * w - c * v, y + d * v + c * u - a * w, z + d * w + a * v - b * u


def scaled(vector: Sequence[float], factor: float) -> Vector:
    x, y, z = vector
    return x * factor, y * factor, z * factor


def turned(attitude: Quaternion, rate: Sequence[float], seconds: float) -> Quaternion:
    """After turning at `rate`, which is on the body's own axes."""
    speed = math.hypot(*rate)
    if not speed * seconds:
        return attitude
    half = speed * seconds / 2
    (x, y, z), factor = rate, math.sin(half) / speed
    return compose(attitude, (x * factor, y * factor, z * factor, math.cos(half)))


def turn_between(before: Quaternion, after: Quaternion) -> Vector:
    """The shortest rotation vector, on the body's axes. Exactly zero between equals."""
    x, y, z, w = compose(inverse(before), after)
    sine = math.hypot(x, y, z)
    if sine < 1e-12:
        return ZERO
    return scaled((x, y, z), math.copysign(2 * math.atan2(sine, abs(w)), w) / sine)


def yawed_towards(attitude: Quaternion, target: Quaternion) -> Quaternion:
    """`attitude` after the turn about the vertical that brings it nearest to `target`."""
    _, _, z, w = compose(target, inverse(attitude))
    return compose(normalised((0.0, 0.0, z, w)), attitude) if z else attitude


def from_angles(roll: float, pitch: float, yaw: float) -> Quaternion:
    """About the fixed x, y and z axes in that order, as URDF's `rpy`."""
    attitude = turned(turned(IDENTITY, (0.0, 0.0, 1.0), yaw), (0.0, 1.0, 0.0), pitch)
    return turned(attitude, (1.0, 0.0, 0.0), roll)

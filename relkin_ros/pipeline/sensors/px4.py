"""PX4's messages as readings: on forward-left-up axes, in a frame whose z is up."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from relkin_ros.pipeline.records import ImuReading, OdometryReading, Reading
from relkin_ros.pipeline.sensors import rotations
from relkin_ros.pipeline.sensors.rotations import IDENTITY, NED_TO_ENU, Quaternion, Vector
from relkin_ros.pipeline.settings import Settings

FLU_TO_FRD = (1.0, 0.0, 0.0, 0.0)
INVALID_TIMESTAMP = 2**31 - 1  # SensorCombined.RELATIVE_TIMESTAMP_INVALID
BODY_FRAME = 3  # VehicleOdometry.VELOCITY_FRAME_BODY_FRD
STALE = 0.5  # s, for an attitude, and for a sample before its message
RESET_RATE = 0.05  # rad/s at which a reset of the heading is let through: it passes for drift


class Px4Sensors:
    """One robot's. Each method takes a topic, a message and its arrival time."""

    def __init__(self, robot: str, settings: Settings) -> None:
        self._robot = robot
        # The IMU stage turns every orientation from `imu_reference`, whoever gave it.
        self._reference = IDENTITY if settings.imu_reference == "ned" else NED_TO_ENU
        # Where headings are unknown, the one before a reset is as good as the one after.
        self._reset_rate = RESET_RATE if settings.imu_heading == "shared" else 0.0
        self._attitude, self._rate = IDENTITY, rotations.ZERO
        self._time = self._measured = -math.inf  # of that attitude, and of the last that PX4 gave
        self._last_sample = -math.inf
        self._resets = 0
        self._withheld = 0.0  # rad of heading

    def attitude(self, topic: str, message: Any, arrival: float) -> list[Reading]:
        """It gives no reading of its own, but goes with the IMU's next samples."""
        time, attitude = _sampled(message) or arrival, _orientation(message.q, self._reference)
        if not rotations.is_unit(attitude):
            return []
        if message.quat_reset_counter != self._resets and abs(time - self._measured) <= STALE:
            expected = rotations.turned(self._attitude, self._rate, time - self._time)
            _, _, z, w = rotations.compose(expected, rotations.inverse(attitude))
            self._withheld = math.remainder(self._withheld + 2 * math.atan2(z, w), math.tau)
        self._attitude, self._resets = attitude, message.quat_reset_counter
        self._time = self._measured = time
        return []

    def imu(self, topic: str, message: Any, arrival: float) -> list[Reading]:
        if message.accelerometer_timestamp_relative == INVALID_TIMESTAMP:
            return []
        stamp, rate = message.timestamp / 1e6 or None, _upright(message.gyro_rad)
        if math.isfinite(sum(rate)):
            self._rate = rate
        force, orientation = _upright(message.accelerometer_m_s2), self._carried(stamp or arrival)
        return [ImuReading(arrival, stamp, self._robot, force, orientation, rate)]

    def odometry(self, topic: str, message: Any, arrival: float) -> list[Reading]:
        north, east, down = map(float, message.position)
        orientation, twist = _orientation(message.q, NED_TO_ENU), None
        if message.velocity_frame == BODY_FRAME:
            twist = _upright(message.velocity), _upright(message.angular_velocity)
        elif message.velocity_frame == message.pose_frame:  # both number NED 1, and FRD 2
            world = rotations.rotated(NED_TO_ENU, [float(value) for value in message.velocity])
            velocity = rotations.rotated(rotations.inverse(orientation), world)
            twist = velocity, _upright(message.angular_velocity)
        pose, resets = ((east, north, -down), orientation), int(message.reset_counter)
        return [OdometryReading(arrival, _sampled(message), self._robot, *pose, twist, resets)]

    def _carried(self, time: float) -> Quaternion | None:
        """The newest attitude, which comes less often, turned on to `time` by the gyroscope."""
        elapsed, self._last_sample = min(abs(time - self._last_sample), STALE), time
        if abs(time - self._measured) > STALE:
            return None
        self._attitude = rotations.turned(self._attitude, self._rate, time - self._time)
        self._time = time
        if not self._withheld:
            return self._attitude
        left = max(0.0, abs(self._withheld) - self._reset_rate * elapsed)
        self._withheld = math.copysign(left, self._withheld)
        return rotations.compose(rotations.from_angles(0.0, 0.0, self._withheld), self._attitude)


def _sampled(message: Any) -> float | None:
    """`timestamp` is when it was published, and `timestamp_sample` when it held."""
    published, sampled = message.timestamp / 1e6, message.timestamp_sample / 1e6
    return (sampled if sampled and 0 <= published - sampled <= STALE else published) or None


def _upright(vector: Iterable[float]) -> Vector:
    forward, right, down = map(float, vector)
    return forward, -right, -down


def _orientation(q: Iterable[float], reference: Quaternion) -> Quaternion:
    w, x, y, z = map(float, q)
    return rotations.compose(reference, rotations.compose((x, y, z, w), FLU_TO_FRD))

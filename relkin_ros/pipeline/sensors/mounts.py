"""How each IMU is turned on its robot, as `imu_mounts` says."""

from __future__ import annotations

import math
from collections.abc import Iterable

from relkin_ros.core.errors import SettingsError
from relkin_ros.pipeline.sensors.rotations import Quaternion, from_angles

EVERY_ROBOT = "*"
LARGEST_ANGLE = 6.3  # rad: a full turn, rounded up


def parse_mounts(entries: Iterable[str]) -> dict[str, Quaternion]:
    """Read entries of the form `ROBOT=ROLL PITCH YAW`. With `*` or no id, it is for all."""
    mounts: dict[str, Quaternion] = {}
    for entry in entries:
        name, _, angles = entry.rpartition("=")
        robot = name.strip() or EVERY_ROBOT
        try:
            roll, pitch, yaw = map(float, angles.replace(",", " ").split())
        except ValueError:
            roll = pitch = yaw = math.nan
        if math.isnan(roll + pitch + yaw):
            raise SettingsError(f"imu_mounts: {entry!r} is not of the form 'ROBOT=ROLL PITCH YAW'")
        if max(abs(roll), abs(pitch), abs(yaw)) > LARGEST_ANGLE:
            raise SettingsError(f"imu_mounts: {entry!r} is over a full turn; give radians")
        if robot in mounts:
            raise SettingsError(f"imu_mounts: {robot!r} is listed twice")
        mounts[robot] = from_angles(roll, pitch, yaw)
    return mounts

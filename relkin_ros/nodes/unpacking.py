"""Drivers' messages from their serialised form. rclpy would drop a misfit without a word."""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import NamedTuple

from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, Range

from relkin_ros.core.errors import InputError
from relkin_ros.messages import Message
from relkin_ros.msg import Ranges

_LITTLE_ENDIAN_CDR = b"\x00\x01"
_HEAD = struct.Struct("<4xiII")  # the encoding, the stamp, and the length of frame_id
_COUNT = struct.Struct("<I")
_BODY = struct.Struct(
    "<5d64x4d64x4d64x"
)  # three times: a value, and the first of its nine covariances
_RANGE = struct.Struct("<5f")
_ODOMETRY = struct.Struct("<7d288x6d288x")  # the pose and the twist, without their covariances


class _Stamp(NamedTuple):
    sec: int
    nanosec: int


class _Header(NamedTuple):
    stamp: _Stamp
    frame_id: str


class _Components(NamedTuple):
    x: float
    y: float
    z: float
    w: float = 0.0


class ImuFields(NamedTuple):
    """The fields that the pipeline reads. Each covariance holds only its first value."""

    header: _Header
    orientation: _Components
    orientation_covariance: tuple[float, ...]
    angular_velocity: _Components
    angular_velocity_covariance: tuple[float, ...]
    linear_acceleration: _Components
    linear_acceleration_covariance: tuple[float, ...]


class _Pose(NamedTuple):
    position: _Components
    orientation: _Components


class _Twist(NamedTuple):
    linear: _Components
    angular: _Components


class _Posed(NamedTuple):
    pose: _Pose


class _Twisted(NamedTuple):
    twist: _Twist


class OdometryFields(NamedTuple):
    """All but the covariances."""

    header: _Header
    child_frame_id: str
    pose: _Posed
    twist: _Twisted


class RangeFields(NamedTuple):
    header: _Header
    radiation_type: int
    field_of_view: float
    min_range: float
    max_range: float
    range: float
    variance: float


class RangesFields(NamedTuple):
    header: _Header
    robot: str
    peers: list[str]
    ranges: list[float]
    variances: list[float]


def unpack(data: bytes, cls: type) -> Message:
    try:
        if cls is Range:  # it gained a variance after Humble; zeros make older ones readable
            data += bytes(4)
        if cls in _QUICK and data.startswith(_LITTLE_ENDIAN_CDR):
            return _QUICK[cls](data)
        return deserialize_message(data, cls)
    except (struct.error, RuntimeError, UnicodeError):
        raise InputError(f"a message does not fit the installed {cls.__name__}.msg") from None


def _imu_fields(data: bytes) -> ImuFields:
    """A swarm sends thousands a second, and rclpy's classes are slow to fill."""
    sec, nanosec, frame_id_size = _HEAD.unpack_from(data)
    # Doubles are aligned to 8 bytes, counted from the end of the 4 that name the encoding.
    values = _BODY.unpack_from(data, 4 + (12 + frame_id_size + 7) // 8 * 8)
    return ImuFields(
        _Header(_Stamp(sec, nanosec), data[16 : 15 + frame_id_size].decode(errors="replace")),
        _Components(*values[:4]),
        values[4:5],
        _Components(*values[5:8]),
        values[8:9],
        _Components(*values[9:12]),
        values[12:],
    )


def _odometry_fields(data: bytes) -> OdometryFields:
    sec, nanosec, _ = _HEAD.unpack_from(data)
    frame_id, at = _text(data, 12)
    child_frame_id, at = _text(data, at)
    values = _ODOMETRY.unpack_from(data, 4 + (at + 3) // 8 * 8)
    return OdometryFields(
        _Header(_Stamp(sec, nanosec), frame_id),
        child_frame_id,
        _Posed(_Pose(_Components(*values[:3]), _Components(*values[3:7]))),
        _Twisted(_Twist(_Components(*values[7:10]), _Components(*values[10:]))),
    )


def _range_fields(data: bytes) -> RangeFields:
    sec, nanosec, frame_id_size = _HEAD.unpack_from(data)
    end = 16 + frame_id_size
    values = _RANGE.unpack_from(data, (end + 4) // 4 * 4)
    header = _Header(_Stamp(sec, nanosec), data[16 : end - 1].decode(errors="replace"))
    return RangeFields(header, data[end], *values)


def _ranges_fields(data: bytes) -> RangesFields:
    sec, nanosec, _ = _HEAD.unpack_from(data)
    frame_id, at = _text(data, 12)
    robot, at = _text(data, at)
    peers, at = [], at + 4
    for _ in range(_COUNT.unpack_from(data, at - 4)[0]):
        peer, at = _text(data, at)
        peers.append(peer)
    ranges, at = _doubles(data, at)
    header = _Header(_Stamp(sec, nanosec), frame_id)
    return RangesFields(header, robot, peers, ranges, _doubles(data, at)[0])


def _text(data: bytes, at: int) -> tuple[str, int]:
    """A string, and the aligned place after it. Its length counts a closing zero."""
    end = at + 4 + _COUNT.unpack_from(data, at)[0]
    return data[at + 4 : end - 1].decode(), (end + 3) // 4 * 4


def _doubles(data: bytes, at: int) -> tuple[list[float], int]:
    count = _COUNT.unpack_from(data, at)[0]
    at = 4 + (at + 7) // 8 * 8 if count else at + 4
    return list(struct.unpack_from(f"<{count}d", data, at)), at + 8 * count


_QUICK: dict[type, Callable[[bytes], Message]] = {
    Imu: _imu_fields,
    Odometry: _odometry_fields,
    Range: _range_fields,
    Ranges: _ranges_fields,
}

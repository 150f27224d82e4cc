"""From any driver's messages to readings. They may be rclpy's objects or rosbags'."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.records import RangeReading, Reading
from relkin_ros.pipeline.sensors.field_paths import FieldPath
from relkin_ros.pipeline.sensors.frames import StaticFrames
from relkin_ros.pipeline.sensors.presets import PRESETS, RangeFields, preset_for
from relkin_ros.pipeline.sensors.px4 import Px4Sensors
from relkin_ros.pipeline.sensors.standard import StandardSensors, seconds
from relkin_ros.pipeline.settings import OWN_TOPICS, Settings

Decoder = Callable[[Any, float], list[Reading]]

IMU_TYPE = "sensor_msgs/msg/Imu"
_FIELD_REMEDY = "set range_driver, or range_field, from_field and to_field"
_PX4 = "px4_msgs/"
_SENSORS = {"imu_topics": "IMU", "odometry_topics": "odometry", "height_topics": "rangefinder"}
_READERS: dict[str, dict[str, Any]] = {
    "imu_topics": {
        "sensor_msgs/Imu": StandardSensors.imu,
        "px4_msgs/SensorCombined": Px4Sensors.imu,
        "px4_msgs/VehicleAttitude": Px4Sensors.attitude,
    },
    "odometry_topics": {
        "nav_msgs/Odometry": StandardSensors.odometry,
        "geometry_msgs/PoseStamped": StandardSensors.pose,
        "px4_msgs/VehicleOdometry": Px4Sensors.odometry,
    },
    "height_topics": {"sensor_msgs/Range": StandardSensors.range},
}


class Drivers:
    """A topic that fits a pattern but cannot be read is named in `health`."""

    def __init__(self, settings: Settings, health: Health | None = None) -> None:
        self.health = health or Health()
        self._settings = settings
        self._range_topics = settings.range_patterns()
        self._own_topics = {name: settings.own_patterns(name) for name in OWN_TOPICS}
        self.frames = StaticFrames()
        self._sensors: dict[str, tuple[StandardSensors, Px4Sensors]] = {}

    def decoder(self, topic: str, type_name: str) -> Decoder | None:
        """A function of (message, arrival time), or None if the topic is not an input."""
        return self.own_decoder(topic, type_name) or self.range_decoder(topic, type_name)

    def own_decoder(self, topic: str, type_name: str) -> Decoder | None:
        """For a robot's IMU, odometry or rangefinder."""
        parameter = self._parameter_of(topic, type_name)
        if parameter is None:
            self._name_misfit(topic, type_name)
            return None
        robot = self.robot_of(topic, type_name)
        if not robot:
            remedy = f"put {{robot}} in {parameter}, or list that one robot in robots"
            self._name(topic, f"nothing tells whose {_SENSORS[parameter]} it is", remedy)
            return None
        if robot not in self._sensors:
            px4 = Px4Sensors(robot, self._settings)
            self._sensors[robot] = StandardSensors(robot, self.frames), px4
        name = _short(type_name)
        sensors = self._sensors[robot][name.startswith(_PX4)]
        read: Decoder = partial(_READERS[parameter][name], sensors, topic)

        def decode(message: Any, arrival: float) -> list[Reading]:
            try:
                return read(message, arrival)
            except (AttributeError, ValueError, TypeError) as error:
                self.health.count("dropped_unreadable")
                self._name(topic, str(error), f"check the version of {type_name}")
                return []

        return decode

    def robot_of(self, topic: str, type_name: str) -> str:
        """Whose own sensor it is. Empty if it is none, or if nothing tells."""
        parameter = self._parameter_of(topic, type_name)
        if parameter is None:
            return ""
        # A pattern without {robot} serves an aggregator that runs on its one robot.
        only_robot = self._settings.robots[0] if len(self._settings.robots) == 1 else ""
        return (self._own_topics[parameter].match(topic) or {}).get("robot", only_robot)

    def range_decoder(self, topic: str, type_name: str) -> Decoder | None:
        ids = self._range_topics.match(topic)
        if ids is None or _is_imu(type_name) or self._parameter_of(topic, type_name):
            return None
        try:
            reader = _RangeReader(self._layout(type_name, ids), ids)
        except InputError as error:
            self._name(topic, str(error), _FIELD_REMEDY)
            return None

        def decode(message: Any, arrival: float) -> list[Reading]:
            try:
                return reader.read(message, arrival)
            except (ValueError, TypeError, IndexError, OverflowError) as error:
                self.health.count("dropped_unreadable")
                self._name(topic, str(error), _FIELD_REMEDY)
                return []

        return decode

    def _parameter_of(self, topic: str, type_name: str) -> str | None:
        """The one of OWN_TOPICS that fits both the topic and its type."""
        for name, patterns in self._own_topics.items():
            if _short(type_name) in _READERS[name] and patterns.match(topic) is not None:
                return name
        return None

    def _name_misfit(self, topic: str, type_name: str) -> None:
        if self._range_topics.match(topic) is not None:
            return
        for name, patterns in self._own_topics.items():
            # `fmu/out/*` is the short way to ask for what PX4 has to offer.
            is_spare = type_name.startswith(_PX4) and "*" in getattr(self._settings, name)
            if patterns.match(topic) is not None and not is_spare:
                cause = f"it holds {type_name}, not {' or '.join(_READERS[name])}"
                self._name(topic, cause, f"check {name}")

    def _layout(self, type_name: str, ids: dict[str, str]) -> RangeFields:
        """Field parameters come first, then ids in the topic's name, then the preset."""
        settings = self._settings
        name = preset_for(type_name) if settings.range_driver == "auto" else settings.range_driver
        if not name and not settings.range_field:
            raise InputError(f"there is no preset for {type_name}")
        preset = PRESETS[name].layout if name else RangeFields("")
        if settings.range_driver == "auto" and settings.range_field not in ("", preset.distance):
            preset = RangeFields("")
        return RangeFields(
            settings.range_field or preset.distance,
            settings.from_field or ("" if "from" in ids else preset.source),
            settings.to_field or ("" if "to" in ids else preset.target),
            settings.variance_field or preset.variance,
            settings.stamp_field or preset.stamp,
            settings.stamp_scale
            if settings.stamp_field not in ("", preset.stamp)
            else preset.stamp_scale,
            # Whoever sets range_scale means it for the number in the message.
            preset.scale if settings.range_scale == 1 else 1.0,
            preset.status,
            preset.failed,
        )

    def _name(self, topic: str, cause: str, remedy: str) -> None:
        self.health.notice(f"unreadable {topic}", SWARM, f"{topic} is not used: {cause}", remedy)


class _RangeReader:
    def __init__(self, layout: RangeFields, ids: dict[str, str]) -> None:
        self._layout = layout
        self._is_ours = layout == PRESETS["relkin"].layout
        self._source_id = ids.get("from") or ids.get("robot", "")
        self._target_id = ids.get("to", "")
        if not (layout.source or self._source_id) or not (layout.target or self._target_id):
            raise InputError("neither its fields nor {from} and {to} in its name give both ids")
        self._distance = FieldPath("range_field", layout.distance)
        self._source = _path("from_field", layout.source)
        self._target = _path("to_field", layout.target)
        self._variance = _path("variance_field", layout.variance)
        self._stamp = _path("stamp_field", layout.stamp)

    def read(self, message: Any, arrival: float) -> list[Reading]:
        if self._is_ours and (readings := _own_readings(message, self._source_id, arrival)):
            return readings
        distances = self._distance.read(message)
        distances = distances if isinstance(distances, list) else [distances]
        count, scale = len(distances), self._layout.scale
        sources = self._source.read(message) if self._source else ""
        targets = self._target.read(message) if self._target else self._target_id
        stamps = self._stamp.read(message) if self._stamp else _header_stamp(message)
        if self._distance_is_bounded(message):
            low, high = message.min_range, message.max_range or math.inf
            distances = [value if low <= value <= high else math.nan for value in distances]
        if self._layout.status:
            limit = -math.inf if getattr(message, self._layout.status, 0) else self._layout.failed
            distances = [value if value < limit else math.nan for value in distances]
        rows = zip(
            _each(stamps, count, lambda stamp: seconds(stamp, self._layout.stamp_scale)),
            _each(sources if sources != "" else self._source_id, count, _id),
            _each(targets, count, _id),
            distances,
            _each(self._variances(message), count, float),
            strict=True,
        )
        return [
            RangeReading(arrival, stamp, source, target, float(value) * scale, variance * scale**2)
            for stamp, source, target, value, variance in rows
        ]

    def _distance_is_bounded(self, message: Any) -> bool:
        return (
            self._layout.distance == "range"
            and hasattr(message, "max_range")
            and hasattr(message, "min_range")
        )

    def _variances(self, message: Any) -> Any:
        # sensor_msgs/Range has a variance only in releases after Humble.
        if self._layout.variance == "variance" and not hasattr(message, "variance"):
            return 0.0
        return (self._variance.read(message) if self._variance else None) or 0.0


def _own_readings(message: Any, topic_id: str, arrival: float) -> list[Reading]:
    """The short way, for the package's own message when it is well formed."""
    try:
        stamp, source = seconds(message.header.stamp), message.robot or topic_id
        variances = message.variances if len(message.variances) else [0.0] * len(message.peers)
        return [
            RangeReading(arrival, stamp, source, peer, float(distance), float(variance))
            for peer, distance, variance in zip(
                message.peers, message.ranges, variances, strict=True
            )
        ]
    except (AttributeError, ValueError):
        return []  # the general way names what is wrong


def _path(parameter: str, text: str) -> FieldPath | None:
    return FieldPath(parameter, text) if text else None


def _each(values: Any, count: int, convert: Callable[[Any], Any]) -> list[Any]:
    """One value for each range, from a list of them or from a value that they share."""
    if not isinstance(values, list):
        return [convert(values)] * count
    if len(values) != count:
        raise InputError(f"a message has {count} ranges, beside a list of {len(values)}")
    return [convert(value) for value in values]


def _id(value: Any) -> str:
    if isinstance(value, str):
        return value
    # rclpy gives a field of type byte as bytes.
    return str(int.from_bytes(value, "big") if isinstance(value, bytes) else int(value))


def _is_imu(type_name: str) -> bool:
    return _short(type_name) == _short(IMU_TYPE)


def _short(type_name: str) -> str:
    """As ROS 1 spells it."""
    return type_name.replace("/msg/", "/")


def _header_stamp(message: Any) -> Any:
    return getattr(getattr(message, "header", message), "stamp", None)

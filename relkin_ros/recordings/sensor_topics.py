"""The patterns that would read the robots' own sensors from a bag, and nothing else."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection

from relkin_ros.pipeline.sensors.drivers import IMU_TYPE
from relkin_ros.pipeline.sensors.topics import TopicPatterns
from relkin_ros.recordings.channel import Channel
from relkin_ros.recordings.topic_guess import best_pattern, ids_in, robot_patterns
from relkin_ros.recordings.truth_topics import is_truth

PX4_IMU, PX4_ATTITUDE = "px4_msgs/msg/SensorCombined", "px4_msgs/msg/VehicleAttitude"
# The likeliest to be a robot's own comes first.
ODOMETRY_TYPES = (
    "nav_msgs/msg/Odometry",
    "px4_msgs/msg/VehicleOdometry",
    "geometry_msgs/msg/PoseStamped",
)
HEIGHT_TYPE = "sensor_msgs/msg/Range"

_HALVES = (
    re.compile("accel|(?<![a-z])acc(?![a-z])", re.IGNORECASE),
    re.compile("gyr", re.IGNORECASE),
)
_NOT_MEASURED = re.compile("goal|setpoint|target|desired|cmd|initial|amcl|/fmu/in/", re.IGNORECASE)
_NOT_DOWNWARD = re.compile(
    "uwb|dwm|anchor|front|forward|left|right|rear|back|cliff|(?<![a-z])(tag|up|top)(?![a-z])"
    "|^(?!.*(down|height|alt)).*(sonar|ultraso)",  # most sonars are a rover's, and look ahead
    re.IGNORECASE,
)


def guess_imu_topics(channels: Collection[Channel], robots: Collection[str]) -> str | None:
    """`robots` are the ids that the ranges give. IMUs that go by others are offered even so."""
    topics = _topics(channels, IMU_TYPE)
    # Where a driver publishes both, only the filtered topic has an orientation.
    topics = [topic for topic in topics if not topic.endswith("raw")] or topics
    accels, gyros = ([each for each in topics if half.search(each)] for half in _HALVES)
    if not (accels and gyros) or set(accels) & set(gyros):
        accels = gyros = []
    kinds = [
        [each for each in topics if each not in accels + gyros],
        _topics(channels, PX4_IMU),
        accels,
    ]
    patterns = _cover(kinds, robots, ())
    if not patterns:
        patterns = [each for own in kinds if (each := best_pattern(own, ["{robot}"], robots))][:1]
    attitudes = [each for each in _topics(channels, PX4_ATTITUDE) if not is_truth(each, "")]
    with_px4 = {name for pattern in patterns for name in ids_in(pattern, kinds[1])}
    halved = {name for pattern in patterns for name in ids_in(pattern, accels)}
    patterns += _cover([attitudes], with_px4, ()) + _cover([gyros], halved, ())
    return ",".join(patterns) or None


def guess_odometry_topics(
    channels: Collection[Channel], robots: Collection[str], truth_topics: str = "", but: str = ""
) -> str | None:
    """Never motion capture, a goal, this package's own output, or what fits the patterns `but`."""
    refused = TopicPatterns("odometry_topics", but, ("robot",))

    def is_foreign(topic: str) -> bool:
        *_, parent, last = f"/{topic}".split("/")
        is_output = parent == "odometry" and any(_names(last, robot) for robot in robots)
        named = is_truth(topic, "") or is_truth(topic, truth_topics) or _NOT_MEASURED.search(topic)
        return bool(is_output or named or refused.match(topic) is not None)

    return _guess(channels, ODOMETRY_TYPES, robots, is_foreign)


def guess_height_topics(
    channels: Collection[Channel], robots: Collection[str], ranges: TopicPatterns
) -> str | None:
    """Radios publish `Range` too. Theirs fit `ranges`, or are named for a radio or for a pair."""

    def is_foreign(topic: str) -> bool:
        named = {robot for part in topic.split("/") for robot in robots if _names(part, robot)}
        return (
            bool(ranges.match(topic) is not None or _NOT_DOWNWARD.search(topic)) or len(named) > 1
        )

    return _guess(channels, [HEIGHT_TYPE], robots, is_foreign)


def _guess(
    channels: Collection[Channel],
    types: Collection[str],
    robots: Collection[str],
    is_foreign: Callable[[str], bool],
) -> str | None:
    kinds = [_topics(channels, name) for name in types]
    barred = {topic for topics in kinds for topic in topics if is_foreign(topic)}
    own = [[topic for topic in topics if topic not in barred] for topics in kinds]
    return ",".join(_cover(own, robots, barred)) or None


def _cover(kinds: list[list[str]], robots: Collection[str], barred: Collection[str]) -> list[str]:
    """Patterns that give as many robots as possible one topic each, from the first kinds first."""
    chosen: list[str] = []
    covered: set[str] = set()
    everything = [topic for topics in kinds for topic in topics]
    for topics in kinds:
        found = {each: ids_in(each, everything) for each in robot_patterns(topics, robots)}
        for pattern in sorted(found, key=lambda each: -len(found[each] & set(robots))):
            ids = found[pattern]
            if ids & set(robots) and not ids & covered and not ids_in(pattern, barred):
                chosen.append(pattern)
                covered |= ids
    return chosen


def _topics(channels: Collection[Channel], type_name: str) -> list[str]:
    return sorted({each.topic for each in channels if each.type_name == type_name})


def _names(part: str, robot: str) -> bool:
    """A number for an id gets a prefix in a topic's name, as in `n_7` or `id_7`."""
    return part == robot or (robot.isdigit() and re.sub(r"^.*\D", "", part) == robot)

"""The topic patterns that a bag needs, where those given match nothing."""

from __future__ import annotations

from relkin_ros.cli.console import as_arguments, command_line
from relkin_ros.core.errors import InputError
from relkin_ros.evaluation.summary import listing
from relkin_ros.pipeline.health import SWARM
from relkin_ros.pipeline.sensors.drivers import IMU_TYPE
from relkin_ros.recordings.recording import Recording
from relkin_ros.recordings.sensor_topics import PX4_IMU
from relkin_ros.recordings.topic_guess import describe_topics, guess_range_topics

_MOST_LINES = 40


def suggested_range_topics(recording: Recording) -> str | None:
    """None if ranges are found as it is. Raises InputError if the bag seems to hold none."""
    channels, settings = recording.channels, recording.settings
    if channels is None or any(
        settings.range_patterns().match(c.topic) is not None for c in channels
    ):
        return None
    found = (settings.imu_patterns().match(channel.topic) for channel in channels)
    robots = {name for ids in found if ids for name in ids.values()}
    if pattern := guess_range_topics(channels, robots):
        return pattern
    remedy = "If one of these has ranges, set range_topics, and range_field for an unknown type."
    raise _no_ranges(recording, remedy if channels else "")


def require_ranges(recording: Recording) -> None:
    if pattern := suggested_range_topics(recording):
        advice = command_line(*as_arguments({"range_topics": pattern}))
        raise _no_ranges(recording, f"Try adding: {advice}")


def notice_unread_imus(recording: Recording) -> None:
    settings, channels = recording.settings, recording.channels or {}
    imus = sorted(each.topic for each in channels if each.type_name in (IMU_TYPE, PX4_IMU))
    if imus and settings.imu_topics and not any(map(settings.imu_patterns().match, imus)):
        cause = f"imu_topics matches none of the bag's IMU topics ({listing(imus)})"
        recording.health.notice("imu_topics", SWARM, cause, "`relkin check` suggests a pattern")


def _no_ranges(recording: Recording, remedy: str) -> InputError:
    held = describe_topics(recording.channels or {}) or ["no messages"]
    if len(held) > _MOST_LINES:
        held[_MOST_LINES:] = [f"and {len(held) - _MOST_LINES} more"]
    pattern = recording.settings.range_topics
    lines = [
        f"{recording.path} has no ranges on topics that match {pattern}. It holds:",
        *(f"  {line}" for line in held),
        *map(str, recording.health.seen.values()),
        remedy,
    ]
    return InputError("\n".join(filter(None, lines)))

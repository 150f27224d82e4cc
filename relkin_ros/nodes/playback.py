"""The command that plays a bag to the nodes. It needs no ROS."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from relkin_ros.core.errors import InputError, SettingsError
from relkin_ros.pipeline.parameters import checked, parameter
from relkin_ros.pipeline.sensors.drivers import Drivers
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.channel import Channel
from relkin_ros.recordings.inputs import open_recording

DISCOVERY_TIME = "4"  # s for the nodes to find the bag's topics before it plays
_SPEED = parameter(1.0, "", limits=(0.001, 1000.0))
_EDM, _ESTIMATES = "relkin_ros/msg/Edm", "relkin_ros/msg/RelativeKinematics"
_SUMMARIES = ("relkin_ros/msg/Summaries", "relkin_ros/msg/Accelerations")


def play_command(bag: str, speed: str, parameters: Mapping[str, Any]) -> list[str]:
    """Humble's player cannot exclude topics, so those to play are listed if need be."""
    rate, path = checked("speed", _SPEED, speed), Path(bag).expanduser().absolute()
    names = [field.name for field in fields(Settings) if field.name in parameters]
    settings = Settings(**{name: parameters[name] for name in names})
    try:
        recording = open_recording(path, settings)
    except (InputError, OSError) as error:
        raise SettingsError(f"bag: {error}") from None
    channels = recording.channels
    if channels is None or any(channel.ros1 for channel in channels):
        raise SettingsError(f"bag: {bag} is no ROS 2 bag; `relkin replay` reads it")
    topics = topics_to_play(channels, settings)
    if not topics:
        raise SettingsError(f"bag: {bag} holds no input for the nodes")
    command = ["ros2", "bag", "play", str(recording.path), "--clock=100", "--rate", str(rate)]
    command += ["--delay", DISCOVERY_TIME]
    is_all = set(topics) == {channel.topic for channel in channels}
    return command if is_all else [*command, "--topics", *topics]


def topics_to_play(channels: Collection[Channel], settings: Settings) -> list[str]:
    """All but the bag's own clock, and what the nodes will publish afresh."""
    drivers = Drivers(settings)
    ranges = {each for each in channels if drivers.range_decoder(each.topic, each.type_name)}
    own = {each for each in channels if drivers.own_decoder(each.topic, each.type_name)}
    # Without their sensors, EDMs and summaries are the input.
    stale_types = {_ESTIMATES, *[_EDM] * bool(ranges), *_SUMMARIES * bool(own)}
    stale = {
        each.topic
        for each in channels
        if each.type_name in stale_types and not each.topic.endswith("/truth")
    }
    namespaces = {topic.rpartition("/")[0] for topic in stale if "/seen_by/" not in topic}

    def is_output(topic: str) -> bool:
        parent = topic.rpartition("/")[0]
        beside = any(topic == f"{n}/markers" or parent == f"{n}/odometry" for n in namespaces)
        return topic in stale or beside or (bool(stale) and topic in ("/tf", "/diagnostics"))

    played = {each.topic for each in channels if each in ranges | own or not is_output(each.topic)}
    return sorted(played - {"/clock"})

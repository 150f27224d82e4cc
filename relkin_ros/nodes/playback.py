"""The command that plays a bag to the nodes. It needs no ROS."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import yaml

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
    path = path.parent if path.name == "metadata.yaml" else path
    channels = _listed_channels(path) or _stored_channels(path, settings)
    topics = topics_to_play(channels, settings)
    if not topics:
        raise SettingsError(f"bag: {bag} holds no input for the nodes")
    command = ["ros2", "bag", "play", str(path), "--clock=100", "--rate", str(rate)]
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


def _listed_channels(folder: Path) -> list[Channel]:
    """From a bag's metadata, which needs neither rosbags nor a look into large files."""
    try:
        metadata = yaml.safe_load((folder / "metadata.yaml").read_bytes())
        entries = metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
        topics = [entry["topic_metadata"] for entry in entries]
        return [Channel(str(topic["name"]), str(topic["type"])) for topic in topics]
    except (OSError, yaml.YAMLError, KeyError, TypeError):
        return []


def _stored_channels(path: Path, settings: Settings) -> Collection[Channel]:
    try:
        channels = open_recording(path, settings).channels
    except (InputError, OSError) as error:
        raise SettingsError(f"bag: {error}") from None
    except ImportError:
        raise SettingsError(f"bag: {path} has no metadata.yaml, so it needs rosbags") from None
    if channels is None or any(channel.ros1 for channel in channels):
        raise SettingsError(f"bag: {path} is no ROS 2 bag; `relkin replay` reads it")
    return channels

"""What to tell an operator whose topic patterns fit nothing. It needs no ROS."""

from __future__ import annotations

from collections.abc import Collection

from relkin_ros.pipeline.faults import listing
from relkin_ros.pipeline.sensors.drivers import IMU_TYPE
from relkin_ros.pipeline.sensors.presets import preset_for
from relkin_ros.pipeline.sensors.topics import TopicPatterns
from relkin_ros.pipeline.settings import OWN_TOPICS, Settings
from relkin_ros.recordings import sensor_topics
from relkin_ros.recordings.channel import Channel
from relkin_ros.recordings.topic_guess import guess_range_topics, ids_in

_TYPES = {
    "imu_topics": (IMU_TYPE, sensor_topics.PX4_IMU),
    "odometry_topics": sensor_topics.ODOMETRY_TYPES,
    "height_topics": (sensor_topics.HEIGHT_TYPE,),
}


def advise(name: str, settings: Settings, graph: Collection[Channel]) -> tuple[str, str] | None:
    """The cause and remedy, if a pattern of the setting `name` fits none of the topics."""
    patterns = getattr(settings, name).replace(",", " ").split()
    unfit = [pattern for pattern in patterns if not _fitting(pattern, graph)]
    if not unfit:
        return None
    taken = _fitting(",".join(getattr(settings, n) for n in ("range_topics", *OWN_TOPICS)), graph)
    unread = [channel for channel in graph if channel not in taken]
    guess = _guess(name, settings, unread, _robots(settings, graph))
    kept = [pattern for pattern in patterns if pattern not in unfit]
    if kept and not guess:  # a mixed swarm, part of which is not here
        return None
    cause = f"no topic fits {name} {','.join(unfit)!r}"
    usable = {each.topic for each in unread if _is_usable(name, each.type_name)}
    suggested = {each.topic for each in _fitting(guess or "", unread)}
    if not usable | suggested:
        otherwise = (
            "set range_topics and range_field for a driver of another type"
            if name == "range_topics"
            else f"set {name} to '' to do without"
        )
        remedy = f"start the drivers in this ROS_DOMAIN_ID, or {otherwise}"
        return f"{cause}, and no other has a usable type", remedy
    topics = [*sorted(suggested), *sorted(usable - suggested)]
    cause += f", but these have a usable type: {listing(topics)}"
    if guess:
        return cause, f"set {name} to {','.join([*kept, guess])!r}"
    ids = "{from} and {to} where the ids stand" if name == "range_topics" else "{robot} for the id"
    return cause, f"if they are the right ones, set {name} to their names, with {ids}"


def _fitting(patterns: str, graph: Collection[Channel]) -> set[Channel]:
    compiled = TopicPatterns("pattern", patterns, ("robot", "from", "to"))
    return {channel for channel in graph if compiled.match(channel.topic) is not None}


def _is_usable(name: str, type_name: str) -> bool:
    if name == "range_topics":  # a bare number counts only where its topic's name suggests it
        return bool(preset_for(type_name)) and not type_name.startswith("std_msgs/")
    return type_name in _TYPES[name]


def _robots(settings: Settings, graph: Collection[Channel]) -> set[str]:
    """The ids that are listed, or else that the topics' names give."""
    topics = [channel.topic for channel in graph]
    given = [getattr(settings, name) for name in ("range_topics", *OWN_TOPICS)]
    guessed = [guess_range_topics(graph, ()), sensor_topics.guess_imu_topics(graph, ())]
    found = (ids_in(",".join(filter(None, patterns)), topics) for patterns in (given, guessed))
    return set(settings.robots) or next(filter(None, found), set())


def _guess(name: str, settings: Settings, unread: list[Channel], robots: set[str]) -> str | None:
    if name == "range_topics":
        return guess_range_topics(unread, robots)
    if name == "imu_topics":
        guess = sensor_topics.guess_imu_topics(unread, robots)
    elif name == "odometry_topics":
        guess = sensor_topics.guess_odometry_topics(unread, robots)
    else:
        guess = sensor_topics.guess_height_topics(unread, robots, settings.range_patterns())
    usable = [each.topic for each in unread if each.type_name in _TYPES[name]]
    # An aggregator on its one robot needs no id in the name.
    return guess or (usable[0] if len(usable) == len(settings.robots) == 1 else None)

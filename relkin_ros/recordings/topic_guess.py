"""What a bag holds, and the topic patterns that would read it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from relkin_ros.pipeline.sensors.drivers import IMU_TYPE
from relkin_ros.pipeline.sensors.presets import PRESETS
from relkin_ros.pipeline.sensors.topics import TopicPatterns
from relkin_ros.recordings.channel import Channel

_RANGE_WORD = re.compile("range|dist|uwb|tof|dwm", re.IGNORECASE)
# Ways to cut a name into parts, of which those that vary are ids.
_BY_NUMBERS, _BY_SEGMENTS, _BY_WORDS = r"\d+|\D+", r"[^/]+|/", r"[A-Za-z0-9]+|."


def describe_topics(counts: Mapping[Channel, int]) -> list[str]:
    """A line for each family of topics that differ only in their numbers."""
    families = defaultdict(list)
    for channel in sorted(counts):
        families[re.sub(r"\d+", "*", channel.topic), channel.type_name].append(channel)
    lines = []
    for (family, type_name), channels in families.items():
        topics = {channel.topic for channel in channels}
        name = f"{family} ({len(topics)} topics)" if len(topics) > 1 else channels[0].topic
        lines.append(f"{name}: {type_name}, {sum(counts[each] for each in channels)} messages")
    return lines


def guess_range_topics(channels: Collection[Channel], robots: Collection[str]) -> str | None:
    """A pattern for the topics of a type that some preset reads. `robots` are ids already known."""
    for preset in PRESETS.values():
        chosen = [each for each in channels if each.type_name.split("/")[-1] in preset.type_names]
        topics = sorted(
            {
                each.topic
                for each in chosen
                if not each.type_name.startswith("std_msgs/") or _RANGE_WORD.search(each.topic)
            }
        )
        if topics and preset.layout.source:  # the ids are in the messages
            return _best(topics, ["*"], ()) or ",".join(topics)
        if pattern := _best(topics, ["{from}", "{to}"], robots):
            return pattern
    return None


def guess_imu_topics(channels: Collection[Channel], robots: Collection[str]) -> str | None:
    topics = sorted({each.topic for each in channels if each.type_name == IMU_TYPE})
    # Where a driver publishes both, only the filtered topic has an orientation.
    filtered = [topic for topic in topics if not topic.endswith("raw")]
    return _best(filtered or topics, ["{robot}"], robots)


def _best(topics: list[str], slots: list[str], robots: Collection[str]) -> str | None:
    def merit(pattern: str) -> tuple[int, int]:
        patterns = TopicPatterns("pattern", pattern, ("robot", "from", "to"))
        found = [ids for topic in topics if (ids := patterns.match(topic)) is not None]
        return len({name for ids in found for name in ids.values()} & set(robots)), len(found)

    plain = [topic for topic in topics if re.fullmatch(r"[\w/~.-]+", topic)]
    return max(_candidates(plain, slots), key=merit, default=None)


def _candidates(topics: list[str], slots: list[str]) -> Iterator[str]:
    for cut in (_BY_NUMBERS, _BY_SEGMENTS, _BY_WORDS):
        groups = defaultdict(list)
        for topic in topics:
            parts = re.findall(cut, topic)
            if cut == _BY_NUMBERS:
                groups[re.sub(r"\d+", "*", topic)].append(parts)
            else:
                groups[f"{len(parts)}"].append(parts)
                groups[f"{len(parts)} ending in {parts[-1]}"].append(parts)
        for group in groups.values():
            if pattern := _with_slots(group, slots):
                yield pattern


def _with_slots(group: list[list[str]], slots: Sequence[str]) -> str | None:
    parts = list(group[0])
    places = [i for i, column in enumerate(zip(*group, strict=True)) if len(set(column)) > 1]
    if len(slots) == 2 and len(places) < 2:  # one robot measures to all the others
        places = [i for i, part in enumerate(parts) if part.isdigit()][-2:]
    if len(places) != len(slots):
        return None
    for place, slot in zip(places, slots, strict=True):
        parts[place] = slot
    return "".join(parts)

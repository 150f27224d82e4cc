"""What a bag holds, and the topic patterns that would read it."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence

from relkin_ros.pipeline.sensors.presets import PRESETS
from relkin_ros.pipeline.sensors.topics import TopicPatterns
from relkin_ros.recordings.channel import Channel

_RANGE_WORD = re.compile("range|dist|uwb|tof|dwm", re.IGNORECASE)
_HEIGHT_WORD = re.compile("height|altitude|altimeter|rangefinder|down", re.IGNORECASE)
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
    # A type with ids in it is surely a radio's, while a plain `Range` may be a rangefinder's.
    for preset in sorted(PRESETS.values(), key=lambda preset: not preset.layout.source):
        chosen = [each for each in channels if each.type_name.split("/")[-1] in preset.type_names]
        if not preset.layout.source:
            chosen = [each for each in chosen if not _HEIGHT_WORD.search(each.topic)]
        topics = sorted(
            {
                each.topic
                for each in chosen
                if not each.type_name.startswith("std_msgs/") or _RANGE_WORD.search(each.topic)
            }
        )
        if topics and preset.layout.source:  # the ids are in the messages
            return best_pattern(topics, ["*"], ()) or ",".join(topics)
        if pattern := best_pattern(topics, ["{from}", "{to}"], robots):
            return pattern
    return None


def best_pattern(topics: list[str], slots: list[str], robots: Collection[str]) -> str | None:
    def merit(pattern: str) -> tuple[int, int]:
        patterns = TopicPatterns("pattern", pattern, ("robot", "from", "to"))
        found = sum(patterns.match(topic) is not None for topic in topics)
        return len(ids_in(pattern, topics) & set(robots)), found

    return max(_candidates(_plain(topics), slots), key=merit, default=None)


def robot_patterns(topics: list[str], robots: Collection[str]) -> list[str]:
    """Each way to put {robot} where one of the topics has a known id."""
    patterns: dict[str, None] = {}
    for cut in (_BY_SEGMENTS, _BY_WORDS, _BY_NUMBERS):
        for parts in (re.findall(cut, topic) for topic in _plain(topics)):
            places = [place for place, part in enumerate(parts) if part in robots]
            for place in places:
                patterns["".join([*parts[:place], "{robot}", *parts[place + 1 :]])] = None
    return list(patterns)


def ids_in(pattern: str, topics: Collection[str]) -> set[str]:
    patterns = TopicPatterns("pattern", pattern, ("robot", "from", "to"))
    return {name for topic in topics for name in (patterns.match(topic) or {}).values()}


def _plain(topics: list[str]) -> list[str]:
    return [topic for topic in topics if re.fullmatch(r"[\w/~.-]+", topic)]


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

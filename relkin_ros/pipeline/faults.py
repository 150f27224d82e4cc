"""Notices in words: those that differ only in their robot, topic or figures are one fault."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import NamedTuple

from relkin_ros.pipeline.health import SWARM, Health, Notice

# A whole number without a unit may be an id.
_FIGURE = re.compile(
    r"(?<![\w./-])(-?\d+\.\d+(?![\w/]|\.\d)|-?\d+(?= (?:m|s|%|Hz|rad|times) )|(?<=scale to )\d+\b)"
)
_CONSEQUENCE = re.compile(r": |; |, (?:so|and|but) ")
_MOST_NAMES = 10

Kind = tuple[str | bool, ...]


class Fault(NamedTuple):
    notices: list[Notice]

    @property
    def robots(self) -> set[str]:
        return {notice.robot for notice in self.notices if notice.robot}

    def is_shared_by(self, everyone: Collection[str]) -> bool:
        return len(everyone) > 1 and self.robots == set(everyone)

    def line(self, everyone: Collection[str] = (), brief: bool = False) -> str:
        """With `brief`, only what is wrong, without what follows from it or what to do."""
        text = _spanning([_text(notice) for notice in self.notices])
        text = _CONSEQUENCE.split(text)[0] if brief else text
        if self.is_shared_by(everyone):
            return f"all {len(everyone)} robots: {text}"
        if robots := sorted(self.robots):
            return f"robot{'s' * (len(robots) > 1)} {', '.join(robots)}: {text}"
        first, *others = sorted({topic_of(notice) for notice in self.notices})
        return first + (f" (like {listing(others)})" if others else "") + text


def faults(notices: Iterable[Notice]) -> list[Fault]:
    alike = defaultdict(list)
    for notice in notices:
        alike[kind_of(notice)].append(notice)
    return [Fault(group) for group in alike.values()]


def by_robot(notices: Iterable[Notice], everyone: Collection[str]) -> dict[str, list[str]]:
    """Each robot's lines. A fault of them all is the swarm's, and leaves them an empty list."""
    lines: dict[str, list[str]] = {}
    for fault in faults(notices):
        is_common = fault.is_shared_by(everyone) or not fault.robots
        if is_common:
            lines.setdefault(SWARM, []).append(fault.line(everyone))
        for notice in fault.notices:
            lines.setdefault(notice.robot, []).extend([] if is_common else [str(notice)])
    return lines


def kind_of(notice: Notice) -> Kind:
    return (bool(notice.robot), *_FIGURE.split(_text(notice))[::2])


def topic_of(notice: Notice) -> str:
    """A notice about a topic ends its code with the name, and begins its cause with it."""
    _, has_name, name = notice.code.rpartition(" ")
    return name if has_name and not notice.robot and notice.cause.startswith(f"{name} ") else ""


def known_robots(healths: Iterable[Health]) -> set[str]:
    """Those of which any sensor is heard or awaited."""
    keys = (key for health in healths for key in health.gauges)
    return {robot for name, robot in keys if robot and name.endswith("rate")}


def listing(names: Iterable[str]) -> str:
    names = list(names)
    more = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
    return ", ".join(names[:_MOST_NAMES]) + more


def _text(notice: Notice) -> str:
    return f"{notice.cause.removeprefix(topic_of(notice))}; {notice.remedy}"


def _spanning(texts: list[str]) -> str:
    """One text for several that differ only in their figures."""
    parts = []
    for column in zip(*map(_FIGURE.split, texts), strict=True):
        if len(set(column)) == 1:
            parts.append(column[0])
        else:
            parts.append(f"between {min(column, key=float)} and {max(column, key=float)}")
    return "".join(parts)

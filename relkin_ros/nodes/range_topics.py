"""Which range topics a robot listens to, so that only its neighbourhood's come. It needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from relkin_ros.nodes.onboard import topic_token
from relkin_ros.pipeline.faults import listing
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.neighbourhood import Neighbourhood
from relkin_ros.pipeline.settings import Settings

VISIT = 2.0  # s for a subscription to be linked, and to bring a few ranges
PATIENCE = 1.0  # s for the origin's own topic to name its peers
MEMORY = 15.0  # s for which it counts that a robot was named
LONGEST_REST = 16.0  # s between two rounds of visits that found nothing of the origin
MOST_OWNERS = 4


@dataclass
class _Topic:
    owners: set[str]  # the robots in its name, and those that were heard measuring on it
    is_shared: bool
    token: str | None  # of the one robot in its name
    visited: float = -math.inf


class RangeTopics:
    """Those of the watched robots, and of robots that may be near though none of these names them.

    Such a robot's estimator gives it away, by listening to the origin. The topics of one that runs
    no estimator are visited in turn, and sparingly: every host is told of each subscription.
    """

    def __init__(self, settings: Settings, near: Neighbourhood, health: Health) -> None:
        self._near, self._health, self._origin = near, health, settings.origin
        self._patterns, self._batch = settings.range_patterns(), max(settings.neighbourhood, 4)
        self._topics: dict[str, _Topic] = {}
        self._named: dict[str, float] = {}  # when another robot last reported a range to each
        self._answering: dict[str, float] = {}  # when the origin last reported a range to each
        self._calling: dict[str, float] = {}  # when each last reported a range to the origin
        self._running: set[str] = set()  # topics whose robot runs an estimator
        self._listening: set[str] = set()  # and of those, whose estimator listens to the origin
        self._visits: list[str] = []
        self._now, self._due, self._rest, self._round = 0.0, math.inf, 0.0, 0.0

    def offer(self, topic: str) -> None:
        ids = (self._patterns.match(topic) or {}).values()
        owners = set(map(self._near.robot_of, ids))
        self._topics[topic] = _Topic(
            owners, not owners, topic_token(*owners) if len(owners) == 1 else None
        )
        if not owners:
            names = listing(sorted(name for name, each in self._topics.items() if each.is_shared))
            cause = f"neighbourhood cannot bound the ranges on {names}, as no id is in the name"
            remedy = "give each robot its own topic, and put {robot} in range_topics"
            self._health.notice("unbounded_ranges", SWARM, cause, remedy)

    def note_estimators(self, namespaces: Iterable[str], listening: Iterable[str]) -> None:
        """The namespaces of all estimators, and of those that take the origin's summaries."""
        self._running, self._listening = map(self._topics_in, (namespaces, listening))

    def hear(self, topic: str, readings: list[Any]) -> list[Any]:
        """Note who names whom in a message's ranges, and hand them on."""
        owners, robot_of = self._topics[topic].owners, self._near.robot_of
        for reading in readings:
            source, target = robot_of(reading.source), robot_of(reading.target)
            if len(owners) < MOST_OWNERS:
                owners.add(source)
            self._named[target] = self._now
            if source == self._origin:
                self._answering[target] = self._now
            elif target == self._origin:
                self._calling[source] = self._now
        return readings

    def wanted(self, now: float) -> set[str]:
        """`now` is in seconds of real time, as discovery takes that."""
        self._now, watched = now, self._near.watched
        for times in (self._named, self._answering, self._calling):
            for robot in [robot for robot, when in times.items() if now - when > MEMORY]:
                del times[robot]
        own = {
            name
            for name, topic in self._topics.items()
            if topic.is_shared or not watched.isdisjoint(topic.owners)
        }
        own |= self._unnamed(self._listening)
        if self._topics and self._due == math.inf:
            self._due = now + PATIENCE
        if now >= self._due:
            self._visits = self._next_visits(self._topics.keys() - own - self._running)
            self._due = now + VISIT
        return own.union(self._visits)

    def _next_visits(self, others: set[str]) -> list[str]:
        topics, now = self._topics, self._now
        if not self._near.hears_origin:
            count = self._batch
            if others and all(topics[name].visited >= self._round for name in others):
                self._rest = min(2 * self._rest or VISIT, LONGEST_REST)
                self._round = now + self._rest
            count *= now >= self._round
        else:
            self._rest, self._round = 0.0, now
            others = self._unnamed(others)
            count = int(self._is_one_sided() or self._lacks_a_topic())
        visits = sorted(others, key=lambda name: (topics[name].visited, name))[:count]
        for name in visits:
            topics[name].visited = now
        return visits

    def _topics_in(self, namespaces: Iterable[str]) -> set[str]:
        tokens = {namespace.rpartition("/")[2] for namespace in namespaces}
        return {name for name, topic in self._topics.items() if topic.token in tokens}

    def _unnamed(self, topics: set[str]) -> set[str]:
        """A robot that others name is found through them, once it matters."""
        return {name for name in topics if self._named.keys().isdisjoint(self._topics[name].owners)}

    def _is_one_sided(self) -> bool:
        """Whether most of the origin's ranges are reported by one of their ends only."""
        answering, calling = self._answering.keys(), self._calling.keys()
        peers = (answering | calling) & self._near.watched
        return 2 * len(peers & answering & calling) < len(peers)

    def _lacks_a_topic(self) -> bool:
        """Whether a member is in no topic's name. Its messages may give it another id."""
        return bool(self._near.members.difference(*(t.owners for t in self._topics.values())))

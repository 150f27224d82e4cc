"""Which robots are nearest to the origin, by the shortest paths along their ranges."""

from __future__ import annotations

import math
from importlib import import_module
from statistics import median, median_high

import numpy as np

from relkin_ros.pipeline.limits import MAX_ID_LENGTH, MAX_LINKS, MAX_RANGE, MAX_ROBOTS
from relkin_ros.pipeline.records import Edm, RangeReading
from relkin_ros.pipeline.sensors.radios import parse_radios
from relkin_ros.pipeline.settings import Settings

CLEARLY_NEARER = 0.85  # times the farthest one's distance, at which an outsider takes its place
DWELL = 1.0  # s for which it must be so
MUCH_NEARER = 0.6  # likewise, for which two reviews in a row will do
REVIEW_PERIOD = 0.15  # s
SETTLING = 0.5  # s after the origin is first heard, in which the nearest are still being found
LINK_LIFE, LONGEST_LINK_LIFE = 2.0, 12.0  # s without a range; the second is for slow radios
GRACE = 5.0  # s that a member which has fallen silent keeps its place
LEAST_SPARE = 4  # robots that are watched beyond the members
# Added to a link that has one range only, which may be wild. It fills a vacancy, and ousts nobody.
UNCONFIRMED = 10 * MAX_RANGE


class _Link:
    __slots__ = ("distances", "gap", "heard")

    def __init__(self, now: float) -> None:
        self.distances: list[float] = []  # the last three
        self.heard, self.gap = now, 0.0

    @property
    def length(self) -> float:
        return median_high(self.distances) + UNCONFIRMED * (len(self.distances) < 2)


class _Circle:
    """Up to `size` of the nearest robots. One that is in stays until another is clearly nearer."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._nearer_since: dict[str, float] = {}

    def choose(
        self, present: frozenset[str], paths: dict[str, float], now: float, dwell: float
    ) -> frozenset[str]:
        ranked = sorted(paths, key=lambda robot: (paths[robot], robot))
        if not dwell:
            return frozenset(ranked[: self._size])
        inside = [robot for robot in ranked if robot in present][: self._size]
        outside = [robot for robot in ranked if robot not in present]
        room = self._size - len(inside)
        chosen, since, self._nearer_since = {*inside, *outside[:room]}, self._nearer_since, {}
        for near, far in zip(outside[room:], reversed(inside), strict=False):
            if not paths[near] < CLEARLY_NEARER * paths[far]:
                break
            waited = now - since.get(near, now)
            if waited >= dwell or (waited and paths[near] < MUCH_NEARER * paths[far]):
                chosen ^= {near, far}
            else:
                self._nearer_since[near] = since.get(near, now)
        return frozenset(chosen)


class Neighbourhood:
    """`members` are the origin and the `neighbourhood` nearest robots. `watched` adds the next.

    A range counts if either end is watched, whichever reported it. Each set is replaced when it
    changes, so `is` tells whether it has. Time goes by the epochs, and by no clock.
    """

    def __init__(self, settings: Settings) -> None:
        size, self._origin, self._period = settings.neighbourhood, settings.origin, settings.period
        self._capacity = min(1 + size + max(size // 2, LEAST_SPARE), MAX_ROBOTS)
        self.members = self.watched = frozenset([self._origin])
        self.hears_origin = False  # whether it has a link at present
        self._listed, self._scale = frozenset(settings.robots), settings.range_scale
        self._owners = {name: radio.robot for name, radio in parse_radios(settings.radios).items()}
        self._inner, self._outer = _Circle(1 + size), _Circle(self._capacity)
        import_module("scipy.sparse.csgraph")  # only now: it doubles an aggregator's time to start
        self._links: dict[tuple[str, str], _Link] = {}
        self._paths: dict[str, float] = {}  # of the watched robots
        self._reached: dict[str, float] = {}  # when each member last had a path
        self._reach = math.inf  # the path beyond which a stranger is of no interest
        self._life = LINK_LIFE
        self._now, self._due, self._started = 0.0, 0.0, math.inf

    def hear(self, one: str, other: str, distance: float) -> bool:
        """Take a range between two robots. Says whether both are watched."""
        watched = self.watched
        if one not in watched:
            if other not in watched:
                return False
            one, other = other, one
        if one == other or not 0 < distance < MAX_RANGE:
            return other in watched
        pair = (one, other) if one < other else (other, one)
        if (link := self._links.get(pair)) is None:
            if other not in watched and not self._is_of_interest(other, one, distance):
                return False
            link = self._links[pair] = _Link(self._now)
        if link.heard < self._now:
            link.gap, link.heard = self._now - link.heard, self._now
            if link.gap > self._life:
                link.distances = []
        link.distances = [*link.distances[-2:], distance]
        if len(watched) < self._capacity and other not in watched:
            self.watched = watched | {other}
        return other in self.watched

    def hear_reading(self, reading: RangeReading) -> bool:
        """As `hear`, for a range between two radios."""
        _, _, one, other, distance, _ = reading
        if self._owners:
            one, other = self.robot_of(one), self.robot_of(other)
        return self.hear(one, other, distance * self._scale)

    def robot_of(self, radio: str) -> str:
        return self._owners.get(radio, radio)

    def hear_edm(self, edm: Edm) -> None:
        """Take a sound EDM's ranges, ring after ring while there is room for more robots."""
        unheard, watched = np.ones(len(edm.first), bool), None
        while watched is not self.watched:
            watched, robots = self.watched, edm.robots
            is_watched = np.fromiter(map(watched.__contains__, robots), bool, len(robots))
            rows = np.flatnonzero(unheard & (is_watched[edm.first] | is_watched[edm.second]))
            unheard[rows] = False
            columns = edm.first[rows], edm.second[rows], np.sqrt(edm.squared_distances[rows])
            for one, other, distance in zip(*(each.tolist() for each in columns), strict=True):
                self.hear(robots[one], robots[other], distance)

    def end_epoch(self) -> None:
        self._now += self._period
        if self._now >= self._due:
            self._review()
            self._due = self._now + (0.0 if self._is_settling else REVIEW_PERIOD)

    @property
    def _is_settling(self) -> bool:
        return self._now < self._started + SETTLING

    def _is_of_interest(self, stranger: str, peer: str, distance: float) -> bool:
        is_back = peer == self._origin and not self.hears_origin  # perhaps among other robots
        return (
            (is_back or self._paths.get(peer, 0.0) + distance < self._reach)
            and len(self._links) < MAX_LINKS
            and (stranger in self._listed if self._listed else 0 < len(stranger) <= MAX_ID_LENGTH)
        )

    def _review(self) -> None:
        now, heard = self._now, self._shortest_paths()
        paths = {robot: path for robot, path in heard.items() if path < math.inf}
        self.hears_origin = len(paths) > 1
        if self.hears_origin:
            self._started = min(self._started, now)
            self._choose(paths, silent=self._reached.keys() - heard.keys())
        else:  # nothing can be ranked, so all stay, and have time to be found again when it is back
            soon = now - GRACE + self._life
            self._reached = {robot: max(when, soon) for robot, when in self._reached.items()}
        watched, reach = self.watched, self._reach
        self._links = {
            pair: link
            for pair, link in self._links.items()
            if now - link.heard <= LONGEST_LINK_LIFE
            and all(end in watched or paths.get(end, math.inf) <= reach for end in pair)
        }

    def _choose(self, paths: dict[str, float], silent: set[str]) -> None:
        now, dwell = self._now, 0.0 if self._is_settling else DWELL * self._life / LINK_LIFE
        held = {r: self._paths[r] for r in silent if now - self._reached[r] <= GRACE}
        known = held | paths
        members = self._inner.choose(self.members, known, now, dwell) if dwell else self.members
        self._reached = {r: now if r in paths else self._reached[r] for r in members}
        spare = paths | dict.fromkeys(members, 0.0)
        watched = self._outer.choose(self.watched | members, spare, now, dwell)
        self._paths = {robot: known[robot] for robot in watched}
        self._reach = max(self._paths.values()) if len(watched) == self._capacity else math.inf
        if members != self.members:
            self.members = members
        if watched != self.watched:
            self.watched = watched

    def _shortest_paths(self) -> dict[str, float]:
        """To each robot that has a live link. Infinite, if those do not join it to the origin."""
        if gaps := [link.gap for link in self._links.values() if link.gap]:
            self._life = min(max(LINK_LIFE, 3 * median(gaps)), LONGEST_LINK_LIFE)
        index, rows = {self._origin: 0}, []
        for pair, link in self._links.items():
            if self._now - link.heard <= max(self._life, 3 * self._period):
                rows.append((link.length, *(index.setdefault(end, len(index)) for end in pair)))
        if not rows:
            return {self._origin: 0.0}
        from scipy.sparse import csgraph, csr_matrix

        lengths, *ends = zip(*rows, strict=True)
        graph = csr_matrix((lengths, np.array(ends, np.int32)), shape=(len(index), len(index)))
        paths = csgraph.dijkstra(graph, directed=False, indices=0).tolist()
        return dict(zip(index, paths, strict=True))

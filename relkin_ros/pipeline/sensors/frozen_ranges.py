"""Ranges that repeat their last value for longer than chance allows, and whose fault that is."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import islice
from statistics import median_high

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from relkin_ros.core.arrays import Floats
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.limits import MAX_LINKS

IMPROBABLE = -math.log(1e-9)  # the surprise at which repeats are no longer chance
LEAST_REPEATS = 2
LEAST_CHANGES, KEPT_CHANGES = 12, 32  # of a link, from which its scatter is judged
LEAST_SCATTER = 5e-4  # m. Below this, the ranges are simulated or filtered and may well repeat
MOST_SCATTER = 0.05  # m. More comes of blocked paths, and may end at any time
COARSE = 0.8  # a chance of repeating, beyond which a standing pair may never change
NAMED_AFTER = 1.0  # s. A driver may hand on a stale value now and then
LONE_REPEATS = 3  # of a frozen link while its radios' other links change, before it is named
_SAMPLED_LINKS = 15
_CODE = "range_frozen"
_REMEDY = "restart the radio, and check that its driver does not republish a stale range"

Ends = tuple[str, str]  # the measuring radio, and the answering one


class _Link:
    __slots__ = ("changed", "found", "heard", "history", "lone", "rarity", "repeats", "value")

    def __init__(self) -> None:
        self.value = math.nan
        self.heard = self.changed = -math.inf
        self.history = array("d")  # for each change: its time, its value, and the repeats before
        self.repeats = self.lone = 0
        self.rarity: float | None = None  # the surprise of one repeat, by its own history
        self.found = math.inf  # when it was found frozen

    @property
    def is_frozen(self) -> bool:
        return self.found < math.inf


class FrozenRanges:
    """Each direction of a pair is a link, as one end may go stale while the other is sound."""

    def __init__(self, health: Health, robot_of: Callable[[str], str]) -> None:
        self._health, self._robot_of = health, robot_of
        self._links: dict[Ends, _Link] = {}
        self._of_radio: dict[str, dict[Ends, _Link]] = defaultdict(dict)
        self._repeating: dict[Ends, _Link] = {}
        self._usual = (-math.inf, 0.0)  # when the swarm's rarity was last judged, and its value
        self._named: set[str] = set()

    def find(self, stamp: float, ranges: Iterable[tuple[Ends, float, float]]) -> list[int]:
        """Which of an epoch's (ends, time, distance), in order of time, are frozen."""
        repeated = []
        for row, (ends, time, distance) in enumerate(ranges):
            link = self._links.get(ends) or self._add(ends)
            if distance != link.value:
                history, repeats = link.history, link.repeats
                # What a fault repeated says nothing of the link's habits.
                history.fromlist([time, distance, 0.0 if repeats and link.is_frozen else repeats])
                if len(history) > 6 * KEPT_CHANGES:
                    del history[: -3 * KEPT_CHANGES]
                if repeats:
                    link.repeats, link.lone, link.rarity, link.found = 0, 0, None, math.inf
                    self._repeating.pop(ends, None)
                link.value, link.changed = distance, time
            elif time > link.heard:
                link.repeats += 1
                link.lone += link.is_frozen
                repeated.append((row, link))
                if link.repeats >= LEAST_REPEATS:
                    self._repeating[ends] = link
            else:
                repeated.append((row, link))
            link.heard = time
        if self._repeating or self._named:
            self._judge(stamp)
            self._report()
        return [row for row, link in repeated if link.is_frozen]

    def forget(self, radio: str | None = None) -> None:
        """One radio's links, or all."""
        for ends in list(self._links if radio is None else self._of_radio.get(radio, ())):
            del self._links[ends]
            self._repeating.pop(ends, None)
            for end in ends:
                del self._of_radio[end][ends]
                if not self._of_radio[end]:
                    del self._of_radio[end]

    def _add(self, ends: Ends) -> _Link:
        if len(self._links) >= MAX_LINKS:
            self.forget()
        link = self._links[ends] = _Link()
        for end in ends:
            self._of_radio[end][ends] = link
        return link

    def _judge(self, now: float) -> None:
        self._repeating = {e: link for e, link in self._repeating.items() if _is_live(link, now)}
        surprises = {
            ends: link.repeats * self._rarity(link, now) for ends, link in self._repeating.items()
        }
        frozen = [ends for ends, surprise in surprises.items() if surprise > IMPROBABLE]
        # A radio's links that all repeat at once are evidence together. No single one decides.
        for radio in {end for ends, surprise in surprises.items() if surprise for end in ends}:
            live = [ends for ends, link in self._of_radio[radio].items() if _is_live(link, now)]
            if all(ends in surprises for ends in live):
                by_peer = {frozenset(ends): surprises[ends] for ends in live}
                if sum(sorted(by_peer.values())[:-1]) > IMPROBABLE:
                    frozen += live
        for ends in frozen:
            self._links[ends].found = min(self._links[ends].found, now)

    def _rarity(self, link: _Link, now: float) -> float:
        if _has_history(link):
            if link.rarity is None:
                link.rarity = _rarity_of_a_repeat(link.history)
            return link.rarity
        if abs(now - self._usual[0]) >= 1.0:
            known = islice(filter(_has_history, self._links.values()), _SAMPLED_LINKS)
            rarities = [-_rarity_of_a_repeat(each.history) for each in known]
            self._usual = now, -median_high(rarities or [0.0])
        return self._usual[1]

    def _report(self) -> None:
        frozen = {ends: link for ends, link in self._repeating.items() if link.is_frozen}
        causes: dict[str, str] = {}
        # First the radios that are frozen in all that they take part in, then in what they measure.
        for only_measured in (False, True):
            explained: list[Ends] = []
            for radio in sorted({end for ends in frozen for end in ends[: 2 - only_measured]}):
                links = self._of_radio[radio]
                if only_measured:
                    links = {ends: link for ends, link in links.items() if ends[0] == radio}
                own = {ends: link for ends, link in links.items() if ends in frozen}
                found = max(link.found for link in own.values())
                peers = {end for ends in own for end in ends} - {radio}
                if len(peers) > 1 and all(link.changed <= found for link in links.values()):
                    explained += own
                    if any(map(_has_lasted, own.values())):
                        causes[radio] = f"{self._name(radio)} is frozen: it repeats its last ranges"
            for ends in explained:
                frozen.pop(ends, None)
                self._links[ends].lone = 0
        lone: dict[str, list[str]] = defaultdict(list)
        for (source, target), link in sorted(frozen.items()):
            is_named = source in lone.get(target, ())
            if link.lone >= LONE_REPEATS and _has_lasted(link) and not is_named:
                lone[source].append(target)
        for radio, targets in lone.items():
            link_to = f"the link from {self._name(radio)} to {', '.join(targets[:5])}"
            causes.setdefault(radio, f"{link_to} is frozen: it repeats its last ranges")
        named = {self._robot_of(radio): cause for radio, cause in causes.items()}
        for robot in self._named - named.keys():
            self._health.clear(_CODE, robot)
        for robot, cause in named.items():
            self._health.notice(_CODE, robot, f"{cause}, which are dropped", _REMEDY)
        self._named = set(named)

    def _name(self, radio: str) -> str:
        return "its radio" if self._robot_of(radio) == radio else f"its radio {radio}"


def _has_history(link: _Link) -> bool:
    return len(link.history) >= 3 * LEAST_CHANGES


def _has_lasted(link: _Link) -> bool:
    return link.heard - link.changed >= NAMED_AFTER


def _is_live(link: _Link, now: float) -> bool:
    interval = (link.heard - link.changed) / link.repeats if link.repeats else 0.0
    return now - link.heard < max(2.0, 5 * interval)


def _rarity_of_a_repeat(history: array[float]) -> float:
    """Minus the log of the chance that this link would repeat a value, if its robots stood."""
    times, values, repeats = np.array(history[-3 * KEPT_CHANGES :]).reshape(-1, 3).T
    scatter = _least_scatter(times, values)
    # Between sparse ranges, motion passes for more scatter.
    least = LEAST_SCATTER * min(max(5 * float(np.median(np.diff(times))), 1.0), 5.0) ** 2
    # Long rests between a few changes are those of a coarse link, even if the changes are wild.
    if scatter < least or repeats.max() > 4 * np.median(repeats) + 10:
        return 0.0
    by_rounding = math.erf(_resolution(values) / (min(scatter, MOST_SCATTER) * math.sqrt(8)))
    by_habit = repeats.sum() / (repeats.sum() + len(values))  # a driver faster than its radio
    return 0.0 if by_rounding > COARSE else -math.log(max(by_rounding, by_habit, 1e-6))


def _least_scatter(times: Floats, values: Floats) -> float:
    """About a third of the noise, which leaves room for a radio that is calmer at rest.

    It goes by what no cubic through five values explains. The lower quartile of that is rid of
    motion, and the upper tells noise from a flicker between two neighbouring values.
    """
    windows = sliding_window_view(times, 5)
    spans = windows[:, :, None] - windows[:, None, :] + np.eye(5)
    weights = 1 / np.where(np.abs(spans) > 1e-6, spans, 1e-6).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    around = sliding_window_view(values, 5)
    misfits = np.sort(np.abs((weights * (around - around[:, 2:3])).sum(axis=1)))
    return float(min(misfits[len(misfits) // 4], misfits[3 * len(misfits) // 4] / 4))


def _resolution(values: Floats) -> float:
    """The step in which the values come, or more."""
    gap, steps = float(np.diff(np.unique(values)).min()), np.abs(np.diff(values))
    if np.abs(steps / gap - np.round(steps / gap)).mean() < 0.1:
        return gap
    # Fast robots skip steps, but then the changes differ from each other by single ones.
    finer = np.diff(np.sort(steps))
    return float(finer[finer > gap / 100].min(initial=gap))

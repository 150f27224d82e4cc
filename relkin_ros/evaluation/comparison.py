"""A stream of estimates against a recorded truth, under every alignment."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import InputError
from relkin_ros.evaluation.scoring import Alignment, Errors, Score, Scorer
from relkin_ros.evaluation.summary import listing
from relkin_ros.evaluation.track import Track
from relkin_ros.pipeline.records import Kinematics


def match_names(true_names: Sequence[str], robots: Sequence[str]) -> dict[str, str]:
    """The robot for each true name: its namesake, or else the only one with the same number.

    Motion capture and radios seldom agree on names: `turtlebot3` carries radio `3`.
    """
    if namesakes := {name: name for name in true_names if name in robots}:
        return namesakes
    true_numbers, numbers = _by_number(true_names), _by_number(robots)
    return {name: numbers[number] for number, name in true_numbers.items() if number in numbers}


def _by_number(names: Sequence[str]) -> dict[int, str]:
    numbered = [(int(found[1]), name) for name in names if (found := re.search(r"(\d+)$", name))]
    numbers = [number for number, _ in numbered]
    return {number: name for number, name in numbered if numbers.count(number) == 1}


class Comparison:
    """Scores from `skip` seconds after the first estimate until the truth ends."""

    def __init__(
        self, truth: Mapping[str, Floats], skip: float = 0.0, neighbourhood: int = 0
    ) -> None:
        self._track = Track(truth)
        times = np.concatenate([rows[:, 0] for rows in truth.values()])
        self._true_span = (float(times.min()), float(times.max()))
        self._skip, self._neighbourhood = skip, neighbourhood
        self._scorers: dict[Alignment, Scorer] = {}
        self._robots: dict[str, None] = {}
        self._stamps = (np.inf, -np.inf)
        self._span = self._true_span
        self._matches: dict[str, str] = {}

    def add(self, estimate: Kinematics) -> dict[Alignment, Errors | None]:
        if not self._scorers:
            start = max(self._true_span[0], estimate.stamp + self._skip)
            self._span = (start, self._true_span[1])
            self._scorers = {
                each: Scorer(start - 1e-3, self._span[1], each, self._neighbourhood)
                for each in Alignment
            }
        self._stamps = (min(self._stamps[0], estimate.stamp), max(self._stamps[1], estimate.stamp))
        if not self._robots.keys() >= set(estimate.robots):
            self._robots |= dict.fromkeys(estimate.robots)
            self._matches = match_names(self._track.robots, list(self._robots))
        truth = self._track.at(estimate.stamp)
        truth = replace(truth, robots=tuple(self._matches.get(n, n) for n in truth.robots))
        return {each: scorer.add(estimate, truth) for each, scorer in self._scorers.items()}

    def scores(self) -> dict[Alignment, Score]:
        """Raises InputError if the two have no robots, or no time, in common."""
        if not self._scorers:
            raise InputError("there are no estimates to compare")
        if len(self._matches) < 2:
            raise InputError(
                f"fewer than two robots are in both the estimates ({listing(self._robots)}) "
                f"and the truth ({listing(self._track.robots)}); give them the same names"
            )
        if self._span[0] > min(self._stamps[1], self._span[1]):
            raise InputError(
                "the estimates (t = {:.2f} to {:.2f} s) and the truth (t = {:.2f} to {:.2f} s) "
                "have no time in common".format(*self._stamps, *self._true_span)
                + (f" after the first {self._skip:g} s" if self._skip else "")
            )
        return {each: scorer.score() for each, scorer in self._scorers.items()}

    def remarks(self) -> list[str]:
        """Over what time, and how, the two were paired."""
        renamed = [f"{name} as {robot}" for name, robot in self._matches.items() if name != robot]
        lists = {
            "matched by their numbers": renamed,
            "without truth": [name for name in self._robots if name not in self._matches.values()],
            "without estimates": [name for name in self._track.robots if name not in self._matches],
        }
        if self._neighbourhood:
            del lists["without estimates"]
        span = "scored from t = {:.2f} to {:.2f} s, where the truth ends".format(*self._span)
        if self._neighbourhood:
            span += f"; served is a share of the origin and {self._neighbourhood} more"
        return [span, *(f"{title}: {listing(names)}" for title, names in lists.items() if names)]

"""Long searches run a slice at a time, so that no epoch's output waits for one.

A search is a generator that yields the nominal cost of each piece of work: about milliseconds,
but reckoned from sizes and not from a clock, so that a recording always gives the same answer.
"""

from collections.abc import Generator
from typing import TypeVar

CALM_SECONDS = 2.0  # beyond the longest pause, after which pauses start short again

Result = TypeVar("Result")
Work = Generator[float, None, Result]


def filter_step_cost(robots: int) -> float:
    return 0.8 + 0.002 * robots**2 + 2e-5 * robots**3


class Pace:
    """When a search that keeps being asked for may run again."""

    def __init__(self, first: float, longest: float, growth: float = 2.0) -> None:
        self._first, self._longest, self._growth = first, longest, growth
        self._pause = self._due = 0.0

    def allows(self, now: float) -> bool:
        return now >= self._due - 1e-9

    def rest(self, started: float, now: float) -> None:
        """Call this when a search ends."""
        calm = started > self._due + self._longest + CALM_SECONDS
        grown = min(max(self._growth * self._pause, self._first), self._longest)
        self._pause = self._first if calm else grown
        self._due = now + self._pause

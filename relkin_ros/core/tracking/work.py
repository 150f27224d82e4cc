"""Long searches run a slice at a time, so that no epoch's output waits for one.

A search is a generator that yields the nominal cost of each piece of work: about milliseconds,
but reckoned from sizes and not from a clock, so that a recording always gives the same answer.
"""

from collections.abc import Generator
from typing import TypeVar

Result = TypeVar("Result")
Work = Generator[float, None, Result]


def filter_step_cost(robots: int) -> float:
    return 0.8 + 0.002 * robots**2 + 2e-5 * robots**3

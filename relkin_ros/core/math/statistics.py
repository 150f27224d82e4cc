"""Thresholds from probabilities, and fading means."""

from __future__ import annotations

import math

from scipy.special import chdtri


def chi_squared(chance: float, freedom: float = 1) -> float:
    """The χ² that is exceeded with this chance."""
    return float(chdtri(freedom, chance))


def memory(period: float, seconds: float, count: float = math.inf, least: float = 1.0) -> float:
    """What a fading sum keeps over a period that brought `count` samples.

    It remembers `seconds`, or `least` samples if those take longer to come.
    """
    return math.exp(-min(period / seconds, count / least))

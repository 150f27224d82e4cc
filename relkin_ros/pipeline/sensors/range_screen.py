"""Which of an epoch's ranges can be believed."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable
from statistics import median_low

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask

# Indoor radios reach about this far, in m. Anything longer has to earn belief.
SHORT_RANGE = 300.0
LONGEST_TO_USUAL = 10.0
# Between two measurements a range in metres changes by less than this noise and this speed.
LARGEST_NOISE = 3.0
LARGEST_SPEED = 60.0
# Seconds within which two radios may both report one exchange.
ECHO_WINDOW = 0.09


class UsualRange:
    """The swarm's median range of late."""

    def __init__(self) -> None:
        self._medians: deque[float] = deque(maxlen=21)

    def update(self, distances: Floats) -> float:
        middle = (len(distances) - 1) // 2
        self._medians.append(float(np.partition(distances, middle)[middle]))
        return median_low(self._medians)


class UnitCheck:
    """Tells a swarm kilometres wide from a small one measured in millimetres.

    Millimetres are whole numbers, or else they change faster than robots move.
    """

    def __init__(self) -> None:
        self._previous: dict[tuple[str, str], tuple[float, float]] = {}
        self._implausible: deque[bool] = deque(maxlen=200)

    @property
    def has_evidence(self) -> bool:
        return bool(self._implausible)

    @property
    def is_metres(self) -> bool:
        return 2 * sum(self._implausible) < len(self._implausible)

    def observe(self, samples: Iterable[tuple[tuple[str, str], float, float]]) -> None:
        """Take (pair, time, distance) triples."""
        if len(self._previous) > 100_000:
            self._previous.clear()
        for pair, time, distance in samples:
            then, before = self._previous.get(pair, (time, distance))
            self._previous[pair] = (time, distance)
            if time > then:
                too_fast = abs(distance - before) > LARGEST_NOISE + LARGEST_SPEED * (time - then)
                self._implausible.append(too_fast or distance % 1 == before % 1 == 0)


class DuplicateFinder:
    """Finds second reports of one measurement, even across an epoch's end."""

    def __init__(self) -> None:
        self._unanswered = np.zeros((0, 4))

    def find(self, sources: Indices, targets: Indices, distances: Floats, times: Floats) -> Mask:
        """`sources` and `targets` are codes that stay with a radio from call to call."""
        rows = np.vstack([self._unanswered, np.column_stack([sources, targets, distances, times])])
        source, target, distance, time = rows.T
        low, high = np.minimum(source, target), np.maximum(source, target)
        carried = len(self._unanswered)
        # A report can only repeat one with the same mark, and mostly no two have the same.
        marks = np.sort(distance + (low * math.pi + high * math.e))
        if (marks[1:] != marks[:-1]).all():
            self._unanswered = rows[carried:]
            return np.zeros(len(times), bool)
        order = np.lexsort((source, time, distance, high, low))
        source, low, high, distance, time = (a[order] for a in (source, low, high, distance, time))
        same = np.zeros(len(order), bool)
        same[1:] = (low[1:] == low[:-1]) & (high[1:] == high[:-1]) & (distance[1:] == distance[:-1])
        gaps, turned = np.diff(time, prepend=0.0), np.diff(source, prepend=-1.0) != 0
        repeated = same & ~turned & (gaps == 0)
        answers = same & turned & (gaps <= ECHO_WINDOW)
        # Still robots can give one value time after time: only every second report is an echo.
        position = np.arange(len(order))
        answers &= (position - np.maximum.accumulate(np.where(answers, 0, position))) % 2 == 1
        unanswered = ~(answers | repeated | np.append(answers[1:], False))
        self._unanswered = rows[order[unanswered & (order >= carried)]]
        echoes = np.empty(len(order), bool)
        echoes[order] = answers | repeated
        return echoes[carried:]

"""Readings whose stamps lie far from the present, and what they say about the clocks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import median_low
from typing import Any, NamedTuple

# A jump in the stamps is believed after this many seconds and this many distinct stamps.
CONFIRMING_SPAN = 0.25
CONFIRMING_STAMPS = 3
ON_TIME_SPAN = 0.05  # s


class Stray(NamedTuple):
    robot: str
    reading: Any
    time: float
    heard: float  # on the steady clock
    latest: float  # how far the other stamps had come by then

    @property
    def lead(self) -> float:
        return float(self.time - self.reading.arrival)


def by_robot(strays: Sequence[Stray]) -> dict[str, list[Stray]]:
    groups: dict[str, list[Stray]] = {}
    for stray in strays:
        groups.setdefault(stray.robot, []).append(stray)
    return groups


def agreeing(strays: Sequence[Stray], reach: float) -> list[Stray]:
    """Those within `reach` seconds of the middle one."""
    middle = median_low(stray.time for stray in strays)
    return [stray for stray in strays if abs(stray.time - middle) <= reach]


def is_confirmed(strays: Sequence[Stray]) -> bool:
    """Whether these come from a running clock, and not from a few bad stamps."""
    times = {stray.time for stray in strays}
    if len(times) < CONFIRMING_STAMPS or max(times) - min(times) < CONFIRMING_SPAN:
        return False
    # Two robots' clocks can span any time at once. One robot's cannot, at any playback speed.
    return strays[-1].heard - strays[0].heard >= CONFIRMING_SPAN or any(
        own[-1].time - own[0].time >= CONFIRMING_SPAN for own in by_robot(strays).values()
    )


def is_on_time(strays: Sequence[Stray]) -> bool:
    """Whether the receiver's clock bears out every stamp, which confirms them sooner."""
    is_long = strays[-1].heard - strays[0].heard >= ON_TIME_SPAN
    return is_long and all(abs(stray.lead) < ON_TIME_SPAN for stray in strays)


def is_disordered(strays: Sequence[Stray], tolerance: float) -> bool:
    front = -math.inf
    for stray in strays:
        front = max(front, stray.time)
        if stray.time < front - tolerance:
            return True
    return False


def steady_lead(strays: Sequence[Stray], tolerance: float) -> float | None:
    """One robot's stamp minus arrival, if most of its readings agree on it."""
    middle = median_low(stray.lead for stray in strays)
    near = [stray for stray in strays if abs(stray.lead - middle) <= tolerance]
    if 2 * len(near) <= len(strays) or len({stray.time for stray in near}) < 2:
        return None
    return max(stray.lead for stray in near)


def is_gaining(strays: Sequence[Stray], tolerance: float, speed: float) -> bool:
    """Whether one robot's stamps run faster than the rest, as a backlog's do and no clock's."""
    first, last = strays[0], strays[-1]
    return last.time - first.time > 1.25 * speed * (last.heard - first.heard) + tolerance / 2

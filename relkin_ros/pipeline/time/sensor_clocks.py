"""One robot's sensors that stamp on clocks far apart, such as boot time and Unix time."""

from __future__ import annotations

import math
from dataclasses import dataclass

CONFIRMING_SPAN = 0.5  # s for which an offset must hold. A backlog's does not.
LONGEST_DOUBT = 2.5  # s
SAME_OFFSET = 1.0  # s
LEAST_GAIN = 0.002  # of each comparison in an offset, so that it follows the clocks' drift


@dataclass(slots=True)
class _Clock:
    lead: float = 0.0  # the last stamp minus its arrival
    heard: float = -math.inf
    offset: float = 0.0
    comparisons: int = 0  # that bore the offset out; 0 until it is confirmed
    doubted: float = math.nan  # since when it is off by an offset that is not confirmed
    proposed: tuple[float, float] = (math.nan, math.nan)  # that offset, and when it was found


class SensorClocks:
    """Nearer than `apart` seconds, another clock cannot be told from a slow sensor."""

    def __init__(self, apart: float) -> None:
        self._apart = apart
        self._robots: dict[str, dict[type, _Clock]] = {}

    def offset(self, robot: str, sensor: type, stamp: float, arrival: float) -> float | None:
        """How far a stamp is ahead of the robot's clock that is nearest to the receiver's.

        None while that is in doubt.
        """
        clocks = self._robots.get(robot) or self._robots.setdefault(robot, {})
        own = clocks.get(sensor) or clocks.setdefault(sensor, _Clock())
        before, own.lead, own.heard = own.heard, stamp - arrival, arrival
        if abs(own.lead) < self._apart / 2:
            own.offset, own.comparisons, own.doubted = 0.0, 0, math.nan
            return 0.0
        # Only a sensor that was heard meanwhile has any news of the clocks.
        others = [clock for clock in clocks.values() if clock is not own and not clock.offset]
        if leads := [clock.lead for clock in others if before <= clock.heard <= arrival]:
            self._compare(own, own.lead - min([own.lead, *leads], key=abs), arrival)
        return None if abs(arrival - own.doubted) < LONGEST_DOUBT else own.offset

    def forget(self, robot: str) -> None:
        self._robots.pop(robot, None)

    def _compare(self, own: _Clock, found: float, now: float) -> None:
        if abs(found) <= self._apart:
            own.offset, own.comparisons, own.doubted = 0.0, 0, math.nan
        elif own.comparisons and abs(found - own.offset) < SAME_OFFSET:
            own.comparisons += 1
            own.offset += (found - own.offset) * max(1 / own.comparisons, LEAST_GAIN)
        elif math.isnan(own.doubted):
            own.offset, own.comparisons, own.doubted, own.proposed = 0.0, 0, now, (found, now)
        elif abs(now - own.proposed[1]) >= CONFIRMING_SPAN:
            if abs(found - own.proposed[0]) < min((now - own.proposed[1]) / 4, SAME_OFFSET):
                own.offset, own.comparisons, own.doubted = found, 1, math.nan
            own.proposed = found, now

"""The receiver's clock, and how long a stage puts up with nothing arriving."""

from __future__ import annotations

import math

from relkin_ros.pipeline.settings import Settings

# Seconds that every sender may stall before epochs close without them.
SILENCE = 0.5
# When stamps and arrival times leap alike by more seconds than this, the clock was set.
LONGEST_SILENCE = 3600.0


def long_gap(settings: Settings) -> float:
    """Seconds between stamps beyond which the past is of no use."""
    return max(10.0, 5 * settings.period)


def startup_patience(settings: Settings) -> float:
    """Seconds before an input is missed. Discovery alone can take a few."""
    return 5.0 + 4 * settings.period


def allowed_skew(settings: Settings) -> float:
    """Seconds by which two topics may be out of step. Even with no wait, they are not in step."""
    return max(settings.wait, 0.05)


class SteadyClock:
    """Arrival times with the steps taken out, so that a clock step is not taken for silence."""

    def __init__(self, longest_tick: float) -> None:
        self.now = 0.0
        # After a long tick the receiver itself was held up, and its queues may be full.
        self.stalled = False
        self._longest_tick = longest_tick
        self._last = -math.inf

    def tick(self, arrival: float) -> float:
        elapsed = arrival - self._last
        self.stalled = elapsed > SILENCE
        if 0 < elapsed <= self._longest_tick:
            self.now += elapsed
            self._last = arrival
        elif abs(elapsed) > SILENCE and math.isfinite(arrival):
            self._last = arrival
        return self.now


class RunTime:
    """Seconds since the first epoch. A clock that steps does not fold them."""

    def __init__(self, settings: Settings) -> None:
        self.now = 0.0
        self._long_gap, self._period = long_gap(settings), settings.period
        self._stamp: float | None = None

    def tick(self, stamp: float) -> float:
        step = 0.0 if self._stamp is None else stamp - self._stamp
        self.now += step if 0 <= step <= self._long_gap else self._period
        self._stamp = stamp
        return self.now

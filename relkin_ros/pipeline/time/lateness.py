"""Whether a live stage's output keeps up with the clock."""

from __future__ import annotations

import math

from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.arrival import SILENCE, allowed_skew, long_gap

LASTING = 1.0  # s of epochs in a row that must be late
DRIFT = 1e-3  # s a second by which two clocks may part
_REMEDY = (
    "the machine is probably overloaded: stop other work, or lower rate or the sensors' rates. "
    "If it is idle, synchronise the sensors' clocks with it, or play the bag with --clock"
)


class Lateness:
    """Keeps the gauge `latency` and the notice `late`. `subject` is what the stage puts out.

    No output comes before its stamp, and none takes a `long_gap` at first. Stamps that say
    otherwise are on another clock, and are judged against the soonest output so far.
    """

    def __init__(self, settings: Settings, health: Health, subject: str) -> None:
        self._health, self._subject = health, subject
        self._long_gap = long_gap(settings)
        # Silent sensors hold an epoch up by SILENCE, which is no fault of the machine.
        self._limit = settings.wait + allowed_skew(settings) + 1.5 * SILENCE
        self._soonest = self._late_since = math.inf
        self._stamp = self._clock_offset = -math.inf

    def note(self, stamp: float, now: float, steady: float, is_empty: bool = False) -> None:
        """An output goes out at `now` on the node's clock, and `steady` on one that never steps.

        An empty one may have waited for input that never came, and so accuses nobody.
        """
        latency, elapsed = now - stamp, stamp - self._stamp
        stepped = now - steady - self._clock_offset > self._long_gap
        if stepped or not 0 <= elapsed <= self._long_gap:
            self._soonest, self._late_since, elapsed = latency, math.inf, 0.0
        self._stamp, self._clock_offset = stamp, now - steady
        is_foreign = not 0 <= self._soonest < self._long_gap
        self._soonest = min(self._soonest + is_foreign * DRIFT * elapsed, latency)
        is_comparable = abs(self._soonest) < self._long_gap
        shown = latency if is_comparable else "stamps on another clock"
        self._health.gauge("latency", SWARM, shown)

        delay = latency if 0 <= self._soonest < self._long_gap else latency - self._soonest
        if delay <= self._limit:
            self.excuse()
        elif not is_empty:
            self._late_since = min(self._late_since, stamp)
        if stamp - self._late_since >= LASTING:
            self._health.notice("late", SWARM, f"{self._subject} are {delay:.1f} s late", _REMEDY)

    def excuse(self) -> None:
        self._late_since = math.inf
        self._health.clear("late")

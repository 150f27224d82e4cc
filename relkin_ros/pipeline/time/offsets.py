"""Each robot's clock against the swarm's, judged from arrival times."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import median_low

from relkin_ros.pipeline.health import Health

REVIEW_INTERVAL = 1.0  # s


@dataclass(slots=True)
class RobotClock:
    offset: float = 0.0  # taken off the robot's stamps
    # Corrected stamp minus arrival. Its largest value belongs to the least delayed message.
    lead: float = -math.inf
    last_error: float = math.inf
    heard: float = -math.inf  # when its last believable stamp arrived
    backlogged_until: float = -math.inf  # until then, old stamps are late and not a slow clock


def consensus(leads: list[float], tolerance: float) -> float:
    """The lead that most robots share; among equals, the one nearest to the receiver's clock."""

    def support(candidate: float) -> list[float]:
        return [lead for lead in leads if abs(lead - candidate) <= tolerance]

    best = max(leads, key=lambda lead: (len(support(lead)), -abs(lead)))
    return median_low(support(best))


def time_span(seconds: float) -> str:
    if seconds > 2 * 365.25 * 86400:
        return f"{seconds / (365.25 * 86400):.0f} years"
    return f"{seconds / 86400:.1f} days" if seconds > 86400 else f"{seconds:.1f} s"


def two_clocks(subject: str, offset: float, others: str) -> tuple[str, str]:
    """The cause and the remedy, for sensors that are brought to another's clock."""
    side = "ahead of" if offset > 0 else "behind"
    apart = f"{subject} are stamped {time_span(abs(offset))} {side} {others}"
    remedy = "stamp every sensor on one clock, such as the system's, and not from its boot"
    return f"there are two clocks: {apart}, and are corrected from arrival times", remedy


class ClockOffsets:
    def __init__(self, health: Health, tolerance: float) -> None:
        self.clocks: dict[str, RobotClock] = {}
        self._health = health
        self._tolerance = tolerance
        self.shared = 0.0  # of all the robots' offsets, and named by the owner

    def correct(self, robot: str, error: float) -> None:
        clock = self.clocks.setdefault(robot, RobotClock())
        clock.offset += error
        if abs(clock.offset - self.shared) <= self._tolerance:
            clock.offset = self.shared
        clock.lead, clock.last_error = -math.inf, math.inf
        self._health.gauge("clock_offset", robot, clock.offset)
        own = clock.offset - self.shared
        if not own:
            self._health.clear("clock_offset", robot)
            return
        side = "ahead of" if own > 0 else "behind"
        self._health.notice(
            "clock_offset",
            robot,
            f"its clock is {abs(own):.2f} s {side} the others', and is corrected",
            "synchronise the clocks (chrony or PTP), or raise wait if its messages are merely slow",
        )

    def review(self, disordered: bool, slack: float) -> float:
        """Correct the clocks that were off by the same amount at this review and the last.

        Leads also differ when a bag plays at another speed, but then stamps arrive in order.
        Returns the lead that most robots share, or 0 if it was not needed.
        """
        heard = {robot: clock for robot, clock in self.clocks.items() if clock.lead > -math.inf}
        usual = 0.0
        if disordered and heard:
            leads = [clock.lead for clock in heard.values()]
            usual = consensus(leads, self._tolerance + slack)
            for robot, clock in heard.items():
                error, before = clock.lead - usual, clock.last_error
                clock.last_error = error
                if abs(error) > self._tolerance + slack and abs(error - before) < self._tolerance:
                    self.correct(robot, error)
        for clock in heard.values():
            clock.lead = -math.inf
            if not disordered:
                clock.last_error = math.inf
        return usual

    def follow_majority(self) -> None:
        """If most robots share one offset, it is the others whose clocks are off."""
        offsets = [clock.offset for clock in self.clocks.values()]
        if 2 * offsets.count(0.0) >= len(offsets):
            return
        shared = consensus(offsets, self._tolerance)
        if 2 * sum(abs(offset - shared) <= self._tolerance for offset in offsets) > len(offsets):
            for robot in self.clocks:
                self.correct(robot, -shared)

"""IMU summaries from any number of aggregators, kept until their epoch's EDM is out."""

from __future__ import annotations

import math
from collections import OrderedDict, deque
from dataclasses import dataclass, field, replace
from statistics import median

import numpy as np

from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.limits import MAX_STAMP
from relkin_ros.pipeline.records import SUMMARY_COLUMNS, Summaries
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.arrival import allowed_skew
from relkin_ros.pipeline.time.offsets import REVIEW_INTERVAL, ClockOffsets, RobotClock, two_clocks

Row = tuple[Summaries, int]

KEPT_EPOCHS = 300
# A summary further back than this is no repeat: its sender's clock has stepped.
REPEATED_EPOCHS = 25
# A robot is waited for until it has missed this many epochs in a row.
MISSED_EPOCHS = 3
# Seconds by which all IMUs together can lead or trail the ranges through mere latency.
LONGEST_LATENCY = 1.0


@dataclass
class RobotSummaries:
    """One robot's summaries, by the epoch that its own clock gave them."""

    clock: RobotClock
    newest: int
    last_stored: int
    is_lifted: bool  # its rows come from `Accelerations`
    rows: OrderedDict[int, Row] = field(default_factory=OrderedDict)
    leads: deque[float] = field(default_factory=lambda: deque(maxlen=KEPT_EPOCHS))


class SummaryBuffer:
    def __init__(self, settings: Settings, health: Health) -> None:
        self._settings, self._health = settings, health
        self._senders: dict[str, RobotSummaries] = {}
        self._tolerance = allowed_skew(settings) + settings.period / 2
        self._offsets = ClockOffsets(health, self._tolerance)
        self._taken = self._reviewed = -math.inf  # epochs
        self._shared_lead = 0.0

    def add(self, robot: str, epoch: int, row: Row, lead: float | None, is_lifted: bool) -> bool:
        """Keep a row that is `lead` seconds ahead of the EDMs. Says whether it came too late.

        A row lifted from `Accelerations` counts only while its robot sends nothing better.
        """
        sender = self._senders.get(robot)
        if sender is None:
            clock = self._offsets.clocks[robot] = RobotClock(self._offsets.shared)
            sender = self._senders[robot] = RobotSummaries(clock, epoch - 1, epoch, is_lifted)
        if is_lifted and not sender.is_lifted and abs(epoch - sender.newest) <= REPEATED_EPOCHS:
            return False
        if sender.is_lifted and not is_lifted:
            sender.rows = OrderedDict((k, old) for k, old in sender.rows.items() if k < epoch)
        sender.is_lifted = is_lifted
        is_past = self._is_past(sender, epoch)
        is_newest = not sender.newest - REPEATED_EPOCHS <= epoch <= sender.newest
        if is_newest:
            sender.newest = epoch
            if lead is not None:
                sender.leads.append(lead - sender.clock.offset)
        if is_newest or not (is_past or epoch in sender.rows):
            sender.rows[epoch], sender.last_stored = row, epoch
            sender.rows.move_to_end(epoch)
        if len(sender.rows) > KEPT_EPOCHS:
            sender.rows.popitem(last=False)
        return is_newest and is_past

    def holds(self, robot: str, epoch: int) -> bool:
        """Whether it has that row from the robot's own summaries."""
        sender = self._senders.get(robot)
        return bool(sender and not sender.is_lifted and epoch + self._shift(sender) in sender.rows)

    def is_repeat(self, summaries: Summaries) -> bool:
        """Whether it is one robot's, and `add` would pass it over."""
        sender = self._senders.get(summaries.robots[0]) if len(summaries.robots) == 1 else None
        if sender is None or sender.is_lifted or not abs(summaries.stamp) < MAX_STAMP:
            return False
        epoch = round(summaries.stamp * self._settings.rate)
        is_old = sender.newest - REPEATED_EPOCHS <= epoch <= sender.newest
        return is_old and (epoch in sender.rows or self._is_past(sender, epoch))

    def is_awaited(self, epoch: int) -> bool:
        """Whether a robot that has been reporting has yet to report this epoch."""
        for sender in self._senders.values():
            own = epoch + self._shift(sender)
            if own not in sender.rows and 0 < own - sender.last_stored <= MISSED_EPOCHS:
                return True
        return False

    def take(self, epoch: int) -> Summaries:
        self._taken = epoch
        if abs(epoch - self._reviewed) >= REVIEW_INTERVAL * self._settings.rate:
            self._reviewed = epoch
            self._review_clocks()
        stamp, period = epoch / self._settings.rate, self._settings.period
        rows = {
            robot: row
            for robot, sender in sorted(self._senders.items())
            if (row := sender.rows.pop(epoch + self._shift(sender), None))
        }
        if not rows:
            return Summaries.empty(stamp, period)
        (first, _), *_ = rows.values()
        if first.robots == tuple(rows) and all(summary is first for summary, _ in rows.values()):
            return replace(first, stamp=stamp, duration=period)  # one aggregator serves them all
        columns = {
            name: np.array([getattr(summary, name)[index] for summary, index in rows.values()])
            for name in SUMMARY_COLUMNS
        }
        return Summaries(stamp, period, tuple(rows), **columns)

    def restart(self) -> None:
        self._shared_lead = 0.0
        for sender in self._senders.values():
            sender.leads.clear()

    def forget(self, robot: str) -> None:
        self._senders.pop(robot, None)
        self._offsets.clocks.pop(robot, None)

    def _is_past(self, sender: RobotSummaries, epoch: int) -> bool:
        return 0 <= self._taken - (epoch - self._shift(sender)) <= REPEATED_EPOCHS

    def _shift(self, sender: RobotSummaries) -> int:
        return round(sender.clock.offset * self._settings.rate)

    def _review_clocks(self) -> None:
        """Correct each robot against the others, and all of them against the ranges."""
        heard = {robot: sender for robot, sender in self._senders.items() if sender.leads}
        for sender in heard.values():
            sender.clock.lead = median(sender.leads)
            sender.leads.clear()
        before, shared = self._shared_lead, self._offsets.review(disordered=True, slack=0.0)
        self._shared_lead = shared
        is_steady = abs(shared - before) < self._tolerance
        if is_steady and abs(shared) > LONGEST_LATENCY + self._tolerance:
            self._shift_all(shared)

    def _shift_all(self, error: float) -> None:
        offsets = self._offsets
        offsets.shared += error
        if abs(offsets.shared) <= LONGEST_LATENCY:
            error, offsets.shared = error - offsets.shared, 0.0
            self._health.clear("two_clocks")
        else:
            texts = two_clocks("the robots' own sensors", offsets.shared, "the ranges")
            self._health.notice("two_clocks", SWARM, *texts)
        for robot in self._senders:
            offsets.correct(robot, error)

"""IMU summaries from any number of aggregators, kept until their epoch's EDM is out."""

from __future__ import annotations

from collections import OrderedDict, deque
from dataclasses import dataclass, field

import numpy as np

from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.offsets import name_offset
from relkin_ros.pipeline.records import Accelerations
from relkin_ros.pipeline.screening import SUMMARY_COLUMNS
from relkin_ros.pipeline.settings import Settings

Row = tuple[Accelerations, int]

KEPT_SECONDS = 30.0
# A robot is waited for until it has missed this many epochs in a row.
MISSED_EPOCHS = 3
# Seconds for which a robot's summaries must be out of step before its clock is blamed.
EVIDENCE_SECONDS = 1.5


@dataclass
class Sender:
    """One robot's summaries, by the epoch that its own clock gave them."""

    rows: OrderedDict[int, Row] = field(default_factory=OrderedDict)
    newest: int = 0
    shift: int = 0  # epochs that its clock is ahead of the EDMs'
    leads: deque[tuple[float, float]] = field(default_factory=deque)  # (when, seconds too early)


class SummaryBuffer:
    def __init__(self, settings: Settings, health: Health) -> None:
        self._settings, self._health = settings, health
        self._senders: dict[str, Sender] = {}
        self._capacity = max(50, round(KEPT_SECONDS * settings.rate))

    def add(self, robot: str, epoch: int, row: Row) -> bool:
        """Keep the row. Says whether it is the robot's newest, and not a repeat or a straggler."""
        sender = self._senders.get(robot)
        if sender is None:
            sender = self._senders[robot] = Sender(newest=epoch - 1)
        is_newest = epoch > sender.newest or epoch < sender.newest - self._capacity // 10
        if is_newest:
            sender.newest = epoch
        if is_newest or epoch not in sender.rows:
            sender.rows[epoch] = row
            sender.rows.move_to_end(epoch)
        if len(sender.rows) > self._capacity:
            sender.rows.popitem(last=False)
        return is_newest

    def compare(self, robot: str, now: float, lead: float, slack: float) -> None:
        """Note how many seconds the robot's newest stamp is ahead of the EDMs'.

        `slack` is how far the EDMs may have been lagging of their own accord.
        """
        sender, period = self._senders[robot], self._settings.period
        lead -= sender.shift * period
        tolerance = max(self._settings.wait, 0.05) + period / 2
        if -tolerance <= lead <= tolerance + period / 2 + slack:
            sender.leads.clear()
            return
        sender.leads.append((now, lead))
        if now - sender.leads[0][0] < EVIDENCE_SECONDS or len(sender.leads) < 3:
            if len(sender.leads) > self._capacity:
                sender.leads.popleft()
            return
        low, middle, high = np.percentile([lead for _, lead in sender.leads], [25, 50, 75])
        sender.leads.clear()
        if high - low <= 2 * tolerance + slack:
            sender.shift += round(middle / period)
            if abs(sender.shift * period) <= tolerance + slack:
                sender.shift = 0
            name_offset(self._health, robot, sender.shift * period, 0.0)

    def is_awaited(self, epoch: int) -> bool:
        """Whether a robot that has been reporting has yet to report this epoch."""
        return any(
            0 < epoch + sender.shift - sender.newest <= MISSED_EPOCHS
            for sender in self._senders.values()
        )

    def take(self, epoch: int) -> Accelerations:
        stamp, period = epoch / self._settings.rate, self._settings.period
        rows = {
            robot: row
            for robot, sender in sorted(self._senders.items())
            if (row := sender.rows.pop(epoch + sender.shift, None))
        }
        if not rows:
            return Accelerations.empty(stamp, period)
        columns = {
            name: np.array([getattr(summary, name)[index] for summary, index in rows.values()])
            for name in SUMMARY_COLUMNS
        }
        return Accelerations(stamp, period, tuple(rows), **columns)

    def restart(self) -> None:
        for sender in self._senders.values():
            sender.leads.clear()

    def forget(self, robot: str) -> None:
        self._senders.pop(robot, None)

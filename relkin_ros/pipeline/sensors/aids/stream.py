"""What a robot's odometry and its rangefinder have in common: readings in time order."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.roster import ESTABLISHED_EPOCHS
from relkin_ros.pipeline.sensors.aggregator import Timed
from relkin_ros.pipeline.sensors.aids.faults import Faults
from relkin_ros.pipeline.settings import Settings

LONGEST_GAP = 1.5  # s between readings that still belong together
LATEST = 0.5  # s after its own epoch that a reading is still of use

Row = dict[str, Any]  # one robot's values, by the column of `Summaries`


class AidStream(ABC):
    NAME: ClassVar[str]  # begins its notices' codes, and its parameter's name
    SUBJECT: ClassVar[str]
    FAULTS: ClassVar[dict[str, tuple[str, str]]]

    def __init__(self, robot: str, settings: Settings, health: Health) -> None:
        self.newest = self._heard = -math.inf
        self.interval = 0.0  # between stamps; 0 until there are two
        self._robot, self._settings, self._health = robot, settings, health
        late = f"its {self.SUBJECT} come too late or out of order", "check their stamps and wait"
        self.faults = Faults(robot, health, self.FAULTS | {f"{self.NAME}_late": late})
        self._period, self._epochs = settings.period, 0
        self._silent, self._rate = f"{self.NAME}_silent", f"{self.NAME}_rate"

    def summarise(self, stamp: float, readings: list[Timed]) -> Row:
        """Call it for each epoch, with that epoch's readings in time order."""
        fresh = [timed for timed in readings if self._follows(timed[0], stamp)]
        row = self._summarise(stamp, fresh) if fresh else {}
        self._epochs += bool(fresh)
        self.faults.report(stamp)
        if readings:
            self._heard = stamp
            self._health.clear(self._silent, self._robot)
            self._health.gauge(self._rate, self._robot, self.interval and 1 / self.interval)
        elif self._is_missed(stamp):
            remedy = (
                f"check its driver and {self.NAME}_topics; its other sensors are used meanwhile"
            )
            self._health.notice(self._silent, self._robot, f"its {self.SUBJECT} stopped", remedy)
            self._health.gauge(self._rate, self._robot, 0.0)
        return row

    def withdraw(self) -> None:
        self.faults.withdraw()
        self._health.clear(self._silent, self._robot)

    @abstractmethod
    def _summarise(self, stamp: float, readings: list[Timed]) -> Row: ...

    def _follows(self, time: float, stamp: float) -> bool:
        if time == self.newest:
            self._health.count("duplicates", self._robot)
            return False
        if time < self.newest or time < stamp - self._period - LATEST:
            self.faults.drop(f"{self.NAME}_late", stamp)
            return False
        if (gap := time - self.newest) <= LONGEST_GAP:
            self.interval += (gap - self.interval) * (0.1 if self.interval else 1.0)
        self.newest = time
        return True

    def _is_missed(self, stamp: float) -> bool:
        patience = max(self._settings.lost_after, 2 * self._period, LONGEST_GAP)
        return self._epochs >= ESTABLISHED_EPOCHS and stamp - self._heard > patience

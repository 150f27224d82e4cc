"""What both aggregators do: sort readings into epochs, and close each epoch on the stamps."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.limits import MAX_READINGS_PER_EPOCH, MAX_STAMP
from relkin_ros.pipeline.roster import Roster
from relkin_ros.pipeline.settings import STAMP_RESOLUTION, Settings
from relkin_ros.pipeline.time.arrival import SILENCE, long_gap, startup_patience
from relkin_ros.pipeline.time.timeline import Timeline

Summary = TypeVar("Summary")
Timed = tuple[float, Any]  # a reading, after its time on the swarm's clock


class Aggregator(ABC, Generic[Summary]):
    """Each method that takes input returns the summaries of the epochs that it closed."""

    def __init__(
        self, settings: Settings, subject: str, remedy: str, expected: bool = True
    ) -> None:
        self.health = Health()
        self._settings = settings
        self._subject, self._remedy, self._expected = subject, remedy, expected
        self._timeline = Timeline(settings, self.health, self._store, self._reject, self._restart)
        self._roster = Roster(settings, self.health, subject, remedy, self._forget, expected)
        self._open: dict[int, list[Timed]] = {}
        self._next: int | None = None  # the first epoch not yet closed
        self._due = -math.inf  # the stamp that closes it
        self._closed: list[Summary] = []

    def advance(self, now: float) -> list[Summary]:
        """Tell the stage the receiver's time, so that it notices silence."""
        if abs(now) < MAX_STAMP:
            waited = self._timeline.steady.tick(now)
            if not self._timeline.steady.stalled:
                self._close_before(self._timeline.present(self._patience()))
            if self._timeline.latest == -math.inf and waited > startup_patience(self._settings):
                self._name_absence()
        return self._take_closed()

    def flush(self) -> list[Summary]:
        """Close every epoch that holds a reading: the input has ended."""
        self._timeline.flush()
        self._close_all()
        if self._timeline.latest == -math.inf:
            self._name_absence()
        return self._take_closed()

    @abstractmethod
    def _summarise(self, stamp: float, readings: list[Timed]) -> Summary: ...

    @abstractmethod
    def _store_late(self, timed: Timed, first_open: int) -> None: ...

    @abstractmethod
    def _start_afresh(self) -> None:
        """Drop what was kept from earlier epochs."""

    def _patience(self) -> float:
        return SILENCE

    def _subject_of(self, reading: object) -> str:
        return self._subject

    def _name_absence(self) -> None:
        if self._expected:
            cause = f"no usable {self._subject} arrived"
            self.health.notice("no_input", SWARM, cause, self._remedy)

    def _forget(self, robot: str) -> None:
        self._timeline.forget(robot)

    def _add(self, robot: str, reading: Any) -> list[Summary]:
        stamp = reading.stamp
        if not (abs(reading.arrival) < MAX_STAMP and (stamp is None or abs(stamp) < MAX_STAMP)):
            self._reject(robot, reading)
            return []
        if stamp is None:
            self._roster.mention(
                "no_stamp",
                robot,
                f"its {self._subject_of(reading)} carry no stamp, so their arrival time is used",
                "stamp them in the driver, or set stamp_field",
            )
        self._timeline.add(robot, reading)
        if self._timeline.latest >= self._due:
            self._close_before(self._timeline.settled())
        return self._take_closed() if self._closed else []

    def _reject(self, robot: str, reading: Any) -> None:
        subject = self._subject_of(reading)
        cause = f"the stamps of its {subject} stand still, jump about or are not in seconds"
        cause += ", so they are dropped"
        self._roster.drop("stamp", robot, cause, "check the driver's clock and stamp_scale")

    def _store(self, time: float, reading: Any) -> None:
        epoch = self._settings.epoch_of(time)
        readings = self._open.get(epoch)
        if readings and len(readings) < MAX_READINGS_PER_EPOCH:  # nearly always
            readings.append((time, reading))
        elif self._next is not None and epoch < self._next:
            self._store_late((time, reading), self._next)
        else:
            self._store_in(epoch, (time, reading))

    def _store_in(self, epoch: int, timed: Timed) -> None:
        readings = self._open.setdefault(epoch, [])
        if len(readings) < MAX_READINGS_PER_EPOCH:
            readings.append(timed)
        else:
            self.health.count("dropped_overflow")
            cause = f"one epoch holds over {MAX_READINGS_PER_EPOCH} {self._subject}"
            self._roster.mention("overflow", SWARM, cause, "check that their stamps advance")

    def _close_before(self, present: float) -> None:
        if present == -math.inf or present < self._due:
            return
        # With no wait, a stamp on an epoch's very end must not close it on its fellows.
        wait = max(self._settings.wait - STAMP_RESOLUTION, 2 * STAMP_RESOLUTION)
        last = math.floor((present - wait) * self._settings.rate)
        self._close_through(last)
        self._due = (last + 1) / self._settings.rate + wait

    def _close_all(self) -> None:
        if self._open:
            self._close_through(max(self._open))

    def _close_through(self, last: int) -> None:
        rate = self._settings.rate
        epoch = self._next if self._next is not None else min(self._open, default=last + 1)
        while epoch <= last:
            upcoming = min(min(self._open, default=last), last)
            if upcoming - epoch > 2 * long_gap(self._settings) * rate:
                epoch = upcoming
            readings = self._open.pop(epoch, [])
            self.health.count("readings", amount=len(readings))
            self._closed.append(self._summarise(epoch / rate, readings))
            self._roster.report(epoch / rate)
            self.health.clear("no_input")
            self._timeline.closed = epoch / rate
            self._next = epoch = epoch + 1

    def _restart(self, silence: float) -> None:
        self._close_all()
        self._next, self._due, self._timeline.closed = None, -math.inf, -math.inf
        self._roster.restart()
        self._start_afresh()
        if silence:
            cause = f"the {self._subject} fell silent for {silence:.0f} s"
            self._roster.mention("silent", SWARM, cause, self._remedy)

    def _take_closed(self) -> list[Summary]:
        closed, self._closed = self._closed, []
        return closed

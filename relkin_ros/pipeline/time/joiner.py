"""The estimator's intake: EDMs and IMU summaries in, consecutive epochs out."""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.limits import MAX_ROBOTS
from relkin_ros.pipeline.neighbourhood import Neighbourhood
from relkin_ros.pipeline.records import Accelerations, Edm, Epoch, Summaries
from relkin_ros.pipeline.roster import Roster
from relkin_ros.pipeline.screening import screen_edm, sound_summaries
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.arrival import (
    SILENCE,
    SteadyClock,
    allowed_skew,
    long_gap,
    startup_patience,
)
from relkin_ros.pipeline.time.summary_buffer import SummaryBuffer

# An aggregator sends EDMs even when its radios are silent, so a pause this long is its own.
EDM_PATIENCE = 2 * SILENCE + 0.5
# For so long after a start, an aggregator that has announced itself is waited for.
SETTLING = 1.0
MAX_WAITING_EPOCHS = 200


class WaitingEpoch(NamedTuple):
    epoch: int
    edm: Edm
    restart: bool
    deadline: float  # on the steady clock
    members: frozenset[str] | None


class EpochJoiner:
    """Each method returns the epochs that became complete, or that waited long enough."""

    def __init__(self, settings: Settings, health: Health) -> None:
        self._settings, self._health = settings, health
        self._clock = SteadyClock(long_gap(settings))
        self._summaries = SummaryBuffer(settings, health)
        remedy = "check that its IMU aggregator runs, and what it reports"
        self._roster = Roster(
            settings, health, "IMU summaries", remedy, self._summaries.forget, expects_all=False
        )
        self.neighbourhood = Neighbourhood(settings) if settings.neighbourhood else None
        self._waiting: deque[WaitingEpoch] = deque()
        self._last: int | None = None  # the newest epoch that is out or waiting
        self._newest_edm = (0, 0.0)  # its epoch, and when it came
        self._doubted: Edm | None = None
        self._started = 0
        self._announced: set[str] = set()  # robots, or SWARM for an aggregator of several
        self._summarised = -math.inf  # the epoch of the last summaries from any source

    def add_edm(self, edm: Edm, arrival: float) -> list[Epoch]:
        self._clock.tick(arrival)
        try:
            # A neighbourhood looks at strangers too, and makes its own checks on their ids.
            accepts = self._accepts if self.neighbourhood is None else bool
            sound = screen_edm(edm, self._settings, accepts)
        except InputError as error:
            self._refuse("edm", "an EDM", error)
        else:
            self._health.count("dropped_entries", amount=len(edm.first) - len(sound.first))
            self._health.clear("no_edms")
            self._place(sound)
        return self._release()

    def add_summaries(self, summaries: Summaries, arrival: float) -> list[Epoch]:
        now = self._clock.tick(arrival)
        if summaries.duration == summaries.stamp == 0:
            if len(self._announced) < MAX_ROBOTS:
                self._announced.update(summaries.robots[:1] or [SWARM])
        elif not self._summaries.is_repeat(summaries):  # checking it would cost much more
            self._keep(summaries, now, is_lifted=False)
        return self._release()

    def add_accelerations(self, accelerations: Accelerations, arrival: float) -> list[Epoch]:
        """From a source that publishes no summaries."""
        summaries = Summaries.of(accelerations, self._settings.gravity)
        self._keep(summaries, self._clock.tick(arrival), is_lifted=True)
        return self._release()

    def advance(self, now: float) -> list[Epoch]:
        """Tell the joiner the receiver's time. Without EDMs, it goes on with empty ones."""
        newest, heard = self._newest_edm
        silence = self._clock.tick(now) - heard
        overdue = silence - EDM_PATIENCE - self._settings.period
        if self._clock.stalled:
            return []
        if overdue > 0 and (self._last is not None or silence > startup_patience(self._settings)):
            remedy = "check that the ranging aggregator runs, and what it reports"
            self._health.notice("no_edms", SWARM, "no EDMs are arriving", remedy)
            self._fill_through(newest + math.floor(overdue * self._settings.rate))
        return self._release()

    def flush(self) -> list[Epoch]:
        return [self._pop() for _ in range(len(self._waiting))]

    def _keep(self, summaries: Summaries, now: float, is_lifted: bool) -> None:
        try:
            rows = sound_summaries(summaries, self._settings).tolist()
        except InputError as error:
            self._refuse("summary", "an IMU summary", error)
            return
        self._health.count("dropped_summary", amount=len(summaries.robots) - len(rows))
        self._summarised = epoch = self._epoch_of(summaries.stamp)
        newest, heard = self._newest_edm
        period = self._settings.period
        lead = None
        if self._last is not None and now - heard < period + SILENCE:
            # Capped, because a bag that plays slowly takes longer over an epoch.
            lead = (epoch - newest) * period - min(now - heard, period)
        for row in rows:
            robot = summaries.robots[row]
            if not self._accepts(robot):
                continue
            if self._summaries.add(robot, epoch, (summaries, row), lead, is_lifted):
                cause = "its IMU summaries arrive after their epoch has gone out"
                self._roster.drop("late", robot, cause, "raise wait")

    def _epoch_of(self, stamp: float) -> int:
        return round(stamp * self._settings.rate)

    def _accepts(self, robot: str) -> bool:
        if self.neighbourhood is not None and robot not in self.neighbourhood.members:
            return False
        return robot in self._roster.members or self._roster.admit(robot)

    def _refuse(self, code: str, what: str, error: InputError) -> None:
        self._health.count(f"dropped_{code}")
        remedy = "give every node the same rate, and check what else publishes on that topic"
        cause = f"{what} was dropped, as {error}"
        self._roster.mention(f"bad_{code}", SWARM, cause, remedy)

    def _place(self, edm: Edm) -> None:
        """Queue an EDM that follows on. One that jumps is believed once the next one agrees."""
        epoch, rate = self._epoch_of(edm.stamp), self._settings.rate
        doubted, self._doubted = self._doubted, None
        step = 1 if self._last is None else epoch - self._last
        if 0 < step <= max(2.0, rate):
            self._health.count("dropped_edm", amount=doubted is not None)
            self._queue(edm)
        elif -max(2.0, SILENCE * rate) <= step <= 0:
            self._health.count("repeated_edms")
        elif doubted is None or not 0 < epoch - self._epoch_of(doubted.stamp) <= max(2.0, rate):
            self._health.count("dropped_edm", amount=doubted is not None)
            self._doubted = edm
        else:
            self._queue(doubted, restart=not 0 < step <= long_gap(self._settings) * rate)
            self._queue(edm)

    def _queue(self, edm: Edm, restart: bool = False) -> None:
        epoch, now = self._epoch_of(edm.stamp), self._clock.now
        if restart or self._last is None:
            self._started, self._last = epoch, epoch - 1
            self._summaries.restart()
        self._fill_through(epoch - 1)
        self._append(epoch, edm, restart, now + allowed_skew(self._settings))
        self._last, self._newest_edm = epoch, (epoch, now)

    def _fill_through(self, last: int) -> None:
        while self._last is not None and self._last < last:
            self._last += 1
            empty = Edm.empty(self._last / self._settings.rate)
            self._append(self._last, empty, False, self._clock.now)

    def _append(self, epoch: int, edm: Edm, restart: bool, deadline: float) -> None:
        members = None
        if (near := self.neighbourhood) is not None:
            near.hear_edm(edm)
            near.end_epoch()
            members = near.members
            self._roster.follow(members, members)
            edm = edm.among(np.fromiter(map(members.__contains__, edm.robots), bool))
        self._waiting.append(WaitingEpoch(epoch, edm, restart, deadline, members))

    def _release(self) -> list[Epoch]:
        epochs = []
        while self._waiting and self._is_ready(self._waiting[0]):
            epochs.append(self._pop())
        return epochs

    def _is_ready(self, waiting: WaitingEpoch) -> bool:
        if self._clock.now >= waiting.deadline or len(self._waiting) > MAX_WAITING_EPOCHS:
            return True
        is_early = waiting.epoch - self._started < SETTLING * self._settings.rate
        if is_early and any(self._has_yet_to_report(each, waiting) for each in self._announced):
            return False
        return not self._summaries.is_awaited(waiting.epoch)

    def _has_yet_to_report(self, robot: str, waiting: WaitingEpoch) -> bool:
        if robot == SWARM:
            return not 0 <= self._summarised - waiting.epoch <= SETTLING * self._settings.rate
        is_carried = robot in (waiting.members or self._settings.robots or (robot,))
        return is_carried and not self._summaries.holds(robot, waiting.epoch)

    def _pop(self) -> Epoch:
        epoch, edm, restart, _, members = self._waiting.popleft()
        summaries = self._summaries.take(epoch)
        if restart:
            self._roster.restart()
        for robot in edm.robots:
            self._roster.keep(robot)
        for robot in summaries.robots:
            self._roster.hear(robot, edm.stamp, 1)
        self._roster.report(edm.stamp)
        return Epoch(edm, summaries, restart, members)

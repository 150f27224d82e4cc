"""One stage's time: where each reading belongs, and how far the stamps have come."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import Any

from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.limits import MAX_READINGS_PER_EPOCH
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time import strays as evidence
from relkin_ros.pipeline.time.arrival import LONGEST_SILENCE, SteadyClock, allowed_skew, long_gap
from relkin_ros.pipeline.time.offsets import REVIEW_INTERVAL, ClockOffsets, RobotClock, consensus
from relkin_ros.pipeline.time.strays import CONFIRMING_SPAN, Stray

LONGEST_RUSH = 1.0  # s of stamps


class Timeline:
    """Hands each reading to `accept` with its time on the swarm's clock, or rejects it.

    A reading far from the present is held until those after it tell whether it was a lone bad
    stamp, one robot's clock, or a step of every clock. The first readings are held likewise.
    """

    def __init__(
        self,
        settings: Settings,
        health: Health,
        accept: Callable[[float, Any], None],
        reject: Callable[[str, Any], None],
        restart: Callable[[float], None],  # given the seconds of silence, or 0 if a clock stepped
    ) -> None:
        self.latest = -math.inf
        self.closed = -math.inf  # set by the owner: the end of the last epoch it published
        self.steady = SteadyClock(long_gap(settings))
        self._health = health
        self._accept, self._reject, self._restart = accept, reject, restart
        self._period, self._long_gap = settings.period, long_gap(settings)
        self._tolerance = allowed_skew(settings)
        self._jump = self._tolerance + settings.period / 2
        self._far = 1.0 + settings.wait + settings.period
        self._offsets = ClockOffsets(health, self._tolerance)
        self._strays: list[Stray] = []
        self._judge_at_count = self._judge_at_time = 0.0
        self._latest_heard = 0.0
        self._lead = 0.0  # stamp minus arrival, which dates the readings that have no stamp
        self._speed = 1.0  # of playback
        self._start_at(-math.inf, 0.0)

    def add(self, robot: str, reading: Any) -> None:
        now = self.steady.tick(reading.arrival)
        self._place(robot, reading, now)
        if self._strays and (
            now >= self._judge_at_time or len(self._strays) >= self._judge_at_count
        ):
            self._judge(final=False)

    def settled(self) -> float:
        """The newest stamp, unless it came in a rush that other topics have yet to catch up on."""
        rising, long_ago = self._rising, self.steady.now - self._tolerance / 2
        while rising and (rising[0][0] <= long_ago or rising[0][1] < self.latest - LONGEST_RUSH):
            self._settled = rising.popleft()[1]
        return min(self.latest, self._settled + self._tolerance)

    def present(self, patience: float) -> float:
        """The newest stamp, moved on by any silence that has outlasted `patience`."""
        unstarted = self._strays and self.latest == -math.inf
        if unstarted and self.steady.now - self._strays[-1].heard > self._far:
            self._judge(final=True)
        silence = (self.steady.now - self._latest_heard) * min(self._speed, 1.0)
        return self.settled() + max(0.0, silence - patience)

    def flush(self) -> None:
        """Decide on what is still held, as nothing more will come."""
        while self._strays:
            before = (len(self._strays), self.latest)
            self._judge(final=True)
            if len(self._strays) >= before[0] and self.latest == before[1]:
                self._strays.clear()

    def forget(self, robot: str) -> None:
        self._offsets.clocks.pop(robot, None)
        self._strays = [stray for stray in self._strays if stray.robot != robot]

    def _start_at(self, time: float, heard: float) -> None:
        self.latest = self._front = self._settled = time
        self._rising: deque[tuple[float, float]] = deque()  # when each newest stamp came
        self._latest_heard = heard
        self._reviewed = self._uncorrected = (time, heard)
        self._ahead_since = math.inf
        self._disordered = self._follows_arrival = False

    def _place(self, robot: str, reading: Any, now: float) -> None:
        clock = self._offsets.clocks.get(robot)
        if clock is None:
            clock = self._offsets.clocks[robot] = RobotClock()
        arrival, stamp, latest, far = reading.arrival, reading.stamp, self.latest, self._far
        time = arrival + self._lead if stamp is None else stamp - clock.offset
        early = time - latest - (now - self._latest_heard)
        if early > far or time < latest - far or time < self.closed - far:
            self._strays.append(Stray(robot, reading, time, now, latest))
            return
        if not clock.offset:
            if time > self._uncorrected[0]:
                self._uncorrected = (time, now)
        elif clock.offset < 0 and self._outruns_the_rest(time, now):
            # A backlog that is catching up passed for a slow clock. It is merely late.
            self._offsets.correct(robot, -clock.offset)
            clock.backlogged_until = now + self._long_gap
            self._place(robot, reading, now)
            return
        clock.heard = now
        if stamp is None:
            self._follows_arrival = True
        elif time - arrival > clock.lead:
            clock.lead = time - arrival
        if time > self._front:
            self._front = time
        elif time < self._front - self._tolerance:
            self._disordered = True
        self._accept(time, reading)
        if time <= latest:
            return
        if early > self._jump:
            # One fast clock must not close the epochs that the others are still filling.
            self._ahead_since = min(self._ahead_since, time)
            if time - self._ahead_since < CONFIRMING_SPAN:
                return
        self.latest, self._latest_heard, self._ahead_since = time, now, math.inf
        self._rising.append((now, time))
        if stamp is not None:
            self._lead = time - arrival
        if time - self._reviewed[0] >= REVIEW_INTERVAL:
            self._review()

    def _outruns_the_rest(self, time: float, now: float) -> bool:
        newest, heard = self._uncorrected
        ahead = time - newest - (now - heard) * max(self._speed, 1.0)
        return now - heard < self._far and ahead > self._jump

    def _review(self) -> None:
        elapsed = self._latest_heard - self._reviewed[1]
        speed = (self.latest - self._reviewed[0]) / max(elapsed, 1e-3)
        self._speed = 1.0 if 0.8 < speed < 1.25 else speed
        self._reviewed = (self.latest, self._latest_heard)
        # Played much faster, topics fall out of step by themselves.
        telling = self._disordered and self._speed < 2
        self._offsets.review(telling, abs(1 / self._speed - 1) * self._period)
        if not self._follows_arrival:
            self._offsets.follow_majority()
        self._disordered = self._follows_arrival = False

    def _judge(self, final: bool) -> None:
        strays, self._strays = self._strays, []
        answered = self._uncorrected[1]
        unanswered = [s for s in strays if s.latest == self.latest and s.heard >= answered]
        first = self._start_of_step(unanswered, final) if unanswered else None
        if first is None:
            for robot, own in evidence.by_robot(strays).items():
                self._judge_robot(robot, own, final or len(strays) >= MAX_READINGS_PER_EPOCH)
            # Back in the order of arrival, which `heard` alone does not tell if /clock pauses.
            places = {id(stray.reading): place for place, stray in enumerate(strays)}
            self._strays.sort(key=lambda stray: (stray.heard, places[id(stray.reading)]))
        else:
            self._step_to(first)
            for stray in strays:
                self._place(stray.robot, stray.reading, stray.heard)
        # Each judgement is a pass over all strays, so their cost is kept in proportion.
        self._judge_at_count = min(1.25 * len(self._strays), MAX_READINGS_PER_EPOCH)
        self._judge_at_time = self.steady.now + 0.05 + 1e-4 * len(self._strays)

    def _start_of_step(self, strays: list[Stray], final: bool) -> Stray | None:
        """The first of the strays that agree on a new present, if enough of them do."""
        voters = [stray for stray in strays if stray.reading.stamp is not None] or strays
        agreeing = evidence.agreeing(voters, self._long_gap)
        may_start = self.latest == -math.inf and (final or evidence.is_on_time(voters))
        if not evidence.is_confirmed(agreeing) and not may_start:
            return None
        if not evidence.is_disordered(voters, self._tolerance):
            return agreeing[0]
        leads = {
            robot: lead
            for robot, own in evidence.by_robot(voters).items()
            if (lead := evidence.steady_lead(own, self._tolerance)) is not None
        }
        if not leads:
            return agreeing[0]
        usual = consensus(list(leads.values()), self._tolerance)
        for robot, lead in leads.items():
            if abs(lead - usual) > self._tolerance and voters[0].reading.stamp is not None:
                self._offsets.correct(robot, lead - usual)
        return next(stray for stray in voters if abs(stray.lead - usual) <= self._tolerance)

    def _step_to(self, first: Stray) -> None:
        step = first.time - max(self.latest, self.closed)
        if self.latest > -math.inf and not -self._far < step <= self._long_gap:
            is_silence = 0 < step < LONGEST_SILENCE and abs(first.lead - self._lead) < self._far
            self._restart(step if is_silence else 0.0)
            self._health.count("silences" if is_silence else "clock_steps")
        self._lead = first.lead
        self._start_at(first.time, first.heard)
        for clock in self._offsets.clocks.values():
            clock.lead = -math.inf

    def _judge_robot(self, robot: str, strays: list[Stray], final: bool) -> None:
        """Correct, drop or keep one robot's strays, given how the rest have carried on."""
        clock = self._offsets.clocks.get(robot, RobotClock())
        unbroken = [stray for stray in strays if stray.heard >= clock.heard]
        backlogged = self.steady.now < clock.backlogged_until
        if (
            unbroken
            and not backlogged
            and self._is_overtaken(unbroken[0])
            and evidence.is_confirmed(unbroken)
        ):
            lead = evidence.steady_lead(unbroken, self._far / 2)
            gaining = evidence.is_gaining(unbroken, self._tolerance, self._speed)
            if lead is not None and not gaining and unbroken[0].reading.stamp is not None:
                self._offsets.correct(robot, lead - self._lead)
                for stray in strays:
                    self._place(robot, stray.reading, stray.heard)
                return
        for stray in strays:
            refuted = (backlogged or stray.heard < clock.heard) and self._is_overtaken(stray)
            if final or refuted or self.steady.now - stray.heard > self._long_gap:
                self._reject(robot, stray.reading)
            else:
                self._strays.append(stray)

    def _is_overtaken(self, stray: Stray) -> bool:
        return self.latest - stray.latest >= CONFIRMING_SPAN

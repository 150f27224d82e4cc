"""The robots that a stage has heard of: bounded in number, each with its rate and age."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.limits import MAX_ID_LENGTH, MAX_ROBOTS
from relkin_ros.pipeline.settings import Settings

# A robot heard in fewer epochs may be a corrupted id, and is not missed.
ESTABLISHED_EPOCHS = 3
# Reports, a second apart, for which a passing fault stays active.
MENTIONED_REPORTS = 5
# Drops of one kind for one robot, without a quiet second, before they are named.
HABITUAL_DROPS = 20
# Usual gaps without a reading, after which a slow source has stopped.
MISSED_GAPS = 5


@dataclass(slots=True)
class Member:
    heard: float = -math.inf
    kept: float = -math.inf  # when it last gave any sign of life
    excused: bool = False  # it has other sensors, so it may well lack this one
    epochs: int = 0
    readings: int = 0  # since the last report


class Roster:
    """`subject` is what the robots send, and `remedy` what to do when one stops.

    With `expects_all`, a robot listed in the settings is missed even if it was never heard.
    """

    def __init__(
        self,
        settings: Settings,
        health: Health,
        subject: str,
        remedy: str,
        forget: Callable[[str], None],
        expects_all: bool,
    ) -> None:
        self._listed = frozenset(settings.robots)
        at_first = self._listed & {settings.origin} if settings.neighbourhood else settings.robots
        self.members = {robot: Member() for robot in at_first}
        self._missable: Collection[str] | None = None
        self._settings, self._health, self._forget = settings, health, forget
        self._subject, self._remedy = subject, remedy
        self._expects_all = expects_all and bool(settings.robots)
        self._patience = max(settings.lost_after, 2 * settings.period)
        self.usual_gap = 0.0  # s between readings, where the owner finds that they are slow
        self._mentioned: dict[tuple[str, str], int] = {}
        self.restart()

    def restart(self) -> None:
        self._started: float | None = None
        self._reported = self._now = -math.inf
        self._replaceable: list[str] = []
        self._drop_runs: dict[tuple[str, str], tuple[int, float]] = {}  # length, and when

    def admit(self, robot: str) -> bool:
        """Take in a robot that is not yet a member, or count and name the refusal."""
        if self._listed and robot not in self._listed:
            self._health.count("dropped_unlisted")
            return False
        if not 0 < len(robot) <= MAX_ID_LENGTH:
            cause = f"an id is empty or over {MAX_ID_LENGTH} characters: {robot[:MAX_ID_LENGTH]!r}"
            return self._refuse("bad_id", cause, "check the driver's ids and the field paths")
        if len(self.members) >= MAX_ROBOTS and not self._make_room():
            cause = f"more ids are heard than the limit of {MAX_ROBOTS}, and new ones are refused"
            remedy = "list the real ones in robots, or set origin and neighbourhood"
            return self._refuse("too_many_robots", cause, remedy)
        self.members[robot] = Member(heard=self._now, kept=self._now)
        return True

    def follow(self, robots: Collection[str], missable: Collection[str]) -> None:
        """Forget all but `robots`, without a word. Only the `missable` can be called silent."""
        self._missable = missable
        for robot in [robot for robot in self.members if robot not in robots]:
            self._remove(robot)
        self._replaceable = [robot for robot in self._replaceable if robot in robots]
        for robot in sorted(self._listed.intersection(robots).difference(self.members)):
            self.admit(robot)

    def hear(self, robot: str, time: float, readings: int) -> None:
        member = self.members.get(robot)
        if member is not None:
            member.heard = member.kept = time
            member.epochs += 1
            member.readings += readings

    def keep(self, robot: str) -> None:
        """Note a sign of life other than `subject`, so that the robot is not replaced."""
        if robot in self.members:
            self.members[robot].kept = self._now

    def excuse(self, robot: str) -> None:
        """As `keep`, for a robot that is not to be missed if `subject` never arrives."""
        member = self.members[robot]
        member.kept, member.excused = self._now, True
        if not member.epochs:
            self._health.clear("silent", robot)

    def drop(self, kind: str, robot: str, cause: str, remedy: str) -> None:
        """Count a dropped reading, and name the fault if it keeps happening."""
        self._health.count(f"dropped_{kind}", robot)
        run, _ = self._drop_runs.get((kind, robot), (0, 0.0))
        self._drop_runs[kind, robot] = (run + 1, self._now)
        if run + 1 >= HABITUAL_DROPS:
            self.mention(f"dropped_{kind}", robot, cause, remedy)

    def mention(self, code: str, robot: str, cause: str, remedy: str) -> None:
        """Name a fault that has no clear end. It is cleared once it stops recurring."""
        self._health.notice(code, robot, cause, remedy)
        self._mentioned[code, robot] = MENTIONED_REPORTS

    def report(self, time: float) -> None:
        """Call it at each epoch's end. Once a second, it updates rates, ages and silences."""
        self._now = time
        if self._started is None:
            self._started = self._reported = time
            for member in self.members.values():
                member.heard = member.kept = time
                member.readings = 0
        elapsed = time - self._reported
        if elapsed < 1.0 - self._settings.period / 2:
            return
        self._reported = time
        self._drop_runs = {key: run for key, run in self._drop_runs.items() if time - run[1] < 1.0}
        for key in [key for key, left in self._mentioned.items() if left == 1]:
            self._health.clear(*key)
        self._mentioned = {key: left - 1 for key, left in self._mentioned.items() if left > 1}
        for robot, member in self.members.items():
            if (self._expects_all and not member.excused) or member.epochs >= ESTABLISHED_EPOCHS:
                self._report_member(robot, member, elapsed)
        quiet = [r for r, member in self.members.items() if time - member.kept > self._patience]
        self._replaceable = sorted(quiet, key=lambda robot: -self.members[robot].epochs)

    def _report_member(self, robot: str, member: Member, elapsed: float) -> None:
        age = self._now - member.heard
        self._health.gauge("rate", robot, member.readings / elapsed)
        self._health.gauge("age", robot, age)
        member.readings = 0
        is_missable = self._missable is None or robot in self._missable
        if not is_missable or age <= max(self._patience, MISSED_GAPS * self.usual_gap):
            self._health.clear("silent", robot)
        else:
            cause = f"its {self._subject} " + ("stopped" if member.epochs else "never arrived")
            self._health.notice("silent", robot, cause, self._remedy)

    def _make_room(self) -> bool:
        while self._replaceable:
            robot = self._replaceable.pop()
            if self._now - self.members[robot].kept > self._patience:
                self._remove(robot)
                return True
        return False

    def _remove(self, robot: str) -> None:
        del self.members[robot]
        self._forget(robot)
        self._health.forget(robot)

    def _refuse(self, code: str, cause: str, remedy: str) -> bool:
        self._health.count(f"dropped_{code}")
        self.mention(code, SWARM, cause, remedy)
        return False

"""What a live stage tells its operator, and when: each change once, and nothing while all holds."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from itertools import compress
from typing import NamedTuple

from relkin_ros.pipeline.faults import Fault, Kind, kind_of, listing, topic_of
from relkin_ros.pipeline.health import SWARM, Health, Notice
from relkin_ros.pipeline.records import Frame, Kinematics
from relkin_ros.pipeline.settings import Settings

REPEAT = 30.0  # s between two lines about a fault that lasts
GATHERING = 3.0  # s for which a line may wait for more robots with the same news
QUIET = 2.5  # s without a fault, after which it has cleared; REPEAT if it has come back before
ENDED = "the clock has ended, and the last epochs are out"


class Line(NamedTuple):
    text: str
    is_warning: bool = False


def opening(settings: Settings, names: Collection[str], awaited: str) -> Line:
    """The settings in `names` and all others that were changed, but for the topics."""
    shown = []
    for field in fields(settings):
        name, value = field.name, getattr(settings, field.name)
        if name in names or (value != field.default and not name.endswith("_topics")):
            text = f"[{listing(value)}]" if isinstance(value, tuple) else value
            shown.append(f"{name} {text:g}" if isinstance(text, float) else f"{name} {text}")
    return Line(f"started with {', '.join(shown)}; waiting for {awaited}")


class Arrivals:
    """Tells of robots as they turn up, by a `phrase` such as "found the ranges of"."""

    def __init__(self, phrase: str) -> None:
        self._phrase = phrase
        self._told: set[str] = set()

    def lines(self, present: Iterable[str], known: Iterable[str]) -> list[Line]:
        """A robot is told of once, for as long as it stays `known`."""
        self._told.intersection_update(known)
        new = sorted(set(present) - self._told)
        if not new:
            return []
        more = "more " * bool(self._told)
        self._told.update(new)
        return [
            Line(f"{self._phrase} {len(new)} {more}robot{'s' * (len(new) > 1)}: {listing(new)}")
        ]


class SensorNews:
    """Which robots' sensors an aggregator has found. `sensors` names those of each rate gauge."""

    def __init__(self, sensors: Mapping[str, str]) -> None:
        self._arrivals = {
            gauge: Arrivals(f"found the {name} of") for gauge, name in sensors.items()
        }

    def lines(self, health: Health) -> Iterator[Line]:
        for gauge, arrivals in self._arrivals.items():
            rates = {robot: rate for (name, robot), rate in health.gauges.items() if name == gauge}
            yield from arrivals.lines(compress(rates, rates.values()), rates)


class EstimateNews:
    """Which robots have been placed, and what becomes of the frame."""

    def __init__(self) -> None:
        self._arrivals = Arrivals("found the place of")
        self._frame: Frame | None = None  # None before the first shape

    def lines(self, estimate: Kinematics, health: Health) -> Iterator[Line]:
        placed = list(compress(estimate.robots, estimate.usable))
        yield from self._arrivals.lines(placed, estimate.robots)
        if estimate.frame is self._frame:
            return
        state = str(health.gauges.get(("state", SWARM), ""))
        if estimate.frame is Frame.IMU:
            yield Line("frame locked: the motion has revealed the imu frame, so robots can steer")
        elif self._frame is Frame.IMU:
            loss = health.gauges.get(("last_frame_loss", SWARM))  # a restart withdraws it
            reason = loss or "the estimator restarted"
            yield Line(f"frame lost: {reason}; do not steer by the free frame", is_warning=True)
        elif placed and state.startswith("tracking in the free frame"):
            yield Line(state)
        else:
            return
        self._frame = estimate.frame


@dataclass
class _Spell:
    notice: Notice
    began: float
    last: float
    quiet: float
    told: str = ""  # the words in which it was, without their digits


class FaultNews:
    """Tells of a fault when it begins, while it lasts, and when it has cleared."""

    def __init__(self) -> None:
        self._spells: dict[tuple[str, str], _Spell] = {}
        self._cleared: dict[tuple[str, str], float] = {}  # when, for those that lately did
        self._told_at: dict[Kind, float] = {}

    def lines(self, notices: Iterable[Notice], everyone: Collection[str], now: float) -> list[Line]:
        """Call it about once a second, with the notices since the last call."""
        self._cleared = {key: at for key, at in self._cleared.items() if now - at < REPEAT}
        for notice in notices:
            key = notice.code, notice.robot
            quiet = REPEAT if key in self._cleared else QUIET
            spell = self._spells.setdefault(key, _Spell(notice, now, now, quiet))
            if spell.told and _wording(spell.notice) == spell.told != _wording(notice):
                spell.began = now
            spell.notice, spell.last = notice, now
        alike = defaultdict(list)
        for spell in self._spells.values():
            alike[kind_of(spell.notice)].append(spell)
        self._told_at = {kind: self._told_at.get(kind, -math.inf) for kind in alike}
        lines = []
        for kind, spells in alike.items():
            if due := self._to_tell(spells, everyone, now, now - self._told_at[kind]):
                self._told_at[kind] = now
                for spell in due:
                    spell.told = _wording(spell.notice)
                lines.append(Line(_fault(due).line(everyone), is_warning=True))
            if over := self._to_clear(spells, now):
                for key in [(spell.notice.code, spell.notice.robot) for spell in over]:
                    del self._spells[key]
                    self._cleared[key] = now
                lines.append(Line(f"cleared: {_fault(over).line(everyone, brief=True)}"))
        return lines

    def _to_tell(
        self, spells: list[_Spell], everyone: Collection[str], now: float, silence: float
    ) -> list[_Spell]:
        new = [spell for spell in spells if spell.told != _wording(spell.notice)]
        current = [spell for spell in spells if spell.last == now or spell in new]
        if not new:
            return current if silence >= REPEAT else []
        first = new[0].notice
        is_whole = _fault(current).is_shared_by(everyone) or not (first.robot or topic_of(first))
        is_settled = is_whole or all(spell.began < now for spell in new)
        is_first = not any(spell.told for spell in spells)
        overdue = now - min(spell.began for spell in new) >= GATHERING
        return current if (is_first and is_settled) or overdue else []

    def _to_clear(self, spells: list[_Spell], now: float) -> list[_Spell]:
        absent = [spell for spell in spells if spell.told and spell.last < now]
        over = [spell for spell in absent if now - spell.last >= spell.quiet]
        overdue = any(now - spell.last >= spell.quiet + GATHERING for spell in over)
        return over if len(over) == len(absent) or overdue else []


def _wording(notice: Notice) -> str:
    return re.sub(r"[-\d.]+", "", str(notice))


def _fault(spells: list[_Spell]) -> Fault:
    return Fault([spell.notice for spell in spells])

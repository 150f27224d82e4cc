"""When each notice was active, in memory that does not grow with a run's length."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

from relkin_ros.pipeline.health import Notice
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.arrival import RunTime

MAX_NOTICES, MAX_SPANS = 1000, 50


@dataclass
class Episodes:
    notice: Notice  # as it last read
    spans: list[list[float]] = field(default_factory=list)  # start and end, in run time


class NoticeLog:
    def __init__(self, settings: Settings) -> None:
        self.episodes: dict[tuple[str, str], Episodes] = {}
        self._clock, self._period = RunTime(settings), settings.period

    def observe(self, stamp: float, active: Iterable[Notice]) -> None:
        """Call it once an epoch."""
        before, now = self._clock.now, self._clock.tick(stamp)
        for notice in active:
            key = notice.code, notice.robot
            if key not in self.episodes and len(self.episodes) >= MAX_NOTICES:
                continue
            own = self.episodes.get(key) or self.episodes.setdefault(key, Episodes(notice))
            own.notice, spans = notice, own.spans
            if spans and spans[-1][1] > before + self._period / 2:
                spans[-1][1] = now + self._period
                continue
            spans.append([now, now + self._period])
            if len(spans) > MAX_SPANS:  # the two that are nearest become one
                later = min(range(1, len(spans)), key=lambda i: spans[i][0] - spans[i - 1][1])
                spans[later - 1][1] = spans.pop(later)[1]

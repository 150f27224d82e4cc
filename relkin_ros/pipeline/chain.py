"""The three stages chained in one object, as the nodes chain them over topics."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Protocol

from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.limits import MAX_STAMP
from relkin_ros.pipeline.notice_log import Episodes, NoticeLog
from relkin_ros.pipeline.records import (
    Edm,
    Kinematics,
    RangeReading,
    Reading,
    Summaries,
)
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.sensors.ranging import RangingAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.arrival import long_gap

# Seconds of arrival time between the ticks that stand in for the nodes' timers.
TICK = 0.02


class EstimatorStage(Protocol):
    health: Health
    log: NoticeLog

    def add_edm(self, edm: Edm, arrival: float) -> list[Kinematics]: ...

    def add_summaries(self, summaries: Summaries, arrival: float) -> list[Kinematics]: ...

    def advance(self, now: float) -> list[Kinematics]: ...

    def flush(self) -> list[Kinematics]: ...


def new_estimator(settings: Settings) -> EstimatorStage:
    """Imported only now: SciPy is slow to load, and a replay's reading process needs none."""
    from relkin_ros.pipeline.estimator import Estimator

    return Estimator(settings)


class Pipeline:
    """Readings go in in the order of their arrival."""

    def __init__(self, settings: Settings, estimator: EstimatorStage | None = None) -> None:
        self._ranging = RangingAggregator(settings)
        self._imu = ImuAggregator(settings)
        self._estimator = estimator or new_estimator(settings)
        self._logs = {stage.health: NoticeLog(settings) for stage in (self._ranging, self._imu)}
        self._longest_gap = long_gap(settings)
        self._ticked = -math.inf
        if settings.has_own_sensors:  # as the node announces, so that the first epoch has its own
            self._estimator.add_summaries(Summaries.announcement(), math.nan)
        self._follow_neighbourhood()

    @property
    def healths(self) -> dict[str, Health]:
        return {
            "ranging_aggregator": self._ranging.health,
            "imu_aggregator": self._imu.health,
            "estimator": self._estimator.health,
        }

    @property
    def episodes(self) -> list[Episodes]:
        """Of every stage's notices. They are complete after `flush`."""
        logs = (*self._logs.values(), self._estimator.log)
        return [each for log in logs for each in log.episodes.values()]

    def wants(self, robot: str) -> bool:
        """Whether that robot's own sensors are of use at present."""
        near = self._ranging.neighbourhood
        return near is None or robot in near.watched

    def add(self, reading: Reading) -> list[Kinematics]:
        now = reading.arrival
        estimates = self._tick_until(now) if abs(now - self._ticked) >= TICK else []
        if isinstance(reading, RangeReading):
            if edms := self._ranging.add(reading):
                estimates += self._estimate(edms, [], now)
        elif summaries := self._imu.add(reading):
            estimates += self._estimate([], summaries, now)
        return estimates

    def flush(self) -> list[Kinematics]:
        estimates = self._estimate(self._ranging.flush(), self._imu.flush(), self._ticked)
        return estimates + self._estimator.flush()

    def run(self, readings: Iterable[Reading]) -> Iterator[Kinematics]:
        for reading in readings:
            if estimates := self.add(reading):
                yield from estimates
        yield from self.flush()

    def _follow_neighbourhood(self) -> None:
        if (near := self._ranging.neighbourhood) is not None:
            self._imu.follow(near.watched, near.members)

    def _tick_until(self, now: float) -> list[Kinematics]:
        if not abs(now) < MAX_STAMP:
            return []
        gap = now - self._ticked
        missed = math.floor(gap / TICK) if 0 < gap <= self._longest_gap else 1
        estimates = []
        for remaining in reversed(range(missed)):
            self._ticked = tick = now - remaining * TICK
            self._follow_neighbourhood()
            summaries = self._imu.advance(tick)
            estimates += self._estimate(self._ranging.advance(tick), summaries, tick)
            estimates += self._estimator.advance(tick)
        return estimates

    def _estimate(
        self, edms: list[Edm], summaries: list[Summaries], now: float
    ) -> list[Kinematics]:
        estimates = []
        for summary in summaries:
            estimates += self._estimator.add_summaries(summary, now)
        for edm in edms:
            # By the ranges' stamps, as the other sensors may be on another clock.
            for health, log in self._logs.items():
                log.observe(edm.stamp, health.active.values())
            estimates += self._estimator.add_edm(edm, now)
        return estimates

"""The third stage: from EDMs and summaries to kinematics."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Protocol

import numpy as np

from relkin_ros.pipeline.health import SWARM, Health, HealthShare
from relkin_ros.pipeline.methods.fused import FusedMethod
from relkin_ros.pipeline.notice_log import NoticeLog
from relkin_ros.pipeline.records import (
    Accelerations,
    Demand,
    Edm,
    Epoch,
    Kinematics,
    Status,
    Summaries,
)
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.joiner import EpochJoiner

BREAKDOWN_SECONDS = 5.0  # without another, after which a breakdown's notice is cleared


class Method(Protocol):
    def update(self, epoch: Epoch) -> Kinematics:
        """Take the next epoch. The frame counter counts this object's own jumps, from 0."""

    def use_idle_time(self) -> None:
        """Do now what the next update would begin with, so that its estimate is out sooner."""


class Estimator:
    def __init__(self, settings: Settings, first_frame_counter: int = 0) -> None:
        self.health = Health()
        self.log = NoticeLog(settings)
        self.demand = Demand()  # may be changed between epochs
        self._settings = settings
        self._joiner = EpochJoiner(settings, self.health)
        self.neighbourhood = self._joiner.neighbourhood
        self._method_health = HealthShare(self.health)
        self._method = self._new_method()
        self._counter_base = self._counter = first_frame_counter
        self._robots: tuple[str, ...] = ()
        self._sound_epochs = 0  # since the last breakdown

    def add_edm(self, edm: Edm, arrival: float) -> list[Kinematics]:
        return self._estimate(self._joiner.add_edm(edm, arrival))

    def add_summaries(self, summaries: Summaries, arrival: float) -> list[Kinematics]:
        return self._estimate(self._joiner.add_summaries(summaries, arrival))

    def add_accelerations(self, accelerations: Accelerations, arrival: float) -> list[Kinematics]:
        return self._estimate(self._joiner.add_accelerations(accelerations, arrival))

    def advance(self, now: float) -> list[Kinematics]:
        estimates = self._estimate(self._joiner.advance(now))
        if not estimates:
            self.use_idle_time()
        return estimates

    def use_idle_time(self) -> None:
        with self._guarded():
            self._method.use_idle_time()

    def flush(self) -> list[Kinematics]:
        return self._estimate(self._joiner.flush())

    def reset(self) -> None:
        """Forget all that was learnt, and start again from the next epoch."""
        self.health.count("restarts")
        self._method_health.withdraw()
        self._method = self._new_method()
        self._counter_base = self._counter + 1

    def _new_method(self) -> Method:
        if self._settings.method == "fused":
            return FusedMethod(self._settings, self._method_health, self.demand)
        from relkin_ros.pipeline.methods.closed_form import ClosedFormMethod

        return ClosedFormMethod(self._settings, self._method_health)

    def _estimate(self, epochs: list[Epoch]) -> list[Kinematics]:
        return [self._update(epoch) for epoch in epochs]

    def _update(self, epoch: Epoch) -> Kinematics:
        if epoch.restart:
            self.reset()
        estimate = None
        with self._guarded():
            estimate = self._method.update(epoch)
        if estimate is None:
            settings, robots = self._settings, epoch.edm.robots
            head = (epoch.stamp, settings.method, settings.dimension, settings.origin)
            estimate = Kinematics.unknown(*head, robots, (Status.INITIALIZING,) * len(robots))
        self._clear_past_notices(estimate.robots)
        self.log.observe(epoch.stamp, self.health.active.values())
        self._counter = self._counter_base + estimate.frame_counter
        return replace(estimate, frame_counter=self._counter)

    def _clear_past_notices(self, robots: tuple[str, ...]) -> None:
        if robots != self._robots:  # a method says no more of a robot that it has forgotten
            if self.neighbourhood is not None:
                for robot in set(self._robots).difference(robots, [self._settings.origin]):
                    self.health.forget(robot)
            self._robots = robots
            self._method_health.withdraw(keeping={SWARM, self._settings.origin, *robots})
        self._sound_epochs += 1
        if self._sound_epochs > max(BREAKDOWN_SECONDS * self._settings.rate, 1):
            self.health.clear("breakdown")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """Absurd input can overflow the arithmetic. No number from that state may go out."""
        try:
            with np.errstate(over="raise", invalid="raise"):
                yield
        except (np.linalg.LinAlgError, FloatingPointError) as error:
            cause = f"the estimate broke down ({error}) and was restarted"
            self.health.notice("breakdown", SWARM, cause, "check the input with `relkin check`")
            self._sound_epochs = 0
            self.reset()

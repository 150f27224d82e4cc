"""A node around one stage: it passes on time, results and health."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from relkin_ros.core.errors import RelkinError
from relkin_ros.messages import Message
from relkin_ros.nodes.base import BaseNode
from relkin_ros.nodes.reporter import Reporter
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.time.arrival import long_gap

TICK = 0.02  # s between the calls that let a stage notice silence
REPORT_PERIOD = 1.0  # s


class StageNode(BaseNode):
    """Subclasses set `stage` and the publisher `output`, and define `publish`."""

    stage: Any
    output: Any

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.health = Health()  # the node's own, beside the stage's
        self._reporter = Reporter(self)
        self._reports = 0
        self.every(
            TICK, partial(self.handler("the clock", lambda _, now: self.stage.advance(now)), None)
        )
        self.every(REPORT_PERIOD, self._report)

    def publish(self, record: Any) -> None:
        raise NotImplementedError

    def note_links(self) -> None:
        self.health.gauge("listeners", SWARM, self.output.get_subscription_count())

    def handler(
        self, source: str, feed: Callable[[Message, float], Sequence[Any]]
    ) -> Callable[[Message], None]:
        """A callback that hands a message and its arrival time to `feed`, and publishes."""

        def handle(message: Message) -> None:
            now = self.now()
            if now == 0:  # under use_sim_time, before the first /clock
                return
            try:
                for record in feed(message, now):
                    self.publish(record)
                    self._note_latency(record.stamp)
            except RelkinError as error:
                self.health.count("refused_messages")
                self.health.notice("refused", SWARM, f"{source}: {error}", "the message is dropped")

        return handle

    def _note_latency(self, stamp: float) -> None:
        latency = self.now() - stamp
        comparable = abs(latency) < long_gap(self.settings)
        self.health.gauge("latency", SWARM, latency if comparable else "stamps on another clock")

    def _report(self) -> None:
        self._reports += 1
        self.note_links()
        if self.now() == 0 and self._reports > 2:
            cause = "use_sim_time is set, but nothing publishes /clock"
            self.health.notice("no_clock", SWARM, cause, "play the bag with --clock, or unset it")
        else:
            self.health.clear("no_clock")
        self._reporter.report([self.health, self.stage.health])
        self.health.clear("refused")

"""A node around one stage: it passes on time, results and health."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Collection, Sequence
from typing import Any

from relkin_ros.core.errors import RelkinError
from relkin_ros.messages import Message
from relkin_ros.nodes.base import BaseNode
from relkin_ros.nodes.onboard import topic_token
from relkin_ros.nodes.options import CLOCK_IS_COMING
from relkin_ros.nodes.reporter import Reporter
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.narration import opening
from relkin_ros.pipeline.time.arrival import startup_patience
from relkin_ros.pipeline.time.lateness import Lateness

TICKS = (0.02, 0.1)  # s between the calls that let a stage notice silence: a fifth of an epoch
REPORT_PERIOD = 1.0  # s
MUTE_CLOCK_PATIENCE = 15.0  # s for a publisher of /clock to begin; a player may have a delay
# The notices of each topic setting's input not arriving.
ABSENCES = {
    "range_topics": "no_input",
    "imu_topics": "no_input",
    "odometry_topics": "no_odometry",
    "height_topics": "no_height",
}


class StageNode(BaseNode):
    """Subclasses set `stage` and the publisher `output`, and define `publish`."""

    SUBJECT: str  # what it puts out
    DRAINING = 0.3  # s without input, after which none is still on its way
    stage: Any
    output: Any

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.health = Health()  # the node's own, beside the stage's
        self.reporter = Reporter(self)
        self.lateness = Lateness(self.settings, self.health, self.SUBJECT)
        # These are in real time, whatever /clock does.
        self._started = self._reported_at = time.monotonic()
        self._clock_since = math.inf
        self._last_active = math.inf  # of any input or the clock; infinite once it has finished
        self._last_time = 0.0  # on the node's clock
        self.every(min(max(self.settings.period / 5, TICKS[0]), TICKS[1]), self._tick)
        self.every(REPORT_PERIOD, self._report)

    def publish(self, record: Any) -> None:
        raise NotImplementedError

    def use_idle_time(self) -> None:
        """Called once its output is out, when the next is furthest away."""

    def is_empty(self, record: Any) -> bool:
        """Whether it may stand in for an epoch that another node did not deliver."""
        return False

    def summaries_of(self, robot: str) -> str:
        """The topic of a robot that has a neighbourhood."""
        return f"{self.resolve_topic_name('summaries')}/{topic_token(robot)}"

    def announce(self, setting_names: Collection[str], awaited: str) -> None:
        if self.is_simulated:
            awaited = f"/clock, and for {awaited}"
        self.reporter.say([opening(self.settings, setting_names, awaited)])

    def review(self) -> None:
        """Bring the node's health up to date, before a report."""
        self.health.gauge("listeners", SWARM, self.output.get_subscription_count())

    def robots(self) -> Collection[str]:
        """The whole swarm, where the stage's health does not list it."""
        return ()

    def withheld(self) -> set[str]:
        """The codes of notices that would mislead just now."""
        return {*ABSENCES.values(), "no_edms"} if self.is_early() else set()

    def is_early(self) -> bool:
        """In real time: a fast /clock uses up a stage's patience within a player's delay."""
        return time.monotonic() - self._clock_since < startup_patience(self.settings)

    def is_settled(self) -> bool:
        """Whether there has been time to discover the other nodes."""
        return time.monotonic() - self._started > startup_patience(self.settings)

    def handler(
        self, source: str, feed: Callable[[Message, float], Sequence[Any]]
    ) -> Callable[[Message], None]:
        """A callback that hands a message and its arrival time to `feed`, and publishes."""

        def handle(message: Message) -> None:
            if now := self.now():  # 0 under use_sim_time, before the first /clock
                self._pass_on(source, feed, message, now)
                self._last_active = time.monotonic()
                # The timer's turn comes only after the backlog, just when there is most to report.
                if self._last_active - self._reported_at > 2 * REPORT_PERIOD:
                    self._report()

        return handle

    def finish(self) -> None:
        """Close the epochs that are still open, as no time will come to close them."""
        self._pass_on("the end", self.stage.flush)

    def _pass_on(self, source: str, step: Callable[..., Sequence[Any]], *arguments: Any) -> None:
        try:
            if not (records := step(*arguments)):
                return
            for record in records:
                self.publish(record)
                self.lateness.note(
                    record.stamp, self.now(), time.monotonic(), self.is_empty(record)
                )
            self.use_idle_time()
        except RelkinError as error:
            self.health.count("refused_messages")
            cause = f"a message from {source} was dropped: {error}"
            self.health.notice("refused", SWARM, cause, "check what publishes it")

    def _tick(self) -> None:
        self.is_simulated = self.get_clock().ros_time_is_active  # use_sim_time may be set later
        if not (now := self.now()):
            return
        steady = time.monotonic()
        self._clock_since = min(self._clock_since, steady)
        self._pass_on("the clock", self.stage.advance, now)
        if now != self._last_time or self._has_clock_publisher():  # a paused player keeps its own
            self._last_time, self._last_active = now, steady
        elif steady - self._last_active > self.DRAINING:
            self._last_active = math.inf
            self.finish()

    def _has_clock_publisher(self) -> bool:
        return bool(self.count_publishers(self.resolve_topic_name("/clock")))

    def _review_clock(self) -> None:
        is_overdue = time.monotonic() - self._started > MUTE_CLOCK_PATIENCE
        is_due = is_overdue or (self.is_settled() and CLOCK_IS_COMING not in os.environ)
        if self.now():
            self.health.clear("no_clock")
        elif is_due and not self._has_clock_publisher():
            cause = "nothing publishes /clock, but use_sim_time is set"
            self.health.notice("no_clock", SWARM, cause, "play the bag with --clock, or unset it")
        elif is_overdue:
            cause = "the publisher of /clock gives no time, but use_sim_time is set"
            self.health.notice("no_clock", SWARM, cause, "start the player or the simulation")

    def _report(self) -> None:
        self._reported_at = time.monotonic()
        self.review()
        self._review_clock()
        self.reporter.report([self.health, self.stage.health], self.robots(), self.withheld())
        self.health.clear("refused")

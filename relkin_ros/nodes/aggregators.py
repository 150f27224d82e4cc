"""The two aggregators' nodes. They subscribe to whatever topics fit their patterns."""

from __future__ import annotations

import math
import sys
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar

from rclpy.qos import DurabilityPolicy, QoSProfile

from relkin_ros import msg
from relkin_ros.nodes.base import message_class
from relkin_ros.nodes.stage import ABSENCES, StageNode
from relkin_ros.nodes.topic_advice import advise
from relkin_ros.nodes.unpacking import unpack
from relkin_ros.pipeline.faults import listing
from relkin_ros.pipeline.health import SWARM
from relkin_ros.pipeline.narration import SensorNews
from relkin_ros.pipeline.records import Edm, Summaries
from relkin_ros.pipeline.sensors.drivers import Decoder, Drivers
from relkin_ros.pipeline.sensors.frames import is_static_tf
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.sensors.ranging import RangingAggregator
from relkin_ros.pipeline.settings import OWN_TOPICS
from relkin_ros.recordings.channel import Channel

DISCOVERY_PERIOD = 0.25  # s
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
FIRST_MESSAGE_PATIENCE = 3.0  # s from the first subscription
_UNHEARD_REMEDY = (
    "check that the drivers publish. If they do, restart them and this node: "
    "Fast DDS's shared memory can stay stuck after a process was killed"
)


class AggregatorNode(StageNode):
    """Subclasses also define `decoder`."""

    SENSORS: ClassVar[dict[str, tuple[str, str]]]  # each topic setting's name and rate gauge

    def __init__(self, name: str) -> None:
        super().__init__(name)
        patterns: dict[str, Any] = {
            name: ",".join(self.in_namespace(getattr(self.settings, name)))
            for name in ("range_topics", *OWN_TOPICS)
        }
        self._resolved = replace(self.settings, **patterns)
        self.drivers = Drivers(self._resolved, self.health)
        self._remapped = {name: self.resolve_topic_name(name) for name in self._remapped_names()}
        self._examined: set[tuple[str, str]] = set()
        self._subscribed: dict[str, str] = {}  # the type of each topic
        self._subscribed_at, self._has_heard = math.inf, False
        self._graph: set[Channel] = set()
        self._advised_on: set[Channel] | None = None
        self._news = SensorNews({gauge: sensor for sensor, gauge in self.SENSORS.values()})
        self.every(DISCOVERY_PERIOD, self._discover)
        awaited = [
            f"{sensor} on {patterns[setting]}"
            for setting, (sensor, _) in self.SENSORS.items()
            if patterns[setting]
        ]
        nothing = f"nothing, as {', '.join(self.SENSORS)} are empty"
        self.announce(("rate", "wait"), " and ".join(awaited) or nothing)

    def decoder(self, topic: str, type_name: str) -> Decoder | None:
        raise NotImplementedError

    def begin(self) -> None:
        """Called when the first message comes."""

    def review(self) -> None:
        super().review()
        self.reporter.say(self._news.lines(self.stage.health))
        # Without a clock, nothing is expected to be there yet.
        if self.is_settled() and self.now():
            self._review_patterns()
            self._review_hearing()

    def withheld(self) -> set[str]:
        """A stage's word that its input is absent yields to the node's, which says why."""
        active = {code for code, _ in self.health.active}
        explained = [name for name in self.SENSORS if active & {f"no_topic {name}", "unheard"}]
        return super().withheld() | {ABSENCES[name] for name in explained}

    def _review_patterns(self) -> None:
        if self._graph == self._advised_on:
            return
        self._advised_on = self._graph
        for setting in self.SENSORS:
            if advice := advise(setting, self._resolved, self._graph):
                self.health.notice(f"no_topic {setting}", SWARM, *advice)
            else:
                self.health.clear(f"no_topic {setting}")

    def _review_hearing(self) -> None:
        is_due = time.monotonic() - self._subscribed_at > FIRST_MESSAGE_PATIENCE
        if self._has_heard:
            self.health.clear("unheard")
        elif is_due and not self.is_early():
            cause = f"no message has come on {listing(sorted(self._subscribed))}"
            self.health.notice("unheard", SWARM, cause, _UNHEARD_REMEDY)

    def _remapped_names(self) -> list[str]:
        """A remapped name is not in the graph, and rclpy does not list the rules."""
        rules = [rule for flag, rule in pairwise(sys.argv) if flag in ("-r", "--remap")]
        names = [rule.split(":=")[0].removeprefix("rostopic://").split(":")[-1] for rule in rules]
        return [
            self.resolve_topic_name(name, only_expand=True)
            for name in names
            if not name.startswith(("__", "//"))
        ]

    def _discover(self) -> None:
        graph = dict(self.get_topic_names_and_types())
        self._graph = set()
        for name, actual in ({name: name for name in graph} | self._remapped).items():
            for type_name in graph.get(actual, ()):
                self._graph.add(Channel(name, type_name))
                if (name, type_name) not in self._examined:
                    self._examined.add((name, type_name))
                    self._examine(name, actual, type_name)
        self.health.gauge("topics", SWARM, len(self._subscribed))

    def _examine(self, name: str, actual: str, type_name: str) -> None:
        decoder = self.decoder(name, type_name)
        if decoder is None or self._subscribed.get(actual) == type_name:
            return
        if actual in self._subscribed:
            cause = f"{actual} is read as {self._subscribed[actual]}, but also carries {type_name}"
            self.health.notice(f"two types {actual}", SWARM, cause, "give each type its own topic")
            return
        try:
            cls = message_class(type_name)
        except (ImportError, AttributeError):
            cause = f"{actual} is not used: its type {type_name} is not installed"
            remedy = "source the workspace that holds the driver's messages"
            self.health.notice(f"unknown type {type_name}", SWARM, cause, remedy)
            return
        self.listen(cls, name, self.handler(actual, partial(self._add, decoder, cls)), raw=True)
        self._subscribed[actual] = type_name
        self._subscribed_at = min(self._subscribed_at, time.monotonic())

    def _add(self, decoder: Decoder, cls: type, data: bytes, now: float) -> list[Any]:
        if not self._has_heard:
            self._has_heard = True
            self.begin()
        closed = []
        for reading in decoder(unpack(data, cls), now):
            closed += self.stage.add(reading)
        return closed


class RangingNode(AggregatorNode):
    SUBJECT = "EDMs"
    SENSORS: ClassVar = {"range_topics": ("ranges", "rate")}

    def __init__(self) -> None:
        super().__init__("ranging_aggregator")
        self.stage = RangingAggregator(self.settings)
        self.output = self.advertise(msg.Edm, "edm")

    def decoder(self, topic: str, type_name: str) -> Decoder | None:
        return self.drivers.range_decoder(topic, type_name)

    def publish(self, edm: Edm) -> None:
        self.output.publish(self.builder.edm(edm))


class ImuNode(AggregatorNode):
    NAME, SUBJECT = "imu_aggregator", "summaries"
    SENSORS: ClassVar = {
        "imu_topics": ("IMU samples", "rate"),
        "odometry_topics": ("odometry", "odometry_rate"),
        "height_topics": ("heights", "height_rate"),
    }

    def __init__(self) -> None:
        super().__init__(self.NAME)
        self.stage = ImuAggregator(self.settings)
        self.output = self.advertise(msg.Summaries, "summaries")
        self._accelerations = self.advertise(msg.Accelerations, "accelerations")
        self._recent: deque[Summaries] = deque(maxlen=1 + self.settings.accel_repeats)

    def decoder(self, topic: str, type_name: str) -> Decoder | None:
        # Subscribing is what would make another robot's samples cross the radio.
        robot = self.drivers.robot_of(topic, type_name)
        if robot and self.settings.robots and robot not in self.settings.robots:
            return None
        return self.drivers.own_decoder(topic, type_name)

    def _examine(self, name: str, actual: str, type_name: str) -> None:
        if not is_static_tf(name, type_name):
            super()._examine(name, actual, type_name)
            return
        # Without tf2_msgs, imu_mounts has to serve.
        with suppress(ImportError, AttributeError):
            callback = partial(self.drivers.frames.add, name)
            self.create_subscription(message_class(type_name), name, callback, LATCHED)

    def begin(self) -> None:
        """Announce itself, so that an estimator need not wait to learn whether summaries come."""
        robots = self.settings.robots if len(self.settings.robots) == 1 else ()
        self.output.publish(self.builder.summaries([Summaries.announcement(robots)]))

    def publish(self, summaries: Summaries) -> None:
        if self._recent and summaries.stamp <= self._recent[-1].stamp:
            self._recent.clear()  # the clock stepped back
        self._recent.append(summaries)
        self.output.publish(self.builder.summaries(self._recent))
        if self._accelerations.get_subscription_count():
            epochs = [epoch.accelerations() for epoch in self._recent]
            self._accelerations.publish(self.builder.accelerations(epochs))

    def review(self) -> None:
        super().review()
        counts = (each.get_subscription_count() for each in (self.output, self._accelerations))
        self.health.gauge("listeners", SWARM, max(counts))

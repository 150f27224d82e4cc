"""What the aggregators' nodes share: they subscribe to whatever topics fit their patterns."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

from relkin_ros.nodes.base import message_class
from relkin_ros.nodes.onboard import topic_token
from relkin_ros.nodes.stage import ABSENCES, StageNode
from relkin_ros.nodes.subscriptions import DISCOVERY_PERIOD, Subscriptions, sparingly
from relkin_ros.nodes.topic_advice import advise
from relkin_ros.nodes.unpacking import unpack
from relkin_ros.pipeline.faults import listing
from relkin_ros.pipeline.health import SWARM
from relkin_ros.pipeline.narration import SensorNews
from relkin_ros.pipeline.sensors.drivers import Decoder, Drivers
from relkin_ros.pipeline.settings import OWN_TOPICS
from relkin_ros.recordings.channel import Channel

CHOOSING_PERIOD = 0.1  # s
FIRST_MESSAGE_PATIENCE = 3.0  # s from the first subscription
_UNHEARD_REMEDY = (
    "check that the drivers publish. If they do, restart them and this node: "
    "Fast DDS's shared memory can stay stuck after a process was killed"
)


class Reader(NamedTuple):
    actual: str  # the topic's name after remapping
    cls: type
    decoder: Decoder


class AggregatorNode(StageNode):
    """Subclasses also define `decoder` and `wanted`."""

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
        self._readers: dict[str, Reader] = {}  # by the name that fits the pattern
        self._types: dict[str, str] = {}  # by the name in the graph
        self._inputs = Subscriptions(self, self._subscribe)
        # A bag that is replayed on one machine must give what `relkin replay` gives.
        is_onboard = self.get_namespace().endswith(f"/{topic_token(self.settings.origin)}")
        self._is_selective = self.settings.neighbourhood and (is_onboard or not self.is_simulated)
        self._subscribed_at, self._has_heard = math.inf, False
        self._graph: set[Channel] = set()
        self._advised_on: set[Channel] | None = None
        self._news = SensorNews({gauge: sensor for sensor, gauge in self.SENSORS.values()})
        self.every(DISCOVERY_PERIOD, sparingly(self._discover))
        if self._is_selective:
            self.every(CHOOSING_PERIOD, self._choose)
        awaited = [
            f"{sensor} on {patterns[setting]}"
            for setting, (sensor, _) in self.SENSORS.items()
            if patterns[setting]
        ]
        nothing = f"nothing, as {', '.join(self.SENSORS)} are empty"
        self.announce(("rate", "wait"), " and ".join(awaited) or nothing)

    def decoder(self, topic: str, type_name: str) -> Decoder | None:
        raise NotImplementedError

    def wanted(self) -> Collection[str]:
        """Those of its readers' topics that a neighbourhood needs just now."""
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
        if self._has_heard or not self._inputs.held:
            self.health.clear("unheard")
        elif is_due and not self.is_early():
            topics = sorted(self._readers[name].actual for name in self._inputs.held)
            cause = f"no message has come on {listing(topics)}"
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
        known, self._graph = self._graph, set()
        for name, actual in ({name: name for name in graph} | self._remapped).items():
            for type_name in graph.get(actual, ()):
                self._graph.add(channel := Channel(name, type_name))
                if channel not in known and self._types.get(actual) != type_name:
                    self._examine(name, actual, type_name)
        self._choose()

    def _choose(self) -> None:
        self._inputs.keep(self.wanted() if self._is_selective else self._readers)
        self.health.gauge("topics", SWARM, len(self._inputs.held))

    def _examine(self, name: str, actual: str, type_name: str) -> None:
        if (decoder := self.decoder(name, type_name)) is None:
            return
        if actual in self._types:
            cause = f"{actual} is read as {self._types[actual]}, but also carries {type_name}"
            self.health.notice(f"two types {actual}", SWARM, cause, "give each type its own topic")
            return
        try:
            cls = message_class(type_name)
        except (ImportError, AttributeError):
            cause = f"{actual} is not used: its type {type_name} is not installed"
            remedy = "source the workspace that holds the driver's messages"
            self.health.notice(f"unknown type {type_name}", SWARM, cause, remedy)
            return
        self._readers[name], self._types[actual] = Reader(actual, cls, decoder), type_name

    def _subscribe(self, name: str) -> Any:
        actual, cls, decoder = self._readers[name]
        self._subscribed_at = min(self._subscribed_at, time.monotonic())
        feed = partial(self._add, decoder, cls)
        return self.listen(cls, name, self.handler(actual, feed), raw=True)

    def _add(self, decoder: Decoder, cls: type, data: bytes, now: float) -> list[Any]:
        if not self._has_heard:
            self._has_heard = True
            self.begin()
        closed = []
        for reading in decoder(unpack(data, cls), now):
            closed += self.stage.add(reading)
        return closed

"""The ranging aggregator's node."""

from __future__ import annotations

import time
from collections.abc import Collection
from typing import ClassVar

from relkin_ros import msg
from relkin_ros.nodes.aggregators import AggregatorNode
from relkin_ros.nodes.range_topics import RangeTopics
from relkin_ros.pipeline.records import Edm
from relkin_ros.pipeline.sensors.drivers import Decoder
from relkin_ros.pipeline.sensors.ranging import RangingAggregator


class RangingNode(AggregatorNode):
    SUBJECT = "EDMs"
    SENSORS: ClassVar = {"range_topics": ("ranges", "rate")}

    def __init__(self) -> None:
        super().__init__("ranging_aggregator")
        self.stage = RangingAggregator(self.settings)
        self.output = self.advertise(msg.Edm, "edm")
        if self._is_selective:
            self._topics = RangeTopics(self._resolved, self.stage.neighbourhood, self.health)

    def decoder(self, topic: str, type_name: str) -> Decoder | None:
        decode = self.drivers.range_decoder(topic, type_name)
        if decode is None or not self._is_selective:
            return decode
        self._topics.offer(topic)
        return lambda message, now: self._topics.hear(topic, decode(message, now))

    def wanted(self) -> Collection[str]:
        return self._topics.wanted(time.monotonic()) & self._readers.keys()

    def _discover(self) -> None:
        super()._discover()
        if self._is_selective:
            nodes = self.get_node_names_and_namespaces()
            listeners = self.get_subscriptions_info_by_topic(
                self.summaries_of(self.settings.origin)
            )
            self._topics.note_estimators(
                (namespace for name, namespace in nodes if name == "estimator"),
                (each.node_namespace for each in listeners),
            )

    def publish(self, edm: Edm) -> None:
        self.output.publish(self.builder.edm(edm))

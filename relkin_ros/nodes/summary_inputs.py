"""The estimator's subscriptions to the robots' own sensors."""

from __future__ import annotations

import math
import time
from collections import Counter
from functools import partial
from typing import Any

from rclpy.node import NodeNameNonExistentError

from relkin_ros.messages import read_accelerations, read_summaries
from relkin_ros.msg import Accelerations, Summaries
from relkin_ros.nodes.stage import StageNode
from relkin_ros.nodes.subscriptions import DISCOVERY_PERIOD, Subscriptions, sparingly
from relkin_ros.pipeline.faults import listing
from relkin_ros.pipeline.health import SWARM
from relkin_ros.pipeline.records import Kinematics

# Discovery tells of a node's topics one by one. Acting at once would call in the whole swarm's.
ACCELERATIONS_PATIENCE = 2.0  # s


class SummaryInputs:
    """`summaries`; `summaries/ROBOT` of the robots that matter; `accelerations` where need be."""

    def __init__(self, node: StageNode) -> None:
        self._node, self._near = node, node.stage.neighbourhood
        self._shared = node.resolve_topic_name("summaries")
        self._plain = node.resolve_topic_name("accelerations")
        self._own: set[str] = set()  # the topics that are one robot's
        self._twinned: set[bytes] = set()  # publishers of accelerations that have such a topic
        self._needed_since = math.inf
        self._subscriptions = Subscriptions(node, self._subscribe)
        self._discover()
        self._choose()
        node.every(DISCOVERY_PERIOD, sparingly(self._discover))
        node.every(DISCOVERY_PERIOD, self._choose)

    def _choose(self) -> None:
        near, own = self._near, self._own
        if near is not None:
            own = own.intersection(map(self._node.summaries_of, near.watched))
        patience = 0.0 if near is None else ACCELERATIONS_PATIENCE
        is_needed = time.monotonic() - self._needed_since >= patience
        self._subscriptions.keep({self._shared, *own, *[self._plain] * is_needed})

    def _subscribe(self, topic: str) -> Any:
        node = self._node
        if topic == self._plain:
            name = "accelerations"
            return node.listen(Accelerations, name, node.handler(name, self._add_accelerations))
        name = "summaries" if topic == self._shared else topic
        feed = partial(self._add_summaries, topic != self._shared)
        return node.listen(Summaries, name, node.handler(name, feed))

    def _discover(self) -> None:
        self._own = self._own_among(self._node.get_topic_names_and_types())
        plain, full = map(self._node.get_publishers_info_by_topic, (self._plain, self._shared))
        others = self._without_summaries(plain, full)
        # Leave `accelerations` while it only repeats summaries, so that it is not even sent.
        is_needed = others or not (plain or self._near)
        self._needed_since = min(self._needed_since, time.monotonic()) if is_needed else math.inf
        if self._near is not None:
            is_heard = self._plain in self._subscriptions.held
            self._name_unbounded(self._plain, others * is_heard, "update relkin_ros there")
            self._name_unbounded(self._shared, full, "set neighbourhood there too")

    def _own_among(self, topics: list[tuple[str, list[str]]]) -> set[str]:
        return {
            name
            for name, types in topics
            if name.rpartition("/")[0] == self._shared and "relkin_ros/msg/Summaries" in types
        }

    def _without_summaries(self, plain: list[Any], full: list[Any]) -> list[Any]:
        """A bag's player or a bridge that has both topics may have other robots on each."""
        spare, twinned, others = Counter(map(_node_of, full)), set(), []
        for publisher in plain:
            name, key = _node_of(publisher), bytes(publisher.endpoint_gid)
            if "imu_aggregator" not in publisher.node_name:
                others.append(publisher)
            elif key in self._twinned or (not spare[name] and self._has_own_topic(publisher)):
                twinned.add(key)
            elif spare[name]:
                spare[name] -= 1
            else:
                others.append(publisher)
        self._twinned = twinned
        return others

    def _has_own_topic(self, publisher: Any) -> bool:
        try:
            where = publisher.node_name, publisher.node_namespace
            return bool(self._own_among(self._node.get_publisher_names_and_types_by_node(*where)))
        except NodeNameNonExistentError:  # it has just ended
            return False

    def _name_unbounded(self, topic: str, publishers: list[Any], remedy: str) -> None:
        """Only where robots have their own topics; on a central machine, all share one."""
        code = f"unbounded {topic}"
        if publishers and self._own:
            names = listing(sorted(map(_node_of, publishers)))
            cause = f"neighbourhood cannot bound what comes on {topic}, which is needed for {names}"
            self._node.health.notice(code, SWARM, cause, remedy)
        else:
            self._node.health.clear(code)

    def _add_summaries(self, is_own: bool, message: Summaries, now: float) -> list[Kinematics]:
        if is_own and self._near is not None and self._near.members.isdisjoint(message.robots):
            return []  # it is only about to enter
        stage = self._node.stage
        return [out for each in read_summaries(message) for out in stage.add_summaries(each, now)]

    def _add_accelerations(self, message: Accelerations, now: float) -> list[Kinematics]:
        stage, epochs = self._node.stage, read_accelerations(message, self._node.settings.period)
        return [result for epoch in epochs for result in stage.add_accelerations(epoch, now)]


def _node_of(publisher: Any) -> str:
    return f"{publisher.node_namespace.rstrip('/')}/{publisher.node_name}"

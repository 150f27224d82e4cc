"""Subscriptions that come and go. DDS sends a topic only to those who hold one."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from typing import Any

from relkin_ros.nodes.base import BaseNode

DISCOVERY_PERIOD = 0.25  # s
DISCOVERY_SHARE = 0.01  # of a core, at most


class Subscriptions:
    def __init__(self, node: BaseNode, subscribe: Callable[[str], Any]) -> None:
        self._node, self._subscribe = node, subscribe
        self.held: dict[str, Any] = {}

    def keep(self, topics: Collection[str]) -> None:
        """Hold these, and no others."""
        for topic in [topic for topic in self.held if topic not in topics]:
            self._node.destroy_subscription(self.held.pop(topic))
        for topic in topics:
            if topic not in self.held:
                self.held[topic] = self._subscribe(topic)


def sparingly(look: Callable[[], None]) -> Callable[[], None]:
    """For a timer that reads ROS's graph. That grows with the swarm, so then it skips turns."""
    due, cost = 0.0, 0.0

    def take_turn() -> None:
        nonlocal due, cost
        if time.monotonic() >= due:
            before, last = time.thread_time(), cost
            look()
            cost = time.thread_time() - before
            # One costly look found something new, and more is likely to follow.
            due = time.monotonic() + min(cost, last) / DISCOVERY_SHARE

    return take_turn

"""A node that watches the others, for the live benchmarks and tests."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node
from relkin_ros.msg import RelativeKinematics

from relkin_ros.messages import read_kinematics
from relkin_ros.nodes.base import best_effort, make_executor
from relkin_ros.nodes.processes import loopback_only
from relkin_ros.pipeline.records import Kinematics

DEPTH = 5000


class Probe(ExitStack):
    """Joins `domain` on loopback; or, without one, the network that the environment gives."""

    def __init__(self, domain: int | None = None) -> None:
        super().__init__()
        if domain is not None:
            os.environ.update(loopback_only())
        context = rclpy.Context()
        context.init(args=[], domain_id=domain)
        self.callback(context.try_shutdown)
        self.node = Node("probe", context=context)
        self.callback(self.node.destroy_node)
        self._executor = make_executor(context)
        self._executor.add_node(self.node)
        self.callback(self._executor.shutdown)

    def listen(
        self, cls: type, topic: str, callback: Callable[[Any], object], raw: bool = False
    ) -> None:
        self.node.create_subscription(cls, topic, callback, best_effort(DEPTH), raw=raw)

    def collect(self, cls: type, topic: str) -> list[Any]:
        """A list that grows while the probe waits."""
        messages: list[Any] = []
        self.listen(cls, topic, messages.append)
        return messages

    def kinematics(self, topic: str) -> list[Kinematics]:
        estimates: list[Kinematics] = []
        self.listen(RelativeKinematics, topic, lambda m: estimates.append(read_kinematics(m)))
        return estimates

    def diagnostics(self) -> dict[str, DiagnosticStatus]:
        """The newest status of each name."""
        statuses: dict[str, DiagnosticStatus] = {}
        self.listen(
            DiagnosticArray,
            "/diagnostics",
            lambda m: statuses.update({s.name: s for s in m.status}),
        )
        return statuses

    def wait(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Take in messages. Returns whether `until` came true in time."""
        deadline = time.monotonic() + seconds
        while not until():
            left = deadline - time.monotonic()
            if left <= 0:
                return False
            self._executor.spin_once(timeout_sec=min(left, 0.05))
        return True


def values_of(status: DiagnosticStatus) -> dict[str, str]:
    return {pair.key: pair.value for pair in status.values}

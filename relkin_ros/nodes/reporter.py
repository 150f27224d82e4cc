"""A node's health, on /diagnostics and in the log."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from relkin_ros.nodes.base import BaseNode
from relkin_ros.pipeline.health import SWARM, Health, Notice

LOG_INTERVAL = 30.0  # s between two lines about one fault


class Reporter:
    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._publisher = node.advertise(DiagnosticArray, "/diagnostics")
        self._reported: dict[tuple[str, str], Notice] = {}
        self._logged_at: dict[tuple[str, str], float] = {}

    def report(self, healths: Sequence[Health]) -> None:
        """Publish one status for the node, and one for each robot."""
        notices: defaultdict[str, list[Notice]] = defaultdict(list)
        values: defaultdict[str, list[KeyValue]] = defaultdict(list)
        for health in healths:
            for key, notice in health.seen.items():
                # A fault that came and went since the last report is still told once.
                if key in health.active or self._reported.get(key) is not notice:
                    self._reported[key] = notice
                    notices[notice.robot].append(notice)
                    self._log(key, notice)
            for (name, robot), value in (*health.counts.items(), *health.gauges.items()):
                text = f"{value:.4g}" if isinstance(value, float) else str(value)
                values[robot].append(KeyValue(key=name, value=text))
        statuses = [
            self._status(robot, notices[robot], values[robot])
            for robot in sorted({SWARM, *notices, *values})
        ]
        header = self._node.builder.header(self._node.now(), "")
        self._publisher.publish(DiagnosticArray(header=header, status=statuses))

    def _status(
        self, robot: str, notices: list[Notice], values: list[KeyValue]
    ) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=DiagnosticStatus.WARN if notices else DiagnosticStatus.OK,
            name=f"{self._node.get_fully_qualified_name()[1:]}: {robot or 'swarm'}",
            message=". ".join(map(str, notices)) or "OK",
            hardware_id=robot,
            values=values,
        )

    def _log(self, key: tuple[str, str], notice: Notice) -> None:
        now = time.monotonic()
        if now - self._logged_at.get(key, -math.inf) >= LOG_INTERVAL:
            self._logged_at[key] = now
            self._node.get_logger().warning(str(notice))

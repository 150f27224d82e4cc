"""A node's health, on /diagnostics and in the log."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Collection, Container, Iterable, Sequence

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from relkin_ros.nodes.base import BaseNode
from relkin_ros.pipeline.faults import by_robot, known_robots
from relkin_ros.pipeline.health import SWARM, Health, Notice
from relkin_ros.pipeline.narration import FaultNews, Line


class Reporter:
    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._publisher = node.advertise(DiagnosticArray, "/diagnostics")
        self._reported: dict[tuple[str, str], Notice] = {}
        self._news = FaultNews()

    def say(self, lines: Iterable[Line]) -> None:
        for line in lines:
            if line.is_warning:  # rclpy allows each line of source only one severity
                self._node.get_logger().warning(line.text)
            else:
                self._node.get_logger().info(line.text)

    def report(
        self, healths: Sequence[Health], robots: Collection[str], withheld: Container[str]
    ) -> None:
        """Publish one status for the node, and one for each robot. `withheld` are codes."""
        seen = {key: notice for health in healths for key, notice in health.seen.items()}
        active = {key for health in healths for key in health.active}
        # A fault that came and went since the last report is still told once.
        notices = [
            notice
            for key, notice in seen.items()
            if notice.code not in withheld
            and (key in active or self._reported.get(key) is not notice)
        ]
        self._reported = seen
        everyone = set(robots) or known_robots(healths)
        self.say(self._news.lines(notices, everyone, time.monotonic()))

        lines = by_robot(notices, everyone)
        values: defaultdict[str, list[KeyValue]] = defaultdict(list)
        for health in healths:
            for (name, robot), value in (*health.counts.items(), *health.gauges.items()):
                text = f"{value:.4g}" if isinstance(value, float) else str(value)
                values[robot].append(KeyValue(key=name, value=text))
        statuses = [
            self._status(robot, lines.get(robot), values[robot])
            for robot in sorted({SWARM, *lines, *values})
        ]
        header = self._node.builder.header(self._node.now(), "")
        self._publisher.publish(DiagnosticArray(header=header, status=statuses))

    def _status(
        self, robot: str, lines: list[str] | None, values: list[KeyValue]
    ) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=DiagnosticStatus.OK if lines is None else DiagnosticStatus.WARN,
            name=f"{self._node.get_fully_qualified_name()[1:]}: {robot or 'swarm'}",
            message="OK" if lines is None else ". ".join(lines) or "see the swarm's status",
            hardware_id=robot,
            values=values,
        )

"""Holds a simulator's own clock back while the pipeline lags, as a busy machine makes it."""

from __future__ import annotations

import time
from functools import partial

from relkin_ros.messages import Message
from relkin_ros.msg import RelativeKinematics, Summaries
from relkin_ros.nodes.base import BaseNode

# Seconds on that clock, beyond the wait and the epoch.
# Summaries that lag behind the ranges would be dropped.
LONGEST_LAGS = {"summaries": 0.0, "relative_kinematics": 0.1}
START = 2.0  # s in which the stages hold their output back on purpose
# Seconds of real time.
LONGEST_HOLD = 0.5  # for one step, as a stage may itself be waiting for the clock
GONE_AFTER = 10.0


class Pacer:
    def __init__(self, node: BaseNode) -> None:
        self._usual = node.settings.wait + node.settings.period + 1e-3
        self._newest: dict[str, tuple[float, float]] = {}  # by topic: a stamp, and when it came
        self._stepped_at = 0.0
        for cls, topic in ((Summaries, "summaries"), (RelativeKinematics, "relative_kinematics")):
            node.listen(cls, topic, partial(self._note, topic))

    def allows_step(self, start: float, elapsed: float) -> bool:
        now = time.monotonic()
        lags = any(
            start + elapsed - stamp > self._usual + LONGEST_LAGS[topic] and now - heard < GONE_AFTER
            for topic, (stamp, heard) in self._newest.items()
        )
        if lags and elapsed > START and now - self._stepped_at < LONGEST_HOLD:
            return False
        self._stepped_at = now
        return True

    def _note(self, topic: str, message: Message) -> None:
        stamp = message.header.stamp
        self._newest[topic] = stamp.sec + stamp.nanosec / 1e9, time.monotonic()

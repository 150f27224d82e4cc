"""The IMU aggregator's node, which reads all of a robot's own sensors."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from typing import ClassVar

from rclpy.qos import DurabilityPolicy, QoSProfile

from relkin_ros import msg
from relkin_ros.messages import read_edm
from relkin_ros.nodes.aggregators import AggregatorNode
from relkin_ros.nodes.base import message_class
from relkin_ros.pipeline.health import SWARM
from relkin_ros.pipeline.neighbourhood import Neighbourhood
from relkin_ros.pipeline.records import Summaries
from relkin_ros.pipeline.screening import screen_edm
from relkin_ros.pipeline.sensors.drivers import Decoder
from relkin_ros.pipeline.sensors.frames import is_static_tf
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class ImuNode(AggregatorNode):
    SUBJECT = "summaries"
    SENSORS: ClassVar = {
        "imu_topics": ("IMU samples", "rate"),
        "odometry_topics": ("odometry", "odometry_rate"),
        "height_topics": ("heights", "height_rate"),
    }

    def __init__(self) -> None:
        super().__init__("imu_aggregator")
        self.stage = ImuAggregator(self.settings)
        settings, topic = self.settings, "summaries"
        self._only = settings.robots if len(settings.robots) == 1 else ()
        self._robot_of: dict[str, str] = {}  # of each topic
        self._static: dict[str, str] = {}  # the type of each tf_static that it has yet to need
        self._near: Neighbourhood | None = None
        if settings.neighbourhood and self._only:
            topic = self.summaries_of(*self._only)
        elif settings.neighbourhood:
            self._near = Neighbourhood(settings)
            self.listen(msg.Edm, "edm", self.handler("edm", partial(self._follow, self._near)))
        self.output = self.advertise(msg.Summaries, topic)
        self._accelerations = self.advertise(msg.Accelerations, "accelerations")
        self._recent: deque[Summaries] = deque(maxlen=1 + self.settings.accel_repeats)

    def decoder(self, topic: str, type_name: str) -> Decoder | None:
        # Subscribing is what would make another robot's samples cross the radio.
        robot = self.drivers.robot_of(topic, type_name)
        if robot and self.settings.robots and robot not in self.settings.robots:
            return None
        if decoder := self.drivers.own_decoder(topic, type_name):
            self._robot_of[topic] = robot
        return decoder

    def wanted(self) -> Collection[str]:
        near = self._near
        # Without EDMs nothing tells who is near, and silence would be the worse mistake.
        if near is None or len(near.watched) == 1:
            return self._readers
        return {name for name in self._readers if self._robot_of[name] in near.watched}

    def _follow(self, near: Neighbourhood, message: msg.Edm, _now: float) -> list[Summaries]:
        near.hear_edm(screen_edm(read_edm(message), self.settings, bool))
        near.end_epoch()
        if near.hears_origin:
            self.stage.follow(near.watched, near.members)
        return []

    def _examine(self, name: str, actual: str, type_name: str) -> None:
        if is_static_tf(name, type_name):
            self._static[name] = type_name
        else:
            super()._examine(name, actual, type_name)

    def _discover(self) -> None:
        super()._discover()
        own = [f"{self.get_namespace()}/", *self._readers]
        for name in list(self._static):
            space = name.removesuffix("tf_static")
            if self._only and not any(topic.startswith(space) for topic in own):
                continue  # another robot's
            type_name = self._static.pop(name)
            with suppress(ImportError, AttributeError):  # without tf2_msgs, imu_mounts must serve
                callback = partial(self.drivers.frames.add, name)
                self.create_subscription(message_class(type_name), name, callback, LATCHED)

    def begin(self) -> None:
        """Announce itself, so that an estimator need not wait to learn whether summaries come."""
        self.output.publish(self.builder.summaries([Summaries.announcement(self._only)]))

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

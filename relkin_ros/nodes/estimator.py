"""The estimator's node."""

from __future__ import annotations

import time
from collections import deque
from dataclasses import replace

from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from relkin_ros.client import predict
from relkin_ros.markers import marker_array
from relkin_ros.messages import read_edm
from relkin_ros.msg import Edm, RelativeKinematics
from relkin_ros.nodes.odometry import OdometryPublisher
from relkin_ros.nodes.stage import StageNode
from relkin_ros.nodes.summary_inputs import SummaryInputs
from relkin_ros.pipeline.estimator import Estimator
from relkin_ros.pipeline.health import SWARM
from relkin_ros.pipeline.narration import ENDED, EstimateNews, Line
from relkin_ros.pipeline.records import Kinematics, Status
from relkin_ros.pipeline.time.arrival import long_gap

OVERDUE_EPOCHS = 3  # without a new estimate, after which predictions are degraded
SEARCH_SHARE = 0.65  # of an epoch, after which a search takes no further step before the next


class EstimatorNode(StageNode):
    SUBJECT = "estimates"
    DRAINING = 1.0  # s; the aggregators finish first

    def __init__(self) -> None:
        super().__init__("estimator")
        # Counting on from the milliseconds of Unix time, a new process outranks the last one.
        self.stage = Estimator(self.settings, first_frame_counter=time.time_ns() // 10**6)
        self.output = self.advertise(RelativeKinematics, "relative_kinematics")
        self._markers = self.advertise(MarkerArray, "markers")
        self._odometry = OdometryPublisher(self)
        self._newest: Kinematics | None = None
        self._newest_at = 0.0
        self._news = EstimateNews()
        self._search_until = 0.0
        self._delays: deque[float] = deque(maxlen=300)  # of the last EDMs, after their stamps
        self.stage.demand.has_time = self._has_time
        self._edm_input = self.listen(Edm, "edm", self.handler("edm", self._add_edm))
        SummaryInputs(self)
        self.create_service(Trigger, "~/reset", self._reset)
        if self.settings.prediction_rate:
            self._predictions = self.advertise(RelativeKinematics, "predicted_kinematics")
            self.create_timer(1 / self.settings.prediction_rate, self._predict)
        inputs = ["edm", "summaries"] if self.settings.has_own_sensors else ["edm"]
        awaited = " and ".join(map(self.resolve_topic_name, inputs))
        self.announce(("method", "dimension", "rate", "imu_heading"), awaited)

    def publish(self, estimate: Kinematics) -> None:
        self.output.publish(self.builder.kinematics(estimate))
        self._newest, self._newest_at = estimate, self.now()
        self._odometry.publish(estimate)
        if self._markers.get_subscription_count():
            self._markers.publish(marker_array(estimate, self.builder))
        self.reporter.say(self._news.lines(estimate, self.stage.health))

    def use_idle_time(self) -> None:
        self.stage.use_idle_time()

    def is_empty(self, estimate: Kinematics) -> bool:
        return estimate.links is None or not len(estimate.links.first)

    def finish(self) -> None:
        super().finish()
        self.reporter.say([Line(ENDED)])

    def robots(self) -> tuple[str, ...]:
        return self._newest.robots if self._newest else ()

    def review(self) -> None:
        super().review()
        if ("no_edms", SWARM) in self.stage.health.active:
            self.lateness.excuse()
        self.health.gauge("edm_sources", SWARM, self.count_publishers(self._edm_input.topic_name))

    def _has_time(self) -> bool:
        """On a recording's clock there always is, so that it gives what `relkin replay` gives."""
        return self.is_simulated or time.monotonic() < self._search_until

    def _add_edm(self, message: Edm, now: float) -> list[Kinematics]:
        edm = read_edm(message)
        self._delays.append(now - edm.stamp)
        behind = self._delays[-1] - min(self._delays)  # a backlog leaves no time to search
        self._search_until = time.monotonic() + SEARCH_SHARE * self.settings.period - behind
        return self.stage.add_edm(edm, now)

    def _reset(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.stage.reset()
        self._newest = None
        response.success, response.message = True, "the estimator starts again"
        return response

    def _predict(self) -> None:
        if not self._predictions.get_subscription_count():
            return
        estimate, settings, now = self._newest, self.settings, self.now()
        age = now - self._newest_at
        if estimate is None or not 0 <= age <= settings.lost_after + settings.period:
            return
        if abs(self._newest_at - estimate.stamp) > long_gap(settings):
            now = estimate.stamp + settings.wait + age  # the sensors keep another clock
        if age > OVERDUE_EPOCHS * settings.period:
            statuses = tuple(Status.DEGRADED if s.usable else s for s in estimate.statuses)
            estimate = replace(estimate, statuses=statuses)
        predicted = predict(estimate, max(now, estimate.stamp), settings.prediction_jerk)
        self._predictions.publish(self.builder.kinematics(predicted))

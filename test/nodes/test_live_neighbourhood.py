"""One robot's nodes with a neighbourhood, in a row of robots whose part the probe plays."""

import time

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from diagnostic_msgs.msg import DiagnosticStatus
from live_support import BUILDER, LiveSwarm, expect
from relkin_ros.msg import Accelerations, Ranges, Summaries
from sensor_msgs.msg import Imu

from benchmarks.probe import values_of
from relkin_ros.nodes.onboard import Onboard
from relkin_ros.pipeline import records

OTHERS = [f"r{index:02}" for index in range(16)]
REACH = 3.5  # m, of a radio
PARAMETERS = {"dimension": 2, "neighbourhood": 2}  # so it watches itself and six others


class Row:
    """The others stand a metre apart. Both ends of a pair report its range."""

    def __init__(self, node):
        self.places = {robot: index + 0.5j * (index % 2) for index, robot in enumerate(OTHERS)}
        self.places["me"] = -0.5
        self._rng = np.random.default_rng(0)
        self._radios = {r: node.create_publisher(Ranges, f"/{r}/ranges", 10) for r in self.places}
        self._own = {r: node.create_publisher(Summaries, f"/summaries/{r}", 10) for r in OTHERS}
        self._imu = node.create_publisher(Imu, "/me/imu", 10)
        node.create_timer(0.05, self._sample)
        node.create_timer(0.1, self._range)

    def heard(self):
        """Whose ranges are being sent to anyone."""
        return {robot for robot, radio in self._radios.items() if radio.get_subscription_count()}

    def _sample(self):
        force = tuple(self._rng.normal([0, 0, 9.81], 0.05))
        reading = records.ImuReading(0.0, time.time(), "me", force, (0.0, 0.0, 0.0, 1.0))
        self._imu.publish(BUILDER.imu(reading))

    def _range(self):
        now = time.time()
        for robot in self.heard():
            distances = {peer: abs(at - self.places[robot]) for peer, at in self.places.items()}
            readings = [
                records.RangeReading(now, now, robot, peer, self._rng.normal(distance, 0.02))
                for peer, distance in distances.items()
                if 0 < distance < REACH
            ]
            self._radios[robot].publish(BUILDER.ranges(readings))
        for robot, publisher in self._own.items():
            summaries = records.Summaries.empty(int(10 * now) / 10, 0.1, (robot,))
            publisher.publish(BUILDER.summaries([summaries]))


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    with LiveSwarm(tmp_path_factory.mktemp("logs")) as live:
        onboard, live.row = Onboard("me"), Row(live.probe.node)
        live.statuses = live.probe.diagnostics()
        live.estimates = live.probe.kinematics("/me/relative_kinematics")
        for name, fixed in onboard.nodes.items():
            live.start([name], PARAMETERS | onboard.defaults | fixed, onboard.arguments)
        # A base station's estimator, which has no neighbourhood.
        live.processes.start("estimator", {"dimension": 2}, ["-r", "edm:=/me/edm"])
        yield live


def listens(swarm, namespace, topic):
    found = swarm.probe.node.get_subscriptions_info_by_topic(topic)
    return any((each.node_namespace, each.node_name) == (namespace, "estimator") for each in found)


def expect_summaries_of(swarm, estimator, robots):
    def rate(robot):
        status = swarm.statuses.get(f"{estimator}: {robot}", DiagnosticStatus())
        return float(values_of(status).get("rate", 0))

    expect(swarm.probe, lambda: all(map(rate, robots)), f"{estimator} to use {robots}")


def expect_neighbourhood(swarm, members, farthest):
    """It takes ranges and summaries of six robots, which are near it, and carries `members`."""

    def is_settled():
        heard = swarm.row.heard() - {"me"}
        return (
            len(heard) == 6
            and members <= heard <= farthest
            and swarm.estimates
            and set(swarm.estimates[-1].robots) == {"me", *members}
            and {r for r in OTHERS if listens(swarm, "/me", f"/summaries/{r}")} == heard
        )

    expect(swarm.probe, is_settled, f"the neighbourhood of {members}")
    expect_summaries_of(swarm, "me/estimator", ["me", *members])


def test_a_robot_takes_only_what_its_neighbourhood_sends(swarm):
    expect_neighbourhood(swarm, set(OTHERS[:2]), set(OTHERS[:6]))
    assert not swarm.probe.node.count_publishers("/summaries")
    assert not listens(swarm, "/me", "/accelerations")
    assert "cannot bound" not in swarm.log("estimator") + swarm.log("ranging_aggregator")


def test_an_estimator_without_a_neighbourhood_hears_every_robots_own_topic(swarm):
    expect(swarm.probe, lambda: listens(swarm, "/", f"/summaries/{OTHERS[-1]}"), "the farthest")
    expect_summaries_of(swarm, "estimator", ["me", OTHERS[0]])


def test_subscriptions_follow_a_robot_that_moves(swarm):
    swarm.row.places["me"] = 8.5 + 0.25j
    expect_neighbourhood(swarm, set(OTHERS[8:10]), set(OTHERS[5:13]))


def test_programs_that_know_only_accelerations_are_served_and_heard(swarm):
    messages = swarm.probe.collect(Accelerations, "/accelerations")
    expect(swarm.probe, lambda: messages and messages[-1].robots, "accelerations")
    assert {each.robot for each in messages[-1].robots} == {"me"}
    swarm.probe.node.create_publisher(Accelerations, "/accelerations", 10)
    expect(swarm.probe, lambda: listens(swarm, "/me", "/accelerations"), "the subscription")

    def is_named():
        return "cannot bound what comes on /accel" in swarm.statuses["me/estimator: swarm"].message

    expect(swarm.probe, is_named, "the warning")
    swarm.interrupt()

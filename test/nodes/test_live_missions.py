"""The simulator's node publishes a mission's aids, and the IMU stage's node summarises them."""

import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from live_support import BUILDER, LiveSwarm, expect
from nav_msgs.msg import Odometry
from relkin_ros.msg import Summaries
from sensor_msgs.msg import Range

from benchmarks.formats import SIDEWAYS, static_transforms
from relkin_ros.messages import read_summaries
from relkin_ros.nodes.imu_aggregator import LATCHED
from relkin_ros.nodes.onboard import Onboard
from relkin_ros.pipeline.records import HeightReading, OdometryReading
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

JOINED_AFTER = 10  # s, when the drones fly and tilt


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """What r1's sensors and its aggregator sent, from a simulator that joined the run late."""
    with LiveSwarm(tmp_path_factory.mktemp("logs")) as swarm:
        probe, onboard = swarm.probe, Onboard("r1")
        poses, ranges = probe.collect(Odometry, "/r1/odom"), probe.collect(Range, "/r1/height")
        sent = probe.collect(Summaries, "/summaries")
        scenario = {"scenario": "roam", "sim.robots": 2, "sim.duration": 600, "sim.imus": False}
        own = onboard.defaults | onboard.nodes["imu_aggregator"]
        swarm.start(["imu_aggregator"], scenario | own, onboard.arguments)
        start = int(time.time()) - JOINED_AFTER
        swarm.start(["simulator"], scenario | {"start_time": start})

        def complete():
            for epochs in map(read_summaries, sent):
                values = [[*each.heights, *each.odometry_velocities.flat] for each in epochs]
                if list(map(len, values)) == [4] * 4 and np.isfinite(values).all():
                    return epochs
            return None

        expect(probe, complete, "four epochs of odometry and heights in one message")
        expect(probe, lambda: poses and ranges, "odometry and heights")
        strangers = [probe.node.count_subscribers(f"/r0/{name}") for name in ("odom", "height")]
        swarm.interrupt()
    return SimpleNamespace(
        start=start, poses=poses, ranges=ranges, epoch=complete()[0], strangers=strangers
    )


def test_a_simulator_that_joins_late_publishes_the_runs_own_odometry_and_heights(flight):
    start, poses, ranges = flight.start, flight.poses, flight.ranges

    def reading_behind(message, kind):
        elapsed = message.header.stamp.sec - start + message.header.stamp.nanosec / 1e9
        simulation = Simulation(replace(SCENARIOS["roam"], robots=2))
        return [r for r in simulation.step(elapsed + 0.01, True) if isinstance(r, kind)][-1]

    position = poses[0].pose.pose.position
    expected = reading_behind(poses[0], OdometryReading).position
    assert (position.x, position.y, position.z) == pytest.approx(expected)
    assert ranges[0].range == pytest.approx(reading_behind(ranges[0], HeightReading).height)


def test_a_robot_sends_its_own_aids_with_repeats(flight):
    start, epoch = flight.start, flight.epoch
    assert flight.strangers == [0, 0]
    simulation = Simulation(replace(SCENARIOS["roam"], robots=2))
    position, velocity, _ = simulation.world.states(epoch.stamp - start - 0.05)[:, 1]
    assert (epoch.robots, epoch.has_imu[0]) == (("r1",), False)
    assert epoch.heights[0] == pytest.approx(position[2], abs=0.3)
    assert np.linalg.norm(epoch.odometry_velocities) == pytest.approx(
        np.linalg.norm(velocity), abs=0.4
    )


def test_a_mount_that_was_published_before_the_start_is_used(swarm):
    messages = pytest.importorskip("tf2_msgs.msg", reason="needs tf2_msgs")
    probe, sent = swarm.probe, swarm.probe.collect(Summaries, "/summaries")
    static = probe.node.create_publisher(messages.TFMessage, "/tf_static", LATCHED)
    static.publish(static_transforms(BUILDER, [("r1/base_link", "r1/imu_link", SIDEWAYS)]))
    swarm.start(["imu_aggregator", "simulator"], {"sim.robots": 2, "start_time": time.time()})
    expected = pytest.approx([0, 0, 0, 1, *SIDEWAYS.as_quat()])
    expect(probe, lambda: sent and list(sent[-1].mounts) == expected, "the mounts")

"""The simulator's node publishes a mission's aids."""

from dataclasses import replace

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from live_support import expect
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Range

from relkin_ros.pipeline.records import HeightReading, OdometryReading
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

JOINED_AFTER = 10  # s, when the drones fly and tilt


def test_a_simulator_that_joins_late_publishes_the_runs_own_odometry_and_heights(swarm):
    probe = swarm.probe
    poses, ranges = probe.collect(Odometry, "/r1/odom"), probe.collect(Range, "/r1/height")
    start = probe.node.get_clock().now().seconds_nanoseconds()[0] - JOINED_AFTER
    parameters = {"scenario": "roam", "sim.robots": 2, "sim.duration": 600, "start_time": start}
    swarm.start(["simulator"], parameters)
    expect(probe, lambda: poses and ranges, "odometry and heights")
    swarm.interrupt()

    def reading_behind(message, kind):
        elapsed = message.header.stamp.sec - start + message.header.stamp.nanosec / 1e9
        simulation = Simulation(replace(SCENARIOS["roam"], robots=2))
        return [r for r in simulation.step(elapsed + 0.01, True) if isinstance(r, kind)][-1]

    position = poses[0].pose.pose.position
    expected = reading_behind(poses[0], OdometryReading).position
    assert (position.x, position.y, position.z) == pytest.approx(expected)
    assert ranges[0].range == pytest.approx(reading_behind(ranges[0], HeightReading).height)

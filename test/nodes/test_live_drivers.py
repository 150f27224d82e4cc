"""Drivers' messages, published over DDS to the three nodes."""

import math
from dataclasses import replace

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from live_checks import assert_right_shape, assert_same_positions
from live_support import BUILDER, START, as_messages, expect
from rosbags.rosbag2 import Reader
from sensor_msgs.msg import JointState

from benchmarks.probe import DEPTH, values_of
from relkin_ros.nodes.base import best_effort
from relkin_ros.pipeline.records import ImuReading
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

SMALL_SWARM = replace(SCENARIOS["wandering_2d"], robots=6, imu_rate=50)


def test_the_real_bag_gives_the_offline_positions(swarm, shared_data):
    bag = shared_data / "tiers_moving"
    pattern = "/uwb/tof/n_{from}/n_{to}/distance"
    parameters = {"dimension": 2, "method": "algorithm1", "range_topics": pattern, "imu_topics": ""}
    with Reader(bag) as reader:  # the stored bytes go out, as from `ros2 bag play`
        ranges = [c for c in reader.connections if c.msgtype == "sensor_msgs/msg/Range"]
        messages = [(time / 1e9, c.topic, bytes(data)) for c, time, data in reader.messages(ranges)]
    readings = list(open_recording(bag, Settings(**parameters)).readings())
    live, offline = swarm.replay(
        messages, parameters, readings=readings, to_the_end=True, step=0.05
    )
    assert offline[-1].stamp - offline[0].stamp > 63
    assert_same_positions(live, offline, share=0.99)


def test_a_foreign_best_effort_driver_is_read_by_configuration(swarm):
    def foreign(reading):
        return JointState(
            header=BUILDER.header(START + reading.stamp),
            name=[reading.target[1:]],
            position=[1000 * reading.distance],
        )

    readings = Simulation(replace(SMALL_SWARM, imus=False)).step(3.0)
    messages = [(START + r.arrival, f"/tag_{r.source[1:]}/peers", foreign(r)) for r in readings]
    parameters = {
        "dimension": 2,
        "range_topics": "/tag_{robot}/peers",
        "range_field": "position[]",
        "to_field": "name[]",
        "range_scale": 0.001,
        "robots": [0, 1, 2, 3, 4, 5],
        "origin": 0,
    }
    live, offline = swarm.replay(
        messages, parameters, ["pipeline"], qos=best_effort(DEPTH), to_the_end=True
    )
    assert_same_positions(live, offline, share=0.9)
    assert (live[-1].robots, live[-1].origin) == (tuple("012345"), "0")


def spoil(readings):
    """One fault for each robot."""
    for index, reading in enumerate(readings):
        is_imu = isinstance(reading, ImuReading)
        robot = reading.robot if is_imu else reading.source
        if robot == "r0" and not is_imu and index % 7 == 0:
            yield reading._replace(distance=[math.nan, -1.0, 0.0, math.inf][index % 4])
        elif robot == "r1" and not is_imu:
            yield reading._replace(stamp=None)
        elif robot == "r2":
            yield reading._replace(stamp=reading.stamp + 3.0)
        elif robot == "r3" and is_imu:
            if reading.arrival < 2:
                yield reading
        elif robot == "r4" and is_imu:
            yield reading._replace(specific_force=[f / 9.80665 for f in reading.specific_force])
        elif robot == "r5" and index % 500 == 0:
            yield reading._replace(stamp=reading.stamp + 1e6)
        else:
            yield reading


def test_field_faults_are_named_and_the_swarm_goes_on(swarm):
    simulation, statuses = Simulation(SMALL_SWARM), swarm.probe.diagnostics()
    live, _ = swarm.replay(as_messages(spoil(simulation.step(10.0))), {"dimension": 2})
    assert_right_shape(live[-1], simulation)

    swarm.probe.wait(1.2)
    assert int(values_of(statuses["ranging_aggregator: r0"])["dropped_invalid"]) > 0
    assert "restarts" not in values_of(statuses["estimator: swarm"])
    for node, robot, words in [
        ("ranging_aggregator", "r1", "no stamp"),
        ("ranging_aggregator", "r2", "s ahead of"),
        ("imu_aggregator", "r3", "stopped"),
        ("imu_aggregator", "r4", "accel_scale"),
    ]:
        assert words in statuses[f"{node}: {robot}"].message
        lines = [line for line in swarm.log(node).splitlines() if f"robot {robot}:" in line]
        assert any(words in line for line in lines)


def test_a_looping_bag_restarts_once(swarm):
    statuses = swarm.probe.diagnostics()
    lap = list(as_messages(Simulation(SMALL_SWARM).step(4.0)))
    live, _ = swarm.replay(lap + lap, {"dimension": 2}, ["pipeline"])
    turns = [i for i in range(1, len(live)) if live[i].stamp < live[i - 1].stamp]
    assert len(turns) == 1
    assert live[turns[0]].frame_counter > live[turns[0] - 1].frame_counter
    assert live[-1].usable.all()

    def restarts():
        return values_of(statuses["estimator: swarm"]).get("restarts")

    expect(swarm.probe, restarts, "the count of restarts")
    assert restarts() == "1"

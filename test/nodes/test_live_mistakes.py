"""Nodes that are set up wrongly say so. They start together, as most of their time is waiting."""

import subprocess

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from live_support import PATIENCE, LiveSwarm, expect
from relkin_ros.msg import Ranges
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu

from relkin_ros.nodes.options import CLOCK_IS_COMING


@pytest.fixture(scope="module")
def swarm(tmp_path_factory):
    with LiveSwarm(tmp_path_factory.mktemp("logs")) as live:
        for robot in ("a", "b"):
            live.probe.node.create_publisher(Ranges, f"/{robot}/uwb", 1)
            live.probe.node.create_publisher(Imu, f"/{robot}/imu", 1)
        live.probe.node.create_publisher(Clock, "/delayed_clock", 1)
        live.reports = live.probe.collect(DiagnosticArray, "/diagnostics")
        live.start(["ranging_aggregator", "imu_aggregator"])
        live.start(["estimator"], {"use_sim_time": True})
        rules = ["-r", "__ns:=/delayed", "-r", "/clock:=/delayed_clock"]
        live.start(["pipeline"], {"use_sim_time": True}, rules)
        live.processes.environment[CLOCK_IS_COMING] = "1"
        live.processes.start("imu_aggregator", {"use_sim_time": True}, ["-r", "__ns:=/launched"])
        yield live


def statuses_of(swarm, node):
    return [each.status[0] for each in swarm.reports if each.status[0].name == f"{node}: swarm"]


@pytest.mark.parametrize(
    ("executable", "argument", "answer"),
    [
        ("estimator", "windw_size:=30", "did you mean 'window_size'"),
        ("ranging_aggregator", "rate:=-1", "rate must be from"),
        ("imu_aggregator", "robots:=[1, a]", "quote"),
        ("simulator", "scenario:=papr", "did you mean 'paper'"),
        ("simulator", "range_topics:=/uwb/{from}/{to}", "can fill in only {robot}"),
    ],
)
def test_a_bad_parameter_is_refused_at_the_start(swarm, executable, argument, answer):
    process = swarm.processes.start(executable, arguments=["-p", argument], output=subprocess.PIPE)
    errors = process.communicate(timeout=PATIENCE)[1].decode()
    assert process.returncode == 2
    assert answer in errors
    assert "Traceback" not in errors


@pytest.mark.parametrize(
    ("node", "words"),
    [
        ("estimator", "nothing publishes /clock"),
        (
            "ranging_aggregator",
            "no topic fits range_topics '/{robot}/ranges', but these have a usable type: "
            "/a/uwb, /b/uwb; set range_topics to '/*/uwb'",
        ),
        ("imu_aggregator", "no message has come on /a/imu, /b/imu; check that the drivers"),
    ],
    ids=["no clock", "other topics", "mute topics"],
)
def test_what_is_missing_is_named(swarm, node, words):
    def warnings():
        return [status for status in statuses_of(swarm, node) if words in status.message]

    expect(swarm.probe, warnings, words)
    assert warnings()[0].level == DiagnosticStatus.WARN
    assert "no usable" not in warnings()[0].message
    swarm.expect_line(node, words)


def test_a_player_is_given_its_start_delay(swarm):
    expect(swarm.probe, lambda: len(statuses_of(swarm, "delayed/estimator")) > 7, "8 s of reports")
    for words in ("nothing publishes /clock", "no topic fits", "arriv"):
        assert words not in swarm.log("pipeline")


def test_a_player_that_was_launched_along_is_given_time_to_start(swarm):
    expect(swarm.probe, lambda: statuses_of(swarm, "launched/imu_aggregator")[6:], "7 s of reports")
    assert statuses_of(swarm, "launched/imu_aggregator")[6].message == "OK"

"""The ways to start and configure the executables."""

import subprocess
import sys

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from live_checks import Watch, assert_serves_one_robot
from live_support import PATIENCE, expect

from relkin_ros.nodes.onboard import Onboard


def test_one_process_with_a_namespace_remapping_and_simulated_time(swarm, tmp_path):
    file = tmp_path / "parameters.yaml"
    file.write_text(
        """
        /**:
          ros__parameters:
            scenario: wandering_2d
            sim: {robots: 5, duration: 900}
            rate: 10
            use_sim_time: true
            clock_speed: 2
            start_time: 0
            robots: []
            range_topics: "{robot}/ranges"
            imu_topics: "{robot}/imu"
        """
    )
    rules = ["__ns:=/flock", "relative_kinematics:=state", "r0/imu:=/elsewhere/data"]
    arguments = ["--params-file", str(file), *(word for rule in rules for word in ("-r", rule))]
    swarm.start(["simulated_pipeline"], arguments=arguments)
    statuses = swarm.probe.diagnostics()
    Watch(swarm.probe, "/flock/state", "/flock/truth").assert_tracks()
    expect(swarm.probe, lambda: "flock/imu_aggregator: r0" in statuses, "the remapped IMU")
    topics = {name for name, _ in swarm.probe.node.get_topic_names_and_types()}
    outside = {name for name in topics if not name.startswith("/flock/")} - {"/tf"}
    assert outside == {"/clock", "/diagnostics", "/elsewhere/data", "/parameter_events", "/rosout"}
    swarm.interrupt()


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
    swarm.start([executable], arguments=["-p", argument])
    assert swarm.running[executable].wait(PATIENCE) == 2
    assert answer in swarm.log(executable)
    assert "Traceback" not in swarm.log(executable)


def test_a_missing_clock_and_missing_topics_are_named(swarm):
    swarm.start(["estimator"], {"use_sim_time": True})
    swarm.start(["ranging_aggregator"])
    statuses = swarm.probe.diagnostics()

    def says(node, words):
        status = statuses.get(f"{node}: swarm")
        return status and words in status.message and words in swarm.log(node)

    expect(swarm.probe, lambda: says("estimator", "nothing publishes /clock"), "the clock's notice")
    expect(swarm.probe, lambda: says("ranging_aggregator", "range_topics"), "the topics' notice")


def test_a_robot_of_a_swarm_without_a_centre_keeps_to_its_own_imu(swarm):
    onboard = Onboard("r1")
    for executable, fixed in onboard.nodes.items():
        swarm.start([executable], {"dimension": 2} | onboard.defaults | fixed, onboard.arguments)
    assert_serves_one_robot(swarm.probe, swarm.processes)


def test_the_controller_flies_the_simulated_swarm_into_a_circle(swarm):
    parameters = {"scenario": "formation", "use_sim_time": True, "clock_speed": 1.5, "radius": 4}
    watch = Watch(swarm.probe)
    swarm.start(["pipeline", "formation_controller", "simulator"], parameters)
    watch.assert_flies_into_a_circle(4.0)
    swarm.interrupt()


TWICE_TOO_LARGE = ["wandering_2d", "-p", "sim.duration:=3", "-p", "range_scale:=2"]


def assert_demo_ends(arguments, status, verdict):
    command = [sys.executable, "-m", "relkin_ros.nodes.demo", *arguments]
    demo = subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE)
    assert demo.stdout.splitlines()[-1].startswith(verdict), demo.stdout + demo.stderr
    assert demo.returncode == status


@pytest.mark.parametrize(
    ("arguments", "status", "verdict"),
    [(["paper"], 0, "OK"), (TWICE_TOO_LARGE, 1, "FAILED: the pos")],
)
def test_the_demo_judges_the_estimates(arguments, status, verdict):
    assert_demo_ends(arguments, status, verdict)


def test_the_demo_waits_for_an_estimator_that_is_slow_to_start(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, time\n"
        "if any(word.endswith('/estimator') for word in sys.orig_argv):\n"
        f"    open({str(tmp_path / 'delayed')!r}, 'w').close()\n"
        "    time.sleep(6)\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    assert_demo_ends(TWICE_TOO_LARGE, 1, "FAILED: the pos")
    assert (tmp_path / "delayed").exists()

"""The ways to start and configure the executables."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

import rclpy
from live_checks import Watch, assert_serves_one_robot
from live_support import PATIENCE, expect
from rclpy.signals import SignalHandlerOptions

from relkin_ros.nodes.estimator import EstimatorNode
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


def test_a_stage_reports_even_while_a_backlog_keeps_its_timers_waiting(swarm):
    statuses = swarm.probe.diagnostics()
    rclpy.init(
        args=[], domain_id=swarm.processes.domain, signal_handler_options=SignalHandlerOptions.NO
    )
    swarm.callback(rclpy.shutdown)
    node = EstimatorNode()  # no executor runs it, so no timer ever has its turn
    swarm.callback(node.destroy_node)
    handle = node.handler("edm", lambda *_: [])
    expect(swarm.probe, lambda: handle(None) or "estimator: swarm" in statuses, "a report")


def test_a_robot_of_a_swarm_without_a_centre_keeps_to_its_own_imu(swarm):
    onboard = Onboard("r1")
    for executable, fixed in onboard.nodes.items():
        swarm.start([executable], {"dimension": 2} | onboard.defaults | fixed, onboard.arguments)
    assert_serves_one_robot(swarm.probe, swarm.processes)


def test_the_controller_flies_the_simulated_swarm_into_a_circle(swarm):
    parameters = {"scenario": "formation", "use_sim_time": True, "clock_speed": 6, "radius": 4}
    parameters |= {"sim.robots": 6, "sim.imu_rate": 50}
    watch = Watch(swarm.probe)
    swarm.start(["pipeline", "formation_controller", "simulator"], parameters)
    watch.assert_flies_into_a_circle(4.0)
    swarm.interrupt()


def test_the_demo_judges_the_estimates_and_waits_for_a_slow_estimator(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import sys, time\n"
        "if any(word.endswith('/estimator') for word in sys.orig_argv):\n"
        f"    open({str(tmp_path / 'delayed')!r}, 'w').close()\n"
        "    time.sleep(6)\n"
    )
    slow = {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}
    twice_too_large = ["wandering_2d", "-p", "sim.duration:=3", "-p", "range_scale:=2"]

    def demo(arguments, variables):
        command = [sys.executable, "-m", "relkin_ros.nodes.demo", *arguments]
        options = {"capture_output": True, "text": True, "timeout": 2 * PATIENCE}
        return subprocess.run(command, env=os.environ | variables, **options)

    with ThreadPoolExecutor() as pool:  # the second mostly sleeps
        good, bad = pool.map(demo, [["paper"], twice_too_large], [{}, slow])
    for run, status, verdict in [(good, 0, "OK"), (bad, 1, "FAILED: the pos")]:
        assert run.stdout.splitlines()[-1].startswith(verdict), run.stdout + run.stderr
        assert run.returncode == status
    assert (tmp_path / "delayed").exists()

"""Every launch file under launch_testing, with the process tests' assertions."""

import unittest
from pathlib import Path

import pytest

pytest.importorskip(
    "launch_testing", reason="needs a full ROS 2 install: launch is not among the ROS wheels"
)

import launch_testing
from ament_index_python import get_package_share_directory
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription, SetEnvironmentVariable
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest
from live_checks import Watch, assert_serves_drivers, assert_serves_one_robot

from benchmarks.probe import Probe
from relkin_ros.nodes.processes import Processes, loopback_only

SHARE = Path(get_package_share_directory("relkin_ros"))
CONFIG = str(SHARE / "config" / "relkin.yaml")
LONG_RUN = {"sim.duration": "900"}
CASES = {
    "simulation": (
        "simulation",
        {**LONG_RUN, "seed": "3"},
        lambda probe, _: Watch(probe, shape_error=0.2).assert_tracks(),
    ),
    "simulation in a namespace and one process": (
        "simulation",
        {**LONG_RUN, "namespace": "flock", "one_process": "true", "dimension": "2"},
        lambda probe, _: Watch(probe, "/flock/relative_kinematics", "/flock/truth").assert_tracks(),
    ),
    "formation": (
        "formation",
        {**LONG_RUN, "radius": "4"},
        lambda probe, _: Watch(probe).assert_flies_into_a_circle(4.0),
    ),
    "robots, where arguments outrank the file": (
        "robots",
        {"params_file": CONFIG, "dimension": "2", "use_sim_time": "true"},
        lambda probe, _: assert_serves_drivers(probe),
    ),
    "replay": ("replay", {"dimension": "2"}, lambda probe, _: assert_serves_drivers(probe)),
    "robot": (
        "robot",
        {"robot": "r1", "dimension": "2", "params_file": CONFIG},
        assert_serves_one_robot,
    ),
}


@pytest.mark.launch_test
@launch_testing.parametrize("case", list(CASES))
def generate_test_description(case):
    file, arguments, check = CASES[case]
    processes = Processes()
    environment = {"ROS_DOMAIN_ID": str(processes.domain), **loopback_only()}
    source = PythonLaunchDescriptionSource(str(SHARE / "launch" / f"{file}.launch.py"))
    actions = [
        *(SetEnvironmentVariable(name, value) for name, value in environment.items()),
        IncludeLaunchDescription(source, launch_arguments=arguments.items()),
        ReadyToTest(),
    ]
    return LaunchDescription(actions), {"check": check, "processes": processes}


class TestWhileRunning(unittest.TestCase):
    def test_the_nodes_do_their_job(self, check, processes):
        with processes, Probe(processes.domain) as probe:
            check(probe, processes)


@launch_testing.post_shutdown_test()
class TestAfterShutdown(unittest.TestCase):
    def test_every_node_ended_cleanly(self, proc_info):
        launch_testing.asserts.assertExitCodes(proc_info)

"""The launch files as a user types them."""

import subprocess
from contextlib import contextmanager

import pytest

pytest.importorskip("ros2launch", reason="needs a full ROS 2 install, with `ros2 launch`")

from live_support import PATIENCE, call, expect
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python

from relkin_ros.nodes.processes import stop


@contextmanager
def launched(swarm, tmp_path, *words):
    """Yields the process, and a function that reads its output."""
    path = tmp_path / "launch.log"
    with path.open("w") as log:
        process = subprocess.Popen(
            ["ros2", "launch", "--noninteractive", *map(str, words)],
            env=swarm.processes.environment,
            stdout=log,
            stderr=log,
            cwd=tmp_path,
        )
    try:
        yield process, path.read_text
    finally:
        stop(process)


def parameters_of(probe, node, *names):
    answer = call(
        probe, GetParameters, f"{node}/get_parameters", GetParameters.Request(names=names)
    )
    return [parameter_value_to_python(value) for value in answer.values]


@pytest.mark.parametrize(
    ("file", "arguments", "answer"),
    [
        ("robots", ["rate:=fast"], "rate must be a number"),
        ("robots", ["dimention:=2"], "unknown argument 'dimention'; did you mean 'dimension'"),
        ("robots", ["params_file:=typo.yaml"], "did you mean 'window_size'"),
        ("robots", ["params_file:=absent.yaml"], "No such file"),
        ("robot", ["robot:=a", "robots:=b,c"], "origin 'a' is not among robots"),
        ("simulation", ["scenario:=papr"], "did you mean 'paper'"),
        ("replay", ["bag:=absent"], "absent does not exist"),
    ],
)
def test_a_mistake_ends_the_launch_with_a_failure(swarm, tmp_path, file, arguments, answer):
    (tmp_path / "typo.yaml").write_text("/**: {ros__parameters: {windw_size: 3}}")
    with launched(swarm, tmp_path, "relkin_ros", f"{file}.launch.py", *arguments) as (launch, log):
        assert launch.wait(PATIENCE) == 1, log()
        assert answer in log()
        assert "Traceback" not in log()


def test_ids_an_empty_pattern_and_the_files_clock_reach_the_nodes(swarm, tmp_path):
    file = tmp_path / "my.yaml"
    file.write_text("/**: {ros__parameters: {use_sim_time: true, rate: 5, frame_id: 12E4}}")
    arguments = ["robot:=08", 'robots:=["07","08",y,n]', "imu_topics:=[]", f"params_file:={file}"]
    with launched(swarm, tmp_path, "relkin_ros", "robot.launch.py", *arguments) as (launch, log):
        names = ("origin", "robots", "imu_topics", "use_sim_time", "rate")
        values = parameters_of(swarm.probe, "/id_08/estimator", *names)
        assert values == ["08", ["07", "08", "y", "n"], "", True, 5.0]
        assert stop(launch) == 0, log()


def test_a_file_that_includes_ours_twice_keeps_its_own_arguments(swarm, tmp_path):
    (tmp_path / "my.yaml").write_text("/**: {ros__parameters: {origin: 12E4, rate: 5}}")
    include = '<include file="$(find-pkg-share relkin_ros)/launch/robots.launch.py">{}</include>'
    common = {"one_process": "true", "params_file": "my.yaml", "wait": ""}
    parts = [
        include.format("".join(f'<arg name="{n}" value="{v}"/>' for n, v in arguments.items()))
        for arguments in ({"namespace": "a", **common}, {"namespace": "b", "imu_topics": ""})
    ]
    (tmp_path / "robots.launch.xml").write_text(f"<launch>{''.join(parts)}</launch>")
    with launched(swarm, tmp_path, "robots.launch.xml", "camera:=on", "dimention:=2") as (_, log):
        values = parameters_of(swarm.probe, "/b/estimator", "origin", "rate", "imu_topics")
        assert values == ["12E4", 5.0, ""]
        assert "[WARNING] [relkin_ros]: ignoring the argument 'dimention'" in log()
        assert "camera" not in log()


@pytest.mark.parametrize(
    ("file", "own"),
    [("replay", {"use_sim_time": "true"}), ("formation", {"scenario": "formation"})],
)
def test_show_args_gives_defaults_and_choices(swarm, tmp_path, file, own):
    arguments = ["relkin_ros", f"{file}.launch.py", "--show-args"]
    with launched(swarm, tmp_path, *arguments) as (launch, log):
        assert launch.wait(PATIENCE) == 0
    entries = {entry.split("'")[1]: entry for entry in log().split("\n\n")[1:]}
    assert "['fused', 'algorithm2', 'algorithm1']" in entries["method"]
    for name, default in {"method": "fused", "rate": "10.0", **own}.items():
        assert f"(default: '{default}')" in entries[name]


def test_a_launch_on_its_sources_clock_ends_once_the_last_epoch_is_out(swarm, tmp_path):
    estimates, truths = map(swarm.probe.kinematics, ("/relative_kinematics", "/truth"))
    arguments = [
        "scenario:=wandering_2d",
        "sim.duration:=4",
        "use_sim_time:=true",
        "clock_speed:=1",
    ]
    with launched(swarm, tmp_path, "relkin_ros", "simulation.launch.py", *arguments) as (
        launch,
        log,
    ):
        expect(swarm.probe, lambda: "last epochs are out" in log(), "the end")
        assert launch.wait(15) == 0, log()
    expect(swarm.probe, lambda: estimates[-1].stamp >= truths[-1].stamp - 1e-6, "the last epoch")
    assert "/clock;" not in log() and "Traceback" not in log()

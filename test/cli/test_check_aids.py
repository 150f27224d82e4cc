"""What `relkin check` makes of odometry, heights and mounts, and the warning of no frame."""

import math
import re
import shlex
from dataclasses import replace

import pytest

from benchmarks import formats
from relkin_ros import messages
from relkin_ros.aid_messages import AidBuilder
from relkin_ros.cli import no_frame
from relkin_ros.cli.main import main
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.records import OdometryReading, RangeReading
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

BRIEF = replace(SCENARIOS["level"], robots=3, duration=2.0, imu_rate=50)


@pytest.fixture
def relkin(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words):
        assert main(list(map(str, words))) == 0
        return capsys.readouterr().out

    return run


def advice(printed):
    """The command's words, and the parameters among them."""
    words = shlex.split(printed.splitlines()[-1])[1:]
    return words, dict(word.split(":=") for word in words if ":=" in word)


@pytest.mark.parametrize("write", [formats.write_standard_bag, formats.write_px4_bag])
def test_the_printed_command_reads_every_sensor(relkin, tmp_path, write):
    write(tmp_path / "bag", Simulation(BRIEF))
    printed = relkin("check", tmp_path / "bag")
    words, parameters = advice(printed)
    assert parameters["imu_heading"] == "unknown" and "Warnings" not in printed
    assert len(re.findall(r" 40 +20\.0 Hz", printed)) == 6
    assert f"imu aggregator: readings {3 * (100 + 40 + 40)}" in relkin(*words)
    if write is formats.write_standard_bag:
        assert re.search(r"r1 +IMU +roll pitch yaw 1\.57 0\.00 1\.57 +/tf_static", printed)
        assert re.search(r"r1 +rangefinder +beam along 0\.00 0\.00 -1\.00", printed)
        assert "raw IMUs, which are fused as they are: r0, r1, r2" in printed
    else:
        assert "vehicle_attitude" in parameters["imu_topics"]


@pytest.mark.parametrize("own_poses", [False, True])
def test_poses_in_a_common_frame_are_not_taken_for_odometry(relkin, tmp_path, own_poses):
    store, places = formats.typestore(), {"a": (0, 0, 0), "b": (3, 0, 0), "c": (0, 4, 0)}
    builder = messages.Builder(store.types.__getitem__)

    def stream():
        for time in (1 + step / 10 for step in range(20)):
            for robot, other in ("ab", "bc", "ca"):
                distance = math.dist(places[robot], places[other])
                ranges = builder.ranges([RangeReading(time, time, robot, other, distance)])
                yield f"/{robot}/ranges", time, ranges
                for name, place in [("global", places[robot]), ("wheels", (0, 0, 0))][
                    : 1 + own_poses
                ]:
                    pose = OdometryReading(time, time, robot, place, (0, 0, 0, 1), ((0, 0, 0),) * 2)
                    yield f"/{robot}/{name}", time, AidBuilder(builder).odometry(pose)

    formats._write(tmp_path / "bag", store, stream())
    printed = relkin("check", tmp_path / "bag")
    assert "add -p 'odometry_topics:=/{robot}/global'" in printed
    words, parameters = advice(printed)
    assert parameters.get("odometry_topics") == ("/{robot}/wheels" if own_poses else None)
    if own_poses:
        summary = relkin(*words)
        assert "imu aggregator: readings 60" in summary and "no usable IMU" not in summary


@pytest.mark.parametrize(("scenario", "expected"), [("wandering", None), ("headings", "unknown")])
def test_the_truth_shows_whether_imus_share_a_north(relkin, scenario, expected):
    relkin("simulate", scenario, "--robots", 4, "--duration", 1.5, "--out", "run")
    assert advice(relkin("check", "run"))[1].get("imu_heading") == expected


def test_drones_that_measure_their_height_stay_in_3d_though_their_truth_is_flat(relkin):
    relkin("simulate", "level", "--robots", 3, "--duration", 1, "--out", "run.mcap")
    parameters = advice(relkin("check", "run.mcap"))[1]
    assert "dimension" not in parameters and parameters["height_topics"] == "/{robot}/height"


def test_a_short_run_without_a_frame_says_why_and_succeeds(relkin):
    relkin("simulate", "rovers", "--robots", 4, "--duration", 2.5, "--out", "run")
    summary = relkin("replay", "run", "--params", "run/params.yaml", "--out", "e.csv")
    [warning] = [line for line in summary.splitlines() if "no frame" in line]
    assert warning.startswith("warning: ") and "do not move differently" in warning
    assert "bends" in warning and "_topics" not in warning


def test_the_estimators_own_notice_of_no_frame_stands():
    health = Health()
    health.notice("no_frame", SWARM, "cause", "remedy")
    no_frame.notice_no_frame(Settings(), health, Health())
    assert list(map(str, health.seen.values())) == ["cause; remedy"]

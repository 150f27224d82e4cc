"""Missions through files: their sensors, the truth's attitudes, and estimates with attitudes."""

import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from relkin_ros.cli.main import main
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.estimates import EstimateWriter
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.recordings.parameter_files import read_parameters
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

SHORT = ["roam", "--robots", "3", "--duration", "5", "-p", "imu_rate:=40"]
SIMULATION = Simulation(replace(SCENARIOS["roam"], robots=3, imu_rate=40))


def relkin(*words):
    assert main(list(map(str, words))) == 0


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("missions")
    for kind in ("csv", "bag"):
        relkin("simulate", *SHORT, "--format", kind, "--out", folder / kind)
    return folder


def header(file):
    return file.read_text().split("\n", 1)[0]


def numbers(file, robot="r1"):
    rows = csv.reader(file.read_text().splitlines())
    return np.array([[row[0], *row[2:]] for row in rows if row[1] == robot], float)


def messages(bag, topic):
    with AnyReader([bag]) as reader:
        chosen = [each for each in reader.connections if each.topic == topic]
        return [reader.deserialize(data, each.msgtype) for each, _, data in reader.messages(chosen)]


def vectors(items, axes="xyz"):
    return np.array([[getattr(item, axis) for axis in axes] for item in items])


def test_a_folder_holds_the_sensors_of_its_last_run_only(tmp_path):
    brief = ["simulate", "level", "--duration", 0.2, "--out", tmp_path]
    relkin(*brief)
    assert {file.name: header(file) for file in tmp_path.glob("*.csv")} == {
        "ranges.csv": "t,from,to,range",
        "imu.csv": "t,robot,ax,ay,az,qx,qy,qz,qw,wx,wy,wz",
        "odometry.csv": "t,robot,x,y,z,qx,qy,qz,qw",
        "height.csv": "t,robot,height",
        "truth.csv": "t,robot,x,y,z,vx,vy,vz,qx,qy,qz,qw",
    }
    (tmp_path / "height.csv").write_text("my own notes\n")
    relkin(*brief, "-p", "orientation:=none", "-p", "odometry:=false", "-p", "heights:=false")
    assert header(tmp_path / "imu.csv") == "t,robot,ax,ay,az,wx,wy,wz"
    assert not (tmp_path / "odometry.csv").exists()
    assert header(tmp_path / "height.csv") == "my own notes"


def test_a_bags_odometry_has_the_folders_poses_and_a_twist_that_leads_to_them(runs):
    rows, odometry = numbers(runs / "csv" / "odometry.csv"), messages(runs / "bag", "/r1/odom")
    poses, twists = [each.pose.pose for each in odometry], [each.twist.twist for each in odometry]
    positions = vectors(pose.position for pose in poses)
    quaternions = vectors((pose.orientation for pose in poses), "xyzw")
    np.testing.assert_allclose(np.hstack([positions, quaternions]), rows[:, 1:], atol=1e-7)
    attitudes = Rotation.from_quat(quaternions)
    moves = attitudes.apply(vectors(twist.linear for twist in twists)) / 20
    np.testing.assert_allclose(moves[1:], np.diff(positions, axis=0), atol=1e-9)
    turns = vectors(twist.angular for twist in twists)[1:] / 20
    np.testing.assert_allclose(turns, (attitudes[:-1].inv() * attitudes[1:]).as_rotvec(), atol=1e-9)


def test_a_bags_heights_are_slant_ranges(tmp_path):
    tilted = ["wandering", "--duration", 0.5, "-p", "heights:=true", "-p", "height_std:=20"]
    for name in ("csv", "run.mcap"):
        relkin("simulate", *tilted, "--out", tmp_path / name)
    times, heights = numbers(tmp_path / "csv" / "height.csv").T
    ranges = [each.range for each in messages(tmp_path / "run.mcap", "/r1/height")]
    attitudes, _ = Simulation(SCENARIOS["wandering"]).world.attitudes(np.ones(10, int), times)
    cosines = attitudes.as_matrix()[:, 2, 2]
    assert cosines.min() < 0.999 and heights.min() < 0 < heights.max()
    np.testing.assert_allclose(ranges, np.where(heights < 0, -np.inf, heights / cosines), rtol=1e-6)


@pytest.mark.parametrize("kind", ["csv", "bag"])
def test_the_written_parameters_read_every_sensor_without_a_warning(runs, kind, capsys):
    run = runs / kind
    settings = Settings(**read_parameters(run / "params.yaml"))
    kinds = {type(reading).__name__ for reading in open_recording(run, settings).readings()}
    assert kinds == {"RangeReading", "ImuReading", "OdometryReading", "HeightReading"}
    relkin("check", runs / kind, "--params", runs / kind / "params.yaml")
    assert "warning" not in "".join(capsys.readouterr()).lower()


@pytest.mark.parametrize("kind", ["csv", "bag"])
def test_evaluate_gives_the_seen_error_and_the_wrong_seconds(runs, kind, tmp_path, capsys):
    estimates = tmp_path / "e.csv"
    with estimates.open("w") as file:
        writer = EstimateWriter(file, attitudes=True)
        for step in range(1, 51):
            truth = SIMULATION.truth(step / 10)
            attitudes = Rotation.from_euler("z", 0.1) * Rotation.from_quat(truth.attitudes)
            positions = truth.positions * (2 if step <= 7 else 1)
            writer.add(replace(truth, positions=positions, attitudes=attitudes.as_quat()))
    level = truth.positions[:, :2]
    seen = 0.1 * np.sqrt(np.sum((level - level[:, None]) ** 2) / 6)
    capsys.readouterr()
    relkin("evaluate", estimates, runs / kind, "--skip", 1, "--json")
    score = json.loads(capsys.readouterr().out)["mission"]
    assert (score["seen"], score["confidently_wrong"]) == pytest.approx((seen, 0.7), rel=0.01)
    relkin("evaluate", estimates, runs / kind, "--skip", 1)
    titles, first, *_ = capsys.readouterr().out.splitlines()
    assert " ".join(titles.split()[-6:]) == "seen RMS confidently wrong (whole run)"
    assert first.split()[-4:] == [f"{score['seen']:.3g}", "m", "0.7", "s"]


def test_an_unknown_attitude_is_four_empty_cells():
    file, truth = io.StringIO(), SIMULATION.truth(1.0)
    truth.attitudes[0, 2] = np.nan
    EstimateWriter(file, attitudes=True).add(truth)
    assert [line.endswith("imu,,,,") for line in file.getvalue().split()[1:]] == [1, 0, 0]


def test_replay_adds_attitudes_when_asked(tmp_path, capsys):
    small = ["wandering_2d", "--robots", 5, "--duration", 10, "-p", "imu_rate:=25"]
    relkin("simulate", *small, "--out", tmp_path / "run")
    replay = ["replay", tmp_path / "run", "-p", "dimension:=2", "--attitude"]
    relkin(*replay, "--out", tmp_path / "e.csv")
    assert header(tmp_path / "e.csv").endswith(",std_vz,status,frame,qx,qy,qz,qw")
    capsys.readouterr()
    relkin("evaluate", tmp_path / "e.csv", tmp_path / "run", "--skip", 9, "--json")
    assert 0 < json.loads(capsys.readouterr().out)["mission"]["seen"] < 1
    assert main(list(map(str, [*replay, "--bag", tmp_path / "bag"]))) == 1
    assert "give --out FILE.csv" in capsys.readouterr().err

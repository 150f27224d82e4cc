"""Files that version 0.1.0 wrote still open, whole and with the right values."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from rosbags.typesys import get_types_from_msg

from relkin_ros import messages
from relkin_ros.cli.main import main
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.parameters import from_mapping
from relkin_ros.pipeline.records import ImuReading, RangeReading
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.bag_files import BagFile, merged_records
from relkin_ros.recordings.definitions import deserializer
from relkin_ros.recordings.estimates import read_estimates
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.recordings.layouts import ESTIMATES
from relkin_ros.recordings.parameter_files import read_parameters
from relkin_ros.recordings.table import Table

DATA = Path(__file__).resolve().parents[1] / "data" / "format_1"
MESSAGES = (
    "Accelerations",
    "Edm",
    "Ranges",
    "RelativeKinematics",
    "RobotAcceleration",
    "RobotKinematics",
)
STATE = ("x", "y", "z", "vx", "vy", "vz")


def rows_of(name, count):
    """A CSV file as the standard library reads it."""
    with (DATA / name).open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == count
    return rows


def numbers(rows, *columns):
    return np.array([[float(row[column] or "nan") for column in columns] for row in rows])


def assert_close(values, expected, what=""):
    """To the nine digits of the text files. NaN is equal only to NaN."""
    values, expected = np.array(values, float), np.array(expected, float)
    assert values.shape == expected.shape, what
    np.testing.assert_allclose(values, expected, rtol=1e-7, atol=1e-9, err_msg=what)


def messages_of(name):
    """Every message of a bag file, by topic."""
    health, found = Health(), {}
    file = BagFile(DATA / name, health)
    for _, channel, data in merged_records([file], file.counts):
        found.setdefault(channel.topic, []).append(deserializer(channel)(data))
    assert not health.seen
    return found


@pytest.mark.parametrize("name", ["csv", "bag"])
def test_a_simulated_recording_gives_every_reading_and_the_truth(name):
    settings = from_mapping(Settings, read_parameters(DATA / name / "params.yaml"))
    recording = open_recording(DATA / name, settings)
    readings, truth = list(recording.readings()), recording.truth()
    assert len(readings) == 300
    assert not recording.health.seen

    rows = rows_of("csv/ranges.csv", 150)
    ranges = [reading for reading in readings if isinstance(reading, RangeReading)]
    assert [(r.source, r.target) for r in ranges] == [(row["from"], row["to"]) for row in rows]
    values = [(r.stamp, r.arrival, r.distance) for r in ranges]
    assert_close(values, numbers(rows, "t", "t", "range"))

    rows = sorted(rows_of("csv/imu.csv", 150), key=lambda row: row["robot"])
    imus = sorted((r for r in readings if isinstance(r, ImuReading)), key=lambda r: r.robot)
    assert [r.robot for r in imus] == [row["robot"] for row in rows]
    values = [(r.stamp, *r.specific_force, *r.orientation, *r.angular_velocity) for r in imus]
    columns = ("t", "ax", "ay", "az", "qx", "qy", "qz", "qw", "wx", "wy", "wz")
    assert_close(values, numbers(rows, *columns))

    rows = rows_of("csv/truth.csv", 380)
    assert set(truth) == {row["robot"] for row in rows}
    for robot, track in truth.items():
        own = [row for row in rows if row["robot"] == robot]
        assert_close(track[:, :7], numbers(own, "t", *STATE), robot)


def assert_are_the_stored_estimates(estimates):
    rows = rows_of("estimates.csv", 75)
    labels = [
        (robot, status.value, estimate.frame.value)
        for estimate in estimates
        for robot, status in zip(estimate.robots, estimate.statuses, strict=True)
    ]
    assert labels == [(row["robot"], row["status"], row["frame"]) for row in rows]
    assert_close([[e.stamp] for e in estimates for _ in e.robots], numbers(rows, "t"))
    states = np.vstack([np.hstack([e.positions, e.velocities]) for e in estimates])
    assert_close(states, numbers(rows, *STATE))
    variances = np.vstack([np.einsum("nii->ni", e.covariances)[:, :6] for e in estimates])
    assert_close(np.sqrt(variances), numbers(rows, *(f"std_{name}" for name in STATE)))


def test_the_csv_file_of_estimates_gives_every_row():
    health = Health()
    estimates = list(read_estimates(Table(DATA / "estimates.csv", ESTIMATES, health)))
    assert_are_the_stored_estimates(estimates)
    assert not health.seen


def test_the_bag_of_a_replay_gives_every_estimate():
    found = messages_of("estimates.mcap")
    estimates = [messages.read_kinematics(m) for m in found["/relative_kinematics"]]
    assert_are_the_stored_estimates(estimates)
    assert len(found["/markers"]) == len(estimates)


@pytest.mark.parametrize("name", ["topics.mcap", "topics.db3"])
def test_each_message_gives_every_field(name):
    """As on Humble, the SQLite bag holds no definitions, so it is read with those in msg/."""
    found = messages_of(name)
    records = {
        "/r0/ranges": list(open_recording(DATA / name, Settings()).readings()),
        "/edm": [messages.read_edm(m) for m in found["/edm"]],
        "/accelerations": [
            epoch for m in found["/accelerations"] for epoch in messages.read_accelerations(m, 0.1)
        ],
        "/relative_kinematics": [
            messages.read_kinematics(m) for m in found["/relative_kinematics"]
        ],
    }
    written = json.loads((DATA / "topics.json").read_text())  # null stands for NaN
    assert set(found) == set(written)
    for topic, originals in written.items():
        for record, original in zip(records[topic], originals, strict=True):
            for field, expected in original.items():
                value = getattr(record, field)
                if isinstance(expected, str):
                    assert value == expected, field
                elif field in ("robots", "statuses"):
                    assert list(value) == expected, field
                else:
                    assert_close(value, expected, f"{topic} {field}")


def test_the_parameter_file_gives_every_value():
    written = yaml.safe_load((DATA / "relkin.yaml").read_text())["/**"]["ros__parameters"]
    settings = from_mapping(Settings, read_parameters(DATA / "relkin.yaml"))
    assert len(written) == 32
    for name, value in written.items():
        assert getattr(settings, name) == (() if value == [""] else value), name


@pytest.mark.parametrize("name", ["csv", "bag"])
def test_the_commands_run_on_the_stored_files(name, tmp_path, capsys):
    out = tmp_path / "estimates.csv"
    replay = ["replay", DATA / name, "--params", DATA / "relkin.yaml", "--out", out]
    assert main(list(map(str, replay))) == 0
    assert out.read_text().splitlines()[0] == (DATA / "estimates.csv").read_text().splitlines()[0]
    capsys.readouterr()
    assert main(["evaluate", str(DATA / "estimates.csv"), str(DATA / name), "--json"]) == 0
    score = json.loads(capsys.readouterr().out)["shape"]
    assert score["samples"] == 65
    assert score["position"] == pytest.approx(0.162284, rel=1e-4)  # as 0.1.0 scored it


@pytest.mark.parametrize("name", MESSAGES)
def test_a_released_message_keeps_its_fields_and_constants(name):
    type_name = f"relkin_ros/msg/{name}"
    released = get_types_from_msg((DATA / "msg" / f"{name}.msg").read_text(), type_name)
    assert get_types_from_msg(messages.definitions()[type_name], type_name) == released

"""What `relkin check` says of faults from the field, and whether its command then works."""

import shlex
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import formats
from relkin_ros import messages
from relkin_ros.cli.main import main
from relkin_ros.pipeline.records import ImuReading, RangeReading
from relkin_ros.recordings.csv_writer import writing_csv
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

SWARMS = ("wandering_2d", "rovers")
ZERO = (0.0, 0.0, 0.0)


def readings(name, duration=2.5, **changes):
    start = 4.0 * (name == "rovers")
    small = {"robots": 3, "imu_rate": 40.0, "duration": start + duration}
    simulation = Simulation(replace(SCENARIOS[name], **small | changes), seed=1)
    simulation.skip_to(start)
    return list(simulation.readings())


def write_csv(folder, stream, change=lambda reading: {}):
    with writing_csv(folder) as writer:
        for reading in stream:
            is_imu = isinstance(reading, ImuReading)
            writer.add_reading(reading._replace(**change(reading)) if is_imu else reading)


@pytest.fixture
def check(capsys, tmp_path, monkeypatch):
    """What it prints of `run`, the parameters that it suggests, and what its command prints."""
    monkeypatch.chdir(tmp_path)

    def run(replay=True):
        assert main(["check", "run", "-p", "dimension:=2"]) == 0
        printed = capsys.readouterr().out
        words = shlex.split(printed.splitlines()[-1])[1:]
        assert not replay or main(words) == 0
        parameters = dict(word.split(":=") for word in words if ":=" in word)
        return printed, parameters, capsys.readouterr().out

    return run


def warnings_in(summary):
    return [line for line in summary.splitlines() if "warning" in line and "no frame" not in line]


@pytest.mark.parametrize(("name", "orientation"), [("wandering_2d", "exact"), ("rovers", "none")])
def test_gyroscopes_in_degrees_get_their_scale(check, tmp_path, name, orientation):
    stream = readings(name, orientation=orientation)
    write_csv(tmp_path / "run", stream, lambda r: {"angular_velocity": np.degrees(r[5]).tolist()})
    printed, parameters, summary = check()
    assert "looks like degrees" in printed and parameters["gyro_scale"] == "0.0174533"
    assert not warnings_in(summary) and "left out" not in summary


@pytest.mark.parametrize(("faulty", "orientation"), [("r2", "exact"), ("r1, r2", "none")])
def test_some_gyroscopes_in_degrees_do_not_cost_the_others(check, tmp_path, faulty, orientation):
    def change(reading):
        return (
            {"angular_velocity": np.degrees(reading[5]).tolist()} if reading.robot in faulty else {}
        )

    write_csv(tmp_path / "run", readings("wandering_2d", orientation=orientation), change)
    printed, parameters, _ = check(replay=False)
    assert f" {faulty}: its gyroscope looks like degrees" in printed
    assert "gyro_scale" not in parameters


def test_orientations_that_are_all_left_at_their_default_share_no_heading(check, tmp_path):
    write_csv(tmp_path / "run", readings("wandering_2d"), lambda r: {"orientation": (0, 0, 0, 1)})
    printed, parameters, _ = check(replay=False)
    assert "all 3 robots: its IMU's orientation contradicts" in printed
    assert parameters["imu_heading"] == "unknown"


@pytest.mark.parametrize(
    ("name", "topic"), [(SWARMS[0], "/{}/camera/{}/sample"), (SWARMS[1], "/{}_{}")]
)
def test_imus_on_two_topics_are_joined(check, tmp_path, name, topic):
    store = formats.typestore()
    builder = messages.Builder(store.types.__getitem__)

    def stream():
        for r in readings(name, orientation="none", odometry=False):
            if isinstance(r, RangeReading):
                yield f"/{r.source}/ranges", r.arrival, builder.ranges([r])
            else:
                for half, other in (("gyro", "specific_force"), ("accel", "angular_velocity")):
                    message = builder.imu(r._replace(**{other: ZERO}))
                    yield topic.format(r.robot, half), r.arrival, message

    formats._write(tmp_path / "run", store, stream())
    printed, parameters, summary = check()
    assert parameters["imu_topics"] == ",".join(
        topic.format("{robot}", h) for h in ("accel", "gyro")
    )
    assert "raw IMUs, which are fused as they are: r0, r1, r2\n" in printed
    assert "Warnings" not in printed and not warnings_in(summary)
    assert "3 robots" in summary and "imu aggregator: readings 300\n" in summary


@pytest.mark.parametrize("name", SWARMS)
def test_imus_that_count_from_their_boot_are_named_and_the_ranges_used(check, tmp_path, name):
    stream = [r._replace(arrival=r.arrival + 1.7e9) for r in readings(name, 1.5)]
    write_csv(tmp_path / "run", stream, lambda r: {"arrival": r.stamp + 73})
    printed, _, summary = check()
    assert "two clocks" in printed and "jumps in time" not in printed
    assert "two clocks" in summary and "no usable ranges" not in summary and "3 robots" in summary


def test_a_pause_is_reported_as_silence(check, tmp_path):
    pause = {"fault": "paused_ranges", "fault_start": 1.0, "fault_duration": 12.0}
    write_csv(tmp_path / "run", readings("wandering_2d", 14.0, imus=False, **pause))
    printed, _, summary = check()
    assert "Ranges, over 14.0 s" in printed and "12.10 s" in printed
    for text in (printed, summary):
        assert "the ranges fell silent for 12 s" in text
        assert "clock steps" not in text and "jumps in time" not in text


def test_real_sparse_ranges_are_called_too_few(check, tmp_path, shared_data):
    (tmp_path / "run").mkdir()
    (tmp_path / "run" / "ranges.csv").symlink_to(shared_data / "miluv_sparse" / "ranges.csv")
    printed, _, _ = check(replay=False)
    assert "too few" in printed and "raise the radios' rate" in printed
    assert "stopped" not in printed

import csv
import json
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from relkin_ros.cli.main import main
from relkin_ros.messages import read_kinematics

COMMAND = [sys.executable, "-m", "relkin_ros.cli"]
ROOT = Path(__file__).resolve().parents[2]
HEADER = "t,robot,x,y,z,vx,vy,vz,ax,ay,az,std_x,std_y,std_z,std_vx,std_vy,std_vz,status,frame"
SMALL = ["wandering_2d", "--robots", "4", "--duration", "6", "-p", "imu_rate:=50"]
PLANAR = ["-p", "dimension:=2"]


@pytest.fixture
def relkin(capsys):
    def run(*words, status=0):
        returned, printed = main(list(map(str, words))), capsys.readouterr()
        assert returned == status, printed.err
        return printed.err if status else printed.out

    return run


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("simulated")
    assert main(["simulate", *SMALL, "--out", str(folder)]) == 0
    return folder


@pytest.fixture
def recording(simulated, tmp_path):
    return shutil.copytree(simulated, tmp_path / "recording")


def rows_of(file):
    return list(csv.DictReader(file.read_text("utf-8").splitlines()))


def positions_in(file):
    return np.array([[float(row[axis] or "nan") for axis in "xyz"] for row in rows_of(file)])


def edit(file, change):
    rows = rows_of(file)
    with file.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, rows[0])
        writer.writeheader()
        writer.writerows(row | change(row) for row in rows)


def test_a_simulation_is_replayed_and_scored(relkin, simulated, tmp_path):
    out = tmp_path / "new folder" / "e.csv"
    summary = relkin("replay", simulated, "--params", simulated / "params.yaml", "--out", out)
    assert "60 epochs" in summary and "2-D" in summary and "warning" not in summary
    rows = rows_of(out)
    assert ",".join(rows[0]) == HEADER
    assert [float(row["t"]) for row in rows] == [k / 10 for k in range(1, 61) for _ in range(4)]
    assert all((row["x"] != "") == (row["status"] in ("ok", "degraded")) for row in rows)
    scores = json.loads(relkin("evaluate", out, simulated / "truth.csv", "--skip", 2, "--json"))
    assert scores["shape"]["position"] < 0.1 and scores["shape"]["served"] > 0.97


def test_a_simulated_bag_gives_what_its_csv_gives(relkin, simulated, tmp_path):
    relkin("simulate", *SMALL, "--out", tmp_path / "run.mcap")
    relkin("replay", simulated, *PLANAR, "--out", tmp_path / "a.csv")
    parameters = ["--params", tmp_path / "run.params.yaml"]
    relkin("replay", tmp_path / "run.mcap", *parameters, "--out", tmp_path / "b.csv")
    from_csv, from_bag = positions_in(tmp_path / "a.csv"), positions_in(tmp_path / "b.csv")
    np.testing.assert_allclose(from_bag, from_csv, atol=1e-4)
    scored = [relkin("evaluate", tmp_path / "a.csv", t) for t in (simulated, tmp_path / "run.mcap")]
    assert scored[0] == scored[1]


def test_the_seed_decides_the_run(relkin, simulated, tmp_path):
    for seed, same in ((0, True), (1, False)):
        relkin("simulate", *SMALL, "--seed", seed, "--out", tmp_path)
        assert (rows_of(tmp_path / "ranges.csv") == rows_of(simulated / "ranges.csv")) == same


def test_the_written_bag_holds_the_estimates_and_their_markers(relkin, simulated, tmp_path):
    relkin("replay", simulated, *PLANAR, "--out", tmp_path / "e.csv", "--bag", tmp_path / "bag")
    topics = {"/relative_kinematics": [], "/markers": []}
    with AnyReader([tmp_path / "bag"]) as reader:
        for connection, _, data in reader.messages():
            topics[connection.topic].append(reader.deserialize(data, connection.msgtype))
    positions = [read_kinematics(each).positions for each in topics["/relative_kinematics"]]
    np.testing.assert_allclose(np.vstack(positions), positions_in(tmp_path / "e.csv"), atol=1e-7)
    assert {each.text for each in topics["/markers"][-1].markers} == {"", "r0", "r1", "r2", "r3"}


def test_names_stay_text_and_are_scored_all_the_same(relkin, recording, tmp_path):
    names = {"r0": "=1+1", "r1": 'a,"b"', "r2": "007", "r3": "\x1b[2J"}
    for file in recording.glob("*.csv"):
        edit(file, lambda row: {key: names[cell] for key, cell in row.items() if cell in names})
    assert "\x1b" not in relkin("replay", recording, *PLANAR, "--out", tmp_path / "e.csv")
    written = {row["robot"] for row in rows_of(tmp_path / "e.csv")}
    assert written == {"'=1+1", 'a,"b"', "007", "\x1b[2J"}
    assert "without" not in relkin("evaluate", tmp_path / "e.csv", recording)


def test_the_summary_gives_drops_and_notices(relkin, recording, tmp_path):
    edit(recording / "ranges.csv", lambda row: {"range": "-1"} if float(row["t"]) > 5.9001 else {})
    edit(recording / "imu.csv", lambda row: {"az": "-9.8"} if row["robot"] == "r2" else {})
    summary = relkin("replay", recording, *PLANAR, "--out", tmp_path / "e.csv")
    assert re.search(r"dropped invalid [56]\b", summary)
    assert "warning: robot r2: gravity points the wrong way" in summary


def test_times_in_nanoseconds_are_named(relkin, recording, tmp_path):
    (recording / "imu.csv").unlink()
    edit(recording / "ranges.csv", lambda row: {"t": 1.7e18 + 1e9 * float(row["t"])})
    assert "looks like nanoseconds" in relkin(
        "replay", recording, "--out", tmp_path / "e.csv", status=1
    )


def test_check_finds_rates_gaps_and_units(relkin, recording):
    def in_g(row):
        return {axis: float(row[axis]) / 9.80665 for axis in ("ax", "ay", "az")}

    edit(recording / "ranges.csv", lambda row: {"range": round(1000 * float(row["range"]))})
    edit(recording / "imu.csv", in_g)
    edit(recording / "imu.csv", lambda row: {"t": ""} if 2 < float(row["t"]) < 2.5 else {})
    edit(recording / "imu.csv", lambda row: {"t": 1e9} if row["t"] == "1.000000000" else {})
    printed = relkin("check", recording)
    assert "jumps in time, back or by over 3600 s: 1" in printed
    assert re.search(r"r1 +3 +180 +10\.\d Hz +0\.10 s", printed)
    assert re.search(r"r1 +27\d +4\d\.\d Hz +0\.5\d s .* included +given", printed)
    for setting in ("range_scale:=0.001", "accel_scale:=9.80665", "dimension:=2"):
        assert setting in printed.splitlines()[-1]


def test_a_failed_run_leaves_earlier_outputs_alone(relkin, recording, tmp_path):
    out = tmp_path / "out"
    outputs = ["--out", out / "e.csv", "--bag", out / "bag"]
    relkin("replay", recording, *PLANAR, *outputs)
    before = {path: path.is_file() and path.read_bytes() for path in out.rglob("*")}
    edit(recording / "ranges.csv", lambda row: {"range": "0"})
    assert "no usable range" in relkin("replay", recording, *outputs, status=1)
    assert {path: path.is_file() and path.read_bytes() for path in out.rglob("*")} == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("simulate wanderin --out x", "did you mean 'wandering'"),
        ("simulate paper --out x --duration -1", "duration must be"),
        ("simulate paper --out x.bag", "give --out x.mcap"),
        ("simulate paper --out imu.csv", "not a folder"),
        ("replay . --out e.csv -p dimensoin:=2", "did you mean 'dimension'"),
        ("replay . --out e.csv -p dimension", "NAME:=VALUE"),
        ("replay . --out e.csv --params absent.yaml", "absent.yaml: No such file"),
        ("replay . --out ranges.csv", "is an input"),
        ("replay . --out e.csv --report e.csv", "another output"),
        ("replay . --out ..", "is a folder"),
        ("replay . --bag ..", "holds other files"),
        ("replay .", "nothing to write"),
        ("evaluate ranges.csv truth.csv", "has no column robot"),
    ],
)
def test_a_mistake_gets_one_line(relkin, recording, monkeypatch, words, message):
    monkeypatch.chdir(recording)
    [line] = relkin(*words.split(), status=1).splitlines()
    assert line.startswith("relkin: error: ") and message in line


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda row: {"t": float(row["t"]) + 100}, "no time in common"),
        (lambda row: {"robot": row["robot"] + "x"}, "fewer than two robots are in both"),
    ],
)
def test_a_truth_that_does_not_fit_is_refused(relkin, recording, tmp_path, change, message):
    relkin("replay", recording, *PLANAR, "--out", tmp_path / "e.csv")
    edit(recording / "truth.csv", change)
    assert message in relkin("evaluate", tmp_path / "e.csv", recording, status=1)


def test_estimates_that_stop_early_are_not_served(relkin, simulated, tmp_path):
    out = tmp_path / "e.csv"
    relkin("replay", simulated, *PLANAR, "--out", out)
    out.write_text("\n".join(out.read_text().splitlines()[: 1 + 30 * 4]))
    served = json.loads(relkin("evaluate", out, simulated, "--json"))["shape"]["served"]
    assert 0.4 < served < 0.52


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_ends_quietly_and_leaves_nothing(tmp_path, number):
    words = ["simulate", "wandering", "--duration", "3000", "--out", tmp_path / "run"]
    # A test run that was started in the background would hand down an ignored SIGINT.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    options = {"cwd": ROOT, "stderr": subprocess.PIPE, "preexec_fn": listen}
    with subprocess.Popen([*COMMAND, *words], **options) as process:
        while process.poll() is None and not any(tmp_path.glob("*/run/ranges.csv")):
            time.sleep(0.02)
        process.send_signal(number)
        assert process.communicate(timeout=60)[1] == b"relkin: interrupted\n"
    assert process.returncode == 130
    assert not any(tmp_path.iterdir())


def test_a_terminal_gets_a_progress_bar(simulated, tmp_path):
    screen, terminal = pty.openpty()
    words = ["replay", simulated, "--out", tmp_path / "e.csv"]
    subprocess.run([*COMMAND, *words], cwd=ROOT, stderr=terminal, check=True, timeout=60)
    os.close(terminal)
    shown = b""
    with suppress(OSError), open(screen, "rb", buffering=0) as stream:
        shown = stream.read(4096)
    assert re.search(rb"replay: +\d+%", shown)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="the worker is for Linux")
def test_one_core_gives_what_two_give(simulated, tmp_path):
    cores, results = os.sched_getaffinity(0), []
    for allowed in (cores, {min(cores)}):
        script = f"import os; os.sched_setaffinity(0, {allowed}); import relkin_ros.cli.__main__"
        words = ["replay", str(simulated), "--out", str(tmp_path / "e.csv"), *PLANAR]
        summary = subprocess.check_output([sys.executable, "-c", script, *words], cwd=ROOT)
        results.append((summary, (tmp_path / "e.csv").read_bytes()))
    assert results[0] == results[1]
    assert b",ok," in results[0][1]


def test_the_reading_process_does_not_wait_for_scipy():
    script = "import sys, relkin_ros.cli.replay; print('scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT) == b"False\n"


def test_a_package_that_only_the_estimator_needs_is_named(simulated, tmp_path):
    script = "import sys; sys.modules['scipy'] = None; import relkin_ros.cli.__main__"
    words = ["replay", str(simulated), "--out", str(tmp_path / "e.csv")]
    ended = subprocess.run([sys.executable, "-c", script, *words], cwd=ROOT, capture_output=True)
    assert ended.stderr.endswith(b"run: pip install scipy\n")
    assert not list(tmp_path.iterdir())


def test_blas_is_limited_before_numpy_loads():
    script = (
        "import os, sys; from relkin_ros.cli.main import main; assert 'numpy' not in sys.modules;"
        "main(['check', 'absent']); print(os.environ['OPENBLAS_NUM_THREADS'])"
    )
    environment = {name: value for name, value in os.environ.items() if "THREADS" not in name}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environment)
    assert printed == b"1\n"


def test_algorithm1_tracks_real_robots(relkin, shared_data, tmp_path):
    bag, out = shared_data / "tiers_moving", tmp_path / "e.csv"
    topics = "range_topics:=/uwb/tof/n_{from}/n_{to}/distance"
    relkin("replay", bag, "--out", out, *PLANAR, "-p", "method:=algorithm1", "-p", topics)
    score = json.loads(relkin("evaluate", out, bag, "--skip", 5, "--json"))["shape"]
    assert score["position"] <= 0.30 and score["served"] >= 0.90

"""Damaged input to each parser ends in a result or in one of our own errors.

The cases are seeded. `RELKIN_FUZZ_CASES=20000` runs that many of each.
"""

import os
import random
import sqlite3
import struct
from contextlib import closing, suppress
from dataclasses import replace

import numpy as np
import pytest
from bag_support import PATTERN, range_messages, typestore, write_bag
from rosbags import rosbag2

from benchmarks import formats
from relkin_ros import messages
from relkin_ros.core.errors import RelkinError, SettingsError
from relkin_ros.pipeline.parameters import from_mapping
from relkin_ros.pipeline.records import RangeReading
from relkin_ros.pipeline.sensors.drivers import Drivers
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.definitions import own_typestore
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.recordings.parameter_files import read_parameters
from relkin_ros.recordings.salvage import scan_mcap
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

NUMBERS = ["0", "-1", "1e308", "-1e308", "1e-320", "nan", "inf", "9" * 400, "1,5", "1.000.000"]
TABLES = {
    "ranges.csv": "t,from,to,range,std\n" + "".join(f"{t}.5,a,b,3.25,0.1\n" for t in range(14)),
    "imu.csv": "time (s);robot;ax;ay;az;wx;wy;wz\n1,5;a;0;0;9,8;0;0;0\n2;b;0;0;9,8;;;\n",
    "odometry.csv": "t robot x y yaw\n1 a 0 0 0.5\n2 a 1 0 0.5\n",
    "height.csv": 't,robot,height\n1970-01-01T00:00:01.5Z,"a",2\n',
    "truth.csv": "t,robot,x,y,z,qx,qy,qz,qw\n1,a,1,2,3,0,0,0,1\n2,b,1,2,3,0,0,0,1\n",
}
TABLE_WORDS = [*NUMBERS, *",;\t\"'\n\r\0#( )[]|\ufeff\xff", " (ms)", "_ns", "t", "9999-12-31 23:59"]
PARAMETERS = """/**:
  ros__parameters: &all
    dimension: 2
    robots: [a, 007]
    range_topics: "/{robot}/ranges"
    radios: ["1=a@0 0.1 0"]
    imu_mounts: ["*=3.14 0 0"]
estimator:
  ros__parameters: {<<: *all, rate: 20.0}
"""
YAML_WORDS = [
    *NUMBERS,
    *"[]{}:,-?|>#'\"\n\t\0=@",
    "&a ",
    "*a ",
    "*all ",
    "<<: ",
    "---\n",
    "~",
    "  ",
]
YAML_WORDS += ["!!int ", "!!float ", "!!bool ", "!!timestamp ", "!!binary ", "!!set ", "!!omap "]


def cases(usual):
    return map(random.Random, range(int(os.environ.get("RELKIN_FUZZ_CASES", usual))))


def damaged(rng, data, words):
    for _ in range(rng.choice((1, 1, 2, 5))):
        at = rng.randrange(len(data) + 1)
        end, word = at + rng.choice((0, 1, 4, 30)), rng.choice(words)
        data = rng.choice(
            (
                data[:at] + word + data[end:],
                data[:at] + word + data[at + len(word) :],
                data[:at] + word + data[at + len(word) :],
                data[:at] + word * rng.choice((2, 200)) + data[at:],
                data[:end] + data[at:],
                data[:at] + data[end:],
                data[:at],
            )
        )
    return data


def read_whole(path, **parameters):
    with suppress(RelkinError):
        recording = open_recording(path, Settings(**parameters))
        readings = list(recording.readings())
        recording.truth()
        return readings
    return None


def try_table(rng, folder):
    chosen = rng.choice(list(TABLES))
    for name, text in TABLES.items():
        (folder / name).write_text(text)
    text = damaged(rng, TABLES[chosen], TABLE_WORDS)
    data = text.encode(rng.choice(("utf-8", "utf-8", "utf-16", "cp1252")), "replace")
    (folder / chosen).write_bytes(
        damaged(rng, data, [b"\xff", b"\0"]) if rng.random() < 0.1 else data
    )
    if (readings := read_whole(folder)) is not None:
        times = [reading.arrival for reading in readings]
        assert times == sorted(times) and np.isfinite(times).all()
    return readings is not None


def try_parameter_file(rng, folder):
    (folder / "p.yaml").write_text(damaged(rng, PARAMETERS, YAML_WORDS), "utf-8")
    with suppress(RelkinError):
        return from_mapping(Settings, read_parameters(folder / "p.yaml")).dimension in (2, 3)
    return False


def try_field_path(rng, _):
    reading = RangeReading(1.0, 1.0, "a", "b", rng.choice((2.0, np.inf, np.nan)), 0.1)
    message = messages.Builder(own_typestore().types.__getitem__).ranges(
        [reading] * rng.randrange(1, 3)
    )
    names = ["header", "stamp", "sec", "robot", "peers", "ranges", "ranges|x", "variances"]
    names += ["real", "T", "shape", "tolist"]
    indices = ["", "", "", "[]", "[0]", "[7]", f"[{10**30}]"]
    fields = {}
    for name in rng.sample(
        ("range_field", "from_field", "to_field", "variance_field", "stamp_field"), 2
    ):
        steps = [
            rng.choice(names) + rng.choice(indices) for _ in range(rng.choice((1, 1, 1, 2, 3)))
        ]
        path = ".".join(steps)
        fields[name] = damaged(rng, path, list(".[]|-\xb2\u0663")) if rng.random() < 0.2 else path
    with suppress(RelkinError):
        drivers = Drivers(Settings(range_driver="relkin", **fields))
        readings = drivers.decoder("/a/ranges", message.__msgtype__)(message, 1.0)
        assert readings or drivers.health.seen
        assert all(isinstance(each.distance + each.variance, float) for each in readings)
        return bool(readings)
    return False


def try_topic_pattern(rng, _):
    words = [*"/*{},\\(?[ a_", "{robot}", "{from}", "{to}", "*a", "{from}a", "a/"]
    with suppress(RelkinError):
        patterns = Settings(range_topics=damaged(rng, "/u/{from}_{to}/*", words)).range_patterns()
        for topic in (
            "/u/1_2/d",
            damaged(rng, "/u/a_a/d", list("a_/")),
            "/u/a_a/" + "a" * 200 + "/",
        ):
            assert all(name in topic for name in (patterns.match(topic) or {}).values())
        return True
    return False


@pytest.mark.parametrize(
    ("attempt", "usual"),
    [(try_table, 50), (try_parameter_file, 150), (try_field_path, 400), (try_topic_pattern, 200)],
)
def test_damaged_text(attempt, usual, tmp_path):
    assert {attempt(rng, tmp_path) for rng in cases(usual)} == {True, False}


BAGS = [
    *(("MCAP", "NONE"), ("MCAP", "STORAGE"), ("MCAP", "FILE"), ("MCAP", "MESSAGE")),
    *(("SQLITE3", "NONE"), ("ROS1", "NONE"), ("ROS1", "BZ2"), ("ROS1", "LZ4")),
]
BAG_WORDS = [bytes([value]) for value in (0, 1, 3, 4, 5, 6, 13, 57, 91, 127, 128, 255)]
BAG_WORDS += [struct.pack("<I", size) for size in (0, 2**20, 2**31 - 1, 2**32 - 1)]
BAG_WORDS += [struct.pack("<Q", size) for size in (0, 2**33, 2**63, 2**64 - 1)]


def sound_bag(folder, storage, compression):
    distribution = "ROS1_NOETIC" if storage == "ROS1" else "ROS2_JAZZY"
    stream = range_messages(range(8), distribution)
    path = folder / f"{storage}_{compression}{'.bag' * (storage == 'ROS1')}"
    return write_bag(path, stream, storage, compression, typestore(distribution))


def try_bag(rng, file, **parameters):
    copy = file.with_name(f"damaged{''.join(file.suffixes)}")
    copy.write_bytes(damaged(rng, file.read_bytes(), BAG_WORDS))
    return read_whole(copy, **parameters or {"range_topics": PATTERN})


@pytest.mark.parametrize(("storage", "compression"), BAGS)
def test_a_damaged_bag(storage, compression, tmp_path):
    file = sound_bag(tmp_path, storage, compression)
    counts = {len(try_bag(rng, file) or ()) for rng in cases(20)}
    assert min(counts) < 24 <= max(counts)


@pytest.mark.parametrize(
    "change", ["topics SET type = x'00'", "messages SET data = 7 WHERE id = 5"]
)
def test_an_sqlite_bag_with_a_cell_of_another_type(tmp_path, change):
    file = sound_bag(tmp_path, "SQLITE3", "NONE")
    with closing(sqlite3.connect(file)) as database, database:
        database.execute(f"UPDATE {change}")
    recording = open_recording(file, Settings(range_topics=PATTERN))
    assert len(list(recording.readings())) < 24 and recording.health.seen


def mission_bag(folder):
    brief = replace(SCENARIOS["level"], robots=2, duration=0.1, imu_rate=20)
    parameters = formats.write_standard_bag(folder / "mission", Simulation(brief))
    return next(
        file for file in (folder / "mission").iterdir() if file.suffix != ".yaml"
    ), parameters


def test_a_damaged_bag_of_every_sensor(tmp_path):
    file, parameters = mission_bag(tmp_path)
    assert len({len(try_bag(rng, file, **parameters) or ()) for rng in cases(10)}) > 1


def doubling(entry):
    lines = [f"a{level + 1}: &a{level + 1} {entry % (level, level)}" for level in range(60)]
    return "\n".join(["a0: &a0 {x: 1}", *lines, "rate: *a60"])


@pytest.mark.parametrize(
    "text",
    [
        *(
            doubling(entry)
            for entry in ("[*a%d, *a%d]", "{p: *a%d, q: *a%d}", "{<<: [*a%d, *a%d]}")
        ),
        "&a {p: *a, q: *a}",
        "rate: !!bool x",
        "rate: !!timestamp x",
        "rate: !!int ''",
        "range_topics: '/" + "*a" * 30 + "'",
    ],
    ids=range(8),
)
def test_parameters_that_would_never_end_or_would_crash_are_refused(tmp_path, text):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(SettingsError, match=r"p\.yaml|too many wildcards"):
        from_mapping(Settings, read_parameters(tmp_path / "p.yaml"))


def test_a_tail_of_zeros_ends_a_bag(tmp_path):
    data = sound_bag(tmp_path, "MCAP", "NONE").read_bytes()[:-8]
    (tmp_path / "zeros.mcap").write_bytes(data + bytes(900) + data[8:])
    assert len(list(scan_mcap(tmp_path / "zeros.mcap"))) == 24


@pytest.mark.parametrize(
    "definition",
    [
        "Range next",
        "Range[] next\nfloat32 range",
        "std_msgs/Header[999999999] header",
        "string[999999999] range",
        "float32[99999999999999999999] range",
        "float32 class\nfloat32 class",
        "float32 x",
    ],
)
@pytest.mark.parametrize(
    "kind", ["sensor_msgs/msg/Range", "geometry_msgs/msg/PoseStamped", "tf2_msgs/msg/TFMessage"]
)
def test_a_bag_whose_definition_is_not_its_types(tmp_path, definition, kind):
    topic = {"s": "/uwb/n_1/n_2/range", "g": "/mocap/a", "t": "/tf_static"}[kind[0]]
    text = definition.replace("Range", kind.split("/")[-1])
    if "Header" in text:
        text += "\n" + "=" * 80 + "\nMSG: std_msgs/Header\nstring frame_id"
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        connection = writer.add_connection(topic, kind, msgdef=text, rihs01="RIHS01_" + "0" * 64)
        writer.write(connection, 1, b"\0\1\0\0" + bytes(4))
    assert not read_whole(tmp_path / "bag", range_topics=PATTERN)

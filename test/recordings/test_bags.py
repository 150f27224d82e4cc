import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from bag_support import (
    PAIRS,
    PATTERN,
    START,
    range_messages,
    remove_definitions,
    typestore,
    write_bag,
)
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from relkin_ros.core.errors import InputError
from relkin_ros.messages import Builder
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.recordings.recording import ReadOptions
from relkin_ros.recordings.salvage_sqlite import scan_sqlite

SETTINGS = Settings(range_topics=PATTERN)
FORMATS = [
    *(("MCAP", compression) for compression in ("NONE", "STORAGE", "FILE", "MESSAGE")),
    *(("SQLITE3", compression) for compression in ("NONE", "FILE", "MESSAGE")),
    *(("ROS1", compression) for compression in ("NONE", "BZ2", "LZ4")),
]


def expected(steps):
    return [(str(a), str(b), a + b + step / 1024) for step in range(steps) for a, b in PAIRS]


def ranges_in(path, settings=SETTINGS, options=None):
    recording = open_recording(path, settings, options)
    ranges = [(each.source, each.target, each.distance) for each in recording.readings()]
    return ranges, " ".join(map(str, recording.health.seen.values()))


def bag_of(tmp_path, steps, storage, compression):
    distribution = "ROS1_NOETIC" if storage == "ROS1" else "ROS2_JAZZY"
    messages = range_messages(range(steps), distribution)
    return write_bag(tmp_path / "bag", messages, storage, compression, typestore(distribution))


@pytest.mark.parametrize(("storage", "compression"), FORMATS)
def test_every_format_opens_as_written_and_as_a_bare_file(tmp_path, storage, compression):
    file = bag_of(tmp_path, 5, storage, compression)
    assert ranges_in(tmp_path / "bag") == (expected(5), "")
    assert ranges_in(file.rename(tmp_path / "run #2?")) == (expected(5), "")


@pytest.mark.parametrize(
    ("storage", "compression"),
    [("MCAP", "NONE"), ("MCAP", "FILE"), ("SQLITE3", "NONE"), ("ROS1", "NONE"), ("ROS1", "LZ4")],
)
def test_a_bag_cut_short_gives_what_it_holds_with_a_warning(tmp_path, storage, compression):
    file = bag_of(tmp_path, 1500, storage, compression)
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    ranges, warnings = ranges_in(tmp_path / "bag")
    assert len(ranges) > 1000 and ranges == expected(1500)[: len(ranges)]
    assert "cut short" in warnings


def test_rows_in_the_log_of_a_killed_recorder_are_read(tmp_path):
    file = bag_of(tmp_path, 1, "SQLITE3", "NONE")
    (tmp_path / "killed").mkdir()
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute(
            "INSERT INTO messages SELECT id + 3, topic_id, timestamp, data FROM messages"
        )
        for suffix in ("", "-wal"):
            shutil.copy(f"{file}{suffix}", tmp_path / "killed")
    assert ranges_in(tmp_path / "killed")[0] == 2 * expected(1)


def test_messages_longer_than_a_page_are_salvaged_whole(tmp_path):
    texts = [typestore().types["std_msgs/msg/String"]("x" * size) for size in (4050, 4100, 20_000)]
    file = write_bag(tmp_path / "bag", [("/text", 1, text) for text in texts], "SQLITE3")
    found = [typestore().deserialize_cdr(data, c.type_name) for _, c, data in scan_sqlite(file)]
    assert found == texts


def test_a_split_bag_is_read_in_time_order_and_a_missing_part_is_named(tmp_path):
    split = tmp_path / "split"
    split.mkdir()
    for part in (9, 10):  # these names sort the other way round
        steps = range(2 * (part - 9), 2 * (part - 8))
        write_bag(tmp_path / f"{part}", range_messages(steps)).rename(split / f"run_{part}.mcap")
    (split / "metadata.yaml").write_text("relative_file_paths:\n- run_9.mcap\n- run_11.mcap\n")
    ranges, warnings = ranges_in(split)
    assert ranges == expected(4)
    assert "run_11.mcap, which is not there" in warnings


@pytest.mark.parametrize(("distribution", "variance"), [("ROS2_HUMBLE", 0), ("ROS2_JAZZY", 0.25)])
def test_either_range_message_is_read_without_its_definition(tmp_path, distribution, variance):
    messages = range_messages(range(2), distribution)
    remove_definitions(
        write_bag(tmp_path / "b", messages, "SQLITE3", types=typestore(distribution))
    )
    assert ranges_in(tmp_path / "b") == (expected(2), "")
    assert next(open_recording(tmp_path / "b", SETTINGS).readings()).variance == variance


def test_a_drivers_definition_is_asked_for_and_then_found(tmp_path):
    texts = {"Peer": "uint8 id\nfloat32 metres", "Scan": "uint8 id\nPeer[] peers"}
    types, folder = get_typestore(Stores.EMPTY), tmp_path / "src" / "radio" / "msg"
    folder.mkdir(parents=True)
    for name, text in texts.items():
        types.register(get_types_from_msg(text, f"radio/msg/{name}"))
        (folder / f"{name}.msg").write_text(text)
    scan = types.types["radio/msg/Scan"](1, [types.types["radio/msg/Peer"](2, 3.5)])
    remove_definitions(write_bag(tmp_path / "b", [("/scan", 1, scan)], "SQLITE3", types=types))
    fields = {"range_field": "peers[].metres", "from_field": "id", "to_field": "peers[].id"}
    settings = Settings(range_topics="/scan", **fields)
    with pytest.raises(InputError, match=r"no definition of radio/msg/Scan.*--msg-path"):
        ranges_in(tmp_path / "b", settings)
    options = ReadOptions(message_folders=(tmp_path / "src",))
    assert ranges_in(tmp_path / "b", settings, options) == ([("1", "2", 3.5)], "")


def test_a_garbled_message_is_skipped_and_named(tmp_path):
    with closing(sqlite3.connect(bag_of(tmp_path, 2, "SQLITE3", "NONE"))) as database, database:
        database.execute("UPDATE messages SET data = x'00010000ff' WHERE id = 1")
    ranges, warnings = ranges_in(tmp_path / "bag")
    assert ranges == expected(2)[1:]
    assert "do not fit sensor_msgs/msg/Range" in warnings


def test_truth_is_found_by_name_or_by_pattern(tmp_path):
    types = typestore().types
    builder = Builder(types.__getitem__)
    pose = types["geometry_msgs/msg/PoseStamped"](
        builder.header(START), builder.pose((1, 2, 3), (0, 0, 0, 1))
    )
    topics = ["/vrpn_client_node/bot1/pose", "/bot2/ground_truth", "/bot3/slam/pose"]
    write_bag(tmp_path / "bag", [(topic, 5, pose) for topic in topics])
    truth = open_recording(tmp_path / "bag", SETTINGS).truth()
    assert list(truth) == ["bot1", "bot2"]
    np.testing.assert_array_equal(truth["bot1"][:, :4], [[START, 1, 2, 3]])
    np.testing.assert_array_equal(truth["bot1"][:, 7:], [[0, 0, 0, 1]])
    options = ReadOptions(truth_topics="/bot{robot}/slam/pose")
    assert list(open_recording(tmp_path / "bag", SETTINGS, options).truth()) == ["3"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("absent", "does not exist"), ("notes.txt", "is not a bag"), ("", "but notes.txt")],
)
def test_what_is_no_recording_is_refused(tmp_path, name, message):
    (tmp_path / "notes.txt").write_text("hello")
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / name, SETTINGS)


@pytest.mark.parametrize(
    ("name", "count"), [("mcap/talker", 20), ("sqlite3/talker", 20), ("mcap/wbag", 6074)]
)
def test_bags_from_rosbag2_itself_open(shared_data, name, count):
    recording = open_recording(shared_data / "rosbag2_fixtures" / name, SETTINGS)
    assert sum(recording.channels.values()) == count
    assert not recording.health.seen

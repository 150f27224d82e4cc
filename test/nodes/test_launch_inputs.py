"""What the launch files make of their arguments, a parameter file and a bag. None needs ROS."""

import sys
from dataclasses import fields
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from relkin_ros.core.errors import SettingsError
from relkin_ros.nodes import launch_parameters
from relkin_ros.nodes.launch_parameters import ParameterFile, file_text, given_values
from relkin_ros.nodes.options import PREFIXES
from relkin_ros.nodes.playback import play_command, topics_to_play
from relkin_ros.pipeline.parameters import checked
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.channel import Channel

ROOT = Path(__file__).resolve().parents[2]
STORED = ROOT / "test" / "data" / "format_1"
DECLARED = launch_parameters.declarations(list(PREFIXES))


@pytest.mark.parametrize(
    ("name", "typed", "expected"),
    [
        *(("origin", robot, robot) for robot in ("08", "12E4", "y", "n", "null", "ü: #1")),
        ("origin", "'08'", "08"),
        ("robots", '["07","08"]', ("07", "08")),
        ("robots", "'07','08'", ("07", "08")),
        *(("imu_topics", empty, "") for empty in ("", " ", "''", '""', "[]", "['']")),
        ("imu_topics", "['/{robot}/a', '/{robot}/b']", "/{robot}/a,/{robot}/b"),
        ("rate", "", 10.0),
    ],
)
def test_an_argument_arrives_as_it_was_meant(name, typed, expected):
    written = yaml.safe_load(file_text({"/**": given_values({name: typed, "wait": "1"}, DECLARED)}))
    assert getattr(Settings(**written["/**"]["ros__parameters"]), name) == expected


def test_a_bad_argument_is_refused_before_any_node_starts():
    with pytest.raises(SettingsError, match=r"sim\.robots must be from 2"):
        given_values({"sim.robots": "1"}, DECLARED)
    with pytest.raises(SettingsError, match="did you mean 'paper'"):
        given_values({"scenario": "papr"}, DECLARED)


def test_each_shown_default_and_choice_is_one_to_type():
    for name, field in DECLARED.items():
        assert checked(name, field, launch_parameters.default_text(field.default)) == field.default
    for field in fields(Settings):
        for choice in field.metadata["choices"] or ():
            assert f"'{choice}'" in launch_parameters.description(field)


def test_a_file_keeps_its_clock_and_ids_and_yields_to_arguments(tmp_path):
    path = tmp_path / "my.yaml"
    path.write_text(
        "flock: {estimator: {ros__parameters: {rate: 5, origin: 010, sim: {robots: 3}}}}\n"
        "camera: {ros__parameters: {use_sim_time: false}}\n"
        "/**: {ros__parameters: {use_sim_time: yes, rate: 20, robots: [010, y], imu_topics: []}}"
    )
    file = ParameterFile(str(path))
    assert [file.stage_values()[name] for name in ("rate", "use_sim_time")] == ["5", "yes"]
    written = yaml.safe_load(file_text(file.without({"rate", "sim.robots"})))
    assert {node: section["ros__parameters"] for node, section in written.items()} == {
        "/flock/estimator": {"origin": "010"},
        "/camera": {"use_sim_time": False},
        "/**": {"use_sim_time": True, "robots": ["010", "y"], "imu_topics": ""},
    }


@pytest.mark.parametrize("text", ["a: [", "- 1", "rate: 5\n/**: {ros__parameters: {wait: 1}}"])
def test_a_broken_file_is_named(tmp_path, text):
    (tmp_path / "my.yaml").write_text(text)
    with pytest.raises(SettingsError, match=r"my\.yaml' is no parameter file"):
        ParameterFile(str(tmp_path / "my.yaml"))


def channels(**topics):
    return {Channel(topic, name) for name, own in topics.items() for topic in own.split()}


RECORDED = {
    "relkin_ros/msg/Edm": "/flock/edm",
    "relkin_ros/msg/Summaries": "/flock/summaries",
    "relkin_ros/msg/RelativeKinematics": "/flock/relative_kinematics /flock/seen_by/a /flock/truth",
    "nav_msgs/msg/Odometry": "/flock/odometry/a /a/odometry/filtered",
    "visualization_msgs/msg/MarkerArray": "/flock/markers",
    "tf2_msgs/msg/TFMessage": "/tf /tf_static",
    "rosgraph_msgs/msg/Clock": "/clock",
    "relkin_ros/msg/Ranges": "/a/ranges",
}


def test_a_bags_own_outputs_are_played_only_where_it_lacks_their_sensors():
    others = {"/a/odometry/filtered", "/a/ranges", "/flock/truth", "/tf_static"}
    whole = channels(**RECORDED, **{"sensor_msgs/msg/Imu": "/a/imu"})
    assert set(topics_to_play(whole, Settings())) == {*others, "/a/imu"}
    assert set(topics_to_play(channels(**RECORDED), Settings())) == {*others, "/flock/summaries"}


def test_the_player_is_told_the_topics_only_if_some_are_left_out():
    plain = play_command(str(STORED / "bag"), "2", {"use_sim_time": "true"})
    assert plain[3:] == [str(STORED / "bag"), "--clock=100", "--rate", "2.0", "--delay", "4"]
    mixed = play_command(str(STORED / "topics.mcap"), "1", {})
    assert "--topics" in mixed and "/relative_kinematics" not in mixed


def test_a_bag_with_its_metadata_is_played_without_rosbags(monkeypatch):
    monkeypatch.setitem(sys.modules, "relkin_ros.recordings.bag", None)
    assert str(STORED / "bag") in play_command(str(STORED / "bag" / "metadata.yaml"), "1", {})
    with pytest.raises(SettingsError, match="needs rosbags"):
        play_command(str(STORED / "topics.mcap"), "1", {})


@pytest.mark.parametrize(
    ("bag", "speed", "answer"),
    [
        ("absent", "1", "does not exist"),
        ("csv", "1", "no ROS 2 bag"),
        ("estimates.mcap", "1", "holds no input"),
        ("bag", "0", "speed must be from"),
    ],
)
def test_what_cannot_be_played_is_refused(bag, speed, answer):
    with pytest.raises(SettingsError, match=answer):
        play_command(str(STORED / bag), speed, {})


def test_the_package_brings_the_plug_in_for_the_bags_that_it_writes():
    needs = {each.text for each in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    storage = yaml.safe_load((STORED / "bag" / "metadata.yaml").read_text())
    assert (
        f"rosbag2_storage_{storage['rosbag2_bagfile_information']['storage_identifier']}" in needs
    )

import shlex

import pytest
from bag_support import PATTERN, START, range_messages, typestore, write_bag

from relkin_ros.cli.main import main
from relkin_ros.messages import Builder
from relkin_ros.pipeline.records import ImuReading
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.channel import Channel
from relkin_ros.recordings.sensor_topics import (
    guess_height_topics,
    guess_imu_topics,
    guess_odometry_topics,
)
from relkin_ros.recordings.topic_guess import guess_range_topics

RANGE, IMU = "sensor_msgs/msg/Range", "sensor_msgs/msg/Imu"
ODOMETRY, POSE = "nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped"


@pytest.mark.parametrize(
    ("type_name", "topics", "robots", "pattern"),
    [
        (RANGE, "/n_1/n_2/d /n_1/n_3/d", "", "/n_{from}/n_{to}/d"),
        (RANGE, "/uav1/to/uav2 /uav2/to/uav3", "uav1", "/{from}/to/{to}"),
        (RANGE, "/uwb/ann_bob /uwb/bob_cy", "", "/uwb/{from}_{to}"),
        (RANGE, "/r1/sonar /r2/sonar", "", None),
        (RANGE, "/px4_1/height /px4_2/height", "", None),
        ("std_msgs/msg/Float64", "/dwm1001/1/2 /dwm1001/2/3", "", "/dwm1001/{from}/{to}"),
        ("std_msgs/msg/Float64", "/r1/motor1 /r2/motor2", "", None),
        ("nlink/msg/LinktrackNodeframe2", "/a/nlink /b/nlink", "", "/*/nlink"),
        ("gtec_msgs/msg/Ranging", "/gtec/ranging", "", "/gtec/ranging"),
    ],
)
def test_range_patterns_are_guessed(type_name, topics, robots, pattern):
    channels = [Channel(topic, type_name) for topic in topics.split()]
    assert guess_range_topics(channels, robots.split()) == pattern


def test_the_imu_pattern_gives_the_ids_that_the_ranges_use():
    channels = [Channel(f"/uav{n}/imu/{end}", IMU) for n in (1, 2) for end in ("data_raw", "data")]
    assert guess_imu_topics(channels, ["1", "2"]) == "/uav{robot}/imu/data"
    assert guess_imu_topics(channels, ["uav1", "uav2"]) == "/{robot}/imu/data"


@pytest.mark.parametrize(
    ("odometry", "poses", "pattern"),
    [
        ("/tb1/odom /tb2/odom", "/tb1/pose /tb2/pose", "/tb{robot}/odom"),
        ("/tb1/odom", "/cf2/pose", "/tb{robot}/odom,/cf{robot}/pose"),
        ("/tb1/odometry/filtered", "", "/tb{robot}/odometry/filtered"),
        ("/odometry/id_1 /swarm/odometry/id_2", "", None),
        ("/vicon/tb1/odom", "/vrpn_client_node/tb2/pose /lab/tb1/pose /tb1/goal_pose", None),
    ],
)
def test_only_a_robots_own_poses_are_guessed_to_be_odometry(odometry, poses, pattern):
    kinds = ((odometry, ODOMETRY), (poses, POSE))
    channels = [Channel(topic, kind) for topics, kind in kinds for topic in topics.split()]
    assert guess_odometry_topics(channels, ["1", "2"], "/lab/{robot}/pose") == pattern


def test_radios_and_bumpers_are_not_guessed_to_be_rangefinders():
    others = "/link/1_2 /n_1/n_2/d /n_2/n_1/d /uav1/uwb /uav2/uwb /uav1/range_front /uav1/sonar"
    ranges = Settings(range_topics="/link/{from}_{to}").range_patterns()
    for more, pattern in (("", None), (" /uav2/tof", "/uav{robot}/tof")):
        channels = [Channel(topic, RANGE) for topic in (others + more).split()]
        assert guess_height_topics(channels, ["1", "2"], ranges) == pattern


def imu_messages(steps):
    builder = Builder(typestore().types.__getitem__)
    for step in steps:
        time = START + step / 10
        for robot in "123":
            reading = ImuReading(time, time, robot, (0.0, 0.0, 9.8), (0.0, 0.0, 0.0, 1.0))
            yield f"/uav{robot}/imu/data", time, builder.imu(reading)


def test_the_command_that_check_prints_works_when_pasted(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bag = tmp_path / "bag"
    write_bag(bag, [*range_messages(range(20)), *imu_messages(range(20))])
    bag = bag.rename(tmp_path / "it's $HOME; a bag")
    assert main(["check", str(bag)]) == 0
    words = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert {str(bag), f"range_topics:={PATTERN}", "imu_topics:=/uav{robot}/imu/data"} < set(words)
    assert main(words[1:]) == 0
    assert "imu aggregator: readings 60" in capsys.readouterr().out


def test_replay_names_the_topics_that_its_patterns_miss(tmp_path, capsys):
    write_bag(tmp_path / "bag", [*range_messages(range(20)), *imu_messages(range(20))])
    replay = ["replay", str(tmp_path / "bag"), "--out", str(tmp_path / "e.csv")]
    assert main(replay) == 1
    assert f"-p 'range_topics:={PATTERN}'" in capsys.readouterr().err
    assert main([*replay, "-p", f"range_topics:={PATTERN}"]) == 0
    assert "imu_topics matches none of the bag's IMU topics" in capsys.readouterr().out


def test_a_bag_without_ranges_is_answered_with_what_it_holds(tmp_path, capsys):
    write_bag(tmp_path / "bag", imu_messages(range(4)))
    assert main(["check", str(tmp_path / "bag")]) == 1
    assert f"/uav*/imu/data (3 topics): {IMU}, 12 messages" in capsys.readouterr().err

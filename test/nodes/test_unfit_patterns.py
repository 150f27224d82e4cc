"""The advice for a topic pattern that fits nothing."""

import re
from dataclasses import replace
from itertools import permutations

import pytest

from relkin_ros.nodes.topic_advice import advise
from relkin_ros.pipeline.sensors.drivers import Drivers
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.channel import Channel

RANGES, IMU = "relkin_ros/msg/Ranges", "sensor_msgs/msg/Imu"
RANGE, ODOMETRY = "sensor_msgs/msg/Range", "nav_msgs/msg/Odometry"


def topics(pattern, type_name, robots=("uav1", "uav2", "uav3")):
    return {Channel(pattern.format(robot), type_name) for robot in robots}


PAIRS = {Channel(f"/uwb/n_{a}/n_{b}/distance", RANGE) for a, b in permutations("123", 2)}
RADIOS = topics("/{}/ranges", RANGES)
OTHERS = topics("/odometry/{}", ODOMETRY) | topics("/{}/battery", "std_msgs/msg/Float32")


@pytest.mark.parametrize(
    ("name", "given", "wanted", "rest"),
    [
        ("range_topics", {}, topics("/{}/uwb", RANGES), set()),
        ("range_topics", {}, PAIRS, topics("/{}/height", RANGE)),
        ("imu_topics", {}, topics("/{}/mavros/imu/data", IMU), RADIOS),
        ("imu_topics", {}, topics("/{}/imu/data", IMU), topics("/{}/uwb", RANGES)),
        ("imu_topics", {"robots": "uav1"}, {Channel("/imu/data", IMU)}, RADIOS),
        (
            "imu_topics",
            {"imu_topics": "/{robot}/imu,/{robot}/ium"},
            topics("/{}/i", IMU, ["uav3"]),
            RADIOS | topics("/{}/imu", IMU, ["uav1"]),
        ),
        (
            "odometry_topics",
            {"odometry_topics": "/{robot}/odom"},
            topics("/{}/vio", ODOMETRY),
            RADIOS,
        ),
        ("height_topics", {"height_topics": "/{robot}/h"}, topics("/{}/lidar", RANGE), RADIOS),
    ],
)
def test_the_advice_names_the_topics_and_a_setting_that_reads_them(name, given, wanted, rest):
    settings, graph = Settings(**given), wanted | rest | OTHERS
    cause, remedy = advise(name, settings, graph)
    assert f"{name} '{getattr(settings, name).split(',')[-1]}'" in cause
    assert all(channel.topic in cause for channel in wanted) and "battery" not in cause
    mended = replace(settings, **{name: re.fullmatch(f"set {name} to '(.*)'", remedy)[1]})

    def read(settings):
        return {each for each in graph if Drivers(settings).decoder(each.topic, each.type_name)}

    assert read(mended) - read(settings) == wanted
    assert advise(name, mended, graph) is None


def test_without_a_usable_topic_the_advice_is_to_start_the_drivers_or_do_without():
    cause, remedy = advise("imu_topics", Settings(), RADIOS | OTHERS)
    assert "no other has a usable type" in cause and "set imu_topics to ''" in remedy
    assert advise("imu_topics", Settings(imu_topics=""), RADIOS) is None
    assert advise("range_topics", Settings(range_topics="/{robot}/ranges,/*/uwb"), RADIOS) is None


def test_topics_whose_names_give_no_ids_are_still_listed():
    cause, remedy = advise("imu_topics", Settings(), RADIOS | {Channel("/imu/data", IMU)})
    assert cause.endswith("usable type: /imu/data") and "{robot}" in remedy

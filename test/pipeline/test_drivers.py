"""Each preset, on serialised messages with the fields that its driver publishes."""

import math

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from relkin_ros import messages
from relkin_ros.pipeline.records import ImuReading, RangeReading
from relkin_ros.pipeline.sensors.drivers import Drivers
from relkin_ros.pipeline.settings import Settings

NODE_FRAME = "uint8 role;uint8 id;uint32 local_time;uint32 system_time;float32 voltage;"
DEFINITIONS = {
    "uwb_ros/msg/RangeStamped": "std_msgs/Header header;float32 range;uint8 from_id;uint8 to_id;"
    "float32 covariance;uint64 tx1",
    "nlink_parser/msg/LinktrackNode2": "uint8 role;uint8 id;float32 dis;float32 fp_rssi",
    "nlink_parser/msg/LinktrackNodeframe3": NODE_FRAME + "LinktrackNode2[] nodes",
    "a_port/msg/LinktrackNodeframe2": NODE_FRAME + "float32[3] pos_3d;"
    "nlink_parser/LinktrackNode2[] nodes",
    "nlink_parser/msg/LinktrackNode5": "uint8 role;uint32 id;float32 dis;float32 fp_rssi",
    "nlink_parser/msg/LinktrackNodeframe5": NODE_FRAME.replace("uint8 id", "uint32 id")
    + "LinktrackNode5[] nodes",
    "gtec_msgs/msg/PozyxRanging": "int32 origin_id;int32 destination_id;int32 range;int32 ts",
    "gtec_ros1/msg/PozyxRanging": "int32 originId;int32 destinationId;int32 range;int32 ts",
    "gtec_msgs/msg/Ranging": "int16 anchor_id;int16 tag_id;int32 range;int32 seq;float64 rss",
    "gtec_ros1/msg/Ranging": "int16 anchorId;int16 tagId;int32 range;int32 seq;float64 rss",
    "px4_msgs/msg/SensorUwb": "uint64 timestamp;uint32 sessionid;uint16 mac;uint16 mac_dest;"
    "uint16 status;float32 distance",
    "own/msg/Scan": "uint64 millis;string me;uint16[] ids;float32[] cm;float32[2] spread",
}
PAIR_TOPICS = {"range_topics": "/uwb/n_{from}/n_{to}/distance"}


@pytest.fixture(scope="module")
def store():
    store, types = get_typestore(Stores.ROS2_JAZZY), {}
    for name, text in DEFINITIONS.items():
        types |= get_types_from_msg(text.replace(";", "\n"), name)
    for name, text in messages.definitions().items():
        types |= get_types_from_msg(text, name)
    store.register(types)
    return store


def make(store, type_name, **values):
    """A message whose other fields are zero."""
    for name, (kind, detail) in store.fielddefs[type_name][1]:
        if name in values:
            continue
        if kind.name == "NAME":
            values[name] = make(store, detail)
        elif kind.name == "BASE":
            values[name] = "" if detail[0] == "string" else 0
        else:
            values[name] = np.zeros(detail[1] if kind.name == "ARRAY" else 0, detail[0][1][0])
    return store.types[type_name](**values)


def header(store):
    stamp = make(store, "builtin_interfaces/msg/Time", sec=7, nanosec=500_000_000)
    return make(store, "std_msgs/msg/Header", stamp=stamp)


def decode(store, message, topic="/r1/ranges", **parameters):
    type_name, drivers = message.__msgtype__, Drivers(Settings(**parameters))
    received = store.deserialize_cdr(store.serialize_cdr(message, type_name), type_name)
    decoder = drivers.decoder(topic, type_name)
    return decoder(received, 9.0) if decoder else None, list(map(str, drivers.health.seen.values()))


def ranges(stamp, *rows):
    return [RangeReading(9.0, stamp, *row) for row in rows], []


@pytest.mark.parametrize(("robot", "source"), [("tag", "tag"), ("", "r1")])
def test_own_message(store, robot, source):
    values = {"robot": robot, "peers": ["b", "c"], "ranges": np.array([1.5, 2.5])}
    message = make(store, "relkin_ros/msg/Ranges", header=header(store), **values)
    assert decode(store, message) == ranges(7.5, (source, "b", 1.5), (source, "c", 2.5))
    message.variances = np.array([0.1, 0.2])
    assert decode(store, message) == ranges(7.5, (source, "b", 1.5, 0.1), (source, "c", 2.5, 0.2))
    message.peers = ["b"]
    readings, (notice,) = decode(store, message)
    assert not readings
    assert "2 ranges" in notice


@pytest.mark.parametrize("release", [Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY])
def test_tiers_range_with_unset_limits(release):
    store = get_typestore(release)
    message = make(store, "sensor_msgs/msg/Range", header=header(store), range=2.5)
    found = decode(store, message, "/uwb/n_1/n_12/distance", **PAIR_TOPICS)
    assert found == ranges(7.5, ("1", "12", 2.5))


def test_a_range_beyond_its_stated_limits_is_invalid(store):
    message = make(store, "sensor_msgs/msg/Range", range=31.0, max_range=30.0, variance=0.25)
    (reading,), _ = decode(store, message, "/uwb/n_1/n_2/distance", **PAIR_TOPICS)
    assert math.isnan(reading.distance)
    assert (reading.stamp, reading.variance) == (None, 0.25)


def test_dwm1001(store):
    pattern = "/dwm1001/tag/{from}/to/anchor/{to}/distance"
    topic = pattern.format_map({"from": "t", "to": "AN0"})
    message = make(store, "std_msgs/msg/Float64", data=2.5)
    assert decode(store, message, topic, range_topics=pattern) == ranges(None, ("t", "AN0", 2.5))


def test_decar(store):
    values = {"header": header(store), "range": 2.5, "from_id": 10, "to_id": 21}
    message = make(store, "uwb_ros/msg/RangeStamped", **values)
    assert decode(store, message) == ranges(7.5, ("10", "21", 2.5))


@pytest.mark.parametrize(
    "type_name", ["nlink_parser/msg/LinktrackNodeframe3", "a_port/msg/LinktrackNodeframe2"]
)
def test_nooploop(store, type_name):
    nodes = [make(store, "nlink_parser/msg/LinktrackNode2", id=i, dis=i + 0.5) for i in (1, 2)]
    message = make(store, type_name, id=0, nodes=nodes)
    assert decode(store, message) == ranges(None, ("0", "1", 1.5), ("0", "2", 2.5))


@pytest.mark.parametrize(
    ("package", "ids"),
    [("gtec_msgs", {"tag_id": 1, "anchor_id": 0}), ("gtec_ros1", {"tagId": 1, "anchorId": 0})],
)
def test_gtec_is_scaled_once(store, package, ids):
    message = make(store, f"{package}/msg/Ranging", range=2500, **ids)
    assert decode(store, message) == ranges(None, ("1", "0", 2.5))
    assert decode(store, message, range_scale=0.001) == ranges(None, ("1", "0", 2500))


def test_nooploop_with_long_ids(store):
    nodes = [make(store, "nlink_parser/msg/LinktrackNode5", id=4_000_000_000, dis=1.5)]
    message = make(store, "nlink_parser/msg/LinktrackNodeframe5", id=70_000, nodes=nodes)
    assert decode(store, message) == ranges(None, ("70000", "4000000000", 1.5))


@pytest.mark.parametrize(
    ("package", "ids"),
    [
        ("gtec_msgs", {"origin_id": 0x6044, "destination_id": 0x6040}),
        ("gtec_ros1", {"originId": 0x6044, "destinationId": 0x6040}),
    ],
)
def test_pozyx(store, package, ids):
    message = make(store, f"{package}/msg/PozyxRanging", range=2500, ts=42_135, **ids)
    assert decode(store, message) == ranges(None, ("24644", "24640", 2.5))


@pytest.mark.parametrize(("status", "distance"), [(0x21, 2.5), (0, 655.35)])
def test_a_range_that_px4_marks_as_failed_is_invalid(store, status, distance):
    message = make(store, "px4_msgs/msg/SensorUwb", mac_dest=2, status=status, distance=distance)
    (reading,), notices = decode(store, message)
    assert math.isnan(reading.distance) and not notices


def test_px4(store):
    values = {"timestamp": 7_500_000, "mac": 1, "mac_dest": 2, "distance": 2.5}
    message = make(store, "px4_msgs/msg/SensorUwb", **values)
    assert decode(store, message, range_driver="px4") == ranges(7.5, ("1", "2", 2.5))


def test_any_message_by_field_paths(store):
    lists = {"ids": np.array([4, 5], "uint16"), "cm": np.array([150, 250], "float32")}
    message = make(store, "own/msg/Scan", millis=7500, me="a", **lists)
    message.spread[1] = 4
    fields = {"range_field": "cm[]", "from_field": "me", "to_field": "ids"}
    fields |= {"variance_field": "spread[1]", "stamp_field": "millis", "stamp_scale": 1e-3}
    assert decode(store, message, **fields) == ranges(7.5, ("a", "4", 150, 4), ("a", "5", 250, 4))


@pytest.mark.parametrize(
    ("type_name", "parameters", "words"),
    [
        ("own/msg/Scan", {}, "no preset for own/msg/Scan"),
        ("own/msg/Scan", {"range_field": "mm", "to_field": "ids"}, "fields are: millis, me, ids"),
        ("std_msgs/msg/Float64", {}, "both ids"),
    ],
)
def test_an_unreadable_topic_is_named(store, type_name, parameters, words):
    readings, (notice,) = decode(store, make(store, type_name), **parameters)
    assert not readings
    assert "/r1/ranges" in notice
    assert words in notice


@pytest.mark.parametrize(
    ("pattern", "topic", "ids"),
    [
        ("/{robot}/ranges", "/a/b/ranges", None),
        ("/{robot}/ranges", "a/ranges", {"robot": "a"}),
        ("{robot}/ranges", "/fleet/a/ranges", {"robot": "a"}),
        ("/x, /*/d_{from}_{to}", "/uwb/d_1_2", {"from": "1", "to": "2"}),
        ("/{robot}/{robot}.r", "/a/b.r", None),
    ],
)
def test_topic_patterns(pattern, topic, ids):
    assert Settings(range_topics=pattern).range_patterns().match(topic) == ids


def test_imu(store):
    message = make(store, "sensor_msgs/msg/Imu", header=header(store))
    message.linear_acceleration.z, message.orientation.w = 9.8, 1.0
    message.orientation_covariance[0] = 1e308
    full = ImuReading(9.0, 7.5, "r1", (0, 0, 9.8), (0, 0, 0, 1), (0, 0, 0))
    assert decode(store, message, "/r1/imu") == ([full], [])
    assert decode(store, message, "/imu", imu_topics="/imu", robots="r1") == ([full], [])
    assert "whose IMU" in decode(store, message, "/imu", imu_topics="/imu")[1][0]
    message.orientation_covariance[0] = message.angular_velocity_covariance[0] = -1
    bare = full._replace(orientation=None, angular_velocity=None)
    assert decode(store, message, "/r1/imu") == ([bare], [])

"""Odometry, rangefinders, mounts and PX4, from their messages to readings."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import formats
from relkin_ros.aid_messages import AidBuilder
from relkin_ros.core.errors import SettingsError
from relkin_ros.messages import Builder
from relkin_ros.pipeline.records import HeightReading, ImuReading, OdometryReading
from relkin_ros.pipeline.sensors.drivers import Drivers
from relkin_ros.pipeline.sensors.mounts import parse_mounts
from relkin_ros.pipeline.settings import Settings

STORE = formats.typestore()
BUILDER = Builder(STORE.types.__getitem__)
AIDS = {"odometry_topics": "/{robot}/odom", "height_topics": "/{robot}/height"}
PX4 = dict.fromkeys(("imu_topics", "odometry_topics"), "/{robot}/fmu/out/*")
POSE = OdometryReading(9.0, 7.5, "a", (1.0, 2.0, 3.0), (0.0, 0.0, 0.6, 0.8))
IMU = BUILDER.imu(ImuReading(9.0, 7.5, "a", (0.0, 0.0, 9.8)))
ROLLED, YAWED = Rotation.from_euler("x", 1.0), Rotation.from_euler("z", 0.5)


def read(drivers, topic, message):
    return drivers.decoder(topic, message.__msgtype__)(message, 9.0)


def px4(drivers, name, time=7.5, **values):
    return read(drivers, "/a/fmu/out/any", formats.px4_message(STORE, name, time, **values))


def yaw_of(reading):
    return Rotation.from_quat(reading.orientation).as_euler("xyz")[2]


def test_odometry_and_poses():
    drivers, message = Drivers(Settings(**AIDS)), AidBuilder(BUILDER).odometry(POSE)
    message.twist.twist.linear.x, message.twist.twist.angular.z = 0.5, 0.25
    assert read(drivers, "/a/odom", message) == [POSE._replace(twist=((0.5, 0, 0), (0, 0, 0.25)))]
    stamped = STORE.types["geometry_msgs/msg/PoseStamped"](message.header, message.pose.pose)
    assert read(drivers, "/a/odom", stamped) == [POSE]
    assert Drivers(Settings()).decoder("/a/odom", message.__msgtype__) is None
    assert drivers.decoder("/a/odom", IMU.__msgtype__) is None
    assert "check odometry_topics" in str(*drivers.health.seen.values())


def test_a_rangefinder_is_no_radio_and_keeps_to_its_limits():
    drivers = Drivers(Settings(**AIDS, range_topics="/{from}/{to}"))
    expected = HeightReading(9.0, 7.5, "a", 2.0, (0.0, 0.0, -1.0))
    message = AidBuilder(BUILDER).range(expected)
    assert read(drivers, "/a/height", message) == [expected]
    assert drivers.range_decoder("/a/height", message.__msgtype__) is None
    for message.min_range, message.max_range in [(2.5, 4.0), (0.1, 1.5)]:
        assert math.isnan(read(drivers, "/a/height", message)[0].height)


@pytest.mark.parametrize(
    ("topic", "links", "expected"),
    [
        ("/tf_static", [("a/base_link", "arm", YAWED), ("arm", "IMU", ROLLED)], YAWED * ROLLED),
        ("/a/tf_static", [("/plate", "IMU", ROLLED), ("map", "plate", YAWED)], ROLLED),
        ("/tf_static", [("IMU", "a/base_link", ROLLED)], ROLLED.inv()),
        ("/tf_static", [("IMU", "arm", YAWED), ("arm", "IMU", YAWED.inv())], None),
        ("/b/tf_static", [("a/base_link", "IMU", ROLLED)], None),
        ("/tf_static", [("a/base_link", "laser", ROLLED)], None),
    ],
    ids=["chain", "below a map", "inverted", "loop", "another robot's", "absent"],
)
def test_mounts_from_static_transforms(topic, links, expected):
    drivers = Drivers(Settings())
    named = [[name.replace("IMU", "a/imu_link") for name in link[:2]] + [link[2]] for link in links]
    drivers.frames.add(topic, formats.static_transforms(BUILDER, named))
    mount = read(drivers, "/a/imu", IMU)[0].mount
    if expected is None:
        assert mount is None
    else:
        assert (Rotation.from_quat(mount) * expected.inv()).magnitude() < 1e-9


def test_the_body_is_the_odometrys_child_frame():
    drivers, odometry = Drivers(Settings(**AIDS)), AidBuilder(BUILDER).odometry(POSE)
    links = [
        ("a/base_link", "a/imu_link", ROLLED),
        ("a/base_link", "a/height_link", formats.DOWNWARD),
        ("a/base_link", "camera", ROLLED),
    ]
    drivers.frames.add("/tf_static", formats.static_transforms(BUILDER, links))
    odometry.child_frame_id = "camera"
    read(drivers, "/a/odom", odometry)
    assert read(drivers, "/a/imu", IMU)[0].mount == pytest.approx((0, 0, 0, 1))
    slant = AidBuilder(BUILDER).range(HeightReading(9.0, 7.5, "a", 2.0))
    assert read(drivers, "/a/height", slant)[0].beam == pytest.approx(
        (0, -math.sin(1), -math.cos(1))
    )


def test_imu_mounts_are_roll_pitch_and_yaw():
    expected = pytest.approx(tuple(Rotation.from_euler("xyz", [0.1, 0.2, 0.3]).as_quat()))
    for entry, robot in [("a = 0.1 0.2 0.3", "a"), ("*=0.1 0.2 0.3", "*"), ("0.1 0.2 0.3", "*")]:
        assert parse_mounts([entry]) == {robot: expected}
    for entries, words in [("a=1 2", "form"), ("a=90 0 0", "radians"), ("0 0 0,*=0 0 1", "twice")]:
        with pytest.raises(SettingsError, match=words):
            Settings(imu_mounts=entries)


def test_a_px4_drone_that_flies_north_and_turns_right():
    drivers, north = Drivers(Settings(**PX4)), (1, 0, 0, 0)
    values = {"accelerometer_m_s2": (1, 0, -9), "gyro_rad": (0, 0, 0.5)}
    (raw,) = px4(drivers, "SensorCombined", **values)
    assert raw == ImuReading(9.0, 7.5, "a", (1, 0, 9), None, (0, 0, -0.5))
    assert px4(drivers, "VehicleAttitude", 7.51, timestamp_sample=7_500_000, q=north) == []
    assert yaw_of(*px4(drivers, "SensorCombined", 7.6, **values)) == pytest.approx(
        math.pi / 2 - 0.05
    )
    assert px4(drivers, "SensorCombined", 8.1, **values)[0].orientation is None
    assert px4(drivers, "SensorCombined", accelerometer_timestamp_relative=2**31 - 1) == []

    east = (math.sqrt(0.5), 0, 0, math.sqrt(0.5))
    values = {"pose_frame": 1, "position": (1, 2, -3), "q": east, "angular_velocity": (0, 0, 0.5)}
    for frame, velocity in [(1, (2, 0, -1)), (3, (0, -2, -1))]:
        (pose,) = px4(
            drivers,
            "VehicleOdometry",
            velocity_frame=frame,
            velocity=velocity,
            reset_counter=4,
            **values,
        )
        assert (pose.position, pose.resets, yaw_of(pose)) == ((2, 1, 3), 4, pytest.approx(0))
        np.testing.assert_allclose(pose.twist, [(0, 2, 1), (0, 0, -0.5)], atol=1e-6)
    assert drivers.decoder("/a/fmu/out/battery_status", "px4_msgs/msg/BatteryStatus") is None
    assert not drivers.health.seen


@pytest.mark.parametrize(("heading", "let_through"), [("shared", 0.1), ("unknown", 0.0)])
def test_a_reset_of_px4s_heading_is_no_turn(heading, let_through):
    drivers, yaws = Drivers(Settings(**PX4, imu_heading=heading)), []
    for step in range(21):
        half = 0.4 * bool(step)
        q = (math.cos(half), 0, 0, math.sin(half))
        px4(drivers, "VehicleAttitude", 1 + step / 10, q=q, quat_reset_counter=bool(step))
        yaws.append(yaw_of(*px4(drivers, "SensorCombined", 1.01 + step / 10)))
    assert np.diff(yaws) == pytest.approx(-let_through / 20, abs=1e-6)


def test_an_older_px4s_odometry_is_named():
    drivers, old = Drivers(Settings(**PX4)), formats.px4_message(STORE, "SensorUwb", 7.5)
    assert drivers.decoder("/a/fmu/out/odometry", "px4_msgs/msg/VehicleOdometry")(old, 9.0) == []
    assert "check the version" in str(*drivers.health.seen.values())

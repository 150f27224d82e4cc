import struct

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from live_support import BUILDER
from nav_msgs.msg import Odometry
from rclpy.serialization import serialize_message
from relkin_ros.msg import Ranges
from sensor_msgs.msg import Imu, Range

from relkin_ros.aid_messages import AidBuilder
from relkin_ros.core.errors import InputError
from relkin_ros.nodes.unpacking import unpack
from relkin_ros.pipeline.records import ImuReading, OdometryReading
from relkin_ros.pipeline.sensors.drivers import IMU_TYPE, Drivers
from relkin_ros.pipeline.settings import Settings

FULL = ImuReading(5.0, 4.25, "a", (1.0, 2.0, 3.0), (0.1, 0.2, 0.3, 0.4), (4.0, 5.0, 6.0))


@pytest.mark.parametrize("reading", [FULL, FULL._replace(orientation=None, angular_velocity=None)])
def test_every_length_of_frame_id_gives_the_reading(reading):
    decode, message = Drivers(Settings()).decoder("/a/imu", IMU_TYPE), BUILDER.imu(reading)
    for length in range(20):
        message.header.frame_id = "x" * length
        assert decode(unpack(serialize_message(message), Imu), 5.0) == [reading]


def test_odometry_is_read_as_rclpy_wrote_it():
    aids, topic = AidBuilder(BUILDER), "/a/odom"
    aids.odometry(OdometryReading(4.0, 4.0, "a", (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)))
    message = aids.odometry(OdometryReading(5.0, 4.25, "a", (1.0, 2.0, 3.0), (0.1, 0.5, 0.5, 0.7)))
    decode = Drivers(Settings(odometry_topics="/{robot}/odom")).decoder(topic, "nav_msgs/Odometry")
    for first in range(9):
        for second in range(9):
            message.header.frame_id, message.child_frame_id = "f" * first, "c" * second
            fields = unpack(serialize_message(message), Odometry)
            assert decode(fields, 5.0) == decode(message, 5.0) != []
            assert fields.child_frame_id == message.child_frame_id


@pytest.mark.parametrize("variances", [True, False])
def test_ranges_are_read_as_rclpy_wrote_them(variances):
    for length in range(9):
        for count in range(4):
            peers, values = ["é" * n + "p" * length for n in range(count)], [1.5, 2.5, 3.5][:count]
            message = Ranges(header=BUILDER.header(4.25, "f" * length), robot="r" * (8 - length))
            message.peers, message.ranges, message.variances = peers, values, values * variances
            header, *fields = unpack(serialize_message(message), Ranges)
            assert header == ((4, 250_000_000), message.header.frame_id)
            assert fields == [message.robot, peers, values, values * variances]


@pytest.mark.parametrize("cls", [Imu, Odometry, Range, Ranges])
def test_a_truncated_message_is_refused(cls):
    with pytest.raises(InputError, match="does not fit"):
        unpack(serialize_message(cls())[:20], cls)


def test_a_range_is_read_as_rclpy_wrote_it():
    values = {"radiation_type": 1, "field_of_view": 0.5, "min_range": 0.25, "max_range": 9.0}
    for length in range(9):
        message = Range(header=BUILDER.header(4.25, "f" * length), range=2.5, **values)
        fields = unpack(serialize_message(message), Range)
        assert fields == (((4, 250_000_000), "f" * length), *values.values(), 2.5, 0.0)


def test_a_range_is_read_with_or_without_its_variance():
    humble = b"\0\1\0\0" + struct.pack("<iII2s2xffff", 7, 0, 1, b"\0\0", 0.0, 0.0, 9.0, 2.5)
    for data, variance in [(humble, 0.0), (humble + struct.pack("<f", 0.25), 0.25)]:
        message = unpack(data, Range)
        assert (message.header.stamp.sec, message.range) == (7, 2.5)
        assert getattr(message, "variance", variance) == variance

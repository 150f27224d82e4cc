import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from live_support import BUILDER
from rclpy.serialization import serialize_message

from relkin_ros.core.errors import InputError
from relkin_ros.nodes.raw_imu import unpack_imu
from relkin_ros.pipeline.drivers import IMU_TYPE, Drivers
from relkin_ros.pipeline.records import ImuReading
from relkin_ros.pipeline.settings import Settings

FULL = ImuReading(5.0, 4.25, "a", (1.0, 2.0, 3.0), (0.1, 0.2, 0.3, 0.4), (4.0, 5.0, 6.0))


@pytest.mark.parametrize("reading", [FULL, FULL._replace(orientation=None, angular_velocity=None)])
def test_every_length_of_frame_id_gives_the_reading(reading):
    decode, message = Drivers(Settings()).decoder("/a/imu", IMU_TYPE), BUILDER.imu(reading)
    for length in range(20):
        message.header.frame_id = "x" * length
        assert decode(unpack_imu(serialize_message(message)), 5.0) == [reading]


def test_a_truncated_message_is_refused():
    with pytest.raises(InputError, match="too few"):
        unpack_imu(serialize_message(BUILDER.imu(FULL))[:100])

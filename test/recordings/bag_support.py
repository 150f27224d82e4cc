"""Small bags of ranges between robots 1, 2 and 3, written by `rosbags`."""

import sqlite3
from contextlib import closing
from functools import cache

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from relkin_ros.messages import Builder

PATTERN = "/uwb/n_{from}/n_{to}/range"
PAIRS = [(1, 2), (1, 3), (2, 3)]
START = 1000


@cache
def typestore(distribution="ROS2_JAZZY"):
    return get_typestore(Stores[distribution])


def range_messages(steps, distribution="ROS2_JAZZY"):
    """(topic, time, message) at 10 Hz. The distance grows by 1/1024 m a step."""
    types = typestore(distribution).types
    extra = {"variance": 0.25} if distribution == "ROS2_JAZZY" else {}
    for step in steps:
        time = START + step / 10
        header = Builder(typestore().types.__getitem__).header(time)
        if distribution == "ROS1_NOETIC":
            header = types["std_msgs/msg/Header"](step, header.stamp, "")
        for first, second in PAIRS:
            distance = first + second + step / 1024
            message = types["sensor_msgs/msg/Range"](header, 0, 0.0, 0.0, 0.0, distance, **extra)
            yield f"/uwb/n_{first}/n_{second}/range", time, message


def write_bag(path, messages, storage="MCAP", compression="NONE", types=None):
    """Returns the file that holds the messages."""
    types = types or typestore()
    if storage == "ROS1":
        writer, serialize = rosbag1.Writer(path), types.serialize_ros1
        if compression != "NONE":
            writer.set_compression(writer.CompressionFormat[compression])
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        serialize = types.serialize_cdr
    with writer:
        connections = {}
        for topic, time, message in messages:
            name = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=types)
            writer.write(connections[topic], round(time * 1e9), serialize(message, name))
    return path if path.is_file() else next(path.glob(f"{path.name}.*"))


def remove_definitions(database_file):
    """As Humble records a bag."""
    with closing(sqlite3.connect(database_file)) as database, database:
        database.execute("DELETE FROM message_definitions")

"""One simulated run as CSV, as a bag of standard messages, and as a bag of PX4's.

Each writer takes a path and a fresh simulation, and returns the parameters that read it back.
None writes the truth: ask the simulation for it. All share its clock, which starts at 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore
from scipy.spatial.transform import Rotation

from relkin_ros import messages
from relkin_ros.aid_messages import AidBuilder
from relkin_ros.pipeline.records import HeightReading, ImuReading, OdometryReading, RangeReading
from relkin_ros.recordings.csv_writer import writing_csv
from relkin_ros.simulation.swarm import Simulation

Parameters = dict[str, Any]
Messages = Iterator[tuple[str, float, Any]]  # a topic, a time and a message

SIDEWAYS = Rotation.from_euler("xyz", [90, 0, 90], degrees=True)  # the IMUs' axes to the body's
DOWNWARD = Rotation.from_euler("y", 90, degrees=True)  # likewise, the rangefinders'
# With these written out here, a slip in the package's own conversions cannot cancel.
TO_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
TO_FRD = np.diag([1.0, -1, -1])
NED_FRAME = 1

# The fields of PX4 1.15's messages. SensorUwb has only those that are read.
PX4_FIELDS = {
    "SensorCombined": "uint64 timestamp;float32[3] gyro_rad;uint32 gyro_integral_dt;"
    "int32 accelerometer_timestamp_relative;float32[3] accelerometer_m_s2;"
    "uint32 accelerometer_integral_dt;uint8 accelerometer_clipping;uint8 gyro_clipping;"
    "uint8 accel_calibration_count;uint8 gyro_calibration_count",
    "VehicleAttitude": "uint64 timestamp;uint64 timestamp_sample;float32[4] q;"
    "float32[4] delta_q_reset;uint8 quat_reset_counter",
    "VehicleOdometry": "uint64 timestamp;uint64 timestamp_sample;uint8 pose_frame;"
    "float32[3] position;float32[4] q;uint8 velocity_frame;float32[3] velocity;"
    "float32[3] angular_velocity;float32[3] position_variance;float32[3] orientation_variance;"
    "float32[3] velocity_variance;uint8 reset_counter;int8 quality",
    "SensorUwb": "uint64 timestamp;uint16 mac;uint16 mac_dest;uint16 status;float32 distance",
}


def write_csv(path: Path, simulation: Simulation) -> Parameters:
    with writing_csv(path) as writer:
        for reading in simulation.readings():
            writer.add_reading(reading)
    return simulation.scenario.parameters


def write_standard_bag(path: Path, simulation: Simulation) -> Parameters:
    """The IMUs are raw and lie on their sides, which only /tf_static tells."""
    store = typestore()
    _write(path, store, standard_messages(simulation, messages.Builder(store.types.__getitem__)))
    return simulation.scenario.parameters


def write_px4_bag(path: Path, simulation: Simulation) -> Parameters:
    """Attitudes come at half the IMUs' rate. Heights are `Range`s, as PX4 sends none."""
    store = typestore()
    _write(path, store, _px4_messages(simulation, store))
    out = "/{robot}/fmu/out"
    return simulation.scenario.parameters | {
        "range_topics": f"{out}/sensor_uwb",
        "radios": [f"{index}={robot}" for index, robot in enumerate(simulation.robots)],
        "imu_topics": f"{out}/sensor_combined,{out}/vehicle_attitude",
        "odometry_topics": f"{out}/vehicle_odometry" * simulation.scenario.odometry,
    }


WRITERS: dict[str, Callable[[Path, Simulation], Parameters]] = {
    "CSV": write_csv,
    "standard bag": write_standard_bag,
    "PX4 bag": write_px4_bag,
}


def typestore() -> Typestore:
    """Jazzy's messages, this package's and PX4's."""
    store = get_typestore(Stores.ROS2_JAZZY)
    px4 = {f"px4_msgs/msg/{name}": text.replace(";", "\n") for name, text in PX4_FIELDS.items()}
    for name, text in (messages.definitions() | px4).items():
        store.register(get_types_from_msg(text, name))
    return store


def px4_message(store: Typestore, name: str, time: float, **values: Any) -> Any:
    """The fields that are not given are zero."""
    fields: dict[str, Any] = {}
    values = dict.fromkeys(("timestamp", "timestamp_sample"), round(time * 1e6)) | values
    for field in PX4_FIELDS[name].split(";"):
        kind, key = field.split()
        fields[key] = values.get(key, 0)
        if kind.endswith("]"):
            fields[key] = np.full(int(kind[-2]), fields[key], np.float32)
    return store.types[f"px4_msgs/msg/{name}"](**fields)


def static_transforms(builder: messages.Builder, links: list[tuple[str, str, Rotation]]) -> Any:
    """Each link is a parent, a child, and the rotation from the child's axes to the parent's."""
    transforms = [
        builder.lookup("geometry_msgs/msg/TransformStamped")(
            header=builder.header(0.0, parent),
            child_frame_id=child,
            transform=builder.lookup("geometry_msgs/msg/Transform")(
                translation=builder.vector((0, 0, 0)), rotation=builder.quaternion(turn.as_quat())
            ),
        )
        for parent, child, turn in links
    ]
    return builder.lookup("tf2_msgs/msg/TFMessage")(transforms=transforms)


def standard_messages(simulation: Simulation, builder: messages.Builder) -> Messages:
    links = [
        (f"{robot}/base_link", f"{robot}/{sensor}_link", turn)
        for robot in simulation.robots
        for sensor, turn in (("imu", SIDEWAYS), ("height", DOWNWARD))
    ]
    yield "/tf_static", 0.0, static_transforms(builder, links)
    aids, to_body = AidBuilder(builder), SIDEWAYS.as_matrix()
    for reading in simulation.readings(slanted=True):
        time = reading.arrival
        if isinstance(reading, RangeReading):
            yield f"/{reading.source}/ranges", time, builder.ranges([reading])
        elif isinstance(reading, ImuReading):
            force, rate = np.array([reading.specific_force, reading.angular_velocity]) @ to_body
            raw = ImuReading(time, time, reading.robot, tuple(force), None, tuple(rate))
            yield f"/{reading.robot}/imu", time, builder.imu(raw)
        elif isinstance(reading, OdometryReading):
            yield f"/{reading.robot}/odom", time, aids.odometry(reading)
        else:
            yield f"/{reading.robot}/height", time, aids.range(reading)


def _px4_messages(simulation: Simulation, store: Typestore) -> Messages:
    aids = AidBuilder(messages.Builder(store.types.__getitem__))
    samples = dict.fromkeys(simulation.robots, 0)
    for reading in simulation.readings(slanted=True):
        time = reading.arrival
        if isinstance(reading, HeightReading):
            yield f"/{reading.robot}/height", time, aids.range(reading)
            continue
        out = f"/{reading[2]}/fmu/out"
        if isinstance(reading, RangeReading):
            mac, other = map(simulation.robots.index, (reading.source, reading.target))
            values: Parameters = {"mac": mac, "mac_dest": other, "distance": reading.distance}
            yield f"{out}/sensor_uwb", time, px4_message(store, "SensorUwb", time, **values)
        elif isinstance(reading, ImuReading):
            samples[reading.robot] += 1
            if reading.orientation and samples[reading.robot] % 2:
                message = px4_message(store, "VehicleAttitude", time, q=px4_q(reading.orientation))
                yield f"{out}/vehicle_attitude", time, message
            force, rate = np.array([reading.specific_force, reading.angular_velocity]) @ TO_FRD
            values = {"accelerometer_m_s2": force, "gyro_rad": rate}
            message = px4_message(store, "SensorCombined", time, **values)
            yield f"{out}/sensor_combined", time, message
        else:
            values = {"position": TO_NED @ reading.position, "q": px4_q(reading.orientation)}
            values |= dict.fromkeys(("velocity", "angular_velocity"), math.nan)
            message = px4_message(store, "VehicleOdometry", time, pose_frame=NED_FRAME, **values)
            yield f"{out}/vehicle_odometry", time, message


def px4_q(orientation: tuple[float, ...]) -> Any:
    """As w, x, y, z, from a forward-right-down body to north-east-down."""
    matrix = TO_NED @ Rotation.from_quat(orientation).as_matrix() @ TO_FRD
    return np.roll(Rotation.from_matrix(matrix).as_quat(), 1)


def _write(path: Path, store: Typestore, stream: Messages) -> None:
    connections = {}
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        for topic, time, message in stream:
            name = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, name, typestore=store)
            writer.write(connections[topic], round(time * 1e9), store.serialize_cdr(message, name))

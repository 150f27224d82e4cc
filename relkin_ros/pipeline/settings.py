"""Every parameter of the pipeline, declared once."""

from __future__ import annotations

import math
from dataclasses import dataclass

from relkin_ros.core.errors import SettingsError
from relkin_ros.pipeline import limits
from relkin_ros.pipeline.parameters import nearest_hint, parameter, validate
from relkin_ros.pipeline.sensors.field_paths import FieldPath
from relkin_ros.pipeline.sensors.mounts import parse_mounts
from relkin_ros.pipeline.sensors.presets import PRESETS
from relkin_ros.pipeline.sensors.radios import parse_radios
from relkin_ros.pipeline.sensors.topics import TopicPatterns

# A double holds today's Unix time to 0.2 microseconds.
STAMP_RESOLUTION = 1e-6
OWN_TOPICS = ("imu_topics", "odometry_topics", "height_topics")  # of a robot's own sensors


@dataclass(frozen=True)
class Settings:
    method: str = parameter(
        "fused",
        "The estimator: the fused filter, or one of the paper's closed forms.",
        choices=("fused", "algorithm2", "algorithm1"),
    )
    dimension: int = parameter(3, "2 for robots on a plane, otherwise 3.", choices=(2, 3))
    window_size: int = parameter(
        20, "K, the epochs in the sliding window.", limits=(2, limits.MAX_WINDOW)
    )
    rate: float = parameter(
        10.0, "Epochs a second. Give every node the same value.", limits=(0.1, 200.0)
    )
    robots: tuple[str, ...] = parameter((), "The ids to accept. Empty: all that are heard.")
    origin: str = parameter("", "The robot that estimates are relative to. Empty: the centroid.")
    neighbourhood: int = parameter(
        0,
        "Estimate only origin and this many of the robots nearest to it. 0: all.",
        limits=(0, limits.MAX_ROBOTS - 1),
    )
    imu_heading: str = parameter(
        "shared",
        "Whether the IMUs share a yaw reference. Without magnetometers it is unknown.",
        choices=("shared", "unknown"),
    )
    range_std: float = parameter(0.1, "Starting value of range noise, in m.", limits=(1e-6, 100.0))
    accel_std: float = parameter(
        0.05, "Starting value of one accelerometer sample's noise, in m/s^2.", limits=(1e-6, 100.0)
    )
    wait: float = parameter(0.1, "Seconds that an epoch waits for late data.", limits=(0.0, 5.0))
    lost_after: float = parameter(
        2.0, "Seconds without ranges after which a robot is lost.", limits=(0.1, 3600.0)
    )
    prediction_rate: float = parameter(
        0.0, "Estimates a second predicted to the present. 0: none.", limits=(0.0, 1000.0)
    )
    prediction_jerk: float = parameter(
        3.0, "The unknown jerk that widens predicted covariances, in m/s^3.", limits=(0.0, 1e3)
    )
    accel_repeats: int = parameter(
        0, "Earlier epochs repeated in each IMU summary, against packet loss.", limits=(0, 20)
    )
    frame_id: str = parameter("swarm", "The frame that published estimates name in their headers.")
    queue_depth: int = parameter(
        1000, "Messages that each subscription may queue.", limits=(1, limits.MAX_QUEUE_DEPTH)
    )

    range_topics: str = parameter(
        "/{robot}/ranges",
        "Patterns of the range topics, with {robot}, {from}, {to} or *, separated by commas.",
    )
    range_driver: str = parameter(
        "auto",
        "The preset for reading range messages. auto: chosen by the message's type.",
        choices=("auto", *PRESETS),
    )
    range_field: str = parameter("", "Path to the range, such as nodes[].dis. Empty: the preset.")
    from_field: str = parameter("", "Path to the measuring radio's id. Empty: topic or preset.")
    to_field: str = parameter("", "Path to the answering radio's id. Empty: topic or preset.")
    variance_field: str = parameter("", "Path to the range's variance. Empty: the preset.")
    stamp_field: str = parameter("", "Path to the stamp. Empty: the preset, or header.stamp.")
    stamp_scale: float = parameter(
        1.0, "Seconds per unit of a stamp_field that is a plain number.", limits=(1e-12, 1e3)
    )
    range_scale: float = parameter(
        1.0, "Metres per unit of range: 0.001 for millimetres.", limits=(1e-9, 1e3)
    )
    max_range: float = parameter(
        0.0,
        "Longer ranges are dropped, in m. 0: ten times the swarm's usual range, at least 300 m.",
        limits=(0.0, limits.MAX_RANGE),
    )
    radios: tuple[str, ...] = parameter(
        (), "Entries RADIO=ROBOT, or RADIO=ROBOT@X Y Z with the antenna's offset from the IMU in m."
    )

    imu_topics: str = parameter(
        "/{robot}/imu", "Patterns of the IMU topics, with {robot} or *. Empty: no IMUs."
    )
    accel_scale: float = parameter(
        1.0, "m/s^2 per unit of acceleration: 9.80665 for g.", limits=(-1e3, 1e3)
    )
    gyro_scale: float = parameter(
        1.0, "rad/s per unit of angular velocity: 0.0174533 for degrees.", limits=(-1e3, 1e3)
    )
    imu_reference: str = parameter(
        "enu", "The frame that the IMUs' orientations refer to.", choices=("enu", "ned")
    )
    gravity: float = parameter(9.80665, "Local gravity, in m/s^2.", limits=(0.0, 30.0))
    imu_gravity: str = parameter(
        "auto",
        "Whether the accelerations still hold gravity. auto: found for each robot.",
        choices=("auto", "included", "removed"),
    )
    imu_mounts: tuple[str, ...] = parameter(
        (), "Entries ROBOT=ROLL PITCH YAW in rad, or *=... for all, where /tf_static does not say."
    )

    odometry_topics: str = parameter(
        "", "Patterns of the odometry topics, with {robot} or *. Empty: no odometry."
    )
    odometry_source: str = parameter(
        "pose", "The part of an odometry message that is used.", choices=("pose", "twist")
    )
    height_topics: str = parameter(
        "", "Patterns of the downward rangefinders' topics, with {robot} or *. Empty: none."
    )

    def __post_init__(self) -> None:
        for name in ("range_topics", *OWN_TOPICS):
            if isinstance(patterns := getattr(self, name), list | tuple):
                object.__setattr__(self, name, ",".join(map(str, patterns)))
        validate(self)
        object.__setattr__(self, "robots", tuple(dict.fromkeys(self.robots)))
        if self.neighbourhood and not self.origin:
            raise SettingsError("neighbourhood needs origin: the robot whose neighbours they are")
        if len(self.robots) > limits.MAX_ROBOTS and not self.neighbourhood:
            raise SettingsError(
                f"robots lists more than the limit of {limits.MAX_ROBOTS}; "
                "set origin and neighbourhood for a larger swarm"
            )
        for robot in (*self.robots, self.origin):
            if len(robot) > limits.MAX_ID_LENGTH:
                raise SettingsError(f"the id {robot!r} is over {limits.MAX_ID_LENGTH} characters")
        if self.origin and self.robots and self.origin not in self.robots:
            hint = nearest_hint(self.origin, self.robots)
            raise SettingsError(f"origin {self.origin!r} is not among robots{hint}")
        for name in ("accel_scale", "gyro_scale"):
            if getattr(self, name) == 0:
                raise SettingsError(f"{name} must not be 0")
        for name in ("range_field", "from_field", "to_field", "variance_field", "stamp_field"):
            if getattr(self, name):
                FieldPath(name, getattr(self, name))
        parse_radios(self.radios)
        parse_mounts(self.imu_mounts)
        self.range_patterns()
        for name in OWN_TOPICS:
            self.own_patterns(name)

    @property
    def has_own_sensors(self) -> bool:
        return any(getattr(self, name) for name in OWN_TOPICS)

    @property
    def period(self) -> float:
        return 1.0 / self.rate

    def epoch_of(self, time: float) -> int:
        """The k for which `time` lies in ((k - 1) / rate, k / rate]."""
        return math.ceil((time - STAMP_RESOLUTION) * self.rate)

    def range_patterns(self) -> TopicPatterns:
        return TopicPatterns("range_topics", self.range_topics, ("robot", "from", "to"))

    def imu_patterns(self) -> TopicPatterns:
        return self.own_patterns("imu_topics")

    def own_patterns(self, name: str) -> TopicPatterns:
        return TopicPatterns(name, getattr(self, name), ("robot",))

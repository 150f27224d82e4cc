"""The named scenarios. `dataclasses.replace` makes variations of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from relkin_ros.core.errors import SettingsError
from relkin_ros.pipeline.limits import MAX_ROBOTS
from relkin_ros.pipeline.parameters import parameter, validate

_FOR_GOOD = 1e9  # s
_FLYING, _WHEELED = ("roam", "level", "patrol"), ("rovers", "rovers_park")
MISSIONS = (*_FLYING, *_WHEELED)
_DRIVEN_ROVERS, _DRIVEN_DRONES = DRIVEN = ("driven_rovers", "driven_drones")
CROWDS = ("crowd", "crossing")
MOST_ROBOTS, NEIGHBOURHOOD = 10_000, 20
FAULTS = (
    *("none", "silent", "frozen_imu", "nonsense_imu"),
    *("fading_offset", "growing_offset", "steady_offset", "blocked_link", "frozen_radio"),
    *("frozen_link", "swapped_ids", "shared_id", "smoothed_ranges", "delayed_ranges"),
    *("long_ranges", "bearing_bias", "paused_ranges", "no_acceleration", "default_orientation"),
    *("gyroscope_in_degrees", "late_imu", "milliseconds", "two_clocks"),
)
AID_TOPICS = {"odometry_topics": "/{robot}/odom", "height_topics": "/{robot}/height"}


@dataclass(frozen=True)
class Scenario:
    motion: str = parameter(
        "wander",
        "How the robots move.",
        choices=(
            "wander",
            *CROWDS,
            "hover",
            "line",
            "flat",
            "takeoff",
            "paper",
            "commanded",
            *MISSIONS,
            *DRIVEN,
        ),
    )
    robots: int = parameter(8, "How many robots there are.", limits=(2, MOST_ROBOTS))
    dimension: int = parameter(3, "2 for robots on a plane, otherwise 3.", choices=(2, 3))
    duration: float = parameter(60.0, "The run's length, in s.", limits=(0.1, _FOR_GOOD))
    size: float = parameter(12.0, "Side of the homes' square or cube, in m.", limits=(0.1, 1e5))
    release: float = parameter(
        30.0, "When a line, a flat swarm or a take-off is set free, in s.", limits=(0, _FOR_GOOD)
    )
    max_acceleration: float = parameter(2.0, "Limit on commands, in m/s^2.", limits=(0.01, 20.0))
    max_speed: float = parameter(3.0, "Limit on commanded speeds, in m/s.", limits=(1.0, 100.0))

    range_rate: float = parameter(10.0, "Ranges a second for each pair.", limits=(0.01, 200.0))
    slots: str = parameter(
        "pair",
        "What has a time slot of its own: each pair, each measuring robot, or all together.",
        choices=("pair", "robot", "together"),
    )
    range_std: float = parameter(0.1, "Range noise, in m.", limits=(0.0, 100.0))
    loss: float = parameter(0.0, "Share of ranges that are lost.", limits=(0.0, 1.0))
    outliers: float = parameter(0.0, "Share of ranges 0.5 to 5 m too long.", limits=(0.0, 1.0))
    neighbours: int = parameter(
        0, "How many of its nearest each robot hears. 0: all.", limits=(0, MAX_ROBOTS)
    )
    delay: float = parameter(0.0, "How much too long every range is, in m.", limits=(0.0, 100.0))
    delay_std: float = parameter(0.0, "Spread of each robot's delay, in m.", limits=(0.0, 100.0))

    imus: bool = parameter(True, "Whether the robots carry IMUs.")
    imu_rate: float = parameter(100.0, "IMU samples a second.", limits=(1.0, 2000.0))
    accel_std: float = parameter(0.05, "One IMU sample's noise, in m/s^2.", limits=(0.0, 100.0))
    bias_std: float = parameter(0.03, "Spread of IMU biases, in m/s^2.", limits=(0.0, 100.0))
    bias_walk: float = parameter(
        0.0, "How far those biases walk in a second, in m/s^2.", limits=(0.0, 10.0)
    )
    gyroscope: bool = parameter(True, "Whether the IMUs report angular velocities.")
    gyro_std: float = parameter(0.002, "One gyroscope sample's noise, in rad/s.", limits=(0.0, 10))
    gyro_bias_std: float = parameter(0.0, "Spread of gyroscope biases, in rad/s.", limits=(0.0, 10))
    gyro_bias_walk: float = parameter(
        0.0, "How far those biases walk in a second, in rad/s.", limits=(0.0, 1.0)
    )
    orientation: str = parameter(
        "exact",
        "The orientation that the IMUs report.",
        choices=("exact", "compass", "no_compass", "none"),
    )
    compass_std: float = parameter(0.05, "How far a compass is off, in rad.", limits=(0.0, 1.0))
    random_headings: bool = parameter(False, "Whether each IMU has a yaw reference of its own.")
    imu_heading: str = parameter(
        "shared", "What the estimator is told of headings.", choices=("shared", "unknown")
    )

    odometry: bool = parameter(False, "Whether the robots report odometry.")
    odometry_rate: float = parameter(20.0, "Odometry poses a second.", limits=(1.0, 2000.0))
    odometry_std: float = parameter(
        0.05, "Velocity noise of one odometry reading, in m/s.", limits=(0.0, 100.0)
    )
    odometry_bias_std: float = parameter(
        0.01, "Spread of the odometry's velocity bias, in m/s.", limits=(0.0, 100.0)
    )
    odometry_scale_std: float = parameter(
        0.03, "Spread of the odometry's scale error, as a share.", limits=(0.0, 1.0)
    )
    heights: bool = parameter(False, "Whether the robots measure their height above the floor.")
    height_rate: float = parameter(20.0, "Heights a second.", limits=(1.0, 2000.0))
    height_std: float = parameter(0.03, "Height noise, in m.", limits=(0.0, 100.0))

    fault: str = parameter("none", "What befalls the last robot, or all.", choices=FAULTS)
    fault_start: float = parameter(20.0, "When the fault begins, in s.", limits=(0, _FOR_GOOD))
    fault_duration: float = parameter(7.0, "How long it lasts, in s.", limits=(0, _FOR_GOOD))
    fault_size: float = parameter(1.0, "Multiplies its offset or lag.", limits=(-100.0, 100.0))

    def __post_init__(self) -> None:
        validate(self)
        if self.motion == "paper" and (self.dimension != 2 or self.robots > 10):
            raise SettingsError("the paper's motion is given for up to 10 robots in 2-D")
        if self.robots > MAX_ROBOTS and not self.neighbours:
            raise SettingsError(f"over {MAX_ROBOTS} robots cannot all hear all; set neighbours")
        if self.flying and self.dimension != 3:
            raise SettingsError(f"the robots of {self.motion!r} fly, so dimension must be 3")

    @property
    def names(self) -> tuple[str, ...]:
        digits = len(str(self.robots - 1))  # so that the names sort in their own order
        return tuple(f"r{index:0{digits}}" for index in range(self.robots))

    @property
    def flying(self) -> bool:
        return self.motion in (*_FLYING, _DRIVEN_DRONES)

    @property
    def wheeled(self) -> bool:
        return self.motion in (*_WHEELED, _DRIVEN_ROVERS)

    @property
    def driven(self) -> bool:
        """Whether the robots take velocities on their own axes."""
        return self.motion in DRIVEN

    @property
    def parameters(self) -> dict[str, Any]:
        """The pipeline's settings that this scenario needs changed."""
        parameters: dict[str, Any] = {"dimension": self.dimension}
        if self.imu_heading != "shared":
            parameters["imu_heading"] = self.imu_heading
        for name, has_aid in (("odometry_topics", self.odometry), ("height_topics", self.heights)):
            if has_aid:
                parameters[name] = AID_TOPICS[name]
        if self.motion in CROWDS or self.robots > MAX_ROBOTS:
            parameters |= {"origin": self.names[0], "neighbourhood": NEIGHBOURHOOD}
        if self.motion == "paper":
            parameters |= {
                "method": "algorithm2",
                "window_size": 50,
                "range_std": self.range_std,
                "accel_std": self.accel_std,
            }
        return parameters


_DRONES = Scenario(
    motion="roam",
    duration=90.0,
    loss=0.1,
    outliers=0.01,
    delay=0.2,
    delay_std=0.05,
    accel_std=0.3,
    bias_std=0.1,
    bias_walk=0.001,
    gyro_std=0.01,
    gyro_bias_std=0.003,
    gyro_bias_walk=0.0001,
    orientation="no_compass",
    imu_heading="unknown",
    odometry=True,
    heights=True,
)

SCENARIOS: dict[str, Scenario] = {
    "wandering": Scenario(),
    "wandering_2d": Scenario(dimension=2),
    "paper": Scenario(
        motion="paper",
        robots=10,
        dimension=2,
        duration=10.0,
        slots="together",
        range_std=0.01,
        accel_std=0.001,
        bias_std=0.0,
    ),
    "outliers": Scenario(loss=0.3, outliers=0.05),
    "delays": Scenario(delay=0.4, delay_std=0.1),
    "headings": Scenario(random_headings=True, imu_heading="unknown"),
    "headings_shared": Scenario(random_headings=True),
    "neighbours": Scenario(robots=30, neighbours=8),
    "crowd": Scenario(motion="crowd", robots=400, dimension=2, neighbours=8),
    "crossing": Scenario(motion="crossing", robots=400, dimension=2, neighbours=8, duration=85.0),
    "silent": Scenario(fault="silent"),
    "two_robots": Scenario(robots=2, dimension=2),
    "three_robots": Scenario(robots=3),
    "hover": Scenario(motion="hover"),
    "line": Scenario(motion="line"),
    "flat": Scenario(motion="flat"),
    "takeoff": Scenario(motion="takeoff", release=15.0),
    "no_imus": Scenario(dimension=2, imus=False),
    "frozen_imu": Scenario(fault="frozen_imu", fault_duration=_FOR_GOOD),
    "nonsense_imu": Scenario(fault="nonsense_imu", fault_duration=_FOR_GOOD),
    "formation": Scenario(motion="commanded", dimension=2, loss=0.2),
    **{name: replace(_DRONES, motion=name) for name in _FLYING},
    **{name: replace(_DRONES, motion=name, dimension=2, heights=False) for name in _WHEELED},
    "rover_formation": replace(
        _DRONES,
        motion=_DRIVEN_ROVERS,
        robots=6,
        dimension=2,
        duration=130.0,
        size=10.0,
        max_acceleration=1.0,
        max_speed=1.0,
        heights=False,
    ),
    "drone_formation": replace(
        _DRONES, motion=_DRIVEN_DRONES, robots=6, duration=87.0, size=10.0, orientation="none"
    ),
}

"""The values that flow between the stages. The files in msg/ define their fields and units.

Times are seconds. `stamp` is on the sensors' clock, and `arrival` on the receiver's (a bag's
record time). Epoch k covers ((k - 1) / rate, k / rate] and is stamped with its end.
Quaternions are x, y, z, w.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask


class Status(str, Enum):
    INITIALIZING = "initializing"
    OK = "ok"
    DEGRADED = "degraded"
    LOST = "lost"

    @property
    def usable(self) -> bool:
        return self is Status.OK or self is Status.DEGRADED


class Frame(str, Enum):
    IMU = "imu"
    FREE = "free"


class RangeReading(NamedTuple):
    """One range as its driver gave it: radio ids, and `range_scale` not yet applied."""

    arrival: float
    stamp: float | None  # None: the message has no stamp, or a zero one
    source: str
    target: str
    distance: float
    variance: float = 0.0


class ImuReading(NamedTuple):
    """One IMU sample as its driver gave it (REP 145), `accel_scale` not yet applied."""

    arrival: float
    stamp: float | None
    robot: str
    specific_force: tuple[float, float, float]
    orientation: tuple[float, float, float, float] | None = None
    angular_velocity: tuple[float, float, float] | None = None


class OdometryReading(NamedTuple):
    """The body's pose in the robot's own odometry frame, z up."""

    arrival: float
    stamp: float | None
    robot: str
    position: tuple[float, float, float]
    orientation: tuple[float, float, float, float]


class HeightReading(NamedTuple):
    """Metres above the floor."""

    arrival: float
    stamp: float | None
    robot: str
    height: float


Reading = RangeReading | ImuReading | OdometryReading | HeightReading


@dataclass(frozen=True)
class Edm:
    """One epoch's M ranges, each at its own time."""

    stamp: float
    robots: tuple[str, ...]
    first: Indices
    second: Indices
    squared_distances: Floats
    variances: Floats
    time_offsets: Floats
    first_antennas: Floats | None = None  # (M, 3); both or neither
    second_antennas: Floats | None = None

    @classmethod
    def empty(cls, stamp: float) -> Edm:
        no_indices, no_values = np.zeros(0, np.intp), np.zeros(0)
        return cls(stamp, (), no_indices, no_indices, no_values, no_values, no_values)


@dataclass(frozen=True)
class Accelerations:
    """The IMU summaries of N robots over the epoch that ends at `stamp`.

    A robot is listed only if its IMU can be fused, and its increments span the whole epoch.
    """

    stamp: float
    duration: float
    robots: tuple[str, ...]
    samples: Indices
    velocity_increments: Floats  # (N, 3)
    position_increments: Floats  # (N, 3)
    attitudes: Floats  # (N, 4)
    angular_velocities: Floats  # (N, 3)
    noise_stds: Floats

    @property
    def means(self) -> Floats:
        return self.velocity_increments / self.duration

    @classmethod
    def empty(cls, stamp: float, duration: float) -> Accelerations:
        vectors, counts = np.zeros((0, 3)), np.zeros(0, np.intp)
        return cls(
            stamp, duration, (), counts, vectors, vectors, np.zeros((0, 4)), vectors, np.zeros(0)
        )


@dataclass(frozen=True)
class Epoch:
    """All that is known of one epoch. It follows the one before, unless `restart` is set."""

    edm: Edm
    accelerations: Accelerations
    restart: bool = False

    @property
    def stamp(self) -> float:
        return self.edm.stamp


@dataclass(frozen=True)
class Links:
    """The ranges behind an estimate, for markers and reports."""

    first: Indices  # into the estimate's robots
    second: Indices
    residuals: Floats  # m, measured minus estimated; NaN where a robot is not placed


@dataclass(frozen=True)
class Kinematics:
    """The estimate for N robots at one instant. Unknown values are NaN."""

    stamp: float
    method: str
    dimension: int
    frame: Frame
    origin: str
    frame_counter: int
    robots: tuple[str, ...]
    statuses: tuple[Status, ...]
    positions: Floats  # (N, 3)
    velocities: Floats  # (N, 3)
    accelerations: Floats  # (N, 3)
    covariances: Floats  # (N, 9, 9)
    attitudes: Floats  # (N, 4)
    angular_velocities: Floats  # (N, 3)
    headings: Floats
    accel_biases: Floats  # (N, 3)
    antenna_delays: Floats
    links: Links | None = None

    @property
    def usable(self) -> Mask:
        return np.array([status.usable for status in self.statuses], dtype=bool)

    def fill_motion(self, rows: Indices, values: Floats, covariances: Floats) -> None:
        """Set some robots' position, velocity and acceleration from (n, 3D). In 2-D, z is 0."""
        count, axes = len(rows), self.dimension
        vectors, blocks = np.zeros((count, 3, 3)), np.zeros((count, 3, 3, 3, 3))
        vectors[:, :, :axes] = values.reshape(count, 3, axes)
        blocks[:, :, :axes, :, :axes] = covariances.reshape(count, 3, axes, 3, axes)
        self.positions[rows] = vectors[:, 0]
        self.velocities[rows] = vectors[:, 1]
        self.accelerations[rows] = vectors[:, 2]
        self.covariances[rows] = blocks.reshape(count, 9, 9)

    @classmethod
    def unknown(
        cls,
        stamp: float,
        method: str,
        dimension: int,
        origin: str,
        robots: tuple[str, ...],
        statuses: tuple[Status, ...],
        frame: Frame = Frame.FREE,
        frame_counter: int = 0,
        links: Links | None = None,
    ) -> Kinematics:
        """An estimate whose arrays are all NaN, for a method to fill in."""

        def nans(*shape: int) -> Floats:
            return np.full((len(robots), *shape), np.nan)

        return cls(
            *(stamp, method, dimension, frame, origin, frame_counter, robots, statuses),
            *(nans(3), nans(3), nans(3), nans(9, 9), nans(4), nans(3), nans(), nans(3), nans()),
            links,
        )

"""The values that flow between the stages. The files in msg/ define their fields and units.

Times are seconds. `stamp` is on the sensors' clock, and `arrival` on the receiver's (a bag's
record time). Epoch k covers ((k - 1) / rate, k / rate] and is stamped with its end.
Quaternions are x, y, z, w.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import cached_property
from itertools import compress, repeat
from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask, ones
from relkin_ros.core.math.quaternions import CONJUGATE, multiply, to_matrices

LEAST_LEVEL = 0.2  # the level part of a body's x axis, below which it has no heading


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
    BODY = "body"  # level axes that turn with the origin, which is a robot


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
    mount: tuple[float, float, float, float] | None = None  # its axes to the body's, if known


class OdometryReading(NamedTuple):
    """The body's pose in the robot's own odometry frame, z up."""

    arrival: float
    stamp: float | None
    robot: str
    position: tuple[float, float, float]
    orientation: tuple[float, float, float, float]
    # Linear and angular velocity, on the body's axes.
    twist: tuple[tuple[float, float, float], tuple[float, float, float]] | None = None
    resets: int = 0  # changes when the driver announces a jump of the pose


class HeightReading(NamedTuple):
    """Metres to the floor: along `beam`, or else straight down."""

    arrival: float
    stamp: float | None
    robot: str
    height: float
    beam: tuple[float, float, float] | None = None  # a unit vector, on the body's axes


Reading = RangeReading | ImuReading | OdometryReading | HeightReading


def readings_from(kind: Any, *columns: Iterable[Any]) -> Iterator[Reading]:
    """As `map(kind, *columns)`, at a third of the cost: a named tuple's constructor is Python."""
    defaults = [repeat(kind._field_defaults[name]) for name in kind._fields[len(columns) :]]
    return map(tuple.__new__, repeat(kind), zip(*columns, *defaults, strict=False))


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

    def among(self, robots: Mask, rows: Mask | bool = True) -> Edm:
        """Some of its robots, and those of `rows` that lie between them."""
        kept, renumbered = robots[self.first] & robots[self.second] & rows, np.cumsum(robots) - 1
        antennas = (self.first_antennas, self.second_antennas)
        return Edm(
            self.stamp,
            tuple(compress(self.robots, robots)),
            renumbered[self.first[kept]],
            renumbered[self.second[kept]],
            self.squared_distances[kept],
            self.variances[kept],
            self.time_offsets[kept],
            *(each if each is None else each[kept] for each in antennas),
        )


@dataclass(frozen=True)
class Accelerations:
    """N robots' IMUs over one epoch, in their reference frames and with gravity taken out."""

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


class Column(NamedTuple):
    """What `Summaries` holds for each robot in one of its arrays."""

    unit: str
    shape: tuple[int, ...] = ()
    optional: bool = False  # it may be NaN even where the robot has an IMU
    dtype: type = np.float64
    blank: float | tuple[float, ...] = np.nan  # where nothing is known


@dataclass(frozen=True)
class Summaries:
    """N robots' own sensors over the epoch that ends at `stamp`.

    A robot is listed if any of its sensors gives something. An IMU counts only if it can be
    fused, and its increments span the whole epoch. Its vectors are in the strapdown frame, which
    the gyroscope alone carries on from `starts`. The aids' vectors are on the body's axes.
    Buffers, checks and messages go by the columns declared here.
    """

    stamp: float
    duration: float
    robots: tuple[str, ...]
    samples: Annotated[Indices, Column("count", dtype=np.intp, blank=0)]
    attitudes: Annotated[Floats, Column("quaternion", (4,))]
    starts: Annotated[Floats, Column("stamp")]
    velocity_increments: Annotated[Floats, Column("m/s", (3,))]
    position_increments: Annotated[Floats, Column("m", (3,))]
    gravities: Annotated[Floats, Column("m/s^2")]
    angular_velocities: Annotated[Floats, Column("rad/s", (3,))]
    orientations: Annotated[Floats, Column("quaternion", (4,), optional=True)]
    accel_stds: Annotated[Floats, Column("m/s^2")]
    gyro_stds: Annotated[Floats, Column("rad/s", optional=True)]
    # What `Accelerations` holds, for the robots that have a reference frame.
    reference_attitudes: Annotated[Floats, Column("quaternion", (4,), optional=True)]
    reference_velocity_increments: Annotated[Floats, Column("m/s", (3,), optional=True)]
    reference_position_increments: Annotated[Floats, Column("m", (3,), optional=True)]
    mounts: Annotated[Floats, Column("quaternion", (4,), blank=(0.0, 0.0, 0.0, 1.0))]
    # From the last pose before the epoch to the last in it. The first pose of a frame spans 0 s.
    odometry_velocities: Annotated[Floats, Column("m/s", (3,), optional=True)]
    odometry_rates: Annotated[Floats, Column("rad/s", (3,), optional=True)]
    odometry_spans: Annotated[Floats, Column("s", optional=True)]
    odometry_ages: Annotated[Floats, Column("s", optional=True)]
    odometry_attitudes: Annotated[Floats, Column("quaternion", (4,), optional=True)]
    odometry_starts: Annotated[Floats, Column("stamp", optional=True)]
    heights: Annotated[Floats, Column("m", optional=True)]
    height_ages: Annotated[Floats, Column("s", optional=True)]
    height_samples: Annotated[Indices, Column("count", dtype=np.intp, blank=0)]
    height_beams: Annotated[Floats, Column("direction", (3,), optional=True)]

    @classmethod
    def empty(
        cls, stamp: float, duration: float, robots: tuple[str, ...] = (), **given: Any
    ) -> Summaries:
        """With nothing known of `robots`, but for the columns that are given."""
        blanks: dict[str, Any] = {
            name: np.full((len(robots), *column.shape), column.blank, column.dtype)
            for name, column in SUMMARY_COLUMNS.items()
            if name not in given
        }
        return cls(stamp, duration, robots, **blanks, **given)

    @classmethod
    def announcement(cls, robots: tuple[str, ...] = ()) -> Summaries:
        """An aggregator's word that its summaries will follow; of these robots, if it can tell."""
        return cls.empty(0.0, 0.0, robots)

    @property
    def has_imu(self) -> Mask:
        """A slow IMU counts even in an epoch without a sample."""
        return ~np.isnan(self.attitudes[:, 3])

    @classmethod
    def of(cls, accelerations: Accelerations, gravity: float) -> Summaries:
        """As from IMUs with no gyroscope, whose strapdown frames are their reference frames."""
        count, duration = len(accelerations.robots), accelerations.duration
        once, twice = accelerations.velocity_increments, accelerations.position_increments
        return cls.empty(
            accelerations.stamp,
            duration,
            accelerations.robots,
            samples=accelerations.samples,
            attitudes=accelerations.attitudes,
            starts=np.zeros(count),
            velocity_increments=once + np.array([0.0, 0.0, gravity * duration]),
            position_increments=twice + np.array([0.0, 0.0, gravity * duration * duration / 2]),
            gravities=np.full(count, gravity),
            angular_velocities=accelerations.angular_velocities,
            orientations=accelerations.attitudes,
            accel_stds=accelerations.noise_stds,
            reference_attitudes=accelerations.attitudes,
            reference_velocity_increments=once,
            reference_position_increments=twice,
        )

    def select(self, rows: Sequence[int]) -> Summaries:
        """Some of the robots, by their rows in ascending order."""
        if len(rows) == len(self.robots):
            return self
        picked = np.array(rows, np.intp)
        columns = {name: getattr(self, name)[picked] for name in SUMMARY_COLUMNS}
        return replace(self, robots=tuple(self.robots[row] for row in rows), **columns)

    def widened(self, robots: tuple[str, ...]) -> Summaries:
        """With blank rows for those of `robots` that it lacks."""
        if robots == self.robots:
            return self
        wide = Summaries.empty(self.stamp, self.duration, robots)
        if rows := [robots.index(robot) for robot in self.robots]:
            for name in SUMMARY_COLUMNS:
                getattr(wide, name)[rows] = getattr(self, name)
        return wide

    def accelerations(self) -> Accelerations:
        """Of the robots that have a sound orientation, or axes that pass for fixed."""
        own = self.select(np.flatnonzero(~np.isnan(self.reference_attitudes[:, 3])).tolist())
        to_reference = to_matrices(multiply(own.reference_attitudes, own.attitudes * CONJUGATE))
        return Accelerations(
            own.stamp,
            own.duration,
            own.robots,
            own.samples,
            own.reference_velocity_increments,
            own.reference_position_increments,
            own.reference_attitudes,
            np.einsum("nij,nj->ni", to_reference, own.angular_velocities),
            own.accel_stds,
        )


SUMMARY_COLUMNS: dict[str, Column] = {
    name: hint.__metadata__[0]
    for name, hint in get_type_hints(Summaries, include_extras=True).items()
    if hasattr(hint, "__metadata__")
}


@dataclass(frozen=True)
class Epoch:
    """All that is known of one epoch. It follows the one before, unless `restart` is set."""

    edm: Edm
    summaries: Summaries
    restart: bool = False
    members: frozenset[str] | None = None  # of a neighbourhood; all others are to be forgotten

    @cached_property
    def accelerations(self) -> Accelerations:
        return self.summaries.accelerations()

    @property
    def stamp(self) -> float:
        return self.edm.stamp


@dataclass(frozen=True)
class Links:
    """The ranges behind an estimate, for markers and reports."""

    first: Indices  # into the estimate's robots
    second: Indices
    residuals: Floats  # m, measured minus estimated; NaN where a robot is not placed


class Fits(NamedTuple):
    """How each of an estimate's robots' sensors fit it, for reports. NaN where one is not used."""

    range_residuals: Floats  # m; each residual is a recent RMS
    odometry_residuals: Floats  # m/s; only beside an IMU, as otherwise odometry moves the robot
    odometry_scales: Floats  # measured over true distance
    height_residuals: Floats  # m
    height_offsets: Floats  # m


@dataclass
class Demand:
    """The parts of an estimate that are worked out only for someone who wants them."""

    observers: Collection[str] = ()  # for `seen_covariances`
    attitude_covariances: bool = False
    # Whether a search may go on. By default the machine's speed does not show in the estimates.
    has_time: Callable[[], bool] = field(default=lambda: True)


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
    mounts: Floats | None = None  # (N, 4), each IMU's axes to its body's, where those differ
    fits: Fits | None = None
    # (N, 12, 3): of the three vectors and of the attitude's error, a turn about the frame's axes,
    # with that error.
    attitude_covariances: Floats | None = None
    # By observer, (N, 9, 9) on the frame's axes: of each robot less it, with its heading's error.
    seen_covariances: dict[str, Floats] | None = None

    @property
    def body_attitudes(self) -> Floats:
        return (
            self.attitudes
            if self.mounts is None
            else multiply(self.attitudes, self.mounts * CONJUGATE)
        )

    @property
    def body_yaws(self) -> Floats:
        """Where each body's x axis points, seen from above. NaN if it points nearly up or down."""
        x, y, _ = to_matrices(self.body_attitudes)[:, :, 0].T
        return np.where(np.hypot(x, y) > LEAST_LEVEL, np.arctan2(y, x), np.nan)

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
            return np.nan * ones(len(robots), *shape)

        return cls(
            *(stamp, method, dimension, frame, origin, frame_counter, robots, statuses),
            *(nans(3), nans(3), nans(3), nans(9, 9), nans(4), nans(3), nans(), nans(3), nans()),
            links,
        )

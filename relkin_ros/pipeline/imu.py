"""The second stage: IMU samples in, each robot's increments over each epoch out."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from relkin_ros.core.arrays import Floats, Indices
from relkin_ros.core.quaternions import multiply
from relkin_ros.pipeline.aggregator import Aggregator, Timed
from relkin_ros.pipeline.arrival import SILENCE
from relkin_ros.pipeline.imu_integration import (
    FORCE,
    ORIENTATION,
    TIME,
    Integrals,
    integrate,
    rotate,
    spread_bursts,
)
from relkin_ros.pipeline.imu_monitor import Evidence, ImuMonitor
from relkin_ros.pipeline.limits import MAX_ACCELERATION, MAX_ANGULAR_VELOCITY
from relkin_ros.pipeline.records import Accelerations, ImuReading
from relkin_ros.pipeline.settings import Settings

Sample = tuple[float, ...]  # a row of the table that imu_integration describes

UNTURNED = (0.0, 0.0, 0.0, 1.0)
NO_GYRO = (math.nan,) * 3
NED_TO_ENU = np.array([[math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0]])
SHORTEST_HOLD = 0.15  # s of missing samples that are bridged, however fast the IMU
UNIT_TOLERANCE = 0.02  # lets through a quaternion that was written with two decimals


@dataclass
class Stream:
    """What is kept of one robot's IMU from epoch to epoch."""

    monitor: ImuMonitor
    tail: list[Sample] = field(default_factory=list)  # its last two samples, unless it has a gap
    newest: float = -math.inf
    interval: float = 0.0  # between stamps; 0 until there are two


class ImuAggregator(Aggregator[Accelerations]):
    """Serves any number of robots: all of them, or the one that it runs on."""

    def __init__(self, settings: Settings) -> None:
        remedy = "check the IMU, its driver and imu_topics; ranges alone are used meanwhile"
        super().__init__(settings, "IMU samples", remedy, expected=bool(settings.imu_topics))
        self._start_afresh()

    def add(self, reading: ImuReading) -> list[Accelerations]:
        if reading.robot in self._roster.members or self._roster.admit(reading.robot):
            return self._add(reading.robot, reading)
        return []

    def _start_afresh(self) -> None:
        self._streams: dict[str, Stream] = {}
        self._is_slow = False

    def _forget(self, robot: str) -> None:
        super()._forget(robot)
        self._streams.pop(robot, None)

    def _patience(self) -> float:
        # Between a slow IMU's samples, epochs have to close in time for their EDMs.
        return 0.0 if self._is_slow else SILENCE

    def _store_late(self, timed: Timed, first_open: int) -> None:
        self._store_in(first_open, timed)

    def _summarise(self, stamp: float, readings: list[Timed]) -> Accelerations:
        arrived: dict[str, list[Timed]] = {}
        for timed in sorted(readings, key=lambda timed: timed[0]):
            arrived.setdefault(timed[1].robot, []).append(timed)
        fresh = {
            robot: self._screen(robot, stamp, own)
            for robot, own in arrived.items()
            if robot in self._roster.members
        }
        robots = [
            robot
            for robot, stream in sorted(self._streams.items())
            if self._covers(stream, fresh.get(robot, []), stamp)
        ]
        intervals = [stream.interval for stream in self._streams.values() if stream.interval]
        self._is_slow = min(intervals, default=0.0) > max(self._settings.wait / 2, 0.025)
        if not robots:
            return Accelerations.empty(stamp, self._settings.period)
        return self._integrate(stamp, robots, [fresh.get(robot, []) for robot in robots])

    def _screen(self, robot: str, stamp: float, readings: list[Timed]) -> list[Sample]:
        """The samples that can be integrated. What is wrong with the rest is counted."""
        self._roster.hear(robot, stamp, len(readings))
        orientations = [_is_unit(reading.orientation) for _, reading in readings]
        stream = self._stream_of(robot, any(orientations), readings[0][1])
        largest = MAX_ACCELERATION / abs(self._settings.accel_scale)
        start = stream.newest if stream.tail else stamp - self._settings.period
        samples: list[Sample] = []
        for (time, reading), oriented in zip(readings, orientations, strict=True):
            gyro = reading.angular_velocity
            if gyro is None or not math.hypot(*gyro) < MAX_ANGULAR_VELOCITY:
                gyro = NO_GYRO
            sample = (
                time,
                *reading.specific_force,
                *(reading.orientation if oriented else UNTURNED),
                *gyro,
            )
            if not math.hypot(*reading.specific_force) < largest:
                self._drop(robot, "invalid", "not finite, or beyond any accelerometer's scale")
            elif oriented != stream.monitor.oriented:
                self._drop(robot, "unoriented", "without the orientation that they used to have")
            elif time <= start:
                self._drop(robot, "late", "too late for their epoch")
            elif samples and sample == samples[-1]:
                self.health.count("duplicates", robot)
            else:
                samples.append(sample)
        return samples

    def _stream_of(self, robot: str, oriented: bool, reading: ImuReading) -> Stream:
        stream = self._streams.get(robot)
        if stream is None or (oriented and not stream.monitor.oriented):
            if stream is not None:
                stream.monitor.retire()
            stream = Stream(ImuMonitor(robot, oriented, self._settings, self.health))
            self._streams[robot] = stream
            self.health.gauge("orientation", robot, "given" if oriented else "taken as fixed")
            if not oriented and any(reading.orientation or ()):
                self.health.notice(
                    "imu_quaternion",
                    robot,
                    "its orientation is not of unit length, so its axes are taken as fixed",
                    "mend the driver, or run an attitude filter",
                )
            else:
                self.health.clear("imu_quaternion", robot)
        return stream

    def _drop(self, robot: str, kind: str, fault: str) -> None:
        remedy = "check the IMU's driver, its attitude filter, accel_scale and wait"
        self._roster.drop(kind, robot, f"its IMU samples are {fault}, and are dropped", remedy)

    def _covers(self, stream: Stream, samples: list[Sample], stamp: float) -> bool:
        """Whether the newest sample is recent enough to be held until the epoch's end."""
        longest = max(1.0, self._settings.period)
        if samples:
            stamps = sorted({stream.newest, *(sample[TIME] for sample in samples)} - {-math.inf})
            if len(stamps) > 1:
                spacing = min((stamps[-1] - stamps[0]) / (len(stamps) - 1), longest)
                stream.interval = max(spacing, (stream.interval + spacing) / 2)
            stream.newest = stamps[-1]
        hold = (
            min(2.5 * stream.interval, longest)
            if stream.interval
            else max(0.5, self._settings.period)
        )
        if stamp - stream.newest > max(hold, SHORTEST_HOLD):
            stream.tail = []
            return False
        return bool(samples or stream.tail)

    def _integrate(
        self, stamp: float, robots: list[str], fresh: list[list[Sample]]
    ) -> Accelerations:
        settings, streams = self._settings, [self._streams[robot] for robot in robots]
        rows = [stream.tail + samples for stream, samples in zip(streams, fresh, strict=True)]
        lengths, counts = np.array([len(own) for own in rows]), np.array([len(s) for s in fresh])
        owners, lasts = np.repeat(np.arange(len(rows)), lengths), np.cumsum(lengths) - 1
        table = np.array([sample for own in rows for sample in own])
        table[:, TIME] = spread_bursts(table[:, TIME] - stamp, owners)
        table[:, FORCE] *= settings.accel_scale
        table[:, ORIENTATION] /= np.linalg.norm(table[:, ORIENTATION], axis=1, keepdims=True)
        if settings.imu_reference == "ned":
            table[:, ORIENTATION] = multiply(NED_TO_ENU, table[:, ORIENTATION])
        is_new = np.arange(len(table)) > (lasts - counts)[owners]
        integrals = integrate(table, owners, is_new, settings.period, settings.dimension)
        self._inform_monitors(streams, fresh, integrals)
        for stream, own in zip(streams, rows, strict=True):
            stream.tail = own[-2:]
        return self._publishable(stamp, robots, counts, integrals, table[lasts, ORIENTATION])

    def _inform_monitors(
        self, streams: list[Stream], fresh: list[list[Sample]], integrals: Integrals
    ) -> None:
        found = zip(*(column.tolist() for column in integrals[2:]), strict=True)
        for stream, samples, values in zip(streams, fresh, found, strict=True):
            if samples:
                before = stream.tail[-1] if stream.tail else None
                unchanged = before is not None and all(s[FORCE] == before[FORCE] for s in samples)
                elapsed = samples[-1][TIME] - before[TIME] if before else self._settings.period
                stream.monitor.update(Evidence(len(samples), elapsed, unchanged, *values))

    def _publishable(
        self,
        stamp: float,
        robots: list[str],
        counts: Indices,
        integrals: Integrals,
        attitudes: Floats,
    ) -> Accelerations:
        period = self._settings.period
        monitors = [self._streams[robot].monitor for robot in robots]
        vectors = np.stack([integrals.once, integrals.twice, integrals.angular_velocity])
        if any(monitor.mount for monitor in monitors):
            mounts = np.array([monitor.mount or UNTURNED for monitor in monitors])
            vectors, attitudes = rotate(mounts, vectors), multiply(mounts, attitudes)
        vectors[:2, :, 2] -= np.outer([period, period**2 / 2], [m.gravity for m in monitors])
        for robot, monitor in zip(robots, monitors, strict=True):
            if not monitor.usable:
                self.health.count("epochs_left_out", robot)
        usable = [index for index, monitor in enumerate(monitors) if monitor.usable]
        once, twice, angular_velocities = vectors[:, usable]
        return Accelerations(
            stamp,
            period,
            tuple(robots[index] for index in usable),
            counts[usable],
            once,
            twice,
            attitudes[usable],
            angular_velocities,
            np.array([monitors[index].noise_std for index in usable]),
        )


def _is_unit(quaternion: tuple[float, ...] | None) -> bool:
    return quaternion is not None and abs(math.hypot(*quaternion) - 1) < UNIT_TOLERANCE

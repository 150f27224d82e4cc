"""The second stage: each robot's own sensors in, their summaries over each epoch out."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection
from operator import itemgetter

from relkin_ros.pipeline.limits import MAX_ACCELERATION, MAX_ANGULAR_VELOCITY, MAX_STAMP
from relkin_ros.pipeline.records import HeightReading, ImuReading, OdometryReading, Summaries
from relkin_ros.pipeline.sensors.aggregator import Aggregator, Timed
from relkin_ros.pipeline.sensors.aids.collection import STREAMS, Aids
from relkin_ros.pipeline.sensors.imu.integration import GYRO, ORIENTATION, TIME, Sample
from relkin_ros.pipeline.sensors.imu.monitor import ImuMonitor
from relkin_ros.pipeline.sensors.imu.summary import ImuStream, summarise
from relkin_ros.pipeline.sensors.mounts import EVERY_ROBOT, parse_mounts
from relkin_ros.pipeline.sensors.rotations import IDENTITY, is_unit
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.arrival import SILENCE, long_gap
from relkin_ros.pipeline.time.offsets import two_clocks
from relkin_ros.pipeline.time.sensor_clocks import SensorClocks

OwnReading = ImuReading | OdometryReading | HeightReading

NO_ORIENTATION, NO_GYRO = (math.nan,) * 4, (math.nan,) * 3
SHORTEST_HOLD = 0.15  # s of missing samples that are bridged, however fast the IMU


class ImuAggregator(Aggregator[Summaries]):
    """Serves any number of robots: all of them, or the one that it runs on."""

    def __init__(self, settings: Settings) -> None:
        remedy = "check the IMU, its driver and imu_topics; ranges alone are used meanwhile"
        super().__init__(settings, "IMU samples", remedy, expected=bool(settings.imu_topics))
        self._aids = Aids(settings, self.health)
        self._mounts = parse_mounts(settings.imu_mounts)
        self._clocks = SensorClocks(long_gap(settings))
        self._followed: Collection[str] | None = None
        self._start_afresh()

    def follow(self, robots: Collection[str], missable: Collection[str]) -> None:
        """Serve only `robots` from now on. Only the `missable` can be called silent."""
        self._followed = robots
        self._roster.follow(robots, missable)

    def add(self, reading: OwnReading) -> list[Summaries]:
        if self._followed is not None and reading.robot not in self._followed:
            return []
        robot, stamp, arrival = reading.robot, reading.stamp, reading.arrival
        if robot not in self._roster.members and not self._roster.admit(robot):
            return []
        if stamp is not None and abs(stamp) < MAX_STAMP and abs(arrival) < MAX_STAMP:
            offset = self._clocks.offset(robot, type(reading), stamp, arrival)
            if offset is None:
                self.health.count("dropped_stamp", robot)
                return []
            if offset:
                reading = reading._replace(stamp=stamp - offset)
                self._name_second_clock(reading, offset)
        return self._add(robot, reading)

    def _name_second_clock(self, reading: OwnReading, offset: float) -> None:
        texts = two_clocks(f"its {self._subject_of(reading)}", offset, "its other sensors")
        self._roster.mention("two_clocks", reading.robot, *texts)

    def _start_afresh(self) -> None:
        self._streams: dict[str, ImuStream] = {}
        self._is_slow = False
        self._aids.forget()

    def _forget(self, robot: str) -> None:
        super()._forget(robot)
        self._streams.pop(robot, None)
        self._aids.forget(robot)
        self._clocks.forget(robot)

    def _subject_of(self, reading: object) -> str:
        return STREAMS[type(reading)].SUBJECT if type(reading) in STREAMS else self._subject

    def _name_absence(self) -> None:
        super()._name_absence()
        self._aids.name_absence()

    def _patience(self) -> float:
        # Between a slow sensor's readings, epochs have to close in time for their EDMs.
        return 0.0 if self._is_slow else SILENCE

    def _store_late(self, timed: Timed, first_open: int) -> None:
        self._store_in(first_open, timed)

    def _summarise(self, stamp: float, readings: list[Timed]) -> Summaries:
        arrived: dict[tuple[str, type], list[Timed]] = defaultdict(list)
        for timed in sorted(readings, key=itemgetter(0)):
            arrived[timed[1].robot, type(timed[1])].append(timed)
        fresh, aids = {}, {}
        for (robot, kind), own in arrived.items():
            if robot not in self._roster.members:
                continue
            if kind in STREAMS:
                aids[robot, kind] = own
                self._roster.excuse(robot)
            else:
                fresh[robot] = self._screen(robot, stamp, own)
        summaries = self._aids.add_to(self._integrate(stamp, fresh), aids)
        intervals = [*(stream.interval for stream in self._streams.values()), *self._aids.intervals]
        shortest = min(filter(None, intervals), default=0.0)
        self._is_slow = shortest > max(self._settings.wait / 2, 0.025)
        return summaries

    def _integrate(self, stamp: float, fresh: dict[str, list[Sample]]) -> Summaries:
        streams = {
            robot: stream
            for robot, stream in sorted(self._streams.items())
            if self._covers(stream, fresh.get(robot, []), stamp)
        }
        if not streams:
            return Summaries.empty(stamp, self._settings.period)
        samples = [fresh.get(robot, []) for robot in streams]
        summaries = summarise(stamp, streams, samples, self._settings)
        for (robot, stream), own in zip(streams.items(), samples, strict=True):
            stream.tail = (stream.tail + own)[-2:]
            if not stream.monitor.usable:
                self.health.count("epochs_left_out", robot)
        return summaries

    def _screen(self, robot: str, stamp: float, readings: list[Timed]) -> list[Sample]:
        """The samples that can be integrated. What is wrong with the rest is counted."""
        settings = self._settings
        self._roster.hear(robot, stamp, len(readings))
        if robot not in self._streams:
            self._streams[robot] = ImuStream(ImuMonitor(robot, settings, self.health))
        stream = self._streams[robot]
        given = self._mounts.get(robot) or self._mounts.get(EVERY_ROBOT, IDENTITY)
        stream.mount = readings[-1][1].mount or given
        orientations = [is_unit(reading.orientation) for _, reading in readings]
        any_oriented = any(orientations)
        self._check_length(robot, None if any_oriented else readings[0][1].orientation)
        largest = MAX_ACCELERATION / abs(settings.accel_scale)
        fastest = MAX_ANGULAR_VELOCITY / abs(settings.gyro_scale)
        start = stream.newest if stream.tail else stamp - settings.period
        samples: list[Sample] = []
        gyro: tuple[float, ...] = NO_GYRO
        for (time, reading), oriented in zip(readings, orientations, strict=True):
            _, _, _, force, orientation, rate, _ = reading
            # Within an epoch, the last sound rate stands in for one that is missing.
            if rate and math.hypot(*rate) < fastest:
                gyro = rate
            sample = (time, *force, *(orientation if oriented else NO_ORIENTATION), *gyro)
            if not math.hypot(*force) < largest:
                self._drop(robot, "invalid", "not finite, or beyond any accelerometer's scale")
            elif oriented != any_oriented:
                self._drop(robot, "unoriented", "without the orientation that others have")
            elif time <= start:
                self._drop(robot, "late", "too late for their epoch")
            elif samples and sample == samples[-1]:
                self.health.count("duplicates", robot)
            else:
                samples.append(sample)
        if samples:
            for columns in (ORIENTATION, GYRO):
                _fill_back(stream.tail, samples, columns)
        return samples

    def _check_length(self, robot: str, refused: tuple[float, ...] | None) -> None:
        if refused and any(refused):
            cause = "its orientation is not of unit length, so it is set aside"
            remedy = "mend the driver, or have it set orientation_covariance[0] to -1"
            self.health.notice("imu_quaternion", robot, cause, remedy)
        else:
            self.health.clear("imu_quaternion", robot)

    def _drop(self, robot: str, kind: str, fault: str) -> None:
        remedy = "check the IMU's driver, its attitude filter, accel_scale and wait"
        self._roster.drop(kind, robot, f"its IMU samples are {fault}, and are dropped", remedy)

    def _covers(self, stream: ImuStream, samples: list[Sample], stamp: float) -> bool:
        """Whether the newest sample is recent enough to be held until the epoch's end."""
        longest = max(1.0, self._settings.period)
        if samples:
            stamps = sorted({stream.newest, *map(itemgetter(TIME), samples)} - {-math.inf})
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
            stream.tail, stream.start = [], None
            return False
        return bool(samples or stream.tail)


def _fill_back(tail: list[Sample], samples: list[Sample], columns: slice) -> None:
    """Where an orientation or a rate sets in, give the samples before it its first value."""
    at = columns.start
    lacking = math.isnan(samples[0][at]) or (tail and math.isnan(tail[0][at]))
    if not lacking or math.isnan(samples[-1][at]):
        return
    first = next(sample[columns] for sample in samples if not math.isnan(sample[at]))
    for rows in (tail, samples):
        rows[:] = [(*s[:at], *first, *s[columns.stop :]) if math.isnan(s[at]) else s for s in rows]

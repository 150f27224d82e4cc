"""A gyroscope and an accelerometer on topics of their own, as a RealSense's, made one IMU."""

from __future__ import annotations

import math
from collections import deque

from relkin_ros.pipeline.records import ImuReading, Reading
from relkin_ros.pipeline.sensors.rotations import Vector

LONGEST_WAIT = 0.05  # s of stamps that an acceleration waits for the gyroscope
STALE = 0.25  # s, after which a rate is not used
START = 1.0  # s in which the other half may yet appear
_KEPT = 200


class SplitImu:
    """One robot's. Each half leaves the other's fields zero, whatever its covariances say."""

    def __init__(self) -> None:
        self._gyro_topic = self._accel_topic = ""
        self._first = math.nan  # arrival
        self._rates: deque[tuple[float, Vector]] = deque(maxlen=_KEPT)
        self._waiting: deque[ImuReading] = deque(maxlen=_KEPT)

    def add(self, topic: str, reading: ImuReading) -> list[Reading]:
        """The samples that are now whole. One whose other half never comes is left as it is."""
        if math.isnan(self._first):
            self._first = reading.arrival
        rate = reading.angular_velocity
        has_force, has_rate = any(reading.specific_force), rate is not None and any(rate)
        if has_force and has_rate:
            self._accel_topic = topic
            return [reading]
        if has_force:
            self._accel_topic = topic
            if self._gyro_topic in ("", topic):
                return [reading]
            self._waiting.append(reading)
        elif rate is not None and (has_rate or topic == self._gyro_topic):
            self._gyro_topic = topic
            if self._rates and _time(reading) <= self._rates[-1][0]:
                self._rates.clear()
            self._rates.append((_time(reading), rate))
            if self._accel_topic in ("", topic):
                return [reading] * bool(
                    self._accel_topic or abs(reading.arrival - self._first) > START
                )
        else:
            # Zeros from another topic must not dilute the accelerometer's samples.
            return [reading] * (self._accel_topic in ("", topic))
        return self._release(reading.arrival)

    def _release(self, arrival: float) -> list[Reading]:
        whole: list[Reading] = []
        while self._waiting:
            time = _time(self._waiting[0])
            if self._rates[-1][0] < time and abs(_time(self._waiting[-1]) - time) < LONGEST_WAIT:
                break
            rate = self._rate_at(time)
            whole.append(self._waiting.popleft()._replace(arrival=arrival, angular_velocity=rate))
        return whole

    def _rate_at(self, time: float) -> Vector | None:
        rates = self._rates
        while len(rates) > 1 and rates[1][0] < time:
            rates.popleft()
        (before, first), (after, second) = rates[0], rates[min(1, len(rates) - 1)]
        if min(abs(time - before), abs(time - after)) > STALE:
            return None
        share = max(0.0, (time - before) / (after - before)) if after > before else 0.0
        x, y, z = (a + share * (b - a) for a, b in zip(first, second, strict=True))
        return x, y, z


def _time(reading: ImuReading) -> float:
    return reading.arrival if reading.stamp is None else reading.stamp

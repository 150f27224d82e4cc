"""One robot's rangefinder: a robust mean of each epoch's readings."""

from __future__ import annotations

import math
from operator import itemgetter
from typing import ClassVar

from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.limits import MAX_HEIGHT
from relkin_ros.pipeline.records import HeightReading
from relkin_ros.pipeline.sensors.aggregator import Timed
from relkin_ros.pipeline.sensors.aids.faults import UnitsDoubt
from relkin_ros.pipeline.sensors.aids.stream import AidStream, Row
from relkin_ros.pipeline.settings import Settings

LOWEST = -1.0  # m; noise and an offset can put a landed robot below the floor
SPREAD = 0.2  # m by which readings of one instant may differ
CLIMB = 2.0  # m/s by which they may drift apart
LEAST_DIP = 0.5  # of a beam that points down: the sine of 30 degrees


class HeightStream(AidStream):
    NAME, SUBJECT = "height", "heights"
    FAULTS: ClassVar = {
        "height_range": (
            "its rangefinder is out of range, or gives no number",
            "keep it within its limits above the floor, or check min_range and max_range",
        ),
        "height_units": (
            f"its heights are over {MAX_HEIGHT:g} m, so they are set aside",
            "give metres, not millimetres",
        ),
        "height_beam": (
            "its rangefinder does not point down, so it is set aside",
            "check height_topics, and that /tf_static has the sensor's x axis along its beam",
        ),
    }

    def __init__(self, robot: str, settings: Settings, health: Health) -> None:
        super().__init__(robot, settings, health)
        self._doubt = UnitsDoubt()
        self._height = MAX_HEIGHT  # the last; at first the longer is believed, as echoes are short

    def _summarise(self, stamp: float, readings: list[Timed]) -> Row:
        sound = [
            (reading.height, time, reading.beam)
            for time, reading in readings
            if self._is_sound(reading, stamp)
        ]
        if not sound:
            return {}
        sound.sort(key=itemgetter(0))
        low, high, last = sound[(len(sound) - 1) // 2], sound[len(sound) // 2], self._height
        median, then, its_beam = low if abs(low[0] - last) <= abs(high[0] - last) else high
        ages, heights, kept = 0.0, 0.0, 0
        for height, time, beam in sound:
            if abs(height - median) <= SPREAD + CLIMB * abs(time - then) and beam == its_beam:
                ages, heights, kept = ages + (stamp - time), heights + height, kept + 1
        self._height = heights / kept
        row: Row = {"heights": self._height, "height_ages": ages / kept, "height_samples": kept}
        return row | {"height_beams": its_beam} if its_beam else row

    def _is_sound(self, reading: HeightReading, stamp: float) -> bool:
        if reading.beam and not -reading.beam[2] >= LEAST_DIP:
            self.faults.drop("height_beam", stamp)
            return False
        if not LOWEST <= reading.height < math.inf:
            self.faults.drop("height_range", stamp)
            return False
        self.faults.end("height_range")
        is_possible = reading.height <= MAX_HEIGHT
        (self._doubt.possible if is_possible else self._doubt.impossible)(self.interval)
        if is_possible and not self._doubt.holds:
            return True
        self.faults.drop("height_units", stamp)
        return False

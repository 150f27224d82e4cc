"""The part of a large swarm's recording that a neighbourhood would use."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from relkin_ros.pipeline.limits import MAX_ROBOTS
from relkin_ros.pipeline.neighbourhood import Neighbourhood
from relkin_ros.pipeline.records import RangeReading, Reading
from relkin_ros.pipeline.settings import Settings


def near_the_origin(readings: Iterable[Reading], settings: Settings) -> Iterator[Reading]:
    """Each robot's readings from when it first is a member, so that leaving makes no gap."""
    near, ended, met = Neighbourhood(settings), 0.0, {settings.origin}
    for reading in readings:
        if abs(reading.arrival - ended) >= settings.period:
            ended = reading.arrival
            near.end_epoch()
            met.update(sorted(near.members - met)[: MAX_ROBOTS - len(met)])
        if isinstance(reading, RangeReading):
            near.hear_reading(reading)
            if met.issuperset(map(near.robot_of, (reading.source, reading.target))):
                yield reading
        elif reading.robot in met:
            yield reading

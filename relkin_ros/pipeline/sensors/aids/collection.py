"""Every robot's aids, as columns beside the IMUs' summaries."""

from __future__ import annotations

from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.records import HeightReading, OdometryReading, Summaries
from relkin_ros.pipeline.sensors.aggregator import Timed
from relkin_ros.pipeline.sensors.aids.heights import HeightStream
from relkin_ros.pipeline.sensors.aids.odometry import OdometryStream
from relkin_ros.pipeline.sensors.aids.stream import LONGEST_GAP, AidStream, Row
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.arrival import startup_patience

STREAMS: dict[type, type[AidStream]] = {
    OdometryReading: OdometryStream,
    HeightReading: HeightStream,
}


class Aids:
    def __init__(self, settings: Settings, health: Health) -> None:
        self._settings, self._health = settings, health
        self._streams: dict[tuple[str, type], AidStream] = {}
        self._awaited = {
            kind for kind, stream in STREAMS.items() if getattr(settings, f"{stream.NAME}_topics")
        }
        self._epochs = 0

    @property
    def intervals(self) -> list[float]:
        return [stream.interval for stream in self._streams.values()]

    def add_to(
        self, summaries: Summaries, arrived: dict[tuple[str, type], list[Timed]]
    ) -> Summaries:
        """`arrived` has the epoch's readings by robot and type, in time order."""
        for robot, kind in arrived.keys() - self._streams.keys():
            self._streams[robot, kind] = STREAMS[kind](robot, self._settings, self._health)
            self._awaited.discard(kind)
            self._health.clear(f"no_{STREAMS[kind].NAME}")
        self._epochs += 1
        if self._epochs * self._settings.period > startup_patience(self._settings):
            self.name_absence()
        rows: dict[str, Row] = {}
        for key, stream in self._streams.items():
            row = stream.summarise(summaries.stamp, arrived.get(key, []))
            # A slow sensor's robot stays listed, or the estimator would wait for it.
            if row or summaries.stamp - stream.newest <= LONGEST_GAP:
                rows.setdefault(key[0], {}).update(row)
        if not rows:
            return summaries
        summaries = summaries.widened(tuple(sorted({*summaries.robots, *rows})))
        for index, robot in enumerate(summaries.robots):
            for name, value in rows.get(robot, {}).items():
                getattr(summaries, name)[index] = value
        return summaries

    def name_absence(self) -> None:
        for stream in map(STREAMS.__getitem__, self._awaited):
            cause, remedy = f"no {stream.SUBJECT} arrived", f"check {stream.NAME}_topics"
            self._health.notice(f"no_{stream.NAME}", SWARM, cause, remedy)

    def forget(self, robot: str | None = None) -> None:
        """One robot's past, or that of all."""
        for key in [key for key in self._streams if robot in (None, key[0])]:
            self._streams.pop(key).withdraw()

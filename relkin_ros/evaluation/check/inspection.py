"""What a survey and the two aggregators make of a recording."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sized
from statistics import median_low

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.evaluation.check.motion import Motion
from relkin_ros.evaluation.check.references import Norths, Origins
from relkin_ros.evaluation.check.survey import Survey
from relkin_ros.evaluation.summary import listing
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.records import Edm, OdometryReading, RangeReading, Reading, Summaries
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.sensors.imu.gravity import STANDARD_GRAVITY
from relkin_ros.pipeline.sensors.radios import Radio, parse_radios
from relkin_ros.pipeline.sensors.ranging import RangingAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.arrival import LONGEST_SILENCE
from relkin_ros.pipeline.time.offsets import time_span

_PLANAR_HEIGHT = 0.3  # m between the lowest and the highest robot
_LEAST_MILLIMETRES = 1000  # a swarm whose usual range is a smaller number is in centimetres


class Inspection:
    """Faults are those that the aggregators themselves name, so a replay will agree."""

    def __init__(self, settings: Settings, truth: Mapping[str, Floats]) -> None:
        self._settings = settings
        self._planar = _is_planar(truth)
        self.survey = Survey(settings)
        self.motion, self.origins, self._norths = Motion(settings), Origins(), Norths(truth)
        self._ranging, self._imu = RangingAggregator(settings), ImuAggregator(settings)

    @property
    def healths(self) -> dict[str, Health]:
        survey = self.survey
        title = "IMUs and aids" if survey.odometry or survey.heights else "IMUs"
        is_wanted = self._settings.odometry_topics or self._settings.height_topics
        own = survey.imus or survey.odometry or survey.heights or is_wanted
        return {"ranges": self._ranging.health} | ({title: self._imu.health} if own else {})

    @property
    def robots(self) -> set[str]:
        """Those that have ranges."""
        radios = parse_radios(self._settings.radios)
        return {radios.get(name, Radio(name)).robot for name in self.survey.radios}

    @property
    def sparse_rate(self) -> float:
        """The usual radio's ranges a second, if they are sparse. Otherwise infinite."""
        if ("range_sparse", SWARM) not in self._ranging.health.active:
            return math.inf
        return median_low(
            stream.rate(sum(pair.count for pair in self.survey.pairs[name].values()))
            for name, stream in self.survey.radios.items()
        )

    @property
    def beams_miss_the_floor(self) -> bool:
        return self._most_have("height_beam", self.survey.heights)

    def add(self, reading: Reading) -> None:
        self.survey.add(reading)
        if isinstance(reading, RangeReading):
            self._take(self._ranging.add(reading), [])
            return
        if isinstance(reading, OdometryReading) and reading.robot in self.survey.odometry:
            self.origins.add_pose(reading)
        self._take([], self._imu.add(reading))

    def finish(self) -> None:
        self._take(self._ranging.flush(), self._imu.flush())

    def imu_gauge(self, name: str, robot: str) -> str:
        return str(self._imu.health.gauges.get((name, robot), "unclear"))

    def findings(self) -> list[str]:
        survey, settings, lines = self.survey, self._settings, []
        lead = survey.everything.lead.value
        if abs(lead) > 1.0:
            side = "ahead of" if lead > 0 else "behind"
            lines.append(f"stamps are {time_span(abs(lead))} {side} record time; stamps are used")
        if survey.jumps:
            jumps = f"jumps in time, back or by over {LONGEST_SILENCE:g} s: {survey.jumps}"
            lines.append(f"{jumps}; the rates and gaps above leave them out")
        robots = self.robots
        sensors = {"IMU": survey.imus, "odometry": survey.odometry, "rangefinder": survey.heights}
        for sensor, streams in sensors.items():
            if strangers := sorted(streams.keys() - robots):
                lines.append(
                    f"robots with {sensor} data but no ranges: {listing(strangers)}; if the radios "
                    "go by other ids, set radios, as in radios:=[7=uav1,8=uav2]"
                )
            if streams and (bare := sorted(robots - streams.keys())):
                lines.append(f"robots without {sensor} data: {listing(bare)}")
        if raw := self._imus_whose_orientation_is("from the gyroscope"):
            lines.append(f"raw IMUs, which are fused as they are: {listing(raw)}")
        if self.origins.are_shared:
            lines.append(
                "the odometry's poses lie as far apart as the ranges say, so they may come from "
                "motion capture or a map, and not from the robots' own sensors"
            )
        if doubt := self._heading_doubt():
            lines.append(f"{doubt}, so imu_heading should be unknown")
        if settings.origin and settings.origin not in robots:
            lines.append(f"origin {settings.origin} is not among the robots")
        if self._on_the_ground:
            lines.append("the true heights hardly differ, so the robots move on a plane")
        elif self._planar is None and settings.dimension == 3 and not survey.heights:
            lines.append("if the robots move on a plane, add -p dimension:=2")
        return lines

    def suggestions(self) -> dict[str, object]:
        settings = self._settings
        changes: dict[str, object] = {}
        if any(code == "range_units" for code, _ in self._ranging.health.seen):
            usual = median_low(stream.size.value for stream in self.survey.radios.values())
            changes["range_scale"] = 0.001 if usual >= _LEAST_MILLIMETRES else 0.01
        if self._most_have("imu_units", self.survey.imus):
            changes["accel_scale"] = settings.accel_scale * STANDARD_GRAVITY
        if scale := self._gyro_scale():
            changes["gyro_scale"] = scale
        if self._most_have("imu_inverted", self.survey.imus):
            changes["imu_reference"] = "ned" if settings.imu_reference == "enu" else "enu"
        if settings.dimension == 3 and self._on_the_ground:
            changes["dimension"] = 2
        for code, source in (("odometry_orientation", "twist"), ("odometry_twist", "pose")):
            if self._most_have(code, self.survey.odometry):
                changes["odometry_source"] = source
        if self._heading_doubt():
            changes["imu_heading"] = "unknown"
        return changes

    @property
    def _on_the_ground(self) -> bool:
        """Drones that fly level have a flat truth too, and in 2-D would lose their heights."""
        return bool(self._planar) and not self.survey.heights

    def _take(self, edms: list[Edm], summaries: list[Summaries]) -> None:
        for edm in edms:
            self.motion.add_edm(edm)
            self.origins.add_edm(edm)
        for summary in summaries:
            self.motion.add_summaries(summary)
            self._norths.add(summary)

    def _gyro_scale(self) -> float | None:
        """Not beside a raw IMU that is sound: nothing would show that the scale had spoilt it."""
        gauges = self._imu.health.gauges
        scales = {r: float(gauges[name, r]) for name, r in gauges if name == "fitting_gyro_scale"}
        raw = set(self._imus_whose_orientation_is("from the gyroscope"))
        if 2 * len(scales) <= len(self.survey.imus) or raw - scales.keys():
            return None
        return float(f"{median_low(scales.values()):.6g}")

    def _heading_doubt(self) -> str | None:
        if self._settings.imu_heading == "unknown" or self._settings.method != "fused":
            return None
        if self._imus_whose_orientation_is("taken as fixed"):
            return None  # such axes are common to all by assumption
        if self._imus_whose_orientation_is("given"):
            return self._norths.doubt()
        if self._imus_whose_orientation_is("set aside"):
            return "no IMU gives a sound orientation"
        has_turns = self.survey.odometry or self._imus_whose_orientation_is("from the gyroscope")
        return "no IMU gives an orientation" if has_turns else None

    def _imus_whose_orientation_is(self, state: str) -> list[str]:
        return sorted(r for r in self.survey.imus if self.imu_gauge("orientation", r) == state)

    def _most_have(self, code: str, robots: Sized) -> bool:
        return 2 * sum(key[0] == code for key in self._imu.health.seen) > len(robots)


def _is_planar(truth: Mapping[str, Floats]) -> bool | None:
    """None without a truth: noisy ranges cannot tell a low flight from a floor."""
    heights = np.concatenate([np.zeros(0), *(rows[:, 3] for rows in truth.values())])
    heights = heights[np.isfinite(heights)]
    return bool(np.ptp(np.percentile(heights, [1, 99])) < _PLANAR_HEIGHT) if len(heights) else None

"""What a survey and the two aggregators make of a recording."""

from __future__ import annotations

import math
from collections.abc import Mapping
from statistics import median_low

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.evaluation.check.survey import Stream, Survey
from relkin_ros.evaluation.summary import listing
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.records import RangeReading, Reading
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.sensors.imu.gravity import STANDARD_GRAVITY
from relkin_ros.pipeline.sensors.radios import Radio, parse_radios
from relkin_ros.pipeline.sensors.ranging import RangingAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.arrival import long_gap

_PLANAR_HEIGHT = 0.3  # m between the lowest and the highest robot
_LEAST_MILLIMETRES = 1000  # a swarm whose usual range is a smaller number is in centimetres


class Inspection:
    """Faults are those that the aggregators themselves name, so a replay will agree."""

    def __init__(self, settings: Settings, truth: Mapping[str, Floats]) -> None:
        self._settings = settings
        self._planar = _is_planar(truth)
        self.survey = Survey(settings)
        self._ranging, self._imu = RangingAggregator(settings), ImuAggregator(settings)

    @property
    def healths(self) -> dict[str, Health]:
        imus = {"IMUs": self._imu.health} if self.survey.imus else {}
        return {"ranges": self._ranging.health, **imus}

    def add(self, reading: Reading) -> None:
        self.survey.add(reading)
        if isinstance(reading, RangeReading):
            self._ranging.add(reading)
        else:
            self._imu.add(reading)

    def finish(self) -> None:
        self._ranging.flush()
        self._imu.flush()

    def radio_table(self) -> list[list[str]]:
        table = [["radio", "peers", "ranges", "pair rate", "longest pair gap", "median", "clock"]]
        for name, stream in sorted(self.survey.radios.items()):
            pairs = self.survey.pairs[name].values()
            rate = stream.rate(sum(pair.count for pair in pairs) / len(pairs))
            gap = max(pair.longest_gap for pair in pairs)
            table.append([name, str(len(pairs)), *self._cells(stream, rate, gap)])
        return table

    def imu_table(self) -> list[list[str]]:
        titles = ["robot", "samples", "rate", "longest gap", "median", "clock"]
        table, gauges = [[*titles, "gravity", "orientation"]], self._imu.health.gauges
        for name, stream in sorted(self.survey.imus.items()):
            cells = self._cells(stream, stream.rate(stream.count - 1), stream.longest_gap)
            found = (str(gauges.get((key, name), "unclear")) for key in ("gravity", "orientation"))
            table.append([name, *cells, *found])
        return table

    def findings(self) -> list[str]:
        survey, settings, lines = self.survey, self._settings, []
        lead = survey.everything.lead.value
        if abs(lead) > 1.0:
            side = "ahead of" if lead > 0 else "behind"
            lines.append(f"stamps are {_duration(abs(lead))} {side} record time; stamps are used")
        if survey.jumps:
            jumps = f"jumps in time of over {long_gap(settings):g} s: {survey.jumps}"
            lines.append(f"{jumps}; the rates and gaps above leave them out")
        radios = parse_radios(settings.radios)
        robots = {radios.get(name, Radio(name)).robot for name in survey.radios}
        if strangers := sorted(survey.imus.keys() - robots):
            lines.append(
                f"IMUs of robots that have no ranges: {listing(strangers)}; if the radios go by "
                "other ids, set radios, as in radios:=[7=uav1,8=uav2]"
            )
        if survey.imus and (bare := sorted(robots - survey.imus.keys())):
            lines.append(f"robots without an IMU: {listing(bare)}")
        if settings.origin and settings.origin not in robots:
            lines.append(f"origin {settings.origin} is not among the robots")
        if self._planar:
            lines.append("the true heights hardly differ, so the robots move on a plane")
        elif self._planar is None and settings.dimension == 3:
            lines.append("if the robots move on a plane, add -p dimension:=2")
        return lines

    def suggestions(self) -> dict[str, object]:
        settings = self._settings
        changes: dict[str, object] = {}
        if any(code == "range_units" for code, _ in self._ranging.health.seen):
            usual = median_low(stream.size.value for stream in self.survey.radios.values())
            changes["range_scale"] = 0.001 if usual >= _LEAST_MILLIMETRES else 0.01
        if self._most_imus_have("imu_units"):
            changes["accel_scale"] = settings.accel_scale * STANDARD_GRAVITY
        if self._most_imus_have("imu_inverted"):
            changes["imu_reference"] = "ned" if settings.imu_reference == "enu" else "enu"
        if settings.dimension == 3 and self._planar:
            changes["dimension"] = 2
        return changes

    def _most_imus_have(self, code: str) -> bool:
        return 2 * sum(key[0] == code for key in self._imu.health.seen) > len(self.survey.imus)

    def _cells(self, stream: Stream, rate: float, gap: float) -> list[str]:
        whole = self.survey.everything
        gap = max(gap, stream.first - whole.first, whole.last - stream.last)
        offset = stream.lead.value - whole.lead.value
        clock = "-" if math.isnan(offset) else f"{round(offset, 3) + 0.0:+.3f} s"
        return [
            str(stream.count),
            f"{rate:.1f} Hz",
            f"{gap:.2f} s",
            f"{stream.size.value:.4g}",
            clock,
        ]


def _is_planar(truth: Mapping[str, Floats]) -> bool | None:
    """None without a truth: noisy ranges cannot tell a low flight from a floor."""
    heights = np.concatenate([np.zeros(0), *(rows[:, 3] for rows in truth.values())])
    heights = heights[np.isfinite(heights)]
    return bool(np.ptp(np.percentile(heights, [1, 99])) < _PLANAR_HEIGHT) if len(heights) else None


def _duration(seconds: float) -> str:
    return f"{seconds / 86400:.1f} days" if seconds > 86400 else f"{seconds:.1f} s"

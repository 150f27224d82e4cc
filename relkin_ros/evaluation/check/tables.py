"""Each kind of sensor in a recording, as a table with a row of titles."""

from __future__ import annotations

import math

from relkin_ros.evaluation.check.inspection import Inspection
from relkin_ros.evaluation.check.prospect import LEAST_BEND
from relkin_ros.evaluation.check.survey import Stream, Survey
from relkin_ros.pipeline.sensors.mounts import EVERY_ROBOT, parse_mounts
from relkin_ros.pipeline.sensors.standard import STRAIGHT_DOWN
from relkin_ros.pipeline.settings import Settings

Table = list[list[str]]


def radio_table(survey: Survey) -> Table:
    table = [["radio", "peers", "ranges", "pair rate", "longest pair gap", "median", "clock"]]
    for name, stream in sorted(survey.radios.items()):
        pairs = survey.pairs[name].values()
        rate = stream.rate(sum(pair.count for pair in pairs) / len(pairs))
        gap = max(pair.longest_gap for pair in pairs)
        table.append([name, str(len(pairs)), *_cells(survey, stream, rate, gap)])
    return table


def imu_table(inspection: Inspection) -> Table:
    gauges = ("gravity", "orientation")
    table = [["robot", "samples", "rate", "longest gap", "median", "clock", *gauges]]
    for row in _rows(inspection.survey, inspection.survey.imus):
        table.append([*row, *(inspection.imu_gauge(name, row[0]) for name in gauges)])
    return table


def odometry_table(inspection: Inspection) -> Table:
    table = [["robot", "poses", "rate", "longest gap", "clock", "travelled", "bends"]]
    motion = inspection.motion
    for robot, *cells, _, clock in _rows(inspection.survey, inspection.survey.odometry):
        travelled = f"{motion.driven[robot]:.1f} m" if robot in motion.driven else "-"
        bends = "yes" if motion.bends[robot] > LEAST_BEND else "no"
        table.append([robot, *cells, clock, travelled, bends])
    return table


def height_table(survey: Survey) -> Table:
    titles = ["robot", "readings", "rate", "longest gap", "median", "clock"]
    return [titles, *_rows(survey, survey.heights)]


def mount_table(survey: Survey, settings: Settings) -> Table:
    """The sensors that are known to be turned on their robots."""
    table, given = [["robot", "sensor", "on the body", "from"]], parse_mounts(settings.imu_mounts)
    for robot in sorted(survey.imus):
        if mount := survey.mounts.get(robot) or given.get(robot) or given.get(EVERY_ROBOT):
            source = "/tf_static" if robot in survey.mounts else "imu_mounts"
            table.append([robot, "IMU", f"roll pitch yaw {_numbers(_angles(mount))}", source])
    for robot, beam in sorted(survey.beams.items()):
        if beam is not STRAIGHT_DOWN:
            table.append([robot, "rangefinder", f"beam along {_numbers(beam)}", "/tf_static"])
    return table


def _rows(survey: Survey, streams: dict[str, Stream]) -> Table:
    return [
        [robot, *_cells(survey, stream, stream.rate(stream.count - 1), stream.longest_gap)]
        for robot, stream in sorted(streams.items())
    ]


def _cells(survey: Survey, stream: Stream, rate: float, gap: float) -> list[str]:
    whole = survey.everything
    gap = max(gap, stream.first - whole.first, whole.last - stream.last)
    offset = stream.lead.value - whole.lead.value
    clock = "-" if math.isnan(offset) else f"{round(offset, 3) + 0.0:+.3f} s"
    return [str(stream.count), f"{rate:.1f} Hz", f"{gap:.2f} s", f"{stream.size.value:.4g}", clock]


def _angles(quaternion: tuple[float, ...]) -> tuple[float, float, float]:
    """Roll, pitch and yaw. Sums and differences stay defined at a pitch of 90°."""
    x, y, z, w = quaternion
    both, apart = math.atan2(x + z, w - y), math.atan2(x - z, w + y)
    pitch = 2 * math.atan2(math.hypot(x - z, w + y), math.hypot(x + z, w - y)) - math.pi / 2
    return math.remainder(both + apart, math.tau), pitch, math.remainder(both - apart, math.tau)


def _numbers(values: tuple[float, ...]) -> str:
    return " ".join(f"{round(value, 2) + 0.0:.2f}" for value in values)

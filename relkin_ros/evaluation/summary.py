"""A run in a few lines, for the terminal and for the report."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping

from relkin_ros.evaluation.scoring import Alignment, Score
from relkin_ros.pipeline.faults import faults, known_robots, listing
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.records import Frame, Kinematics, Status

_ALIGNMENTS = {
    Alignment.NONE: "none (centred)",
    Alignment.HEADING: "a turn about z",
    Alignment.SHAPE: "best fit (shape)",
    Alignment.MISSION: "a turn, imu frame only",
}


class Tally:
    def __init__(self) -> None:
        self.epochs = 0
        self._statuses: Counter[Status] = Counter()
        self.robots: set[str] = set()
        self._in_imu_frame = 0
        self.first_in_imu_frame: float | None = None  # its stamp
        self._first: Kinematics | None = None
        self._last: Kinematics | None = None

    @property
    def usable(self) -> int:
        return self._statuses[Status.OK] + self._statuses[Status.DEGRADED]

    def add(self, estimate: Kinematics) -> None:
        self.epochs += 1
        self._statuses.update(estimate.statuses)
        self.robots.update(estimate.robots)
        self._in_imu_frame += estimate.frame is Frame.IMU
        if estimate.frame is Frame.IMU and self.first_in_imu_frame is None:
            self.first_in_imu_frame = estimate.stamp
        self._first, self._last = self._first or estimate, estimate

    def lines(self) -> list[str]:
        first, last, rows = self._first, self._last, self._statuses.total()
        if not (first and last and rows):
            return ["no estimates"]
        shares = [f"{each.value} {percent(self._statuses[each] / rows)}" for each in Status]
        locked = self.first_in_imu_frame
        since = "" if locked is None else f", first at t = {locked:.2f} s"
        return [
            f"{self.epochs} epochs from t = {first.stamp:.2f} to {last.stamp:.2f} s, "
            f"by {last.method} in {last.dimension}-D",
            f"{len(self.robots)} robots: {listing(sorted(self.robots))}",
            f"status: {', '.join(shares)}",
            f"frame: imu for {percent(self._in_imu_frame / self.epochs)} of the epochs{since}; "
            f"jumps: {last.frame_counter - first.frame_counter}",
        ]


def percent(share: float) -> str:
    return "-" if math.isnan(share) else f"{100 * share:.1f} %"


def warning_lines(healths: Iterable[Health]) -> list[str]:
    """Every notice, even those that have cleared. Robots with the same fault share a line."""
    healths = list(healths)
    notices = (notice for health in healths for notice in health.seen.values())
    return [fault.line(known_robots(healths)) for fault in faults(notices)]


def count_lines(healths: Mapping[str, Health]) -> list[str]:
    """Each stage's counts, summed over the robots, and its last gauges of the whole swarm."""
    lines = []
    for stage, health in healths.items():
        totals: Counter[str] = Counter()
        for (name, _), count in health.counts.items():
            totals[name.replace("_", " ")] += count
        parts = [f"{name} {count}" for name, count in totals.most_common() if count]
        parts += [
            f"{name.replace('_', ' ')} {value if isinstance(value, str) else f'{value:.3g}'}"
            for (name, robot), value in health.gauges.items()
            if robot == SWARM
        ]
        if parts:
            lines.append(f"{stage.replace('_', ' ')}: {'; '.join(parts)}")
    return lines


def score_table(scores: Mapping[Alignment, Score]) -> list[list[str]]:
    """Estimates that never reach the `imu` frame have only a shape to score."""
    figures = ["position RMS", "velocity RMS", "served", "ok within 3 std"]
    table = [["alignment", *figures, "seen RMS", "confidently wrong (whole run)"]]
    for alignment, score in scores.items():
        if alignment is Alignment.SHAPE or score.imu_share > 0:
            errors = [_figure(score.position, "m"), _figure(score.velocity, "m/s")]
            shares = [percent(score.served), percent(score.ok_within)]
            wrong = (
                "-" if math.isnan(score.confidently_wrong) else f"{score.confidently_wrong:.1f} s"
            )
            table.append(
                [_ALIGNMENTS[alignment], *errors, *shares, _figure(score.seen, "m"), wrong]
            )
    return table


def _figure(value: float, unit: str) -> str:
    return "-" if math.isnan(value) else f"{value:.3g} {unit}"

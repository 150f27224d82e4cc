"""Whether the robots' orientations share a north, and whether their poses share a frame."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.math import quaternions, rotations
from relkin_ros.evaluation.check.survey import Median
from relkin_ros.evaluation.comparison import match_names
from relkin_ros.evaluation.track import Track
from relkin_ros.pipeline.records import Edm, OdometryReading, Summaries

SAME_START = 0.02  # rad: no two compasses agree so well
OTHER_NORTH = 0.3  # rad
SAME_DISTANCE = 0.5  # m, which allows for the antennas' delays
SAME_SHARE = 0.25  # of a range, for robots that stand close together


class Norths:
    def __init__(self, truth: Mapping[str, Floats]) -> None:
        self._truth = truth
        self._starts: dict[str, tuple[float, float]] = {}  # each robot's first stamp and yaw

    def add(self, summaries: Summaries) -> None:
        for row in np.flatnonzero(np.isfinite(summaries.orientations[:, 3])):
            if summaries.robots[row] not in self._starts:
                to_imu = summaries.mounts[[row]] * quaternions.CONJUGATE
                body = quaternions.multiply(summaries.orientations[[row]], to_imu)
                self._starts[summaries.robots[row]] = summaries.stamp, float(_yaws(body)[0])

    def doubt(self) -> str | None:
        """Why the reported orientations seem to have no north in common."""
        if len(offsets := self._offsets_from_truth()) > 1:
            differ = _spread(offsets) > OTHER_NORTH
            return "against the truth, each IMU's yaw has a zero of its own" if differ else None
        yaws = [yaw for _, yaw in self._starts.values()]
        if len(yaws) > 1 and _spread(yaws) < SAME_START:
            return "every IMU's yaw starts at the same value, as it does without a compass"
        return None

    def _offsets_from_truth(self) -> list[float]:
        offsets = []
        for name, robot in match_names(list(self._truth), list(self._starts)).items():
            stamp, yaw = self._starts[robot]
            offsets.append(_yaws(Track({name: self._truth[name]}).at(stamp).attitudes)[0] - yaw)
        return [offset for offset in offsets if math.isfinite(offset)]


class Origins:
    """Odometry starts anywhere. Poses that lie as far apart as the ranges say are not that."""

    def __init__(self) -> None:
        self._positions: dict[str, tuple[float, float, float]] = {}
        self._misfit = Median()  # over what is allowed

    @property
    def are_shared(self) -> bool:
        return self._misfit.value < 1.0

    def add_pose(self, reading: OdometryReading) -> None:
        self._positions[reading.robot] = reading.position

    def add_edm(self, edm: Edm) -> None:
        if not self._positions:
            return
        places = [self._positions.get(robot) for robot in edm.robots]
        distances = np.sqrt(edm.squared_distances).tolist()
        for first, second, distance in zip(edm.first, edm.second, distances, strict=True):
            if (here := places[first]) and (there := places[second]) and distance > 0:
                allowed = min(SAME_DISTANCE, SAME_SHARE * distance)
                self._misfit.add(abs(math.dist(here, there) - distance) / allowed)


def _yaws(attitudes: Floats) -> Floats:
    return rotations.yaw(quaternions.to_matrices(attitudes))


def _spread(angles: list[float]) -> float:
    return float(np.abs(rotations.wrapped(np.subtract.outer(angles, angles))).max())

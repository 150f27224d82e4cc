"""Which robot's own sensors to set aside, and when it is the frame that is to blame."""

from __future__ import annotations

from enum import Enum, auto

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, pad, some, squares
from relkin_ros.core.filter.state import State
from relkin_ros.core.math import rotations
from relkin_ros.core.math.statistics import memory
from relkin_ros.core.models import COASTING, COMPASS, HEIGHT, INERTIAL, ODOMETRY
from relkin_ros.core.models.health import SourceHealth
from relkin_ros.core.models.model import Context
from relkin_ros.core.models.observations import Observation
from relkin_ros.core.models.odometry import CRAWL, leans_on_odometry
from relkin_ros.core.models.orientation import Tilt, compass_stds, headings
from relkin_ros.core.models.standstill import NoMotion
from relkin_ros.core.tracking.cross_check import CrossCheck

DISAGREES, OTHER_NORTH, OTHER_AXES = "disagrees", "has another north", "has other axes"
LATE, LAGS = "is late for the ranges", "is late for its robot's other sensor"
LEAST_LAG = 0.15  # s
MOSTLY = 0.45  # of a source's recent measurements
PROBATION = 3.0  # s
STRAY_MEMORY = 3.0  # s
MOST_STRAYS = 3.5  # within that memory
USELESS_DENSITY = 0.01  # m²/s³: an IMU with errors this large adds nothing to the ranges
USELESS_FACTOR = 250.0  # of the learnt noise over the observed, for a whole swarm
ODD_FACTOR = 30.0  # of one robot's over its fellows'
SAME_NORTH = 0.25  # rad


class Loss(Enum):
    """Why a track stopped being oriented."""

    UNCERTAIN = auto()
    DISAGREEMENT = auto()
    NO_NORTH = auto()
    TOO_FEW = auto()  # robots follow their own sensors
    NEW_SHAPE = auto()


class Trust:
    def __init__(self) -> None:
        self.frame_is_wrong = False
        self._strays = np.zeros(0)
        self._agreeing = np.zeros((0, 2))  # s, of odometry and heights that are set aside
        self._check = CrossCheck()

    def grow(self, size: int) -> None:
        self._strays, self._agreeing = pad(self._strays, size), pad(self._agreeing, size)

    def forget(self, robot: int) -> None:
        self._strays[robot] = self._agreeing[robot] = 0.0
        self._check.forget(robot)

    def cross_check(self, observation: Observation, health: dict[str, SourceHealth]) -> None:
        """The body's axes are the odometry's, and a turn is the gyroscope's."""
        if self._check.update(observation):
            imus, odometry = health[INERTIAL.name].faults, health[ODOMETRY.name].faults
            odometry[self._check.axes_differ & (imus != OTHER_AXES)] = ""
            imus[imus == OTHER_AXES], imus[self._check.axes_differ] = "", OTHER_AXES
            lags = self._check.lag.lags
            for record, lag in ((health[INERTIAL.name], lags), (health[ODOMETRY.name], -lags)):
                record.faults[record.faults == LAGS] = ""
                late = lag > LEAST_LAG
                record.faults[late], record.figures[late] = LAGS, lag[late]
            odometry[(imus == LAGS) & (odometry == DISAGREES)] = ""
            odometry[miscounted := self._check.turns_differ & (imus == "") & (odometry != LAGS)] = (
                DISAGREES
            )
            self._agreeing[miscounted, 0] = 0.0

    def judge(self, context: Context, strayed: Mask) -> bool:
        """If one sensor keeps misleading the filter, give it up. False if many do."""
        aligned, imus = context.aligned, context.health[INERTIAL.name]
        self._judge_aids(context)
        self._strays *= memory(context.observation.period, STRAY_MEMORY)
        if some(strayed):  # a robot that is said to stand has no excuse for it
            self._strays += (aligned + MOST_STRAYS * NoMotion().users(context)) * strayed
        by_odometry, odometry = leans_on_odometry(context), context.health[ODOMETRY.name]
        factors = np.where(by_odometry, odometry.noise, imus.noise)
        useless = np.where(
            by_odometry,
            factors > USELESS_FACTOR,
            INERTIAL.accel_densities(context) > USELESS_DENSITY,
        )
        useless &= aligned
        self.frame_is_wrong = False
        if not (some(strayed) or some(useless)):
            return True
        usual, strays = np.median(factors[aligned]), self._strays[aligned]
        several = (strays > 0.5).sum() > max(len(strays) / 2.5, 1)
        widespread = several and strays.sum() > MOST_STRAYS / 1.5
        all_useless = usual > USELESS_FACTOR and useless.sum() > len(strays) / 2
        self.frame_is_wrong = bool(all_useless or (widespread and strays.sum() > MOST_STRAYS))
        failed = (useless & (factors > ODD_FACTOR * usual)) | (self._strays > MOST_STRAYS)
        if self.frame_is_wrong:
            # A wrong frame inflates the noise, which would then excuse the next.
            for record in (imus, odometry):
                np.minimum(record.noise, ODD_FACTOR, out=record.noise)
            self._strays[:] = 0.0
        else:
            blame(context, failed)
            self._strays[failed] = 0.0
            context.health[COASTING.name].noise[failed] = COASTING.start_noise
        return not widespread

    def _judge_aids(self, context: Context) -> None:
        """These are judged by the gate, even while set aside. Odometry must move to come back."""
        odometry, heights = context.health[ODOMETRY.name], context.health[HEIGHT.name]
        observation = context.observation
        if not (some(observation.odometry.present) or some(observation.heights.present)):
            return
        wheels, beams = ODOMETRY.users(context), HEIGHT.users(context)
        if some(failing := odometry.rejected_shares > MOSTLY):
            odometry.faults[wheels & odometry.sound & failing] = DISAGREES
        for record, judged, agreeing in zip(
            (odometry, heights), (wheels, beams), self._agreeing.T, strict=True
        ):
            if not some(aside := judged & (record.faults == DISAGREES)):
                agreeing[:] = 0.0
                continue
            telling = record is heights or squares(observation.odometry.velocities) > CRAWL**2
            agreeing += telling * observation.period
            agreeing *= aside
            agreeing *= record.rejected_shares < MOSTLY / 2
            record.faults[agreeing > PROBATION] = ""


def judge_compasses(state: State, context: Context) -> None:
    """One that fails the gate is set aside, until it points where the frame or the others do."""
    compasses, judged = context.health[COMPASS.name], Tilt().users(context)
    compasses.faults[compasses.rejected_shares > MOSTLY] = OTHER_NORTH
    if some(judged & ~compasses.sound):
        norths, stds = headings(state, context)[judged], compass_stds(context)[judged]
        if not context.has_north:
            norths = rotations.wrapped(norths - rotations.mean_angle(norths))
        back = np.abs(norths) < 2 * stds + SAME_NORTH / 8
        robots = np.flatnonzero(judged)[back & (context.has_north or back.mean() >= 0.75)]
        robots = robots[~compasses.sound[robots]]
        compasses.faults[robots], compasses.tallies[robots] = "", 0.0


def blame(context: Context, robots: Mask) -> None:
    """Each failure moves on by one: odometry alone, heights alone, both, and the IMU alone."""
    imus, odometry, heights = (context.health[m.name].faults for m in (INERTIAL, ODOMETRY, HEIGHT))
    by_odometry = robots & leans_on_odometry(context)
    by_height = robots & ~by_odometry & context.observation.heights.present & (heights == "")
    by_imu = robots & ~by_odometry & ~by_height & context.observation.imu.present
    odometry[by_height | by_imu] = heights[by_imu] = ""
    odometry[by_odometry] = heights[by_height] = imus[by_imu] = DISAGREES


def share_north(headings: Floats, stds: Floats) -> Mask:
    """Those that agree with the heading that most have, if three in four do. Otherwise none."""
    allowed = SAME_NORTH + 2 * np.hypot(stds, stds[:, None])
    alike = np.abs(rotations.wrapped(headings[:, None] - headings)) < allowed
    agreeing = alike[alike.sum(axis=1).argmax()]
    return agreeing & (agreeing.mean() >= 0.75)

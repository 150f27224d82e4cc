"""Which robot's own sensors to set aside, and when it is the frame that is to blame."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, pad
from relkin_ros.core.math import rotations
from relkin_ros.core.math.statistics import memory
from relkin_ros.core.models import COMPASS, INERTIAL, ODOMETRY
from relkin_ros.core.models.model import Context
from relkin_ros.core.models.odometry import CRAWL
from relkin_ros.core.tracking.cross_check import CrossCheck

DISAGREES, OTHER_NORTH, OTHER_AXES = "disagrees", "has another north", "has other axes"
MOSTLY = 0.45  # of a source's recent measurements
PROBATION = 1.0  # m
STRAY_MEMORY = 3.0  # s
MOST_STRAYS = 3.5  # within that memory
USELESS_DENSITY = 0.01  # m²/s³: an IMU with errors this large adds nothing to the ranges
USELESS_FACTOR = 250.0  # of the learnt noise over the observed, for a whole swarm
ODD_FACTOR = 30.0  # of one robot's over its fellows'
SAME_NORTH = 0.25  # rad


class Trust:
    def __init__(self) -> None:
        self.frame_is_wrong = False
        self._strays = np.zeros(0)
        self._agreeing = np.zeros(0)  # m that odometry which is set aside has followed soundly
        self._check = CrossCheck()

    def grow(self, size: int) -> None:
        self._strays, self._agreeing = pad(self._strays, size), pad(self._agreeing, size)

    def cross_check(self, context: Context) -> None:
        """The body's axes are the odometry's, and a turn is the gyroscope's."""
        if self._check.update(context.observation):
            imus, odometry = (context.health[model.name].faults for model in (INERTIAL, ODOMETRY))
            odometry[self._check.axes_differ & (imus != OTHER_AXES)] = ""
            imus[imus == OTHER_AXES], imus[self._check.axes_differ] = "", OTHER_AXES
            odometry[miscounted := self._check.turns_differ & (imus == "")] = DISAGREES
            self._agreeing[miscounted] = 0.0

    def judge(self, context: Context, strayed: Mask) -> bool:
        """If one sensor keeps misleading the filter, give it up. False if many do."""
        aligned, imus = context.aligned, context.health[INERTIAL.name]
        self._judge_aids(context)
        self._strays *= memory(context.observation.period, STRAY_MEMORY)
        self._strays += aligned & strayed
        by_odometry, odometry = leans_on_odometry(context), context.health[ODOMETRY.name]
        factors = np.where(by_odometry, odometry.noise, imus.noise)
        useless = np.where(
            by_odometry,
            factors > USELESS_FACTOR,
            INERTIAL.accel_densities(context) > USELESS_DENSITY,
        )
        useless &= aligned
        self.frame_is_wrong = False
        if not (strayed.any() or useless.any()):
            return True
        usual, strays = np.median(factors[aligned]), self._strays[aligned]
        several = (strays > 0.5).sum() > max(len(strays) / 2.5, 1)
        widespread = several and strays.sum() > MOST_STRAYS / 1.5
        all_useless = usual > USELESS_FACTOR and useless.sum() > len(strays) / 2
        self.frame_is_wrong = bool(all_useless or (widespread and strays.sum() > MOST_STRAYS))
        failed = aligned & (
            (useless & (factors > ODD_FACTOR * usual)) | (self._strays > MOST_STRAYS)
        )
        if self.frame_is_wrong:
            # A wrong frame inflates the noise, which would then excuse the next.
            for record in (imus, odometry):
                np.minimum(record.noise, ODD_FACTOR, out=record.noise)
            self._strays[:] = 0.0
        else:
            blame(context, failed)
            self._strays[failed] = 0.0
        return not widespread

    def _judge_aids(self, context: Context) -> None:
        """Beside an IMU, these are judged by the gate. Odometry must move to be taken back."""
        compasses, odometry = context.health[COMPASS.name], context.health[ODOMETRY.name]
        compasses.faults[compasses.rejected_shares > MOSTLY] = OTHER_NORTH
        if not (judged := ODOMETRY.users(context)).any():
            return
        odometry.faults[judged & (odometry.rejected_shares > MOSTLY)] = DISAGREES
        speeds = np.linalg.norm(context.observation.odometry.velocities, axis=1)
        self._agreeing += speeds * (speeds > CRAWL) * context.observation.period
        self._agreeing *= judged & ~odometry.sound & (odometry.rejected_shares < MOSTLY / 2)
        back = self._agreeing > PROBATION
        odometry.faults[back], odometry.noise[back] = (
            "",
            np.minimum(odometry.noise[back], ODD_FACTOR),
        )


def leans_on_odometry(context: Context) -> Mask:
    """Where odometry is in use it decides the velocity, so it answers for any error first."""
    return context.observation.odometry.present & context.health[ODOMETRY.name].sound


def blame(context: Context, robots: Mask) -> None:
    """An IMU that fails by itself may have been why its odometry seemed to."""
    by_odometry, odometry = leans_on_odometry(context), context.health[ODOMETRY.name]
    by_imu = robots & ~by_odometry & context.observation.imu.present
    context.health[INERTIAL.name].faults[by_imu] = DISAGREES
    odometry.faults[robots & by_odometry], odometry.faults[by_imu] = DISAGREES, ""


def share_north(headings: Floats, stds: Floats) -> Mask:
    """Those that agree with the heading that most have, if three in four do. Otherwise none."""
    allowed = SAME_NORTH + 2 * np.hypot(stds, stds[:, None])
    alike = np.abs(rotations.wrapped(headings[:, None] - headings)) < allowed
    agreeing = alike[alike.sum(axis=1).argmax()]
    return agreeing & (agreeing.mean() >= 0.75)

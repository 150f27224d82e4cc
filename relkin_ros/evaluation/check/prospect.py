"""Whether a recording's sensors and motion can give the `imu` frame, and what would help."""

from __future__ import annotations

import math
from collections.abc import Set

import numpy as np

from relkin_ros.evaluation.check.motion import Motion
from relkin_ros.pipeline.sensors.sparse_ranges import MORE_RANGES
from relkin_ros.pipeline.settings import Settings

LEAST_RANGE_CHANGE = 3.0  # times range_std
LEAST_BEND = 0.1  # m across the main direction, as from two legs of 0.5 m at 40°
LEAST_CLIMB = 1.0  # m
LIVELY = 0.2  # m/s² of Motion.accelerations: about twice what rovers and gusts give
LEAST_HEIGHTS = 3  # robots
LEAST_RANGE_RATE = 1.5  # a second, of one robot to all its peers

_BENDS = "have some robots drive a bend, or two legs at an angle"
_ODOMETRY = "give two robots or more odometry (odometry_topics)"


def prospect(
    motion: Motion, robots: Set[str], settings: Settings, sparse_rate: float = math.inf
) -> list[str]:
    """A verdict with its reason, and then the remedies. `robots` are those with ranges."""
    if settings.method != "fused":
        return _lines("no: the closed forms give only the shape", "set method to fused")
    imus, odometry = robots & motion.accelerations.keys(), robots & motion.driven.keys()
    if len(imus | odometry) < 2:
        cause = "no: fewer than two robots have ranges and a usable IMU or odometry"
        imus_too = "or give them IMUs (imu_topics), or mend those that a warning names"
        return _lines(cause, _ODOMETRY, imus_too)
    if sparse_rate < LEAST_RANGE_RATE:
        cause = f"unlikely: the ranges are too few, at {sparse_rate:.1f} a second for each robot"
        return _lines(cause, MORE_RANGES)
    if motion.range_change < LEAST_RANGE_CHANGE * settings.range_std:
        cause = "no: the ranges hardly change, so the swarm stands still or moves as one body"
        remedy = _BENDS if len(odometry) > 1 else "have the robots move, each in its own way"
        return _lines(cause, remedy, *[_ODOMETRY] * (len(odometry) < 2))

    # One robot's jolts are not enough, so the second liveliest speaks for the swarm.
    ranked = np.sort([np.zeros(2), np.zeros(2), *(motion.accelerations[r] for r in imus)], axis=0)
    level, upward = ranked[-2]
    bent = any(motion.bends[robot] > LEAST_BEND for robot in odometry)
    by_odometry = bent and len(odometry) > 1
    verdict, causes, remedies = "unlikely", [], []
    if not by_odometry and level < LIVELY:
        if len(odometry) > 1:
            causes.append("no robot with odometry has driven a bend, so the mirror image fits too")
            remedies.append(_BENDS)
        else:
            causes.append("the robots accelerate too gently, or along one line, for IMUs alone")
            remedies += [_ODOMETRY, "or have them speed up and brake harder, in all directions"]

    floored = len(robots & motion.with_height) >= min(LEAST_HEIGHTS, len(robots))
    climbed = len(odometry) > 1 and any(motion.climbs[robot] > LEAST_CLIMB for robot in odometry)
    if settings.dimension == 3 and not (floored or climbed or upward >= LIVELY):
        verdict = "no"
        causes.append("the robots stay level or climb together, and too few measure their height")
        remedies += [
            "give three robots or more a downward rangefinder (height_topics), or have them climb "
            "and sink at different times",
            "for robots on the ground, set dimension to 2",
        ]
    if causes:
        return _lines(f"{verdict}: {'; '.join(causes)}", *remedies)
    reason = (
        f"{len(odometry)} robots have odometry, and some have driven a bend"
        if by_odometry
        else "the robots accelerate along both level axes"
    )
    if settings.dimension == 3:
        reason += "; heights give the vertical" if floored else "; they climb and sink differently"
    if sparse_rate < math.inf:
        return _lines(
            f"yes: {reason}; but with so few ranges it may be late and vague", MORE_RANGES
        )
    return [f"yes: {reason}"]


def _lines(verdict: str, *remedies: str) -> list[str]:
    return [verdict, *(f"- {remedy}" for remedy in remedies)]

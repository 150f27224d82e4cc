"""Whether the radios were calibrated: if so, their delays need no learning."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Mask
from relkin_ros.core.filter.state import Belief
from relkin_ros.core.filter.update import Measurement
from relkin_ros.core.models.range import DELAY

CALIBRATED_STD = 0.003  # m, left over after a calibration
ODDS = 3000.0  # at which radios are taken to be so


def calibration(belief: Belief, placed: Mask) -> Measurement | None:
    """That the delays are nearly zero, once the ranges clearly say so."""
    robots = np.flatnonzero(placed)
    rows, found = belief.rows(robots, (DELAY,)), belief.state[DELAY][robots]
    spread = belief.covariance[np.ix_(rows, rows)] + CALIBRATED_STD**2 * np.eye(len(rows))
    # The Savage-Dickey ratio: the density at zero now, over what it was before any data.
    shrinkage = np.linalg.slogdet(DELAY.prior(len(rows)))[1] - np.linalg.slogdet(spread)[1]
    if shrinkage - np.vdot(found, np.linalg.solve(spread, found)) < 2 * np.log(ODDS):
        return None
    ones = np.ones_like(found)
    return Measurement(
        robots[:, None], -found, {DELAY: ones[:, None, None]}, CALIBRATED_STD**2 * ones
    )

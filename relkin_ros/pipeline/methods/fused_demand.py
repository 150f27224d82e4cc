"""The covariances that the fused method works out only on demand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from relkin_ros.core.arrays import Floats, Indices
from relkin_ros.core.filter.state import Belief
from relkin_ros.core.math.quaternions import to_matrices
from relkin_ros.core.tracking import report
from relkin_ros.pipeline.records import Demand, Kinematics


def with_demanded(
    estimate: Kinematics, demand: Demand, belief: Belief, slots: Indices, weights: Floats
) -> Kinematics:
    """`belief` holds the robots in `slots`, with their attitudes; `weights` give the origin."""
    # Takes the filter's three vectors to the estimate's, whose z is 0 in 2-D.
    spread = np.kron(np.eye(3), np.eye(3, estimate.dimension))
    usable, seen = estimate.usable, {}
    aheads = to_matrices(estimate.body_attitudes)[:, :, 0]
    for row in np.flatnonzero(usable & np.isfinite(estimate.body_yaws)):
        if estimate.robots[row] in demand.observers:
            covariances = report.seen_covariances(belief, slots[row], aheads[row])[slots]
            covariances[~usable] = np.nan
            seen[estimate.robots[row]] = spread @ covariances @ spread.T
    if not demand.attitude_covariances:
        return replace(estimate, seen_covariances=seen)
    own = report.attitude_covariances(belief, weights)[slots]
    own[np.isnan(estimate.attitudes[:, 3])] = np.nan
    own = np.concatenate([spread @ own[:, :-3], own[:, -3:]], axis=1)
    return replace(estimate, seen_covariances=seen, attitude_covariances=own)

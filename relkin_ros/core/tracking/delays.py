"""What is believed of the antenna delays, beyond what each epoch's ranges say."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.tracking.filter import OWN_DELAY_STD, SwarmFilter, delay_prior

CALIBRATED_STD = 0.003  # m, left over after a radio was calibrated
CALIBRATED_EVIDENCE = 8.0  # logarithm of the odds at which radios are taken to be so
FADING_TIME = 3.0  # s, if all of the ranges' error were persistent


def are_hidden(swarm: SwarmFilter, flat: bool) -> bool:
    """Whether a change of shape could pass for delays, so that learning them would run wild."""
    few = swarm.placed.sum() <= swarm.layout.dimension + 2
    return flat or bool(few and not swarm.driven.any())


def settle_if_calibrated(swarm: SwarmFilter) -> bool:
    """Narrow the delays to nearly nothing, once the ranges clearly say so."""
    rows = swarm.indices(np.flatnonzero(swarm.placed), swarm.layout.delay)
    found, cross = swarm.delays[swarm.placed], swarm.covariance[rows]
    spread = cross[:, rows] + CALIBRATED_STD**2 * np.eye(len(rows))
    # The Savage-Dickey ratio: the density at zero now, over what it was before any data.
    shrinkage = np.linalg.slogdet(delay_prior(len(rows)))[1] - np.linalg.slogdet(spread)[1]
    if shrinkage - found @ np.linalg.solve(spread, found) < 2 * CALIBRATED_EVIDENCE:
        return False
    gain = np.linalg.solve(spread, cross).T
    swarm.state -= (gain @ found).reshape(swarm.state.shape)
    swarm.covariance -= gain @ cross
    return True


def fade(swarm: SwarmFilter, seconds: float) -> None:
    """Let each radio's own delay slip back toward the common one.

    A pair's persistent error is seen again in every epoch. Without this it would pass for ever
    firmer evidence of delays, and bend the shape to suit.
    """
    rows = swarm.indices(np.flatnonzero(swarm.placed), swarm.layout.delay)
    kept, centring = np.exp(-seconds / FADING_TIME), np.eye(len(rows)) - 1 / len(rows)
    transition: Floats = np.eye(len(rows)) - (1 - kept) * centring
    swarm.delays[swarm.placed] = transition @ swarm.delays[swarm.placed]
    swarm.covariance[rows] = transition @ swarm.covariance[rows]
    swarm.covariance[:, rows] = swarm.covariance[:, rows] @ transition
    swarm.covariance[np.ix_(rows, rows)] += (1 - kept**2) * OWN_DELAY_STD**2 * np.eye(len(rows))

"""The filter's update from one epoch's ranges, each at its own time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.tracking import ranging, rigid
from relkin_ros.core.tracking.filter import SwarmFilter
from relkin_ros.core.tracking.observations import Ranges

GATE = 3.5  # standard deviations
REWEIGHTINGS = 4


@dataclass(frozen=True)
class Correction:
    step: Floats  # (N, S), for the state
    residuals: Floats  # m, after the step
    accepted: Mask
    freedom: float  # how many degrees of freedom the residuals have
    scores: Floats  # (N, D), the gradient of the log-likelihood in each robot's position
    score_covariances: Floats  # (N, D, D), what the filter expects of the scores


def separations(swarm: SwarmFilter, ranges: Ranges, accelerations: Floats) -> Floats:
    """The vector between each range's two antennas, when it was measured."""
    layout, ages = swarm.layout, ranges.ages[:, None]
    motion = np.hstack([swarm.state[:, layout.motion], accelerations])
    relative = motion.take(ranges.first, 0) - motion.take(ranges.second, 0)
    vectors = relative[:, layout.position] - ages * (
        relative[:, layout.velocity] - 0.5 * ages * relative[:, layout.acceleration]
    )
    if ranges.levers is not None:
        # Only a driven robot's attitude is known in our frame.
        yaws = rigid.yaw_rotations(swarm.headings, layout.dimension) * swarm.driven[:, None, None]
        vectors += np.einsum("mij,mj->mi", yaws[ranges.first], ranges.levers[:, 0])
        vectors -= np.einsum("mij,mj->mi", yaws[ranges.second], ranges.levers[:, 1])
    return vectors


def correct(
    swarm: SwarmFilter,
    ranges: Ranges,
    accelerations: Floats,
    noise_factor: float,
    coloured: float,
    hold_delays: bool,
) -> Correction:
    """Shrink the covariance and return the step.

    Ranges see the state only through z: each robot's delay, and its position at their mean
    time. Working in z keeps the cost independent of how many ranges there are.

    With `hold_delays` this is a Schmidt update: their uncertainty counts, but they learn nothing.
    """
    layout, size = swarm.layout, len(swarm.state)
    first, second, width = ranges.first, ranges.second, layout.dimension + 1
    lengths, rows = ranging.lengths_and_rows(separations(swarm, ranges, accelerations))
    innovations = ranges.distances - lengths - swarm.delays[first] - swarm.delays[second]

    age = ranges.ages.sum() / len(first)
    to_z = np.zeros((width, layout.size))
    to_z[:-1, layout.position] = np.eye(layout.dimension)
    to_z[:-1, layout.velocity] = -age * np.eye(layout.dimension)
    to_z[-1, layout.delay] = 1.0
    cross = (to_z @ swarm.covariance.reshape(size, layout.size, -1)).reshape(size * width, -1)
    prior = (cross.reshape(-1, layout.size) @ to_z.T).reshape(size * width, -1)

    speed_variances = swarm.covariance.diagonal().reshape(size, -1)[:, layout.velocity].min(axis=1)
    variances = noise_factor * ranges.variances + (ranges.ages - age) ** 2 * np.abs(
        speed_variances[first] + speed_variances[second]
    )
    expected = variances + _predicted_variances(
        prior.reshape(size, width, size, width), ranges, rows
    )
    accepted = innovations**2 < GATE**2 * expected

    # Errors that persist do not average out. Where there are such, the long ones are multipath.
    inflation = 1 + 3 * coloured / (1 - coloured)
    weights, signs = accepted / (variances * inflation), ranging.other_end(width)
    if coloured:
        weights /= 1 + 0.5 * coloured * np.maximum(innovations, 0.0) ** 2 / expected
    for _ in range(REWEIGHTINGS):
        matrix, vector = ranging.normal_equations(first, second, rows, weights, innovations, size)
        system = matrix @ prior
        system.flat[:: len(system) + 1] += 1.0
        inverse = np.linalg.inv(system)
        score = inverse @ vector
        moved = (prior @ score).reshape(size, width)
        residuals = innovations - np.einsum("mk,mk->m", rows, moved[first] + moved[second] * signs)
        # A wide prior lets outliers through the gate; they stand out once the rest agree.
        if inflation * (weights * residuals**2).max() < (1.2 * GATE) ** 2:
            break
        weights = (
            accepted
            * ranging.robust_weights(residuals**2 / variances) ** 2
            / (variances * inflation)
        )

    gain = inverse @ matrix
    gain = 0.5 * (gain + gain.T)
    step, shrinkage = (score @ cross).reshape(size, -1), cross.T @ (gain @ cross)
    if hold_delays:
        step[:, layout.delay] = 0.0
        shrinkage[layout.delay :: layout.size, layout.delay :: layout.size] = 0.0
    swarm.covariance -= shrinkage
    accepted &= residuals**2 < (1.2 * GATE) ** 2 * variances
    robots = np.arange(size)
    return Correction(
        step=step,
        residuals=residuals,
        accepted=accepted,
        freedom=float(accepted.sum() - np.vdot(gain, prior)),
        scores=score.reshape(size, width)[:, :-1],
        score_covariances=gain.reshape(size, width, size, width)[robots, :-1, robots, :-1],
    )


def _predicted_variances(prior: Floats, ranges: Ranges, rows: Floats) -> Floats:
    size, width = prior.shape[:2]
    signs, robots = ranging.other_end(width), np.arange(size)
    own = prior[robots, :, robots]
    joint = prior[ranges.first, :, ranges.second] * (2.0 * signs)
    joint += own.take(ranges.first, 0)
    joint += (own * np.outer(signs, signs)).take(ranges.second, 0)
    return np.abs(np.einsum("mi,mi->m", np.einsum("mij,mj->mi", joint, rows), rows))

"""The filter's update from one epoch's ranges, each at its own time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.tracking import ranging, rigid
from relkin_ros.core.tracking.filter import SwarmFilter
from relkin_ros.core.tracking.observations import Ranges

GATE = 3.5  # standard deviations
RESIDUAL_GATE = 4.2  # likewise, after the update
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
    time. Working in z keeps the cost independent of how many ranges there are. Where headings
    turn antennas, z holds them too, and its Jacobian is written out.

    With `hold_delays` this is a Schmidt update: their uncertainty counts, but they learn nothing.
    """
    layout, size = swarm.layout, len(swarm.state)
    turning = layout.own_headings and ranges.levers is not None
    first, second, width = ranges.first, ranges.second, layout.dimension + 1 + turning
    lengths, rows = ranging.lengths_and_rows(separations(swarm, ranges, accelerations))
    innovations = ranges.distances - lengths - swarm.delays[first] - swarm.delays[second]
    age = ranges.ages.sum() / len(first)
    cross, prior = _covariances_of_z(swarm, age, turning)
    jacobian = _jacobian_with_headings(swarm, ranges, rows) if turning else None

    # What z leaves out, the velocity's error over the spread of times, counts as noise.
    speeds = swarm.covariance.diagonal().reshape(size, -1)[:, layout.velocity].min(axis=1)
    variances = noise_factor * ranges.variances
    variances += (ranges.ages - age) ** 2 * np.abs(speeds[first] + speeds[second])
    blocks = prior.reshape(size, width, size, width)
    if jacobian is None:
        predicted = _predicted_variances(blocks, ranges, rows)
    else:
        predicted = np.abs(np.einsum("mk,mk->m", jacobian @ prior, jacobian))
    surprises = innovations**2 / (variances + predicted)
    gated = (surprises < GATE**2) / variances
    if coloured:
        # Errors that persist do not average out. Where there are such, long ranges are multipath.
        gated /= 1 + 3 * coloured / (1 - coloured)
        gated /= 1 + 0.5 * coloured * surprises * (innovations > 0)

    weights, signs = gated, ranging.other_end(width)
    for _ in range(REWEIGHTINGS):
        if jacobian is None:
            matrix, vector = ranging.normal_equations(
                first, second, rows, weights, innovations, size
            )
        else:
            matrix, vector = (jacobian.T * weights) @ jacobian, (weights * innovations) @ jacobian
        system = matrix @ prior
        system.flat[:: len(system) + 1] += 1.0
        solved = np.linalg.solve(system, np.column_stack([matrix, vector]))
        score = np.array(solved[:, -1], np.float64)
        moved = (prior @ score).reshape(size, width)
        if jacobian is None:
            explained = np.einsum("mk,mk->m", rows, moved[first] + moved[second] * signs)
        else:
            explained = jacobian @ moved.ravel()
        residuals = innovations - explained
        misfits = residuals**2 / variances
        # A wide prior lets outliers through the gate; they stand out once the rest agree.
        if (misfits * weights <= RESIDUAL_GATE**2 * gated).all():
            break
        weights = gated * ranging.robust_weights(misfits) ** 2

    gain = 0.5 * (solved[:, :-1] + solved[:, :-1].T)
    step, shrinkage = (score @ cross).reshape(size, -1), _sandwich(gain, cross)
    if hold_delays:
        step[:, layout.delay] = 0.0
        shrinkage[layout.delay :: layout.size, layout.delay :: layout.size] = 0.0
    swarm.covariance -= shrinkage
    accepted, robots = (gated > 0) & (misfits < RESIDUAL_GATE**2), np.arange(size)
    return Correction(
        step=step,
        residuals=residuals,
        accepted=accepted,
        freedom=float(accepted.sum() - np.vdot(gain, prior)),
        scores=score.reshape(size, width)[:, layout.position],
        score_covariances=gain.reshape(blocks.shape)[
            robots, layout.position, robots, layout.position
        ],
    )


def _jacobian_with_headings(swarm: SwarmFilter, ranges: Ranges, rows: Floats) -> Floats:
    """(M, N·(D + 2)), over each robot's position, delay and heading."""
    assert ranges.levers is not None
    dimension, each = swarm.layout.dimension, np.arange(len(rows))
    yaws = rigid.yaw_rotations(swarm.headings, dimension) * swarm.driven[:, None, None]
    swings = rigid.SKEW[dimension][-1] @ yaws
    jacobian = np.zeros((len(rows), len(swarm.state), dimension + 2))
    for end, robots in enumerate((ranges.first, ranges.second)):
        own = rows * ranging.other_end(dimension + 1) if end else rows
        turned = np.einsum("mi,mij,mj->m", own[:, :-1], swings[robots], ranges.levers[:, end])
        jacobian[each, robots] = np.column_stack([own, turned])
    return jacobian.reshape(len(rows), -1)


def _covariances_of_z(swarm: SwarmFilter, age: float, with_headings: bool) -> tuple[Floats, Floats]:
    """With the whole state, and with itself."""
    layout, size = swarm.layout, len(swarm.state)
    to_z = np.zeros((layout.dimension + 1, layout.size))
    to_z[:-1, layout.position] = axes = np.eye(layout.dimension)
    to_z[:-1, layout.velocity] = -age * axes
    to_z[-1, layout.delay] = 1.0
    if with_headings:
        to_z = np.vstack([to_z, np.eye(layout.size)[layout.heading]])
    cross = (to_z @ swarm.covariance.reshape(size, layout.size, -1)).reshape(size * len(to_z), -1)
    return cross, (cross.reshape(-1, layout.size) @ to_z.T).reshape(len(cross), -1)


def _sandwich(middle: Floats, outer: Floats) -> Floats:
    """outerᵀ · middle · outer. Through a square root, BLAS computes only half of it."""
    try:
        root = np.linalg.cholesky(middle + np.diag(1e-11 * middle.diagonal() + 1e-11))
    except np.linalg.LinAlgError:  # rounding, after a very wide prior
        return outer.T @ (middle @ outer)
    half = root.T @ outer
    return half.T @ half


def _predicted_variances(prior: Floats, ranges: Ranges, rows: Floats) -> Floats:
    size, width = prior.shape[:2]
    signs, robots = ranging.other_end(width), np.arange(size)
    own = prior[robots, :, robots]
    joint = prior[ranges.first, :, ranges.second] * (2.0 * signs)
    joint += own.take(ranges.first, 0)
    joint += (own * np.outer(signs, signs)).take(ranges.second, 0)
    return np.abs(np.einsum("mi,mi->m", np.einsum("mij,mj->mi", joint, rows), rows))

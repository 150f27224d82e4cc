"""What a track says of each robot, relative to an origin, with all that is uncertain about it."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, transposed
from relkin_ros.core.filter import gauge
from relkin_ros.core.filter.state import (
    ACCELERATION,
    KINEMATICS,
    POSITION,
    Belief,
    layout_of,
)
from relkin_ros.core.models import HEIGHT
from relkin_ros.core.models.inertial import SMOOTH_ACCELERATION, SMOOTHING
from relkin_ros.core.search.shape import MARGIN
from relkin_ros.core.tracking.track import Track

UNSEEN = 3.0  # slow errors over what shows of them, as the rest passes for motion or delays
PERSISTENCE = 1.5  # s, over which errors that do not average out change


def kinematics(track: Track, weights: Floats, alive: Mask) -> tuple[Floats, Floats]:
    """(N, 3D) position, velocity and acceleration less their weighted mean, and covariances."""
    belief, placed, robots = _kinematic_belief(track), track.placed, np.arange(track.size)
    if track.aligned.any() and not track.oriented:
        gauge.remove_turn(belief, placed)
    elif track.oriented and not track.shared_heading:
        gauge.project(belief, [gauge.shape_yaw(belief, placed)])
    hidden = _hidden_from_the_filter(track, alive & placed & placed[:, None])
    if hidden is not None:
        for order, part in enumerate(belief.layout.slices.values()):
            belief.by_robot[robots, part, robots, part] += hidden / PERSISTENCE ** (2 * order)

    with_mean = (weights @ belief.covariance.reshape(track.size, -1)).reshape(
        belief.by_robot.shape[1:]
    )
    cross = with_mean.swapaxes(0, 1)
    covariances = (
        belief.by_robot[robots, :, robots] - cross - transposed(cross) + weights @ with_mean
    )
    covariances[weights == 1.0] = 0.0
    values = np.hstack([belief.state[block] for block in KINEMATICS])
    relative, covariances = _with_faults(track, values - weights @ values, covariances, weights)
    return relative, 0.5 * (covariances + transposed(covariances))


def _with_faults(
    track: Track, values: Floats, covariances: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Allow for the ranges' lag and scale, and for ids that are swapped."""
    calibration, axes = track.range_calibration, track.belief.state.dimension
    rates = np.hstack([values[:, axes:], np.zeros((track.size, axes))])
    doubts = [*(np.sqrt(calibration.variances)[:, None, None] * np.array([rates, values]))]
    if track.mislabelled.any():  # it may as well be their own sensors that have the wrong ids
        gaps = (values[track.carriers] - values) * (track.placed & track.placed[track.carriers])[
            :, None
        ]
        doubts.append(gaps - weights @ gaps)
    covariances = covariances + np.einsum("kni,knj->nij", doubts, doubts)
    # The filter keeps the time of the robots' own sensors, which may be the later.
    return values - min(calibration.lag, 0.0) * rates, covariances


def _kinematic_belief(track: Track) -> Belief:
    """A measured acceleration may not be in the filter. Its step says what it depends on."""
    belief, state, size = track.belief, track.belief.state, track.size
    ours, robots = layout_of(state.dimension, KINEMATICS), np.arange(size)
    maps, own = np.zeros((size, ours.size, belief.layout.size)), np.zeros((size, ours.size))
    known = belief.layout.among(KINEMATICS)
    maps[:, ours.columns(known), belief.layout.columns(known)] = 1.0
    part, period = ours[ACCELERATION], track.context.observation.period
    for step in track.steps:
        if ACCELERATION in step.blocks and ACCELERATION not in known:
            its, shared = layout_of(state.dimension, step.blocks), belief.layout.among(step.blocks)
            rows, users = step.jacobian[:, its[ACCELERATION]], step.robots[:, None]
            maps[:, part, belief.layout.columns(shared)] += (
                users[:, None] * rows[:, :, its.columns(shared)]
            )
            own[:, part] += users * np.einsum("nii->ni", step.noise)[:, its[ACCELERATION]]
    # The mean over the epoch is half an epoch old.
    jerks = (state[ACCELERATION] - state[SMOOTH_ACCELERATION]) / max(SMOOTHING, period)
    own[:, part] += track.aligned[:, None] * (period / 2) ** 2 * (jerks**2).mean(axis=1)[:, None]
    half = (maps @ belief.covariance.reshape(size, belief.layout.size, -1)).reshape(own.size, -1)
    covariance = (maps @ half.T.reshape(size, belief.layout.size, -1)).reshape(own.size, -1)
    covariance.flat[:: own.size + 1] += own.ravel()
    return Belief(state.copy(robots), ours, covariance)


def _hidden_from_the_filter(track: Track, links: Mask) -> Floats | None:
    """(N, D, D): position errors that a linearised filter with white noise cannot know of."""
    positions, noise, placed = track.belief.state[POSITION], track.range_noise, track.placed
    flat, dimension = track.flat_axis, positions.shape[1]
    persistent = max(noise.persistent_variance, UNSEEN * noise.slow_variance)
    adrift = placed & ~track.aligned
    if flat is None and persistent == 0 and not adrift.any() and not track.doubts.any():
        return None
    axes = np.eye(dimension)
    hidden = (track.doubts / dimension + track.lever_variances * adrift)[:, None, None] * axes
    offsets = (positions - positions[:, None]) * links[:, :, None]
    lengths = np.sqrt(np.einsum("ijd,ijd->ij", offsets, offsets)) + 1e-9
    if persistent > 0:
        directions = offsets / lengths[:, :, None]
        geometry = transposed(directions) @ directions + 0.3 * axes
        # The fit hides part of the errors from the residuals: more, the fewer pairs are spare.
        pairs, count = links.sum() / 2, placed.sum()
        spare = max(pairs - (dimension + 1) * (count - dimension / 2), 0.2 * pairs, 1e-9)
        hidden += persistent * pairs / spare * np.linalg.inv(geometry)
    if flat is not None:
        heights = positions @ flat
        heights -= heights[placed].mean()
        unseen = 0.15 * np.sqrt(noise.variance) * lengths.sum(axis=1) / (links.sum(axis=1) + 1e-9)
        # Their own sensors tell on which side robots are, once they are well off the plane.
        doubt = np.clip(2 - np.mean(heights[placed] ** 2) / (unseen + 1e-9), 0.0, 1.0)
        doubt = np.where(track.aligned & track.oriented, doubt, 1.0) * (2 * heights**2 + unseen)
        doubt *= ~(HEIGHT.users(track.context) & track.health[HEIGHT.name].sound)
        hidden += doubt[:, None, None] * np.outer(flat, flat)
    elif placed.sum() > dimension + 1 and adrift.any():
        hidden += _flips(offsets, lengths, links, noise.variance) * adrift[:, None, None]
    return hidden


def _flips(offsets: Floats, lengths: Floats, links: Mask, variance: float) -> Floats:
    """A robot whose neighbours lie in one plane may be on either side of it."""
    middles = offsets.sum(axis=1) / (links.sum(axis=1, keepdims=True) + 1e-9)
    about = (offsets - middles[:, None]) * links[:, :, None]
    normals = np.linalg.eigh(transposed(about) @ about)[1][:, :, 0]
    heights = np.einsum("nd,nd->n", middles, normals)
    depths = np.einsum("ijd,id->ij", about, normals)
    changes = 2 * heights[:, None] * depths / lengths
    # Nearer to the plane than the neighbours are, the two sides merge into one minimum.
    apart = heights**2 * links.sum(axis=1) > (depths**2).sum(axis=1)
    plausible = ((changes**2).sum(axis=1) < MARGIN * variance) & apart
    return (2 * heights**2 * plausible)[:, None, None] * normals[:, :, None] * normals[:, None]

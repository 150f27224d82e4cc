"""What a track says of each robot, relative to an origin, with all that is uncertain about it."""

from __future__ import annotations

from functools import cache

import numpy as np

from relkin_ros.core.arrays import (
    Floats,
    Mask,
    constant,
    diagonals,
    some,
    squares,
    sums,
    tally,
    transposed,
)
from relkin_ros.core.filter import gauge
from relkin_ros.core.filter.state import (
    ACCELERATION,
    ATTITUDE,
    KINEMATICS,
    POSITION,
    VELOCITY,
    Belief,
    Block,
    Layout,
    layout_of,
)
from relkin_ros.core.math import lapack
from relkin_ros.core.math.rotations import turn_directions
from relkin_ros.core.models import HEIGHT
from relkin_ros.core.models.inertial import SMOOTH_ACCELERATION, SMOOTHING
from relkin_ros.core.models.odometry import standing
from relkin_ros.core.search.shape import MARGIN
from relkin_ros.core.tracking.noise import UNSEEN
from relkin_ros.core.tracking.track import Track

PERSISTENCE = 1.5  # s, over which errors that do not average out change


def joint_belief(track: Track, alive: Mask, with_attitudes: bool) -> Belief:
    """Of all robots' positions, velocities and accelerations, and then perhaps their attitudes."""
    belief = _belief_of(track, KINEMATICS + (ATTITUDE,) * with_attitudes)
    placed = track.placed
    if some(track.aligned) and not track.oriented:
        gauge.remove_turn(belief, placed)
    elif track.oriented and not track.shared_heading:
        gauge.project(belief, [gauge.shape_yaw(belief, placed)])
    hidden = _hidden_from_the_filter(track, alive)
    if hidden is not None:
        for order, part in enumerate(belief.layout[block] for block in KINEMATICS):
            belief.own[:, part, part] += hidden / PERSISTENCE ** (2 * order)
    _allow_for_faults(track, belief)
    return belief


def kinematics(belief: Belief, weights: Floats) -> tuple[Floats, Floats]:
    """(N, 3D) position, velocity and acceleration less their weighted mean, and covariances."""
    values = belief.state.joined(KINEMATICS)
    part = slice(values.shape[1])
    with_mean = weights.dot(belief.covariance.reshape(len(values), -1)).reshape(
        belief.by_robot.shape[1:]
    )[part, :, part]
    half = (belief.own[:, part, part] + weights @ with_mean) / 2 - with_mean.swapaxes(0, 1)
    half[weights == 1.0] = 0.0
    return values - weights.dot(values), half + transposed(half)


def attitude_covariances(belief: Belief, weights: Floats) -> Floats:
    """(N, 3D + 3, 3): of those three vectors and of the attitude, with the attitude."""
    robots, part = np.arange(len(weights)), belief.layout[ATTITUDE]
    covariances = belief.by_robot[robots, :, robots, part]
    with_mean = np.einsum("m,mink->nik", weights, belief.by_robot[:, : part.start, :, part])
    covariances[:, : part.start] -= with_mean
    return covariances


def seen_covariances(belief: Belief, observer: int, ahead: Floats) -> Floats:
    """(N, 3D, 3D): of the three vectors less the observer's, whose x axis points `ahead`.

    They are on the frame's axes, but count an error of its heading as all others turning about it.
    """
    count, part = belief.state.count, belief.layout[ATTITUDE]
    values, covariances = kinematics(belief, np.eye(count)[observer])
    # A body that is pitched changes its heading when it turns about a level axis, too.
    reader = np.append(-ahead[2] * ahead[:2] / (ahead[:2] @ ahead[:2]), 1.0)
    with_heading = belief.by_robot[:, :, observer, part] @ reader
    variance = with_heading[observer, part] @ reader
    ties = (with_heading - with_heading[observer])[:, : part.start]
    swings = turn_directions(values.reshape(count, 3, -1))[..., -1].reshape(count, -1)
    cross = swings[:, :, None] * (variance / 2 * swings - ties)[:, None]
    return covariances + cross + transposed(cross)


def _belief_of(track: Track, blocks: tuple[Block, ...]) -> Belief:
    """A measured acceleration may not be in the filter. Its step says what it depends on."""
    belief, state, size = track.belief, track.belief.state, track.size
    ours, period = layout_of(state.dimension, blocks), track.context.observation.period
    maps, part = _selection(belief.layout, ours).repeat(size, axis=0), ours[ACCELERATION]
    # The mean over the epoch is half an epoch old.
    changes = squares(state[ACCELERATION] - state[SMOOTH_ACCELERATION]) * track.aligned
    own = changes[:, None] * ((period / 2 / max(SMOOTHING, period)) ** 2 / state.dimension)
    for step in track.steps:
        if ACCELERATION in step.blocks and ACCELERATION not in belief.layout.slices:
            its, users = layout_of(state.dimension, step.blocks), step.robots[:, None]
            rows = step.jacobian[:, its[ACCELERATION]] * users[:, None]
            maps[:, part] += rows @ _selection(belief.layout, its)
            own = own + users * diagonals(step.noise)[:, its[ACCELERATION]]
    half = (maps @ belief.covariance.reshape(size, belief.layout.size, -1)).reshape(
        size * ours.size, -1
    )
    covariance = (maps @ half.T.reshape(size, belief.layout.size, -1)).reshape(len(half), -1)
    diagonals(covariance).reshape(size, -1)[:, part] += own
    return Belief(state.view(), ours, covariance)


@cache
def _selection(source: Layout, target: Layout) -> Floats:
    """(1, target's size, source's size): passes on the blocks that both have."""
    shared, matrix = source.among(target.blocks), np.zeros((1, target.size, source.size))
    matrix[:, target.columns(shared), source.columns(shared)] = 1.0
    return constant(matrix)


def _allow_for_faults(track: Track, belief: Belief) -> None:
    """For what is unknown of the ranges' lag and scale, and for ids that are swapped."""
    calibration, placed, state = track.range_calibration, track.placed[:, None], belief.state
    values, axes = state.joined(KINEMATICS) * placed, state.dimension
    doubts, stds = np.zeros((3, track.size, belief.layout.size)), np.sqrt(calibration.variances)
    doubts[0, :, : 2 * axes] = stds[0] * values[:, axes:]
    doubts[1, :, : 3 * axes] = stds[1] * values
    if some(track.mislabelled):  # it may as well be their own sensors that have the wrong ids
        both = placed & placed[track.carriers]
        doubts[2, :, : 3 * axes] = (values[track.carriers] - values) * both
    flat = doubts.reshape(3, -1)
    lapack.subtract_product(belief.covariance, flat, -flat)
    if calibration.lag < 0:  # the filter keeps the time of the robots' own sensors
        for block, rate in ((POSITION, VELOCITY), (VELOCITY, ACCELERATION)):
            state[block] = state[block] - calibration.lag * state[rate]


def _hidden_from_the_filter(track: Track, alive: Mask) -> Floats | None:
    """(N, D, D): position errors that a linearised filter with white noise cannot know of."""
    positions, noise, placed = track.belief.state[POSITION], track.range_noise, track.placed
    flat, dimension = track.flat_axis, positions.shape[1]
    persistent = max(noise.persistent_variance, UNSEEN * noise.slow_variance)
    adrift = placed & ~track.aligned
    doubts = track.doubts / dimension + track.lever_variances * adrift
    for robot, change in track.radios.doubts(track.belief, track.context).items():
        doubts[robot] += change**2
    if flat is None and persistent == 0 and not some(adrift) and not some(doubts != 0):
        return None
    axes, links = np.eye(dimension), alive & placed & placed[:, None]
    hidden = doubts[:, None, None] * axes
    offsets = (positions - positions[:, None]) * links[:, :, None]
    lengths = np.sqrt(squares(offsets)) + 1e-9
    if persistent > 0:
        directions = offsets / lengths[:, :, None]
        geometry = transposed(directions) @ directions + 0.3 * axes
        # The fit hides part of the errors from the residuals: more, the fewer pairs are spare.
        pairs, count = links.sum() / 2, placed.sum()
        spare = max(pairs - (dimension + 1) * (count - dimension / 2), 0.2 * pairs, 1e-9)
        hidden += persistent * pairs / spare * np.linalg.inv(geometry)
    if flat is not None:
        heights, shares = positions.dot(flat), placed / tally(placed)
        heights -= shares.dot(heights)
        unseen = 0.15 * noise.variance**0.5 * sums(lengths) / (links.sum(axis=1) + 1e-9)
        # Their own sensors tell on which side robots are, once they are well off the plane.
        doubt = np.minimum(np.maximum(2 - shares.dot(heights**2) / (unseen + 1e-9), 0.0), 1.0)
        doubt = np.where(track.aligned & track.oriented, doubt, 1.0) * (2 * heights**2 + unseen)
        doubt *= ~(HEIGHT.users(track.context) & track.health[HEIGHT.name].sound)
        hidden += doubt[:, None, None] * np.outer(flat, flat)
    elif adrift.any() and (placed.sum() > dimension + 1 or track.oriented):
        if placed.sum() <= dimension + 1:  # the side on which it stood was found with the frame
            adrift = adrift & ~standing(track.context)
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

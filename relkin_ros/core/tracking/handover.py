"""Carry a proposal into a track."""

from __future__ import annotations

from collections import deque

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask, pad, transposed
from relkin_ros.core.filter.predict import transform
from relkin_ros.core.filter.state import POSITION, VELOCITY, Belief, Block, Kind
from relkin_ros.core.math import rotations
from relkin_ros.core.math.geometry import centre, nearest_orthogonal
from relkin_ros.core.models import COASTING, INERTIAL, ODOMETRY
from relkin_ros.core.models.range import DELAY
from relkin_ros.core.search.frame import HEADING_STD, Proposal, yaw_between
from relkin_ros.core.tracking.excerpt import Excerpt
from relkin_ros.core.tracking.track import Track

CARRIED_STD = 0.5  # m and m/s, of the robots that were not in the window
LAST_RANGES = 30  # for each robot


def adopt(excerpt: Excerpt, proposal: Proposal, yaw: float) -> Track:
    """Move the excerpt's track to the proposed frame, turned about z by `yaw`."""
    track, robots, found = excerpt.track, excerpt.robots, proposal.belief
    transform(found, found.state.turn(found.layout, np.full(len(robots), yaw)))
    old, others = track.belief.state, np.setdiff1d(np.flatnonzero(track.placed), robots)
    velocities, delays = old[VELOCITY].copy(), old[DELAY].copy()
    turn, certain = _move_trail(excerpt, proposal, yaw)
    positions, velocities = track.trail[-1].positions, velocities @ turn
    gaps = found.state[VELOCITY] - velocities[robots]
    spins = rotations.turn_directions(positions - positions[robots].mean(axis=0))
    velocities += gaps.mean(axis=0) + spins @ (rotations.turn_reader(spins[robots]) @ gaps.ravel())

    # One that may be on either side of its neighbours is better placed afresh.
    certain &= _peer_counts(track) > positions.shape[1]
    certain &= pad(track.trail[-1].placed, track.size)  # or the trail does not know its place yet
    runs = track.runs.copy()
    track.unplace(np.flatnonzero(track.placed))
    track.use((*found.layout.blocks, *COASTING.blocks))
    _copy(found, np.arange(len(robots)), track.belief, robots, found.layout.blocks)
    track.belief.restart(np.setdiff1d(np.arange(track.size), robots), DELAY, peers=robots)
    track.belief.state[DELAY][others] += delays[others] - delays[robots].mean()
    track.placed[robots] = track.aligned[robots] = True
    paths, track.doubts[robots] = proposal.window.paths, 0.0
    track.has_north, track.has_floor = bool(paths.compassed.any()), bool(paths.floored.any())
    track.motion_noise.restart(robots)
    if len(others := others[certain[others]]):
        spread = CARRIED_STD**2 * np.eye(2 * positions[others].size)
        track.place(others, np.array([positions[others], velocities[others]]), spread)
    track.runs, track.aligned_epochs = runs * track.placed[:, None], len(excerpt.trail)
    track.unalign(robots[proposal.heading_stds > HEADING_STD])
    return track


def join(track: Track, excerpt: Excerpt, proposal: Proposal, newcomers: Mask) -> None:
    """Give the excerpt's `newcomers` their attitudes and biases, as seen from its other robots."""
    found, robots = proposal.belief, excerpt.robots
    yaw = present_yaw(excerpt, proposal)
    transform(found, found.state.turn(found.layout, np.full(len(robots), yaw)))
    own = tuple(b for b in found.layout.blocks if b.kind is not Kind.VECTOR and b is not DELAY)
    # The filter has seen these ranges already, and has gone on since.
    doubtful = Belief(found.state, found.layout, 3 * found.covariance)
    track.use((*track.belief.layout.blocks, *own))
    _copy(doubtful, np.flatnonzero(newcomers), track.belief, robots[newcomers], own)
    robots, tried = robots[newcomers], excerpt.track
    for name in (INERTIAL.name, ODOMETRY.name):
        track.health[name].faults[robots] = tried.health[name].faults[robots]
    track.aligned[robots], track.inertial[robots] = True, tried.inertial[robots]


def present_yaw(excerpt: Excerpt, proposal: Proposal) -> float:
    """The turn about z that lays a proposal's shape on the track's."""
    return yaw_between(proposal.positions[-3:], excerpt.shape[-3:])


def _peer_counts(track: Track) -> Indices:
    """By the ranges that were accepted last, however often they come."""
    ends = np.vstack([epoch.accepted.ends for epoch in track.trail])
    pairs = np.unique(np.sort(ends[-LAST_RANGES * track.size :]), axis=0)
    return np.bincount(pairs.ravel(), minlength=track.size)


def _copy(
    source: Belief, rows: Indices, target: Belief, robots: Indices, blocks: tuple[Block, ...]
) -> None:
    blocks = target.layout.among(blocks)
    for block in source.state.values if POSITION in blocks else blocks:
        target.state[block][robots] = source.state[block][rows]
    target.assign(robots, blocks, source.covariance[np.ix_(*2 * [source.rows(rows, blocks)])])


def _move_trail(excerpt: Excerpt, proposal: Proposal, yaw: float) -> tuple[Floats, Mask]:
    """Lay each epoch on the proposal. Gives the last turn, and who is sure despite the mirror."""
    track, robots, trail = excerpt.track, excerpt.robots, excerpt.trail
    dimension = excerpt.shape.shape[2]
    ages = trail[0].observation.period * np.arange(len(trail))[::-1]
    fitted = np.einsum("ek,knd->end", proposal.window.paths.interpolation(ages), proposal.positions)
    fitted = fitted @ rotations.about_z(np.array(yaw))[:dimension, :dimension].T
    old = np.array([pad(epoch.positions, track.size) for epoch in trail])
    old -= old[:, robots].mean(axis=1, keepdims=True)
    matches = transposed(old[:, robots]) @ centre(fitted)
    left, _, right = np.linalg.svd(matches)
    new = old @ left @ right + fitted.mean(axis=1, keepdims=True)
    new[:, robots] = fitted
    track.trail = deque(e._replace(positions=p) for e, p in zip(trail, new, strict=True))

    turn = (left @ right)[-1]
    mirrored = nearest_orthogonal(matches[-1], -round(np.linalg.det(turn)))
    misfits = [
        ((old[-1, robots] @ each - centre(fitted[-1])) ** 2).sum() for each in (turn, mirrored)
    ]
    allowed = 25 * track.range_noise.variance
    near = ((old[-1] @ (turn - mirrored)) ** 2).sum(axis=1) < allowed
    return turn, (near | (misfits[1] > 4 * misfits[0] + allowed)) & (len(robots) >= dimension)

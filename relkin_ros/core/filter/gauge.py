"""The motions of the whole swarm that ranges cannot see: shifts and turns.

An extended Kalman filter gains false knowledge of them each time that its estimate moves. So what
no sensor sees is projected out of the covariance, and the uncertainty of the turn is carried along
with the estimate. A common tilt then stays tied to a common acceleration.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import (
    Floats,
    Indices,
    Mask,
    constant,
    entire,
    identities,
    some,
    squares,
    sums,
    tally,
)
from relkin_ros.core.filter.predict import Step
from relkin_ros.core.filter.state import ATTITUDE, MOTION, POSITION, VELOCITY, Belief, Block, Layout
from relkin_ros.core.math import lapack, rotations
from relkin_ros.core.math.rotations import turn_directions


class Freedom(NamedTuple):
    """Ways in which the whole state can change, and what reads how far it has."""

    directions: Floats  # (N·S, F)
    reader: Floats  # (F, N·S)


class Gauge(NamedTuple):
    placed: Mask
    aligned: Mask  # the robots whose attitude is in the state, which ties the frame to their axes
    has_north: bool = False  # whether a sensor sees the common yaw
    has_floor: bool = False  # and the common height
    self_measured: Mask | None = None  # who measures its velocity on its own axes


def correct(belief: Belief, gauge: Gauge, errors: Floats, steps: Iterable[Step] = ()) -> None:
    """Apply an epoch's (N, S) corrections to the mean, and fix the gauge there."""
    state, layout, placed = belief.state, belief.layout, gauge.placed
    if not some(gauge.aligned):
        state.correct(layout, errors)
        state[VELOCITY] = _centred(state[VELOCITY], placed)
        remove_turn(belief, placed, [shift(belief, placed, block) for block in MOTION])
        return
    before = _vectors(belief, placed)
    turned, reader = _turn_at(layout, before)
    half, width = len(reader) // 2, before.shape[1]
    turn = reader[:half].dot(errors.ravel())
    # The orientation is far less certain than the shape, and a straight step would stretch it.
    straight = (errors - turned[:, :half].dot(turn).reshape(errors.shape))[:, :width]
    after = (before + straight).reshape(-1, state.dimension).dot(rotations.exp(turn).T)
    errors[:, :width] = changes = after.reshape(before.shape) - before
    state.correct(layout, errors)
    for step in steps:
        if step.unexcited is not None:
            changes[:, : step.unexcited.shape[1]] += step.unexcited * step.robots[:, None]
    if gauge.self_measured is not None and some(gauge.self_measured):
        own = changes[:, layout[VELOCITY]] * gauge.self_measured[:, None]
        changes[:, layout[VELOCITY]] -= own
        _turn_with_attitudes(belief, own)
    changes[:, layout[POSITION]] = _centred(changes[:, layout[POSITION]], placed)
    moved = shift(belief, placed, POSITION)
    axes = state.dimension - gauge.has_floor
    freedoms = [
        Freedom(_turned(layout, -changes), reader),
        Freedom(moved.directions[:, :axes], moved.reader[:axes]),
    ]
    if not gauge.has_north:
        yaws = np.zeros(errors.shape)
        yaws[:, layout[ATTITUDE].stop - 1] = gauge.aligned / tally(gauge.aligned)
        freedoms.append(Freedom(common_yaw(belief, placed), yaws.reshape(1, -1)))
    project(belief, freedoms)


def fix(belief: Belief, gauge: Gauge) -> None:
    correct(belief, gauge, np.zeros((belief.state.count, belief.layout.size)))


def remove_turn(belief: Belief, placed: Mask, others: Iterable[Freedom] = ()) -> None:
    """Go to axes that turn with the swarm: no rate of turn, and no doubt of the turn or rate."""
    velocities = belief.state[VELOCITY]
    spins = turn_directions(_centred(belief.state[POSITION], placed))
    belief.state[VELOCITY] = velocities - spins @ rotations.turn_reader(spins).dot(
        velocities.ravel()
    )
    project(belief, [turn(belief, placed), *others])


def shift(belief: Belief, placed: Mask, block: Block) -> Freedom:
    return _shift(belief.layout, placed.tobytes(), block)


def turn(belief: Belief, placed: Mask, moved: Mask | None = None) -> Freedom:
    """A turn of the shape about each axis, and then a rate of turn. Attitudes stay."""
    freedom = _turn_at(belief.layout, _vectors(belief, placed))
    if moved is None:
        return freedom
    return Freedom(_turned(belief.layout, _vectors(belief, placed, moved)), freedom.reader)


def shape_yaw(belief: Belief, placed: Mask) -> Freedom:
    """The turn about z of everything, read as the one that best fits the positions by itself."""
    direction = common_yaw(belief, placed)
    reader, part = np.zeros((len(placed), belief.layout.size)), belief.layout[POSITION]
    reader[:, part] = direction.reshape(reader.shape)[:, part]
    return Freedom(direction, reader.reshape(1, -1) / (np.vdot(reader, reader) + 1e-12))


def common_yaw(belief: Belief, placed: Mask) -> Floats:
    """(N·S, 1): the direction of a turn about z of everything, attitudes too."""
    turned = _turned(belief.layout, _vectors(belief, placed))
    direction = turned[:, turned.shape[1] // 2 - 1].reshape(len(placed), -1).copy()
    if ATTITUDE in belief.layout.slices:
        direction[:, belief.layout[ATTITUDE].stop - 1] = placed
    return direction.reshape(-1, 1)


def turn_std(belief: Belief, robots: Mask) -> float:
    """The uncertainty of these robots' orientation as a whole, in rad."""
    points, part = _centred(belief.state[POSITION], robots), belief.layout[POSITION]
    directions = turn_directions(points)
    flat, reader = directions.reshape(points.size, -1), rotations.turn_reader(directions)
    turns = reader.dot(belief.by_robot[:, part, :, part].reshape(points.size, -1)).dot(reader.T)
    return math.sqrt(abs(np.vdot(turns, flat.T.dot(flat))) / (np.vdot(points, points) + 1e-12))


def centripetal_doubts(belief: Belief, placed: Mask) -> Floats:
    """(N,), in m/s²: what the doubt of the swarm's rate of turn amounts to, at second order."""
    reader = _turn_at(belief.layout, vectors := _vectors(belief, placed)).reader
    reader, points = reader[len(reader) // 2 :], vectors[:, belief.layout[POSITION]]
    spins, doubt = turn_directions(points), reader.dot(belief.covariance).dot(reader.T)
    swings = sums((spins @ doubt * spins).reshape(len(spins), -1))
    return np.abs(swings) / (np.sqrt(squares(points)) + 1e-9)


def attach(belief: Belief, anchors: Mask, robots: Indices) -> None:
    """Give robots that were placed relative to `anchors` the uncertainty of those as a body."""
    moved = np.isin(np.arange(len(anchors)), robots)
    shifts = [
        Freedom(shift(belief, moved, block).directions, shift(belief, anchors, block).reader)
        for block in MOTION
    ]
    project(belief, [Freedom(-d, r) for d, r in (*shifts, turn(belief, anchors, moved))])


def project(belief: Belief, freedoms: list[Freedom]) -> None:
    """P ← T P Tᵀ for T = I - directions · reader, as one update of low rank."""
    directions = np.concatenate([freedom.directions.T for freedom in freedoms])
    reader = np.concatenate([freedom.reader for freedom in freedoms])
    read = reader.dot(belief.covariance)
    read -= (0.5 * read.dot(reader.T)).dot(directions)
    both = np.concatenate([directions, read, directions])
    lapack.subtract_product(belief.covariance, both[: 2 * len(read)], both[len(read) :])


def _turn_with_attitudes(belief: Belief, changes: Floats) -> None:
    """Let each robot's change of velocity share the error of its own attitude.

    Sensors that all turn with a robot cannot see its heading. Without this they would seem to.
    """
    directions, layout = turn_directions(changes), belief.layout
    turns = slice(layout[ATTITUDE].stop - directions.shape[2], layout[ATTITUDE].stop)
    rows = belief.covariance.reshape(len(changes), layout.size, -1)
    rows[:, layout[VELOCITY]] += directions @ rows[:, turns]
    columns = rows.reshape(-1, len(changes), layout.size).swapaxes(0, 1)
    columns[:, :, layout[VELOCITY]] += columns[:, :, turns] @ directions.swapaxes(1, 2)


def _centred(vectors: Floats, robots: Mask, kept: Mask | None = None) -> Floats:
    centred = vectors - _shares(robots.tobytes()).dot(vectors)
    kept = robots if kept is None else kept
    return centred if entire(kept) else centred * kept[:, None]


def _vectors(belief: Belief, placed: Mask, kept: Mask | None = None) -> Floats:
    """The estimated blocks that turn with the frame, with positions about the centroid."""
    vectors, kept = belief.state.joined(belief.layout.vectors), placed if kept is None else kept
    vectors[:, belief.layout[POSITION]] -= _shares(placed.tobytes()).dot(belief.state[POSITION])
    return vectors if entire(kept) else vectors * kept[:, None]


def _turned(layout: Layout, vectors: Floats) -> Floats:
    """(N·S, 2R): how these change under a unit turn about each axis, and a unit rate of turn."""
    return vectors.dot(_generators(layout, layout.vectors)).reshape(len(vectors) * layout.size, -1)


def _turn_at(layout: Layout, vectors: Floats) -> Freedom:
    """Reads the turn from positions, and its rate from what is left of the velocities."""
    directions = _turned(layout, vectors)
    probes = vectors.dot(_generators(layout, (POSITION,))).reshape(directions.shape)
    inertia = rotations.stiffened(probes.T.dot(directions), float(np.vdot(probes, probes)) / 2)
    return Freedom(directions, lapack.solve(inertia, identities(1, len(inertia))[0]).dot(probes.T))


@cache
def _generators(layout: Layout, turning: tuple[Block, ...]) -> Floats:
    """Takes a robot's vectors to its (S, 2R) rows of `_turned`, where only some blocks turn."""
    unit = turn_directions(np.eye(layout.dimension))
    table = np.zeros((len(layout.vectors) * layout.dimension, layout.size, 2, unit.shape[2]))
    for block in turning:
        table[layout[block], layout[block], 0] = unit
    table[layout[POSITION], layout[VELOCITY], 1] = unit
    return constant(table.reshape(len(table), -1))


@lru_cache(maxsize=8)
def _shares(robots: bytes) -> Floats:
    mask = np.frombuffer(robots, bool)
    return constant(mask / mask.sum())


@lru_cache(maxsize=8)
def _shift(layout: Layout, robots: bytes, block: Block) -> Freedom:
    mask, unit = np.frombuffer(robots, bool), np.eye(layout.size)[:, layout[block]]
    directions = (mask[:, None, None] * unit).reshape(len(mask) * layout.size, -1)
    return Freedom(constant(directions), constant(directions.T / mask.sum()))

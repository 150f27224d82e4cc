"""The motions of the whole swarm that ranges cannot see: shifts and turns.

An extended Kalman filter gains false knowledge of them each time that its estimate moves. So what
no sensor sees is projected out of the covariance, and the uncertainty of the turn is carried along
with the estimate. A common tilt then stays tied to a common acceleration.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.filter.predict import Step
from relkin_ros.core.filter.state import ATTITUDE, POSITION, VELOCITY, Belief, Block, Kind
from relkin_ros.core.math import rotations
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
    self_measured: Mask | None = (
        None  # aligned robots that measure their velocity on their own axes
    )


def correct(belief: Belief, gauge: Gauge, errors: Floats, steps: Iterable[Step] = ()) -> None:
    """Apply an epoch's (N, S) corrections to the mean, and fix the gauge there."""
    state, layout, placed = belief.state, belief.layout, gauge.placed
    if not gauge.aligned.any():
        state.correct(layout, errors)
        state[VELOCITY] = _centred(state[VELOCITY], placed)
        remove_turn(
            belief, placed, [shift(belief, placed, block) for block in (POSITION, VELOCITY)]
        )
        return
    before = _vectors(belief, placed)
    reader = _turn_reader(belief, before)
    turn = reader[: len(reader) // 2] @ errors.ravel()
    # The orientation is far less certain than the shape, and a straight step would stretch it.
    arc = rotations.exp(turn)
    changes: dict[Block, Floats] = {}
    for block, vectors in before.items():
        straight = errors[:, layout[block]] - turn_directions(vectors) @ turn
        changes[block] = (vectors + straight) @ arc.T - vectors
        errors[:, layout[block]] = changes[block]
    state.correct(layout, errors)
    for step in steps:
        for block, change in (step.unexcited or {}).items():
            changes[block] += change * step.robots[:, None]
    if gauge.self_measured is not None and gauge.self_measured.any():
        own = changes[VELOCITY] * gauge.self_measured[:, None]
        changes[VELOCITY] -= own
        _turn_with_attitudes(belief, own)
    changes[POSITION] = _centred(changes[POSITION], placed)
    moved = shift(belief, placed, POSITION)
    axes = state.dimension - gauge.has_floor
    freedoms = [
        Freedom(-_turned_and_spun(belief, changes), reader),
        Freedom(moved.directions[:, :axes], moved.reader[:axes]),
    ]
    if not gauge.has_north:
        weights = np.outer(gauge.aligned / gauge.aligned.sum(), [0.0, 0.0, 1.0])
        freedoms.append(Freedom(common_yaw(belief, placed), _on(belief, ATTITUDE, weights)))
    project(belief, freedoms)


def fix(belief: Belief, gauge: Gauge) -> None:
    correct(belief, gauge, np.zeros((belief.state.count, belief.layout.size)))


def remove_turn(belief: Belief, placed: Mask, others: Iterable[Freedom] = ()) -> None:
    """Go to axes that turn with the swarm: no rate of turn, and no doubt of the turn or rate."""
    velocities = belief.state[VELOCITY]
    spins = turn_directions(_centred(belief.state[POSITION], placed))
    velocities -= spins @ (rotations.turn_reader(spins) @ velocities.ravel())
    project(belief, [turn(belief, placed), *others])


def shift(belief: Belief, placed: Mask, block: Block) -> Freedom:
    unit = np.eye(belief.layout.size)[:, belief.layout[block]]
    directions = (placed[:, None, None] * unit).reshape(len(belief.covariance), -1)
    return Freedom(directions, directions.T / placed.sum())


def turn(belief: Belief, placed: Mask, moved: Mask | None = None) -> Freedom:
    """A turn of the shape about each axis, and then a rate of turn. Attitudes stay."""
    vectors = _vectors(belief, placed)
    turned = vectors if moved is None else _vectors(belief, placed, moved)
    return Freedom(_turned_and_spun(belief, turned), _turn_reader(belief, vectors))


def shape_yaw(belief: Belief, placed: Mask) -> Freedom:
    directions, reader = turn(belief, placed)
    yaw = [len(reader) // 2 - 1]
    return Freedom(directions[:, yaw], reader[yaw])


def common_yaw(belief: Belief, placed: Mask) -> Floats:
    """(N·S, 1): the direction of a turn about z of everything, attitudes too."""
    direction = _turned(belief, _vectors(belief, placed))[:, -1:]
    direction[belief.rows(np.flatnonzero(placed), (ATTITUDE,))[2::3]] = 1.0
    return direction


def turn_std(belief: Belief, robots: Mask) -> float:
    """The uncertainty of these robots' orientation as a whole, in rad."""
    points, part = _centred(belief.state[POSITION], robots), belief.layout[POSITION]
    directions = turn_directions(points)
    flat, reader = directions.reshape(points.size, -1), rotations.turn_reader(directions)
    turns = reader @ belief.by_robot[:, part, :, part].reshape(points.size, -1) @ reader.T
    return float(np.sqrt(abs((turns * (flat.T @ flat)).sum()) / ((points**2).sum() + 1e-12)))


def centripetal_doubts(belief: Belief, placed: Mask) -> Floats:
    """(N,), in m/s²: what the doubt of the swarm's rate of turn amounts to, at second order."""
    reader = _turn_reader(belief, vectors := _vectors(belief, placed))
    reader, spins = reader[len(reader) // 2 :], turn_directions(vectors[POSITION])
    swings = np.einsum("ndr,rs,nds->n", spins, reader @ belief.covariance @ reader.T, spins)
    return np.abs(swings) / (np.linalg.norm(vectors[POSITION], axis=1) + 1e-9)


def attach(belief: Belief, anchors: Mask, robots: Indices) -> None:
    """Give robots that were placed relative to `anchors` the uncertainty of those as a body."""
    moved = np.isin(np.arange(len(anchors)), robots)
    shifts = [
        Freedom(shift(belief, moved, block).directions, shift(belief, anchors, block).reader)
        for block in (POSITION, VELOCITY)
    ]
    project(belief, [Freedom(-d, r) for d, r in (*shifts, turn(belief, anchors, moved))])


def project(belief: Belief, freedoms: list[Freedom]) -> None:
    """P ← T P Tᵀ for T = I - directions · reader, as one update of low rank."""
    directions = np.hstack([freedom.directions for freedom in freedoms])
    reader = np.vstack([freedom.reader for freedom in freedoms])
    read = reader @ belief.covariance
    read -= 0.5 * (read @ reader.T) @ directions.T
    belief.covariance -= np.hstack([directions, read.T]) @ np.vstack([read, directions.T])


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
    belief.covariance = rows.reshape(belief.covariance.shape)


def _centred(vectors: Floats, robots: Mask, kept: Mask | None = None) -> Floats:
    return (vectors - robots @ vectors / robots.sum()) * (robots if kept is None else kept)[:, None]


def _vectors(belief: Belief, placed: Mask, kept: Mask | None = None) -> dict[Block, Floats]:
    """The estimated blocks that turn with the frame, with positions about the centroid."""
    state, kept = belief.state, placed if kept is None else kept
    blocks = [block for block in belief.layout.blocks if block.kind is Kind.VECTOR]
    vectors = {block: state[block] * kept[:, None] for block in blocks}
    return vectors | {POSITION: _centred(state[POSITION], placed, kept)}


def _turned(belief: Belief, vectors: dict[Block, Floats]) -> Floats:
    """(N·S, R): how these blocks change under a unit turn about each axis."""
    state, layout = belief.state, belief.layout
    directions = np.zeros((state.count, layout.size, len(rotations.GENERATORS[state.dimension])))
    for block, values in vectors.items():
        directions[:, layout[block]] = turn_directions(values)
    return directions.reshape(-1, directions.shape[2])


def _turned_and_spun(belief: Belief, vectors: dict[Block, Floats]) -> Floats:
    return np.hstack([_turned(belief, vectors), _turned(belief, {VELOCITY: vectors[POSITION]})])


def _turn_reader(belief: Belief, vectors: dict[Block, Floats]) -> Floats:
    """Reads the turn from positions, and its rate from what is left of the velocities."""
    from_points = rotations.turn_reader(turn_directions(vectors[POSITION]))
    angles, rates = (_on(belief, block, from_points) for block in (POSITION, VELOCITY))
    return np.vstack([angles, rates - (rates @ _turned(belief, vectors)) @ angles])


def _on(belief: Belief, block: Block, reader: Floats) -> Floats:
    """A reader of one block, as one of the whole state."""
    count, part = belief.state.count, belief.layout[block]
    reader = reader.reshape(-1, count, part.stop - part.start)
    whole = np.zeros((len(reader), count, belief.layout.size))
    whole[:, :, part] = reader
    return whole.reshape(len(reader), -1)

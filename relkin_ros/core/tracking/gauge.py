"""The motions that ranges cannot see: shifts and turns of the whole swarm.

Shifts are never observable, and turns only through IMUs. Left alone, an extended Kalman filter
gains false knowledge of them each time its estimate moves. So what is unobservable is projected
out of the covariance, and the uncertainty of the turn is carried along with the estimate.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices
from relkin_ros.core.tracking import rigid
from relkin_ros.core.tracking.filter import SwarmFilter


class Drive(NamedTuple):
    """How the IMUs moved the state in this epoch."""

    unexcited: Floats  # (N, S), the part that was mere noise, and must teach nothing of the turn
    rotations: Floats  # (N, D, 3), from each sensor's frame to ours
    real_share: float


def apply_correction(swarm: SwarmFilter, correction: Floats, drive: Drive | None = None) -> None:
    """Move the state, and fix the gauge there."""
    layout, share = swarm.layout, swarm.placed / swarm.placed.sum()
    before = _centred(swarm, swarm.state)
    turns = _turn_directions(swarm, before)
    reader = _turn_reader(swarm, turns)
    axes = len(reader) // 2
    moved = swarm.state + correction
    moved[:, layout.velocity] -= swarm.placed[:, None] * (share @ moved[:, layout.velocity])
    directions, readers = _shifts(swarm, share)
    if swarm.driven.any():
        turn = reader[:axes] @ correction.ravel()
        for part in (layout.position, layout.velocity):
            straight = before[:, part] + correction[:, part]
            curved = rigid.step_along_arcs(before[:, part], correction[:, part], turn)
            moved[:, part] += curved - straight
        directions.append(-_carried_turn(swarm, moved - swarm.state, drive))
        readers.append(reader)
    else:
        moved -= _spin(turns, reader, _centred(swarm, moved))
        directions.append(turns)
        readers.append(reader)
    swarm.state = moved
    _subtract(swarm, np.hstack(directions), np.vstack(readers))
    if layout.own_headings and (swarm.driven & swarm.placed).any():
        _fix_common_heading(swarm)


def without_turn(swarm: SwarmFilter) -> SwarmFilter:
    """A copy with no rate of turn, and no uncertainty of the turn or its rate."""
    shape_only = copy.copy(swarm)
    centred = _centred(swarm, swarm.state)
    turns = _turn_directions(swarm, centred)
    reader = _turn_reader(swarm, turns)
    shape_only.state = swarm.state - _spin(turns, reader, centred)
    shape_only.covariance = swarm.covariance.copy()
    _subtract(shape_only, turns, reader)
    return shape_only


def turn_std(swarm: SwarmFilter) -> float:
    """The uncertainty, in radians, of the orientation of the driven robots, or else of all."""
    part, driven = swarm.layout.position, swarm.driven & swarm.placed
    robots = driven if driven.any() else swarm.placed
    points = (swarm.positions - swarm.positions[robots].mean(axis=0)) * robots[:, None]
    directions = rigid.turn_directions(points)
    flat, reader = directions.reshape(points.size, -1), rigid.turn_reader(directions)
    turn = reader @ swarm.blocks[:, part, :, part].reshape(points.size, -1) @ reader.T
    return float(np.sqrt(abs((turn * (flat.T @ flat)).sum()) / ((points**2).sum() + 1e-12)))


def attach(swarm: SwarmFilter, robots: Indices, motion: Floats, spread: Floats | float) -> None:
    """Place robots relative to those already placed, whose rigid uncertainty they then share."""
    layout, anchors = swarm.layout, swarm.placed.copy()
    share = anchors / anchors.sum()
    reader = _turn_reader(swarm, _turn_directions(swarm, _centred(swarm, swarm.state)))
    shift_readers = _shifts(swarm, share)[1]
    swarm.reset(robots, layout.motion, motion, spread)
    swarm.placed[robots] = True
    offsets = swarm.state.copy()
    offsets[:, layout.motion] -= share @ offsets[:, layout.motion]
    directions = np.hstack([*_shifts(swarm, share)[0], _turn_directions(swarm, offsets)])
    chosen = np.zeros((swarm.state.size, 1))
    chosen[swarm.indices(robots, layout.motion)] = 1.0
    _subtract(swarm, -chosen * directions, np.vstack([*shift_readers, reader]))


def _carried_turn(swarm: SwarmFilter, change: Floats, drive: Drive | None) -> Floats:
    """How the directions of a turn differ once the estimate has changed by this much."""
    if drive is None:
        return _turn_directions(swarm, _centred(swarm, change))
    directions = _turn_directions(swarm, _centred(swarm, change + drive.unexcited))
    # A new bias changes the acceleration that we believe in. That is no manoeuvre to learn from.
    driven, bias = (swarm.driven & swarm.placed)[:, None], swarm.layout.bias
    biases = (drive.rotations @ change[:, bias, None])[:, :, 0] * driven
    biases = drive.real_share * driven * (biases - biases.sum(axis=0) / driven.sum())
    turned = drive.rotations.transpose(0, 2, 1) @ rigid.turn_directions(biases)
    directions.reshape(*change.shape, -1)[:, bias, : turned.shape[2]] += turned
    return directions


def _centred(swarm: SwarmFilter, state: Floats) -> Floats:
    inside = swarm.placed[:, None]
    centred = state * inside
    motion = centred[:, swarm.layout.motion]
    motion -= inside * (motion.sum(axis=0) / inside.sum())
    return centred


def _spin(directions: Floats, reader: Floats, centred: Floats) -> Floats:
    axes = len(reader) // 2
    return (directions[:, axes:] @ (reader[axes:] @ centred.ravel())).reshape(centred.shape)


def _shifts(swarm: SwarmFilter, share: Floats) -> tuple[list[Floats], list[Floats]]:
    """The directions of a common position and velocity, and what reads them."""
    unit = np.eye(swarm.layout.size, 2 * swarm.layout.dimension)
    directions = (swarm.placed[:, None, None] * unit).reshape(swarm.state.size, -1)
    return [directions], [(share[:, None, None] * unit).reshape(swarm.state.size, -1).T]


def _turn_directions(swarm: SwarmFilter, centred: Floats) -> Floats:
    """(N·S, 2R): how the state changes with a turn, and with a rate of turn."""
    layout, count = swarm.layout, len(centred)
    vectors = centred[:, : 3 * layout.dimension].reshape(-1, layout.dimension)
    turned = rigid.turn_directions(vectors).reshape(count, 3 * layout.dimension, -1)
    turned[swarm.driven, layout.acceleration] = 0.0
    axes = turned.shape[2]
    directions = np.zeros((count, layout.size, 2 * axes))
    directions[:, : 3 * layout.dimension, :axes] = turned
    directions[:, layout.velocity, axes:] = turned[:, layout.position]
    return directions.reshape(-1, 2 * axes)


def _turn_reader(swarm: SwarmFilter, directions: Floats) -> Floats:
    """(2R, N·S): reads the turn from positions, and its rate from what is left of velocities."""
    layout, count, axes = swarm.layout, len(swarm.state), directions.shape[1] // 2
    by_robot = directions.reshape(count, layout.size, -1)
    from_points = rigid.turn_reader(by_robot[:, layout.position, :axes]).reshape(axes, count, -1)
    reader = np.zeros((2 * axes, count, layout.size))
    reader[:axes, :, layout.position] = reader[axes:, :, layout.velocity] = from_points
    flat = reader.reshape(2 * axes, -1)
    flat[axes:] -= (flat[axes:] @ directions[:, :axes]) @ flat[:axes]
    return flat


def _fix_common_heading(swarm: SwarmFilter) -> None:
    """With a yaw reference for each robot, only differences are observable: hold their mean."""
    layout = swarm.layout
    turns = _turn_directions(swarm, _centred(swarm, swarm.state))
    direction = turns[:, turns.shape[1] // 2 - 1].reshape(swarm.state.shape).copy()
    direction[:, layout.heading] = 1.0
    reader = np.zeros_like(direction)
    driven = swarm.driven & swarm.placed
    reader[:, layout.heading] = driven / driven.sum()
    _subtract(swarm, direction.reshape(-1, 1), reader.reshape(1, -1))


def _subtract(swarm: SwarmFilter, directions: Floats, reader: Floats) -> None:
    """P ← T P Tᵀ for T = I - directions · reader, as one update of low rank."""
    read = reader @ swarm.covariance
    read -= 0.5 * (read @ reader.T) @ directions.T
    swarm.covariance -= np.hstack([directions, read.T]) @ np.vstack([read, directions.T])

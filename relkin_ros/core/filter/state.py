"""The swarm's state: named blocks for each robot, and their joint covariance."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, lru_cache

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, constant, diagonals, pad, times
from relkin_ros.core.math import rotations


class Kind(Enum):
    VECTOR = auto()  # D numbers on the frame's axes
    ROTATION = auto()  # a matrix into the frame; its error is a turn on the frame's axes
    PLAIN = auto()  # numbers that a turn of the frame leaves alone


@dataclass(frozen=True, eq=False)
class Block:
    name: str
    kind: Kind
    std: float = 0.0  # of the prior, about zero
    shared_std: float = 0.0  # of the part of the prior that all robots have in common
    size: int = 3  # unless it is a vector

    def __deepcopy__(self, _memo: object) -> Block:
        return self

    def prior(self, count: int) -> Floats:
        """The covariance of one of its numbers over `count` robots."""
        return self.shared_std**2 + self.std**2 * np.eye(count)


POSITION = Block("position", Kind.VECTOR)
VELOCITY = Block("velocity", Kind.VECTOR)
ACCELERATION = Block("acceleration", Kind.VECTOR, std=1.0)
ATTITUDE = Block("attitude", Kind.ROTATION)
MOTION = (POSITION, VELOCITY)
KINEMATICS = (POSITION, VELOCITY, ACCELERATION)


class Layout:
    """Where each block's error sits among one robot's columns. The vectors come first."""

    def __init__(self, dimension: int, blocks: tuple[Block, ...]) -> None:
        self.dimension, self.blocks, self.size = dimension, blocks, 0
        self.slices: dict[Block, slice] = {}
        for block in blocks:
            width = dimension if block.kind is Kind.VECTOR else block.size
            self.slices[block] = slice(self.size, self.size + width)
            self.size += width
        self.vectors = tuple(block for block in blocks if block.kind is Kind.VECTOR)
        self._columns: dict[tuple[Block, ...], Indices] = {}

    def __getitem__(self, block: Block) -> slice:
        return self.slices[block]

    def __deepcopy__(self, _memo: object) -> Layout:
        return self

    def columns(self, blocks: tuple[Block, ...]) -> Indices:
        """Of those of `blocks` that it has."""
        if blocks not in self._columns:
            parts = [np.arange(self.size)[self[block]] for block in self.among(blocks)]
            self._columns[blocks] = np.concatenate([np.zeros(0, np.intp), *parts])
        return self._columns[blocks]

    def among(self, blocks: Iterable[Block]) -> tuple[Block, ...]:
        return tuple(block for block in blocks if block in self.slices)


@cache
def layout_of(dimension: int, blocks: tuple[Block, ...]) -> Layout:
    def rank(block: Block) -> tuple[bool, int]:
        return block.kind is not Kind.VECTOR, (*KINEMATICS, block).index(block)

    return Layout(dimension, tuple(sorted(dict.fromkeys(blocks), key=rank)))


@lru_cache(maxsize=256)
def _rows(layout: Layout, count: int, blocks: tuple[Block, ...]) -> Indices:
    return constant((np.arange(count)[:, None] * layout.size + layout.columns(blocks)).ravel())


class State:
    """Each block's mean, with robots in rows. A block that was never set is at its prior."""

    def __init__(self, dimension: int, count: int = 0) -> None:
        self.dimension, self.count = dimension, count
        self.values: dict[Block, Floats] = {}

    def __getitem__(self, block: Block) -> Floats:
        try:
            return self.values[block]
        except KeyError:
            values = self.values[block] = self._neutral(block)[None].repeat(self.count, axis=0)
            return values

    def __setitem__(self, block: Block, values: Floats) -> None:
        self.values[block] = values

    def joined(self, blocks: tuple[Block, ...]) -> Floats:
        """A copy of these blocks, side by side."""
        return np.concatenate([self[block] for block in blocks], axis=1)

    def view(self) -> State:
        """Another state with the same arrays: its blocks may be replaced, but not written to."""
        other = State(self.dimension, self.count)
        other.values = self.values.copy()
        return other

    def copy(self, robots: Indices | slice = slice(None)) -> State:
        other = State(self.dimension, len(np.arange(self.count)[robots]))
        other.values = {block: values[robots].copy() for block, values in self.values.items()}
        return other

    def grow(self, count: int) -> None:
        self.count = count
        for block, values in self.values.items():
            self.values[block] = pad(values, count, self._neutral(block))

    def clear(self, robots: Indices, block: Block) -> None:
        self[block][robots] = self._neutral(block)

    def correct(self, layout: Layout, errors: Floats) -> None:
        """Apply (N, S) corrections."""
        for block, part in layout.slices.items():
            if block.kind is Kind.ROTATION:
                self[block] = rotations.exp(errors[:, part]) @ self[block]
            else:
                self[block] = self[block] + errors[:, part]

    def turn(self, layout: Layout, yaws: Floats) -> Floats:
        """Turn each robot about z. Returns the (N, S, S) Jacobians of that."""
        turns = rotations.about_z(yaws)
        for block, values in self.values.items():
            if block.kind is Kind.VECTOR:
                self[block] = times(turns[:, : self.dimension, : self.dimension], values)
            elif block.kind is Kind.ROTATION:
                self[block] = turns @ values
        jacobians = np.tile(np.eye(layout.size), (self.count, 1, 1))
        for block, part in layout.slices.items():
            if block.kind is not Kind.PLAIN:
                width = part.stop - part.start
                jacobians[:, part, part] = turns[:, :width, :width]
        return jacobians

    def _neutral(self, block: Block) -> Floats:
        if block.kind is Kind.ROTATION:
            return np.eye(3)
        return np.zeros(self.dimension if block.kind is Kind.VECTOR else block.size)


class Belief:
    """A state, and the covariance of the blocks in `layout`. Others are carried as they are."""

    def __init__(self, state: State, layout: Layout, covariance: Floats) -> None:
        self.state, self.layout = state, layout
        self.covariance = np.ascontiguousarray(covariance)  # as it is written to through views

    @classmethod
    def empty(cls, dimension: int) -> Belief:
        return cls(State(dimension), layout_of(dimension, MOTION), np.zeros((0, 0)))

    @property
    def by_robot(self) -> Floats:
        """The covariance, viewed as (N, S, N, S)."""
        return self.covariance.reshape(2 * (self.state.count, self.layout.size))

    @property
    def own(self) -> Floats:
        """Each robot's own (S, S) covariance, as a view."""
        size, (row, column) = self.layout.size, self.covariance.strides
        strides = (size * (row + column), row, column)
        return np.ndarray((self.state.count, size, size), float, self.covariance, 0, strides)

    def variances(self, block: Block) -> Floats:
        return self.covariance.diagonal().reshape(self.state.count, -1)[:, self.layout[block]]

    def rows(self, robots: Indices, blocks: tuple[Block, ...]) -> Indices:
        """Of the covariance, robot by robot."""
        return (robots[:, None] * self.layout.size + self.layout.columns(blocks)).ravel()

    def all_rows(self, blocks: tuple[Block, ...]) -> Indices:
        return _rows(self.layout, self.state.count, blocks)

    def marginal(self, blocks: tuple[Block, ...]) -> Belief:
        """A copy that estimates `blocks`. Those that are new start from their priors."""
        layout, robots = layout_of(self.state.dimension, blocks), np.arange(self.state.count)
        kept = self.layout.among(layout.blocks)
        rows = self.rows(robots, kept)
        other = Belief(self.state.copy(), layout, self.covariance.take(rows, 0).take(rows, 1))
        if kept != layout.blocks:
            known, other.covariance = other.covariance, np.zeros(2 * [len(robots) * layout.size])
            other.covariance[np.ix_(*2 * [other.rows(robots, kept)])] = known
            for block in layout.blocks:
                if block not in kept:
                    other.restart(robots, block)
        return other

    def include(self, block: Block) -> None:
        if block not in self.layout.slices:
            wider = self.marginal((*self.layout.blocks, block))
            self.state, self.layout, self.covariance = wider.state, wider.layout, wider.covariance

    def grow(self, count: int) -> None:
        known = self.state.count
        self.state.grow(count)
        self.covariance = pad(self.covariance, count * self.layout.size, axes=2)
        for block in self.layout.blocks:
            self.restart(np.arange(known, count), block, peers=np.arange(known))

    def assign(self, robots: Indices, blocks: tuple[Block, ...], covariance: Floats) -> None:
        """Give these errors a joint covariance, and no tie to any other."""
        rows = self.rows(robots, blocks)
        self.covariance[rows] = self.covariance[:, rows] = 0.0
        self.covariance[np.ix_(rows, rows)] = covariance

    def restart(self, robots: Indices, block: Block, peers: Indices | None = None) -> None:
        """Go back to a block's prior, but keep what `peers` show of its shared part."""
        self.state.clear(robots, block)
        width = len(self.layout.columns((block,)))
        if not (width and len(robots)):  # NumPy 1.21 has no Kronecker product of nothing
            return
        if not (block.shared_std and peers is not None and len(peers)):
            self.assign(robots, (block,), np.kron(block.prior(len(robots)), np.eye(width)))
            return
        self.state[block][robots] = self.state[block][peers].mean(axis=0)
        rows, others = self.rows(robots, (block,)), self.rows(peers, (block,))
        mean = np.kron(np.full((len(robots), len(peers)), 1 / len(peers)), np.eye(width))
        self.covariance[rows] = mean @ self.covariance[others]
        self.covariance[:, rows] = self.covariance[:, others] @ mean.T
        self.covariance[rows, rows] += block.std**2 * (1 + 1 / len(peers))

    def widen(self, block: Block, variances: Floats) -> None:
        """Add a variance for each robot to all of a block's numbers."""
        if block in self.layout.slices:
            diagonal = diagonals(self.covariance).reshape(self.state.count, -1)
            diagonal[:, self.layout[block]] += variances[:, None]

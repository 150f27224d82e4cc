"""What best explains ranges that the gate turns away: a link, a radio, two ids, or a move."""

from __future__ import annotations

from enum import Enum, auto
from itertools import combinations
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask, pad, some
from relkin_ros.core.filter.update import GATE, Correction
from relkin_ros.core.math.least_squares import robust_costs
from relkin_ros.core.models.health import SourceHealth
from relkin_ros.core.models.model import Context
from relkin_ros.core.tracking.radios import CLEARLY

RECENT = 2.0  # s, for which a link's last residual stands
MOST = 0.6  # of a robot's links
TWICE = 1 / 6  # a link's share of rejections that takes two of them
SLACK = 0.05  # of a jump, by which it may differ from link to link


class Cause(Enum):
    OFFSET = auto()  # of the robot's radio
    OFFSET_OR_MOVE = auto()
    ERRATIC = auto()  # ranges that no place and no offset would give
    SWAP = auto()  # of its radio's id with another's


class Jump(NamedTuple):
    cause: Cause
    robot: int
    offset: float = 0.0  # m
    other: int = -1


class LinkWatch:
    def __init__(self) -> None:
        self.health = SourceHealth(axes=2)  # in all these tables, the lower slot comes first
        self._residuals, self._heard = np.zeros((2, 0, 0))
        self._rejected: Mask = np.zeros((0, 0), bool)
        self._now = 0.0

    def grow(self, size: int) -> None:
        self.health.grow(size)
        self._residuals = pad(self._residuals, size, axes=2)
        self._rejected = pad(self._rejected, size, axes=2)
        self._heard = pad(self._heard, size, -np.inf, axes=2)

    def record(self, links: Indices, correction: Correction, context: Context) -> None:
        self._now = context.observation.index * context.observation.period
        self.health.record(links[:, None], correction.residuals, correction.accepted, 0.0)
        self._residuals.put(links, correction.residuals)
        self._rejected.put(links, ~correction.accepted)
        self._heard.put(links, self._now)

    def restart(self, robots: Indices) -> None:
        self._heard[robots] = self._heard[:, robots] = -np.inf
        self.health.forget(robots)

    @property
    def blocked(self) -> Mask:
        """(N, N): the links whose ranges the gate has lately turned away, nearly all of them."""
        return _mutual((self.health.rejected_shares > MOST) & (self._heard > self._now - RECENT))

    def are_sound(self) -> Mask:
        """Whether the gate has lately passed most ranges, on most of each robot's links."""
        recent, failing = self._heard > self._now - RECENT, self.health.rejected_shares > TWICE
        return _mutual(failing & recent).sum(axis=1) < (1 - MOST) * _mutual(recent).sum(axis=1)

    def explain(self, positions: Floats, placed: Mask, variance: float) -> Jump | None:
        """None if no robot has lost most of its links, or if robots may just have strayed."""
        recent = _mutual(self._heard > self._now - RECENT) & placed & placed[:, None]
        rejected = _mutual(self._rejected) & recent
        lost, links = rejected.sum(axis=1), recent.sum(axis=1)
        if not some((lost >= MOST * links) & (lost > 1)):
            return None
        # Two ranges may be wild by chance, but hardly twice running.
        again = (_mutual(self.health.rejected_shares > TWICE) & rejected).sum(axis=1)
        robots = np.flatnonzero((lost >= MOST * links) & ((lost > 2) | (again == 2))).tolist()
        for pair in combinations(robots, 2) if len(robots) <= 4 else ():
            if self._are_swapped(list(pair), positions, recent, variance):
                return Jump(Cause.SWAP, pair[0], other=pair[1])
        if len(robots) != 1:
            return None
        robot = robots[0]
        peers = recent[robot] & (rejected | _mutual(self._heard == self._now))[robot]
        residuals = (self._residuals + self._residuals.T)[robot, peers]
        towards = positions[robot] - positions[peers]
        towards /= np.linalg.norm(towards, axis=1, keepdims=True) + 1e-9
        offset = float(np.median(residuals))
        move = np.linalg.lstsq(towards, residuals, rcond=None)[0]
        variance += SLACK**2 * float(np.median(residuals**2))
        judged = len(residuals) - len(residuals) // 5  # one may be wild by itself
        by_offset, by_move = (
            np.sort(robust_costs((residuals - each) ** 2 / variance))[:judged].sum()
            for each in (offset, towards @ move)
        )
        tolerated = GATE + 2 * len(residuals)
        if by_offset < min(tolerated, by_move + CLEARLY + len(move)):
            unique = by_move > by_offset + CLEARLY
            return Jump(Cause.OFFSET if unique else Cause.OFFSET_OR_MOVE, robot, offset)
        return Jump(Cause.ERRATIC, robot) if by_move > tolerated else None

    def _are_swapped(
        self, pair: list[int], positions: Floats, recent: Mask, variance: float
    ) -> bool:
        lengths = np.linalg.norm(positions[pair, None] - positions, axis=2)
        links = recent[pair] & ~np.isin(np.arange(len(positions)), pair)
        errors = ((self._residuals + self._residuals.T)[pair] + lengths - lengths[::-1])[links]
        return len(errors) > 2 and bool(np.mean(errors**2 < GATE * variance) > (1 + MOST) / 2)


def _mutual(links: Mask) -> Mask:
    return links | links.T

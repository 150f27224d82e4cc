"""Who has lately heard whom."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components

from relkin_ros.core.arrays import Mask, pad, some, sums
from relkin_ros.core.models.observations import Observation

LONGEST_INTERVAL = 4.0  # s between one pair's ranges that still counts as a link


class LinkGraph:
    def __init__(self, lost_after: float) -> None:
        self._lost_after = lost_after
        self._heard = np.zeros((0, 0))
        self._intervals = np.zeros(2)  # their sum and count, fading
        self._now = 0.0
        self._groups = np.zeros(0, int)
        self.interval = 0.0  # s, typical, between one pair's ranges; 0 until one is heard twice
        self.alive: Mask = np.zeros((0, 0), bool)

    def add(self, observation: Observation) -> None:
        (first, second), self._now = (
            observation.ranges.ends.T,
            observation.index * observation.period,
        )
        self._heard = heard = pad(self._heard, observation.size, -np.inf, axes=2)
        intervals = self._now - heard[first, second]
        intervals = intervals[intervals <= LONGEST_INTERVAL]
        if len(intervals):
            self._intervals = 0.95 * self._intervals + (float(sums(intervals)), len(intervals))
            self.interval = self._intervals[0] / self._intervals[1]
        heard[first, second] = heard[second, first] = self._now
        alive = self.heard_within(max(self._lost_after, 3 * self.interval))
        if alive.tobytes() != self.alive.tobytes():
            self.alive, self._groups = alive, connected_components(csr_matrix(alive))[1]

    def forget(self, robot: int) -> None:
        self._heard[robot : robot + 1] = self._heard[:, robot : robot + 1] = -np.inf

    def heard_within(self, seconds: float) -> Mask:
        return self._heard >= self._now - seconds

    @property
    def lately_heard(self) -> Mask:
        """The links that have not just fallen silent, which `alive` is slower to say."""
        return self.heard_within(max(0.5, 2.5 * self.interval))

    def main_group(self, origin: int | None, placed: Mask) -> Mask:
        """The connected robots to go on with: the origin's, or the most, or those we have."""
        if origin is not None:
            return self._groups == self._groups[origin]
        if not some(self._groups > 0):
            return np.logical_or.reduce(self.alive, axis=1)
        sizes = np.bincount(self._groups, 1 + placed / (len(placed) + 1))
        return (self._groups == sizes.argmax()) & self.alive.any(axis=1)


def firm_part(links: Mask, robots: Mask, origin: int, dimension: int) -> Mask:
    """The most robots that can be placed one by one from the origin, each by D + 1 links.

    No part of those can be mirrored by itself. If they are not most of `robots`, all are given.
    """
    links, best = links & robots & robots[:, None], np.zeros_like(robots)
    for peer in np.flatnonzero(links[origin]).tolist():
        part = np.isin(np.arange(len(robots)), [origin, peer])
        while part.sum() <= dimension and (common := links[part].all(axis=0)).any():
            part[np.argmax(common * links.dot(common * 1) + common)] = True
        while (more := ~part & (links.dot(part * 1) > dimension)).any():
            part |= more
        best = max(best, part, key=np.count_nonzero)
    return best if 2 * best.sum() > robots.sum() else robots

"""Who has lately heard whom."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Mask
from relkin_ros.core.tracking.observations import Observation, pad

LONGEST_INTERVAL = 4.0  # s between one pair's ranges that still counts as a link


class Links:
    def __init__(self, lost_after: float) -> None:
        self._lost_after = lost_after
        self._heard = np.zeros((0, 0))
        self._intervals = np.zeros(2)  # their sum and count, fading
        self._now = 0.0
        self.interval = 0.0  # s, typical, between one pair's ranges
        self.alive: Mask = np.zeros((0, 0), bool)

    @property
    def measured(self) -> bool:
        """Whether some pair has been heard twice, so that `interval` is known."""
        return bool(self._intervals[1] > 0)

    def add(self, observation: Observation) -> None:
        ranges, self._now = observation.ranges, observation.index * observation.period
        self._heard = heard = pad(self._heard, observation.size, -np.inf, axes=2)
        intervals = self._now - heard[ranges.first, ranges.second]
        intervals = intervals[intervals <= LONGEST_INTERVAL]
        if len(intervals):
            self._intervals = 0.95 * self._intervals + (intervals.sum(), len(intervals))
            self.interval = self._intervals[0] / self._intervals[1]
        heard[ranges.first, ranges.second] = heard[ranges.second, ranges.first] = self._now
        self.alive = self.heard_within(max(self._lost_after, 3 * self.interval))

    def heard_within(self, seconds: float) -> Mask:
        return self._heard >= self._now - seconds

    def main_group(self, origin: int | None, placed: Mask) -> Mask:
        """The connected robots to go on with: the origin's, or the most, or those we have."""
        if origin is not None:
            return self._reach(origin)
        best, left = np.zeros(len(self.alive), bool), self.alive.any(axis=1)
        while left.sum() >= max(best.sum(), 1):
            group = self._reach(int(left.argmax()))
            if (group.sum(), (group & placed).sum()) > (best.sum(), (best & placed).sum()):
                best = group
            left &= ~group
        return best

    def _reach(self, robot: int) -> Mask:
        group = self.alive[robot].copy()
        group[robot] = True
        while not group.all():
            wider = group | self.alive[group].any(axis=0)
            if wider.sum() == group.sum():
                break
            group = wider
        return group

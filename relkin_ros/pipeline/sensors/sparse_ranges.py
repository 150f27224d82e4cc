"""How often a pair of robots measures its range, and whether that is too seldom."""

from __future__ import annotations

import math
from collections import deque
from itertools import pairwise
from statistics import fmean, median
from zlib import crc32

import numpy as np

from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.records import Edm

SPARSE, AMPLE = 0.9, 0.6  # s between a pair's ranges, at which the notice comes and goes
KEPT, LEAST = 12, 6  # times of each pair
SAME_ROUND = 0.09  # s within which ranges tell of one instant
FORGOTTEN = 60.0  # s
MORE_RANGES = (
    "range each pair 5 times a second or more: raise the radios' rate, and spend no slots on "
    "anchors or radios that are not used"
)


class SparseRanges:
    def __init__(self, health: Health) -> None:
        self.interval = 0.0  # s, the usual pair's mean
        self._health = health
        self._times: dict[tuple[str, str], deque[float]] = {}
        self._reviewed = -math.inf
        self._stride = 1

    def add(self, edm: Edm) -> None:
        # Of a large swarm's pairs, a fixed sample will do.
        self._stride = max(self._stride, len(edm.robots) // 8)
        codes = np.array([crc32(name.encode(errors="replace")) >> 2 for name in edm.robots], int)
        rows = np.flatnonzero((codes[edm.first] + codes[edm.second]) % self._stride == 0)
        columns = edm.first[rows], edm.second[rows], edm.stamp + edm.time_offsets[rows]
        for first, second, time in zip(*(column.tolist() for column in columns), strict=True):
            one, other = edm.robots[first], edm.robots[second]
            pair = (one, other) if one < other else (other, one)
            times = self._times.get(pair) or self._times.setdefault(pair, deque(maxlen=KEPT))
            if not times or time - times[-1] > SAME_ROUND:
                times.append(time)
        if edm.stamp - self._reviewed >= 1.0:
            self._review(edm.stamp)

    def _review(self, now: float) -> None:
        self._reviewed = now
        self._times = {pair: own for pair, own in self._times.items() if now - own[-1] < FORGOTTEN}
        gaps = [[b - a for a, b in pairwise(own)] for own in self._times.values() if len(own) > 1]
        self.interval = median(map(fmean, gaps)) if gaps else 0.0
        # Without its longest gap, so that one outage makes no pair sparse.
        known = [fmean(sorted(own)[:-1]) for own in gaps if len(own) >= LEAST - 1]
        if 2 * len(known) <= len(gaps):
            return
        if median(known) > SPARSE:
            cause = "the ranges are too few for full accuracy: "
            cause += f"a pair has one about every {self.interval:.0f} s"
            self._health.notice("range_sparse", SWARM, cause, MORE_RANGES)
        elif median(known) < AMPLE:
            self._health.clear("range_sparse")

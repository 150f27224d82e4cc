"""Whether the ranges fit robots on a plane."""

from __future__ import annotations

from collections import defaultdict
from itertools import combinations
from statistics import median

import numpy as np

from relkin_ros.core.geometry import classical_mds, grammian, squared_distances
from relkin_ros.evaluation.check.survey import Median
from relkin_ros.pipeline.records import Edm

_LEAST_ROBOTS, _MOST_ROBOTS = 6, 12  # with fewer, most swarms fit a plane
_SNAPSHOT_EPOCHS = 3
_EPOCHS_APART = 10
_DELAYS = np.linspace(0.0, 1.0, 11)  # m: real radios read long


class Flatness:
    def __init__(self) -> None:
        self.misfit = Median()  # m, RMS over the pairs, of the best planar shape
        self._ranges: dict[tuple[str, ...], list[float]] = defaultdict(list)
        self._epochs = 0

    def add(self, edm: Edm) -> None:
        self._epochs += 1
        phase = self._epochs % _EPOCHS_APART
        if phase < _SNAPSHOT_EPOCHS:
            rows = np.flatnonzero(np.maximum(edm.first, edm.second) < _MOST_ROBOTS)
            for row in rows:
                pair = sorted((edm.robots[edm.first[row]], edm.robots[edm.second[row]]))
                self._ranges[tuple(pair)].append(edm.squared_distances[row] ** 0.5)
        elif self._ranges:
            self._fit()
            self._ranges.clear()

    def _fit(self) -> None:
        robots = sorted({robot for pair in self._ranges for robot in pair})
        pairs = list(combinations(robots, 2))
        if len(robots) < _LEAST_ROBOTS or not self._ranges.keys() >= set(pairs):
            return
        upper = np.triu_indices(len(robots), 1)
        measured = np.array([median(self._ranges[pair]) for pair in pairs])
        misfits = []
        for delay in _DELAYS:
            edm = np.zeros((len(robots), len(robots)))
            edm[upper] = (measured - delay) ** 2
            shape = classical_mds(grammian(edm + edm.T), 2)
            misfits.append(np.std(measured - np.sqrt(squared_distances(shape)[upper])))
        self.misfit.add(float(min(misfits)))

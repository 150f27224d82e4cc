"""One epoch's IMU samples, of all robots at once, and their integrals."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

import numpy as np

from relkin_ros.core.arrays import Floats, Indices

# The columns of a sample. An orientation or an angular velocity that is not given is NaN.
TIME, FORCE, ORIENTATION, GYRO = 0, slice(1, 4), slice(4, 8), slice(8, 11)
Sample = tuple[float, ...]


class SampleTable:
    """Rows sorted by robot and then by time, which counts from the epoch's end.

    Each robot's rows begin with its last two samples from before, where it has them. Its anchor
    is the last of those, or else its first row.
    """

    def __init__(
        self, tails: Sequence[list[Sample]], fresh: Sequence[list[Sample]], stamp: float
    ) -> None:
        own = [tail + samples for tail, samples in zip(tails, fresh, strict=True)]
        numbers = chain.from_iterable(chain.from_iterable(own))
        self.values = np.fromiter(numbers, float).reshape(-1, GYRO.stop)
        lengths = np.array([len(samples) for samples in own])
        self.counts = np.array([len(samples) for samples in fresh])
        self.owners = np.repeat(np.arange(len(own)), lengths)
        self.lasts = np.cumsum(lengths) - 1
        self.firsts = self.lasts - lengths + 1
        self.anchors = np.maximum(self.lasts - self.counts, self.firsts)
        self.times = _spread_bursts(self.values[:, TIME] - stamp, self.owners)
        rows = np.arange(len(self.owners))
        self.before = np.maximum(rows - 1, self.firsts[self.owners])  # a first row is its own
        self.steps = self.times - self.times[self.before]  # s
        self.is_past_anchor = rows > self.anchors[self.owners]
        counted = (rows > (self.lasts - self.counts)[self.owners]).astype(float)
        counted[self.lasts] = 1.0
        self._weights = (counted / self.sums(counted)[self.owners])[:, None]

    def sums(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.firsts)

    def means(self, values: Floats) -> Floats:
        """Over each robot's new samples, or its last one if there are none."""
        return self.sums(self._weights * values)

    def integrals(self, values: Floats, duration: float) -> tuple[Floats, Floats]:
        """Once and twice over the epoch (-duration, 0], using no sample from after it.

        A value runs straight from sample to sample, and is held from the last one to the epoch's
        end. The next epoch makes good what holding got wrong, so that the error does not add up.
        """
        rows = np.arange(len(values))
        following = np.minimum(rows + 1, self.lasts[self.owners])
        ends = self.times[following]
        ends[self.lasts] = 0.0
        spans = np.where(rows >= self.anchors[self.owners], ends - self.times, 0.0)[:, None]
        areas = spans * (values + values[following]) / 2
        moments = -ends[:, None] * areas + spans**2 * (2 * values + values[following]) / 6
        held, held_from = values[self.anchors], self.times[self.anchors][:, None]
        once = self.sums(areas) + held * (duration + held_from)
        return once, self.sums(moments) + held * (duration**2 - held_from**2) / 2

    def noise(self, values: Floats) -> Floats:
        """(N, 2): the sum and the count of the samples' variances.

        Each is a sample's miss of the line through its neighbours, which smooth motion leaves
        small.
        """
        times, found = self.times, np.zeros((len(values), 2))
        spans = times[2:] - times[:-2]
        inner = (self.owners[2:] == self.owners[:-2]) & (spans > 0)
        share = self.steps[1:-1] / np.where(inner, spans, np.inf)
        misses = values[1:-1] - values[:-2] - share[:, None] * (values[2:] - values[:-2])
        gains = values.shape[1] * (1 + share**2 + (1 - share) ** 2)
        found[1:-1, 0] = inner * np.einsum("nd,nd->n", misses, misses) / gains
        found[1:-1, 1] = inner
        return self.sums(found)

    def unchanged(self, values: Floats) -> list[bool]:
        """Whether all of a robot's new samples equal the one before them."""
        changes = (values != values[self.before]).any(axis=1) & self.is_past_anchor
        has_tail = self.lasts - self.counts >= self.firsts
        return (has_tail & ~np.logical_or.reduceat(changes, self.firsts)).tolist()


def _spread_bursts(times: Floats, robots: Indices) -> Floats:
    """Spread samples that share a stamp evenly over the time since the stamp before."""
    opens_run = np.ones(len(times), bool)
    opens_run[1:] = (times[1:] != times[:-1]) | (robots[1:] != robots[:-1])
    if opens_run.all():
        return times
    starts, run = np.flatnonzero(opens_run), np.cumsum(opens_run) - 1
    lengths = np.diff(starts, append=len(times))
    follows = (starts > 0) & (robots[starts - 1] == robots[starts])
    gaps = np.where(follows, times[starts] - times[starts - 1], 0.0)
    still_to_come = (starts + lengths - 1)[run] - np.arange(len(times))
    return times - (gaps / lengths)[run] * still_to_come

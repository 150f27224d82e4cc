"""Full, simultaneous EDMs for the closed forms, from ranges that are neither."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.pipeline.records import Edm
from relkin_ros.pipeline.settings import Settings

BRIDGE = 1.0  # s from a pair's last range over which its distance is still filled in
# What a distance may do unseen while it is bridged.
RANGE_SPEED = 1.0  # m/s
RANGE_ACCELERATION = 1.0  # m/s^2
RANGES_FOR_TERM = np.array([1, 4, 8])  # that a pair needs for a level, a slope and a bend
LEAST_EPOCHS = 5  # a shorter window says next to nothing of velocities
PRIOR_SAMPLES = 5  # the weight of the `range_std` setting against the residuals


@dataclass(frozen=True)
class Aligned:
    """A group of robots in which every pair has a distance at every one of K epochs."""

    robots: tuple[str, ...]
    times: Floats  # s; the newest is 0
    edms: Floats  # (K, N, N)
    noise_variance: float  # m^2, of a distance, as if each epoch had measured it afresh
    bridged_variances: Floats  # (N, N) m^2 that gaps add to the newest distances


class RangeWindow:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._bridge = max(2, math.ceil(min(BRIDGE, settings.lost_after) * settings.rate))
        self._edms: deque[Edm] = deque(maxlen=settings.window_size + self._bridge)
        self._members: tuple[str, ...] = ()

    def add(self, edm: Edm) -> None:
        self._edms.append(edm)

    def forget(self, robot: str) -> None:
        for age, edm in enumerate(list(self._edms)):
            self._edms[age] = edm.among(np.array([name != robot for name in edm.robots], bool))

    def aligned(self) -> Aligned | None:
        """The largest such group that is found, with the origin if one is set. None: none yet."""
        robots = sorted({robot for edm in self._edms for robot in edm.robots})
        if len(robots) < 2 or self._settings.origin not in ("", *robots):
            return None
        pairs = np.zeros((len(robots), len(robots)), np.intp)  # each pair's column
        first, second = np.triu_indices(len(robots), 1)
        pairs[first, second] = pairs[second, first] = np.arange(len(first))
        times, distances, heard = self._samples(robots, pairs)

        # Ranges are carried forward across a gap, but hardly back: a newcomer's past is unknown.
        before, after = _nearest_rows(heard)
        rows = np.arange(len(heard))[:, None]
        known = (before >= 0) & (rows - before <= self._bridge)
        known |= (after < len(heard)) & (after - rows <= math.ceil(self._bridge / 4))
        depths = np.logical_and.accumulate(known[::-1]).sum(axis=0)[pairs]
        members, epochs = self._choose(robots, np.minimum(depths, self._settings.window_size))
        self._members = tuple(robots[member] for member in members)
        if len(members) < 2 or epochs < min(LEAST_EPOCHS, self._settings.window_size):
            return None

        first, second = np.triu_indices(len(members), 1)
        columns = pairs[members[first], members[second]]
        grid = np.arange(1 - epochs, 1, dtype=np.float64) * self._settings.period
        samples = (times[:, columns], distances[:, columns], heard[:, columns])
        values, variance = _resample(*samples, grid, self._settings)
        ages = -times[before[-1, columns], columns]
        matrices = np.zeros((epochs + 1, len(members), len(members)))
        speeds = RANGE_SPEED * (heard[:, columns].sum(axis=0) < RANGES_FOR_TERM[-1])
        entries = np.vstack([values**2, (speeds * ages + RANGE_ACCELERATION * ages**2 / 2) ** 2])
        matrices[:, first, second] = matrices[:, second, first] = entries
        return Aligned(self._members, grid, matrices[:-1], variance, matrices[-1])

    def _samples(self, robots: list[str], pairs: Indices) -> tuple[Floats, Floats, Mask]:
        """Each pair's mean time and distance in each epoch, and whether it had any: (W, pairs)."""
        index, newest = {robot: row for row, robot in enumerate(robots)}, len(self._edms) - 1
        shape = (len(self._edms), int(pairs.max()) + 1)
        cells, times = [], []
        for row, edm in enumerate(self._edms):
            own = np.array([index[robot] for robot in edm.robots], np.intp)
            cells.append(row * shape[1] + pairs[own[edm.first], own[edm.second]])
            times.append((row - newest) * self._settings.period + edm.time_offsets)
        distances = np.sqrt(np.concatenate([edm.squared_distances for edm in self._edms]))
        counts, time_sums, distance_sums = (
            np.bincount(np.concatenate(cells), weights, math.prod(shape)).reshape(shape)
            for weights in (None, np.concatenate(times), distances)
        )
        return time_sums / np.maximum(counts, 1), distance_sums / np.maximum(counts, 1), counts > 0

    def _choose(self, robots: list[str], depths: Indices) -> tuple[Indices, int]:
        """The members and the window's length, from the newest epochs that each pair covers.

        Newcomers wait until they fill the window, unless that would leave out most of the swarm.
        """
        ranks = np.array([robot in self._members for robot in robots]) / 2
        ranks[[robot == self._settings.origin for robot in robots]] = math.inf
        longest = min(len(self._edms), self._settings.window_size)
        present, settled = _clique(depths > 0, ranks), _clique(depths >= longest, ranks)
        if len(settled) > max(1, len(present) / 2) or len(present) < 2:
            return settled, longest
        among = depths[np.ix_(present, present)]
        return present, int(among[np.triu_indices(len(present), 1)].min())


def _clique(linked: Mask, ranks: Floats) -> Indices:
    """Drop the least linked robot, and among equals the lowest ranked, until all are linked."""
    missing = ~linked & ~np.eye(len(linked), dtype=bool)
    kept = np.ones(len(linked), bool)
    while missing.any():
        counts = missing.sum(axis=1)
        worst = np.argmax(np.where(counts > 0, counts - ranks, -math.inf))
        kept[worst] = missing[worst] = missing[:, worst] = False
    return np.flatnonzero(kept)


def _nearest_rows(heard: Mask) -> tuple[Indices, Indices]:
    """For each cell, the last row heard up to it (or -1) and the first from it on (or W)."""
    rows = np.arange(len(heard))[:, None]
    before = np.maximum.accumulate(np.where(heard, rows, -1))
    return before, np.minimum.accumulate(np.where(heard, rows, len(heard))[::-1])[::-1]


def _resample(
    times: Floats, distances: Floats, heard: Mask, grid: Floats, settings: Settings
) -> tuple[Floats, float]:
    """Each pair's distances on `grid`, which ends with the last row; and their noise variance.

    A parabola through a pair's ranges carries them to other times. What it leaves unexplained
    is interpolated, so a range that lies on the grid is kept as it is.
    """
    span = len(heard) * settings.period
    in_use = heard.sum(axis=0)[:, None] >= RANGES_FOR_TERM
    design = (times.T / span)[:, :, None] ** np.arange(3) * (heard.T[:, :, None] & in_use[:, None])
    normal = design.swapaxes(1, 2) @ design + 1e-12 * np.eye(3)
    levels = distances.sum(axis=0) / heard.sum(axis=0)
    trends = np.linalg.solve(normal, design.swapaxes(1, 2) @ (distances - levels).T[:, :, None])
    residuals = (distances - levels) * heard - (design @ trends)[:, :, 0].T

    # Laid end to end, all the pairs are interpolated in one call.
    starts = 4 * span * np.arange(heard.shape[1])
    earliest, latest = np.where(heard, times, 0.0).min(0), np.where(heard, times, -span).max(0)
    wanted = np.minimum(np.maximum(grid[:, None], earliest), latest) + starts
    between = np.interp(wanted, (times + starts).T[heard.T], residuals.T[heard.T])
    values = levels + np.vander(grid / span, 3, increasing=True) @ trends[:, :, 0].T + between

    spare = heard.sum() - in_use.sum()
    squares = np.sum(residuals**2) + PRIOR_SAMPLES * settings.range_std**2
    share_heard = max(heard[-len(grid) :].mean(), 1 / len(grid))
    return values, float(squares / (spare + PRIOR_SAMPLES) / share_heard)

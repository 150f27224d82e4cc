"""Sensor errors that change slowly."""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats, Indices


class Drift:
    """A first-order Gauss-Markov process for each robot, or with no `memory` a random walk.

    It is drawn at whole seconds and is linear between them, so it can be read at any time, in
    any order. `walk` is the standard deviation of one second's step.
    """

    def __init__(self, start: Floats, walk: float, seed: int, memory: float = math.inf) -> None:
        self._walk, self._decay = walk, math.exp(-1 / memory)
        self._rng = np.random.default_rng(seed)
        self._knots = start[None]  # (seconds, robots, axes)

    @classmethod
    def stationary(
        cls, shape: tuple[int, int], std: float, memory: float, rng: np.random.Generator
    ) -> Drift:
        walk = std * math.sqrt(1 - math.exp(-2 / memory))
        return cls(std * rng.standard_normal(shape), walk, int(rng.integers(2**63)), memory)

    def at(self, robots: Indices, times: Floats) -> Floats:
        """The values of M robots, each at its own time: (M, axes)."""
        if not self._walk:
            return self._knots[0, robots]
        seconds = np.floor(times.clip(min=0.0)).astype(int)
        self._draw_until(int(seconds.max(initial=0)) + 1)
        before, after = self._knots[seconds, robots], self._knots[seconds + 1, robots]
        return before + (after - before) * (times - seconds)[:, None]

    def integral(self, time: float) -> Floats:
        """Every robot's integral from 0 to `time`: (N, axes)."""
        if not self._walk or time <= 0:
            return self._knots[0] * time
        second, count = math.floor(time), self._knots.shape[1]
        now = self.at(np.arange(count), np.full(count, time))
        first, last = self._knots[0], self._knots[second]
        whole = self._knots[: second + 1].sum(axis=0) - (first + last) / 2
        return whole + (last + now) / 2 * (time - second)

    def _draw_until(self, second: int) -> None:
        if second >= len(self._knots):
            knots = list(self._knots)
            while len(knots) <= 2 * second:
                step = self._walk * self._rng.standard_normal(knots[-1].shape)
                knots.append(self._decay * knots[-1] + step)
            self._knots = np.array(knots)

"""How far each robot's gyroscope lags behind its own odometry, from the turns that both show."""

from __future__ import annotations

from collections import deque

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, clear_row, pad
from relkin_ros.core.math.statistics import memory

LONGEST_LAG = 1.5  # s
MEMORY = 10.0  # s
BETTER = 0.6  # times the misfit without a lag
SIGNIFICANT = 60.0  # χ² of that gain


class OwnLag:
    def __init__(self) -> None:
        self.lags = np.zeros(0)  # s; negative where the odometry is the later, 0 if none shows
        self._rates: deque[Floats] = deque()  # each (2, N, 3)
        self._runs = np.zeros(0, int)
        self._sums = np.zeros((0, 1))  # of squared differences, for each shift; then their count

    def add(self, felt: Floats, counted: Floats, unbroken: Mask, period: float) -> None:
        """(N, 3) rates of turn on the body's axes."""
        self._runs = (pad(self._runs, len(felt)) + 1) * unbroken
        self._rates.append(np.array([felt, counted]))
        while len(self._rates) > 3 * _reach(period) or self._rates[0].shape[1] != len(felt):
            self._rates.popleft()

    def judge(self, epochs: int, period: float) -> None:
        """Take in the last `epochs`."""
        reach, size = _reach(period), len(self._runs)
        self.lags, epochs = pad(self.lags, size), min(epochs, 2 * reach)
        if self._sums.shape[1] == 1:
            self._sums = np.zeros((0, 2 * reach + 2))
        self._sums = pad(self._sums, size) * memory(epochs * period, MEMORY)
        if len(self._rates) < reach + epochs:
            return
        rates, now = np.array(self._rates), np.arange(-epochs, 0)
        shifts = np.arange(-reach, reach + 1)[:, None]
        gaps = rates[now + shifts.clip(max=0), 0] - rates[now - shifts.clip(min=0), 1]
        new = np.column_stack([(gaps**2).sum(axis=(1, 3)).T, np.full(size, epochs)])
        self._sums += new * (self._runs >= reach + epochs)[:, None]

        misfits, counts, robots = self._sums[:, :-1] + 1e-12, self._sums[:, -1], np.arange(size)
        best = misfits[:, 1:-1].argmin(axis=1) + 1
        before, least, after = (misfits[robots, best + step] for step in (-1, 0, 1))
        between = ((before - after) / (2 * (before + after - 2 * least) + 1e-12)).clip(-0.5, 0.5)
        ratios = misfits[:, reach] / least
        shown = (ratios > 1 / BETTER) & (counts * (ratios - 1) > SIGNIFICANT)
        # While a robot does not turn, nothing new is known.
        telling = counts * (misfits.max(axis=1) / least - 1) > SIGNIFICANT
        kept = np.where(telling & (np.abs(best - reach) <= 1), 0.0, self.lags)
        self.lags = np.where(shown, (best + between - reach) * period, kept)

    def forget(self, robot: int) -> None:
        clear_row(robot, self.lags, self._sums)


def _reach(period: float) -> int:
    return max(round(LONGEST_LAG / period), 2)

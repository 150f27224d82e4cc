"""The observed noise of an accelerometer or a gyroscope, and whether it has frozen."""

from __future__ import annotations

import math
from collections import deque
from statistics import median_low

NOISE_MEMORY = 1.0  # s
FROZEN_SECONDS, FROZEN_SAMPLES = 0.25, 5
# Below this, in m/s^2 or rad/s, the samples are simulated and may well repeat.
LEAST_REAL_NOISE = 2e-4


class SampleNoise:
    def __init__(self) -> None:
        self.std = 0.0  # of one sample on one axis; 0 until it is known
        self._squares = self._samples = self._still_for = 0.0
        self._repeats = 0
        self._recent: deque[float] = deque([0.0] * 4, maxlen=15)

    def is_frozen(self, unchanged: bool, samples: int, elapsed: float) -> bool:
        """Call it once an epoch, with whether its `samples` all equal the one before."""
        self._repeats = self._repeats + samples if unchanged else 0
        self._still_for = self._still_for + elapsed if unchanged else 0.0
        stuck = self._repeats >= FROZEN_SAMPLES and self._still_for >= FROZEN_SECONDS
        return stuck and self.was_noisy()

    def learn(self, squares: float, samples: float, elapsed: float, largest: float) -> bool:
        """Take in an epoch's variances. Says whether the noise is beyond `largest`."""
        if samples and not (self._repeats and self.was_noisy()):
            self._recent.append(math.sqrt(squares / samples))
        if squares > (2 * largest) ** 2 * samples:
            return True
        kept = max(math.exp(-elapsed / NOISE_MEMORY), 0.9)
        self._squares = kept * self._squares + squares
        self._samples = kept * self._samples + samples
        self.std = math.sqrt(self._squares / self._samples) if self._samples >= 3 else 0.0
        return self.std > largest

    @property
    def usual(self) -> float:
        """Of the last epochs. Unlike `std`, it takes no jolt for noise."""
        return median_low(self._recent)

    def was_noisy(self) -> bool:
        return self.usual > LEAST_REAL_NOISE

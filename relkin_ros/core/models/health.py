"""What is known of each source of data: every radio, link, IMU and aid has the same record."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask, entire, every, pad, squares


class SourceHealth:
    """The records of one kind of source, by robot, or for links by pair."""

    def __init__(self, start_noise: float = 1.0, axes: int = 1) -> None:
        self._start_noise, self._axes = start_noise, axes
        empty = (0,) * axes
        self.noise: Floats = np.zeros(empty)  # as learnt; its model says of what
        self.faults = np.zeros(empty, object)  # why it is not in use; empty while it is
        self.figures: Floats = np.zeros(empty)  # that go with some faults, such as a lag
        self.tallies: Floats = np.zeros((*empty, 3))  # fading: all, rejected, squared residuals

    @property
    def sound(self) -> Mask:
        return self.faults == ""

    @property
    def rejected_shares(self) -> Floats:
        return self.tallies[..., 1] / (self.tallies[..., 0] + 2.0)

    @property
    def residuals(self) -> Floats:
        """The recent RMS, in the measurement's own unit."""
        return np.sqrt(self.tallies[..., 2] / (self.tallies[..., 0] + 1e-9))

    def grow(self, size: int) -> None:
        self.noise = pad(self.noise, size, self._start_noise, self._axes)
        self.faults = pad(self.faults, size, "", self._axes)
        self.figures = pad(self.figures, size, 0.0, self._axes)
        self.tallies = pad(self.tallies, size, 0.0, self._axes)

    def of(self, robots: Indices) -> SourceHealth:
        other, where = SourceHealth(self._start_noise, self._axes), np.ix_(*self._axes * [robots])
        other.noise, other.faults = self.noise[where], self.faults[where]
        other.figures, other.tallies = self.figures[where], self.tallies[where]
        return other

    def forget(self, robots: Indices) -> None:
        for where in ((robots,), (slice(None), robots))[: self._axes]:
            self.noise[where], self.faults[where], self.tallies[where] = self._start_noise, "", 0.0

    def record(self, robots: Indices, residuals: Floats, accepted: Mask, kept: float) -> None:
        """Count measurements, each against all of its (M, E) robots.

        What is there fades to `kept`, or less far where only a few measurements came.
        """
        size, sources, ends = self.noise.size, robots.ravel(), robots.shape[1]
        counts, tallies = np.bincount(sources, minlength=size), self.tallies.reshape(size, 3)
        tallies *= np.maximum(1.0 - counts / 6, kept)[:, None]
        tallies[:, 0] += counts
        if not entire(accepted):
            tallies[:, 1] += np.bincount(robots[~every(accepted)].ravel(), minlength=size)
        errors = squares(residuals) / residuals.shape[1]
        tallies[:, 2] += np.bincount(sources, errors.repeat(ends), size)

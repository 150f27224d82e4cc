"""One epoch of measurements, with robots numbered by their slots in the tracker."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Ranges:
    first: Indices
    second: Indices
    distances: Floats
    ages: Floats  # s before the epoch's end
    variances: Floats  # as stated or configured; the tracker learns a factor on them
    levers: Floats | None = None  # (M, 2, D), each antenna from its IMU, in that IMU's reference

    def select(self, chosen: Mask | Indices) -> Ranges:
        return Ranges(
            self.first[chosen],
            self.second[chosen],
            self.distances[chosen],
            self.ages[chosen],
            self.variances[chosen],
            None if self.levers is None else self.levers[chosen],
        )

    def per_robot(self, values: Floats | Mask, size: int) -> Floats:
        """Sum a value of each range over both of its robots."""
        weights = np.asarray(values, float)
        total = np.bincount(self.first, weights, size) + np.bincount(self.second, weights, size)
        return total.astype(float)


@dataclass(frozen=True)
class Inertia:
    """IMU increments over the epoch, each in its own robot's reference frame."""

    present: Mask
    velocity_increments: Floats  # (N, D)
    position_increments: Floats  # (N, D)
    rotations: Floats  # (N, D, 3), sensor to reference, at mid-epoch
    densities: Floats  # m²/s³, the power density of the accelerometer's white noise

    def padded(self, size: int) -> Inertia:
        if len(self.present) == size:
            return self
        return Inertia(*(pad(array, size) for array in vars(self).values()))


@dataclass(frozen=True)
class Observation:
    index: int  # epochs since the tracker started
    period: float
    ranges: Ranges
    inertia: Inertia

    @property
    def size(self) -> int:
        return len(self.inertia.present)


def gather(observations: list[Observation], size: int, robots: Mask) -> tuple[Ranges, Indices]:
    """The ranges among `robots` in several epochs, and the place of each one's epoch."""
    parts = [observation.ranges for observation in observations]
    counts = [len(part.first) for part in parts]
    levers = None
    if any(part.levers is not None for part in parts):
        dimension = observations[0].inertia.velocity_increments.shape[1]
        levers = np.concatenate(
            [
                np.zeros((count, 2, dimension)) if part.levers is None else part.levers
                for part, count in zip(parts, counts, strict=True)
            ]
        )
    names = ("first", "second", "distances", "ages", "variances")
    first, second, distances, ages, variances = (
        np.concatenate([getattr(part, name) for part in parts]) for name in names
    )
    inside = pad(robots, size)[first] & pad(robots, size)[second]
    joined = Ranges(first, second, distances, ages, variances, levers)
    return joined.select(inside), np.repeat(np.arange(len(parts)), counts)[inside]


def pad(array: Any, size: int, fill: float = 0.0, axes: int = 1) -> Any:
    """Grow the leading axes of a per-robot array to `size`."""
    if len(array) == size:
        return array
    grown = np.full((size,) * axes + array.shape[axes:], fill, array.dtype)
    grown[(slice(len(array)),) * axes] = array
    return grown

"""One epoch of measurements, with robots numbered by their slots in the tracker."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from relkin_ros.core.arrays import Floats, Indices, Mask, entire, every


@dataclass(frozen=True)
class Ranges:
    ends: Indices  # (M, 2)
    distances: Floats
    ages: Floats  # s before the epoch's end
    variances: Floats  # as stated or configured; the tracker learns a factor on them
    levers: Floats  # (M, 2, 3), each antenna from its IMU, on that robot's strapdown axes

    def select(self, chosen: NDArray[Any]) -> Ranges:
        if chosen.dtype == bool:
            if entire(chosen):
                return self
            chosen = chosen.nonzero()[0]
        return Ranges(*(column.take(chosen, axis=0) for column in vars(self).values()))

    def among(self, robots: Mask) -> Ranges:
        return self if entire(robots) else self.select(every(robots.take(self.ends)))

    def links(self, size: int) -> Indices:
        """Each one's cell in a flat (size, size) table, with the lower slot as the row."""
        first, second = self.ends[:, 0], self.ends[:, 1]
        return np.minimum(first, second) * size + np.maximum(first, second)

    @classmethod
    def joined(cls, parts: list[Ranges], period: float) -> Ranges:
        """The ranges of successive epochs, with their ages counted from the last one's end."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        ranges = cls(*map(np.concatenate, columns))
        counts = [len(part.ends) for part in parts]
        ranges.ages[:] += period * np.arange(len(parts))[::-1].repeat(counts)
        return ranges


@dataclass(frozen=True)
class ImuIncrements:
    """Each robot's IMU, on its strapdown axes: those that its gyroscope holds still."""

    present: Mask
    continued: Mask  # whether the strapdown axes are those of the epoch before
    fresh: Mask  # the others' values are held from an earlier epoch
    velocities: Floats  # (N, 3), the specific force integrated once
    positions: Floats  # (N, 3), and twice
    gravities: Floats  # m/s² that those hold
    attitudes: Floats  # (N, 3, 3), from the sensor's axes, at the epoch's end
    halfway: Floats  # likewise, in its middle
    rates: Floats  # (N, 3), rad/s
    mounts: Floats  # (N, 3, 3), from the sensor's axes to the body's
    oriented: Mask  # whether it reports an orientation
    references: Floats  # (N, 3, 3), from the strapdown axes to those of that orientation
    accel_densities: Floats  # m²/s³, of the white noise that the samples show
    gyro_densities: Floats  # rad²/s, likewise; 0 without a gyroscope
    surges: Floats  # m²/s⁴, the square of the force's step from its recent mean, on one axis
    starts: Floats  # s, when the strapdown axes began

    @classmethod
    def merged(cls, parts: list[ImuIncrements], stride: int, period: float) -> list[ImuIncrements]:
        """Each `stride` of these epochs as one."""
        columns = {
            name: np.array([getattr(part, name) for part in parts]).reshape(-1, stride, *each.shape)
            for name, each in vars(parts[0]).items()
        }
        whole = {name: each[:, -1] for name, each in columns.items()}
        for name in ("halfway", "rates", "accel_densities", "gyro_densities"):
            whole[name] = columns[name].mean(axis=1)
        velocities, rest = columns["velocities"], period * np.arange(stride)[::-1, None, None]
        whole["velocities"] = velocities.sum(axis=1)
        whole["positions"] = (columns["positions"] + rest * velocities).sum(axis=1)
        return [cls(*row) for row in zip(*whole.values(), strict=True)]


@dataclass(frozen=True)
class OdometryIncrements:
    """Means since the pose before, on the body's axes."""

    present: Mask
    continued: Mask  # whether the odometry's frame is that of the epoch before
    fresh: Mask  # the others' values are held from an earlier epoch
    velocities: Floats  # (N, 3)
    rates: Floats  # (N, 3), rad/s
    ages: Floats  # s before the epoch's end
    halfway: Floats  # (N, 3, 3), from the body's axes to the odometry's, in the epoch's middle
    variances: Floats  # (N, 3), that the velocities' scatter shows
    rate_variances: Floats  # likewise, about z
    surges: Floats  # m²/s⁴, the square of the acceleration that they show, on one axis
    starts: Floats  # s, when the odometry's frame began


@dataclass(frozen=True)
class Heights:
    present: Mask
    fresh: Mask
    values: Floats
    ages: Floats
    beams: Floats  # (N, 3), on the body's axes; zero where a value is vertical already
    variances: Floats  # that their scatter shows
    changes: Floats  # m since the value before
    intervals: Floats  # s since then; 0 if there was none


@dataclass(frozen=True)
class Observation:
    index: int  # epochs since the tracker started
    period: float
    ranges: Ranges
    imu: ImuIncrements
    odometry: OdometryIncrements
    heights: Heights

    @property
    def size(self) -> int:
        return len(self.imu.present)

    def of(self, robots: Indices) -> Observation:
        """With the own sensors of these robots alone, which are in ascending order."""
        if len(robots) == self.size == robots[-1] + 1:
            return self
        parts: dict[str, Any] = {
            name: type(part)(*(column.take(robots, axis=0) for column in vars(part).values()))
            for name, part in vars(self).items()
            if hasattr(part, "present")
        }
        return replace(self, **parts)

    def without(self, robot: int) -> Observation:
        """With none of the ranges and heights that could place that robot."""
        ranges, others = self.ranges, np.arange(self.size) != robot
        heights = replace(self.heights, fresh=self.heights.fresh & others)
        return replace(self, ranges=ranges.select(every(ranges.ends != robot)), heights=heights)

    def is_every(self, seconds: float) -> bool:
        """True in one epoch of those that span about this long."""
        return self.index % self.epochs_in(seconds) == 0

    def epochs_in(self, seconds: float) -> int:
        return max(round(seconds / self.period), 1)

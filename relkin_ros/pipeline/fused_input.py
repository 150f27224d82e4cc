"""Turns epochs, whose robots come and go by name, into the tracker's numbered observations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from relkin_ros.core import quaternions
from relkin_ros.core.arrays import Floats, Indices
from relkin_ros.core.tracking.observations import Inertia, Observation, Ranges, pad
from relkin_ros.pipeline.limits import FORGET_AFTER, MAX_ROBOTS
from relkin_ros.pipeline.records import Accelerations, Edm, Epoch
from relkin_ros.pipeline.settings import Settings

HOLD_SECONDS = 0.5  # over which the last acceleration stands in for missing summaries
JERK_STD = 1.0  # m/s³, assumed while it does
NOISE_MEMORY = 1.0  # s
LEAST_ACCEL_STD = 1e-3  # m/s²


class Feed:
    """`on_reuse` is told of each slot that passes from a forgotten robot to a new one."""

    def __init__(self, settings: Settings, on_reuse: Callable[[int], None]) -> None:
        self._settings, self._on_reuse = settings, on_reuse
        self.slots = {robot: slot for slot, robot in enumerate(settings.robots)}
        self.attitudes = np.zeros((0, 4))  # the newest of each robot, in its own reference
        self.angular_velocities = np.zeros((0, 3))
        self._index = -1
        self._seen = np.zeros(0)  # each robot's last epoch
        self._imu_gaps = np.zeros(0)  # s
        self._means = np.zeros((0, 3))
        self._densities = np.zeros(0)

    def observe(self, epoch: Epoch) -> Observation:
        self._index += 1
        ranged, carried = self._find(epoch.edm.robots), self._find(epoch.accelerations.robots)
        inertia, rotations = self._inertia(epoch.accelerations, carried)
        ranges = self._ranges(epoch.edm, ranged, rotations)
        return Observation(self._index, self._settings.period, ranges, inertia)

    def _find(self, robots: tuple[str, ...]) -> Indices:
        """The slots of `robots`; -1 for any that there is no place for."""
        slots = np.array([self.slots.get(robot, -1) for robot in robots], np.intp)
        self._seen = pad(self._seen, len(self.slots))
        self._seen[slots[slots >= 0]] = self._index
        if not self._settings.robots:
            for place in np.flatnonzero(slots < 0):
                slots[place] = self._enrol(robots[place])
        return slots

    def _enrol(self, robot: str) -> int:
        slot = len(self.slots)
        if slot and (self._index - self._seen.min()) * self._settings.period > FORGET_AFTER:
            slot = int(self._seen.argmin())
            self.slots = {name: held for name, held in self.slots.items() if held != slot}
            self._imu_gaps[slot], self._densities[slot] = np.inf, 0.0
            self._on_reuse(slot)
        elif slot == MAX_ROBOTS:
            return -1
        self.slots[robot] = slot
        self._seen = pad(self._seen, len(self.slots))
        self._seen[slot] = self._index
        return slot

    def _inertia(self, summary: Accelerations, slots: Indices) -> tuple[Inertia, Floats]:
        size, period, dimension = len(self.slots), self._settings.period, self._settings.dimension
        if len(self._means) < size:
            self.attitudes = pad(self.attitudes, size, 0.5)
            self.angular_velocities = pad(self.angular_velocities, size)
            self._means, self._densities = pad(self._means, size), pad(self._densities, size)
        self._imu_gaps = gaps = pad(self._imu_gaps, size, np.inf) + period
        known = slots >= 0
        slots = slots[known]
        gaps[slots] = 0.0
        self._means[slots] = summary.means[known]
        self.attitudes[slots] = summary.attitudes[known]
        self.angular_velocities[slots] = summary.angular_velocities[known]
        stds = np.where(summary.noise_stds > 0, summary.noise_stds, self._settings.accel_std)
        observed = np.maximum(stds, LEAST_ACCEL_STD) ** 2 * period / np.maximum(summary.samples, 1)
        usual = self._densities[slots]
        pace = np.where(usual > 0, min(period / NOISE_MEMORY, 1.0), 1.0)
        usual += pace * (observed[known] - usual)
        self._densities[slots] = usual

        present = gaps <= max(HOLD_SECONDS, period) + 1e-9
        densities = self._densities + (JERK_STD * np.where(present, gaps, 0.0)) ** 2 * 2 * period
        # A burst of vibration counts at once, and not only as it seeps into the average.
        densities[slots] = np.maximum(usual, observed[known] / 3)
        positions = self._means * (period**2 / 2)
        positions[slots] = summary.position_increments[known]
        halfway = quaternions.turned(self.attitudes, -0.5 * period * self.angular_velocities)
        rotations = quaternions.to_matrices(halfway)
        inertia = Inertia(
            present,
            self._means[:, :dimension] * period,
            positions[:, :dimension],
            rotations[:, :dimension],
            densities,
        )
        rotations = np.where(present[:, None, None], rotations, np.eye(3)) if size else rotations
        return inertia, rotations

    def _ranges(self, edm: Edm, slots: Indices, rotations: Floats) -> Ranges:
        first, second, squares = slots[edm.first], slots[edm.second], edm.squared_distances
        levers = None
        if edm.first_antennas is not None and edm.second_antennas is not None:
            antennas = np.stack([edm.first_antennas, edm.second_antennas], axis=1)
            levers = np.einsum("meij,mej->mei", rotations[np.stack([first, second], 1)], antennas)
            if self._settings.dimension == 2:
                squares = np.maximum(squares - (levers[:, 0, 2] - levers[:, 1, 2]) ** 2, 0.0)
            levers = levers[:, :, : self._settings.dimension]
        variances = np.where(edm.variances > 0, edm.variances, self._settings.range_std**2)
        ranges = Ranges(first, second, np.sqrt(squares), -edm.time_offsets, variances, levers)
        return ranges.select((first >= 0) & (second >= 0)) if (slots < 0).any() else ranges

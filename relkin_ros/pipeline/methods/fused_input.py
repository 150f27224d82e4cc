"""Turns epochs, whose robots come and go by name, into the tracker's numbered observations."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, every, pad, some, times
from relkin_ros.core.models.observations import (
    ImuIncrements,
    Observation,
    OdometryIncrements,
    Ranges,
)
from relkin_ros.pipeline.limits import FORGET_AFTER, MAX_ROBOTS
from relkin_ros.pipeline.methods.own_sensors import HeightFeed, ImuFeed, OdometryFeed
from relkin_ros.pipeline.records import Edm, Epoch
from relkin_ros.pipeline.settings import Settings


class Feed:
    """`on_leave` is told of each slot whose robot is forgotten."""

    def __init__(self, settings: Settings, on_leave: Callable[[int], None]) -> None:
        self._settings, self._on_leave = settings, on_leave
        self._is_fixed = bool(settings.robots) and not settings.neighbourhood
        self.slots = {robot: slot for slot, robot in enumerate(settings.robots) if self._is_fixed}
        self._vacant: list[int] = []
        self._index = -1
        self._seen = np.zeros(len(self.slots))  # each slot's last epoch
        self._imus, self._odometry = ImuFeed(settings), OdometryFeed(settings)
        self._heights = HeightFeed(settings)

    def observe(self, epoch: Epoch, carriers: Indices) -> Observation:
        """`carriers` says whose ranges those are that bear each slot's id."""
        self._index += 1
        if epoch.members is not None:
            for robot in sorted(self.slots.keys() - epoch.members):
                self._release(robot)
        ranged = self._find(epoch.edm.robots, epoch.members)
        carried = self._find(epoch.summaries.robots, epoch.members)
        if some(carriers != np.arange(len(carriers))):
            known = (ranged >= 0) & (ranged < len(carriers))
            ranged[known] = carriers[ranged[known]]
        own = (epoch.summaries, carried, len(self._seen))
        imu, odometry = self._imus.update(*own), self._odometry.update(*own)
        heights = self._heights.update(*own)
        ranges = self._ranges(epoch.edm, ranged, imu, odometry)
        return Observation(self._index, self._settings.period, ranges, imu, odometry, heights)

    def _find(self, robots: tuple[str, ...], members: frozenset[str] | None) -> Indices:
        """The slots of `robots`; -1 for any that there is no place for."""
        found = [self.slots.get(robot, -1) for robot in robots]
        slots, strangers = np.array(found, np.intp), -1 in found
        self._seen.put(slots[slots >= 0] if strangers else slots, self._index)
        if strangers and not self._is_fixed:
            for place in np.flatnonzero(slots < 0):
                if members is None or robots[place] in members:
                    slots[place] = self._enrol(robots[place])
        return slots

    def _enrol(self, robot: str) -> int:
        if self.slots and not self._vacant:
            stalest = min(self.slots, key=lambda name: self._seen[self.slots[name]])
            silence = (self._index - self._seen[self.slots[stalest]]) * self._settings.period
            if silence > FORGET_AFTER:
                self._release(stalest)
        if len(self.slots) == MAX_ROBOTS:
            return -1
        slot = self.slots[robot] = self._vacant.pop() if self._vacant else len(self._seen)
        self._seen = pad(self._seen, max(len(self._seen), slot + 1))
        self._seen[slot] = self._index
        return slot

    def _release(self, robot: str) -> None:
        self._vacant.append(slot := self.slots.pop(robot))
        for feed in (self._imus, self._odometry, self._heights):
            feed.held.forget(slot)
        self._on_leave(slot)

    def _ranges(
        self, edm: Edm, slots: Indices, imu: ImuIncrements, odometry: OdometryIncrements
    ) -> Ranges:
        ends, squares = slots.take(np.array([edm.first, edm.second]).T), edm.squared_distances
        levers: Floats = np.zeros((len(ends), 2, 3))
        if edm.first_antennas is not None and edm.second_antennas is not None:
            antennas = np.stack([edm.first_antennas, edm.second_antennas], axis=1)
            # Without an IMU they are on the body's axes, which the odometry follows.
            axes = np.where(odometry.present[:, None, None], odometry.halfway, np.eye(3))
            levers = times(np.where(imu.present[:, None, None], imu.halfway, axes)[ends], antennas)
            if self._settings.dimension == 2:
                ups = np.where(imu.oriented[:, None], imu.references[:, 2], [0.0, 0.0, 1.0])
                heights = (ups[ends] * levers).sum(axis=2)
                squares = np.maximum(squares - (heights[:, 0] - heights[:, 1]) ** 2, 0.0)
        variances = np.where(edm.variances > 0, edm.variances, self._settings.range_std**2)
        ranges = Ranges(ends, np.sqrt(squares), -edm.time_offsets, variances, levers)
        return ranges.select(every(ends >= 0)) if some(slots < 0) else ranges

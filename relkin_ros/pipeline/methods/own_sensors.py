"""Each robot's own sensors by slot: missing summaries bridged, and the noise that they show."""

from __future__ import annotations

from typing import Any

import numpy as np

from relkin_ros.core.arrays import (
    Floats,
    Indices,
    Mask,
    clear_row,
    entire,
    pad,
    some,
    squares,
    transposed,
)
from relkin_ros.core.math import quaternions, rotations
from relkin_ros.core.models.observations import Heights, ImuIncrements, OdometryIncrements
from relkin_ros.pipeline.records import Summaries
from relkin_ros.pipeline.settings import Settings

HOLD_SECONDS = 1.5  # over which a robot's last summaries stand in for missing ones
FORCE_MEMORY = 0.3  # s over which the force that is held was averaged, so that it is no shock
JERK_STD, ACCELERATION_STD = 1.0, 1.0  # m/s³ and m/s², assumed meanwhile
NOISE_MEMORY = 1.0  # s
SCATTER_PACES = np.array([1.0, 0.2]) / NOISE_MEMORY
GYRO_STD = 0.01  # rad/s, of one sample, until it is known
LEAST_STDS = np.array([1e-3, 1e-4])  # m/s² and rad/s
START_SCATTER = 0.05  # m/s or m, of an aid in one epoch


class Held:
    """The last values that each robot gave."""

    def __init__(self, period: float) -> None:
        self.period = period
        self.values: dict[str, Any] = {}
        self.gaps = np.zeros(0)  # s since then
        self.intervals = np.zeros(0)  # s between its last two
        self.fresh: Mask = np.zeros(0, bool)
        self.present: Mask = self.fresh
        self.continued: Mask = self.fresh  # whether it has been present, with one `starts`

    def update(self, size: int, slots: Indices, has: Mask, new: dict[str, Any]) -> None:
        """Rows of `new` count where they `has` a value, and a slot."""
        rows = (has & (slots >= 0)).nonzero()[0]
        before, self.gaps = pad(self.present, size), pad(self.gaps, size, np.inf) + self.period
        starts, places = pad(self.values.get("starts", new["starts"][:0]), size), slots.take(rows)
        if len(rows) < size:
            for name, each in new.items():
                self.values[name] = pad(self.values.get(name, each[:0]), size).copy()
                self.values[name][places] = each.take(rows, axis=0)
        else:
            rows = rows.take(places.argsort())
            self.values = {name: each.take(rows, axis=0) for name, each in new.items()}
        self.intervals = np.minimum(self.gaps, 2 * HOLD_SECONDS)
        self.gaps[places] = 0.0
        self.fresh = self.gaps == 0
        self.present = self.gaps <= max(HOLD_SECONDS, self.period) + 1e-9
        self.continued = before & self.present & (starts == self.values["starts"])

    def forget(self, slot: int) -> None:
        self.gaps[slot : slot + 1] = np.inf
        self.present = self.present.copy()  # past observations hold the old one
        clear_row(slot, self.present)

    @property
    def staleness(self) -> Floats:
        return np.where(self.present, self.gaps, 0.0)


class Scatter:
    """The variance of a smooth quantity's readings, from their second differences."""

    def __init__(self, width: int) -> None:
        self._recent = np.zeros((0, 2, width))
        self._runs = np.zeros(0, int)
        self._means = np.zeros((0, 2, width))  # a quick one and a steady one

    def update(self, held: Held, values: Floats) -> Floats:
        size, fresh = len(values), held.fresh
        recent, means = pad(self._recent, size), pad(self._means, size, START_SCATTER**2)
        self._runs = pad(self._runs, size) * held.continued + fresh
        misses = (values - 2 * recent[:, 1] + recent[:, 0])[:, None]
        # A step is no noise. Growth is still quick, as the limit grows along.
        seen = np.minimum(misses**2 / 6, 9 * means + 1e-5)
        paces = np.minimum(held.intervals[:, None] * SCATTER_PACES, 0.2)
        paces = np.maximum(paces, 1 / np.maximum(self._runs, 3)[:, None])
        self._means = means + (paces * (fresh & (self._runs > 2))[:, None])[:, :, None] * (
            seen - means
        )
        latest = np.concatenate([recent[:, 1:], values[:, None]], axis=1)
        self._recent = np.where(fresh[:, None, None], latest, recent)
        return np.maximum(self._means[:, 0], self._means[:, 1])


class ImuFeed:
    def __init__(self, settings: Settings) -> None:
        self._settings, self.held = settings, Held(settings.period)
        self._usual_stds = np.array([settings.accel_std, GYRO_STD])
        self._forces = np.zeros((0, 3))  # the recent mean specific force
        self._densities = np.zeros((0, 2))  # usual ones, of the accelerometer and the gyroscope

    def update(self, summaries: Summaries, slots: Indices, size: int) -> ImuIncrements:
        held, period = self.held, self._settings.period
        held.update(size, slots, summaries.has_imu, self._columns(summaries))
        last, fresh = held.values, held.fresh[:, None]
        self._forces = forces = pad(self._forces, size)
        surges = (last["velocities"] / period - forces) * fresh
        forces += np.where(held.continued, min(period / FORCE_MEMORY, 1.0), 1.0)[:, None] * surges
        self._densities = usual = pad(self._densities, size) * held.continued[:, None]
        pace = np.where(usual > 0, min(period / NOISE_MEMORY, 1.0), 1.0)
        usual += fresh * pace * (last["densities"] - usual)
        # A burst of vibration counts at once, and not only as it seeps into the average.
        densities = np.maximum(usual, last["densities"] / 3) * (last["densities"] > 0)
        velocities, positions, attitudes = last["velocities"], last["positions"], last["attitudes"]
        if not entire(held.fresh):
            velocities = np.where(fresh, velocities, forces * period)
            positions = np.where(fresh, positions, forces * (period**2 / 2))
            stale = held.staleness
            attitudes = rotations.exp(last["rates"] * stale[:, None]) @ attitudes
            densities[:, 0] += (JERK_STD * (stale + FORCE_MEMORY)) ** 2 * stale
        return ImuIncrements(
            present=held.present,
            continued=held.continued,
            fresh=held.fresh,
            velocities=velocities,
            positions=positions,
            gravities=last["gravities"],
            attitudes=attitudes,
            halfway=rotations.exp(last["rates"] * (-period / 2)) @ attitudes,
            rates=last["rates"],
            mounts=last["mounts"],
            oriented=last["oriented"] & held.present,
            references=last["references"],
            accel_densities=densities[:, 0],
            gyro_densities=densities[:, 1],
            surges=squares(surges) / 3 * held.continued,
            starts=last["starts"],
        )

    def _columns(self, summaries: Summaries) -> dict[str, Any]:
        oriented = ~np.isnan(summaries.orientations[:, 3])
        reported = np.where(oriented[:, None], summaries.orientations, summaries.attitudes)
        turns = quaternions.to_matrices(
            np.concatenate([summaries.attitudes, reported, summaries.mounts])
        )
        attitudes, orientations, mounts = turns.reshape(3, -1, 3, 3)
        stds = np.array([summaries.accel_stds, summaries.gyro_stds]).T
        stds = np.fmax(np.where(stds == 0, self._usual_stds, stds), LEAST_STDS)
        stds[np.isnan(summaries.gyro_stds), 1] = 0.0
        return {
            "velocities": summaries.velocity_increments,
            "positions": summaries.position_increments,
            "gravities": summaries.gravities,
            "attitudes": attitudes,
            "rates": summaries.angular_velocities,
            "mounts": mounts,
            "starts": summaries.starts,
            "oriented": oriented,
            "references": orientations @ transposed(attitudes),
            "densities": stds**2 * (summaries.duration / np.maximum(summaries.samples, 1))[:, None],
        }


class OdometryFeed:
    def __init__(self, settings: Settings) -> None:
        self.held, self._scatter = Held(settings.period), Scatter(4)
        self._last: OdometryIncrements | None = None

    def update(self, summaries: Summaries, slots: Indices, size: int) -> OdometryIncrements:
        held = self.held
        has = ~np.isnan(summaries.odometry_velocities[:, 0] + summaries.odometry_rates[:, 0])
        if self._last and _stays_empty(self._last.present, size, has):
            return self._last
        columns = {
            "velocities": summaries.odometry_velocities,
            "rates": summaries.odometry_rates,
            "attitudes": quaternions.to_matrices(summaries.odometry_attitudes),
            "spans": summaries.odometry_spans,
            "ages": summaries.odometry_ages,
            "starts": summaries.odometry_starts,
        }
        before = pad(held.values.get("velocities", np.zeros((0, 3))), size)
        held.update(size, slots, has & (summaries.odometry_spans > 0), columns)
        last, stale = held.values, held.staleness
        variances = self._scatter.update(
            held, np.concatenate([last["velocities"], last["rates"][:, 2:]], axis=1)
        )
        to_halfway = last["ages"] - last["spans"] / 2 + stale - held.period / 2
        self._last = OdometryIncrements(
            present=held.present,
            continued=held.continued,
            fresh=held.fresh,
            velocities=last["velocities"],
            rates=last["rates"],
            ages=last["ages"] + stale,
            halfway=last["attitudes"] @ rotations.exp(last["rates"] * to_halfway[:, None]),
            variances=variances[:, :3] + (ACCELERATION_STD * stale[:, None]) ** 2,
            rate_variances=variances[:, 3],
            surges=squares(last["velocities"] - before) / 3 * held.continued / held.intervals**2,
            starts=last["starts"],
        )
        return self._last


class HeightFeed:
    def __init__(self, settings: Settings) -> None:
        self.held, self._scatter = Held(settings.period), Scatter(1)
        self._last: Heights | None = None

    def update(self, summaries: Summaries, slots: Indices, size: int) -> Heights:
        held, has = self.held, ~np.isnan(summaries.heights)
        if self._last and _stays_empty(self._last.present, size, has):
            return self._last
        columns = {
            "values": summaries.heights,
            "ages": summaries.height_ages,
            "beams": np.where(np.isnan(summaries.height_beams), 0.0, summaries.height_beams),
            "starts": np.zeros(len(has)),
        }
        before = pad(held.values.get("values", np.zeros(0)), size)
        held.update(size, slots, has, columns)
        last = held.values
        self._last = Heights(
            present=held.present,
            fresh=held.fresh,
            values=last["values"],
            ages=last["ages"],
            beams=last["beams"],
            variances=self._scatter.update(held, last["values"][:, None])[:, 0],
            changes=(last["values"] - before) * held.continued,
            intervals=held.intervals * held.continued,
        )
        return self._last


def _stays_empty(present: Mask, size: int, has: Mask) -> bool:
    """Whether nobody had that aid in the last epoch, not even a robot that has left, nor has it."""
    return len(present) == size and not (some(has) or some(present))

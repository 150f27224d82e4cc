"""From one epoch's screened samples to its summaries, for all robots at once."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.math.quaternions import CONJUGATE, multiply, to_matrices
from relkin_ros.pipeline.records import Summaries
from relkin_ros.pipeline.sensors.imu.integration import (
    FORCE,
    GYRO,
    ORIENTATION,
    TIME,
    Sample,
    SampleTable,
)
from relkin_ros.pipeline.sensors.imu.monitor import Forces, ImuMonitor
from relkin_ros.pipeline.sensors.imu.strapdown import (
    UNTURNED,
    carry,
    from_turns,
    levelled,
    rotate,
    turns_between,
)
from relkin_ros.pipeline.sensors.imu.turns import TurnSource, observe_turns
from relkin_ros.pipeline.sensors.rotations import NED_TO_ENU
from relkin_ros.pipeline.settings import Settings

SHORTEST_STEP = 1e-3  # s over which a rate is taken from two orientations


@dataclass
class ImuStream:
    """What is kept of one robot's IMU from epoch to epoch."""

    monitor: ImuMonitor
    mount: Sequence[float] = UNTURNED  # the sensor's axes to the body's
    tail: list[Sample] = field(default_factory=list)  # its last two samples, unless it has a gap
    newest: float = -math.inf
    interval: float = 0.0  # between stamps; 0 until there are two
    attitude: Sequence[float] = UNTURNED  # to the strapdown frame, at the newest sample
    start: float | None = None  # of that frame; None: the next usable epoch begins one
    fixed: Sequence[float] | None = None  # the mount that the frame stands on, if it is fixed


class _Carried(NamedTuple):
    """For each robot: what its samples add up to, in the frame that they were carried in."""

    by_gyroscope: Mask
    attitudes: Floats  # at its last sample, like the next two
    orientations: Floats
    last_rates: Floats  # on the sensor's axes
    mean_forces: Floats  # likewise
    mean_rates: Floats
    # (2, N, 3), integrated once and twice:
    forces: Floats
    ups: Floats  # the reference's z axis
    reference_forces: Floats


def summarise(
    stamp: float, streams: dict[str, ImuStream], fresh: list[list[Sample]], settings: Settings
) -> Summaries:
    """Also informs the monitors, and carries the streams' strapdown frames on."""
    own, period = list(streams.values()), settings.period
    monitors = [stream.monitor for stream in own]
    table = SampleTable([stream.tail for stream in own], fresh, stamp)
    elapsed = [
        samples[-1][TIME] - stream.tail[-1][TIME] if samples and stream.tail else period
        for stream, samples in zip(own, fresh, strict=True)
    ]
    carried = _carry_frames(table, own, elapsed, settings)
    attitudes, orientations = carried.attitudes, carried.orientations

    oriented = np.array([monitor.oriented for monitor in monitors])
    holds = np.array([monitor.holds_gravity for monitor in monitors])
    knows_up = oriented | ~carried.by_gyroscope
    restored = carried.forces + (settings.gravity * (knows_up & ~holds))[:, None] * carried.ups
    vectors = np.concatenate([restored, carried.mean_rates[None]])
    if _begin_frames(own, carried, stamp - period):
        begun = np.array([stream.attitude for stream in own])
        vectors, attitudes = rotate(multiply(begun, attitudes * CONJUGATE), vectors), begun

    referred = carried.reference_forces
    if not oriented.all():
        mounts = np.array([UNTURNED if m.oriented else m.mount or [np.nan] * 4 for m in monitors])
        referred, orientations = rotate(mounts, referred), multiply(mounts, orientations)
    referred[:, :, 2] -= np.outer([period, period**2 / 2], settings.gravity * holds)
    to_end = from_turns(carried.last_rates * -table.times[table.lasts, None])
    gyro_stds = np.array([monitor.gyro_noise.std for monitor in monitors])
    return Summaries.empty(
        stamp,
        period,
        tuple(streams),
        samples=table.counts,
        attitudes=multiply(attitudes, to_end),
        starts=np.array([stream.start for stream in own], float),
        velocity_increments=vectors[0],
        position_increments=vectors[1],
        gravities=settings.gravity * (holds | knows_up),
        angular_velocities=vectors[2],
        orientations=np.where(knows_up[:, None], multiply(orientations, to_end), np.nan),
        accel_stds=np.array([monitor.accel_noise.std for monitor in monitors]),
        gyro_stds=np.where(carried.by_gyroscope, gyro_stds, np.nan),
        mounts=np.array([stream.mount for stream in own]),
        reference_attitudes=orientations,
        reference_velocity_increments=referred[0],
        reference_position_increments=referred[1],
    ).select([row for row, monitor in enumerate(monitors) if monitor.usable])


def _carry_frames(
    table: SampleTable, streams: list[ImuStream], elapsed: list[float], settings: Settings
) -> _Carried:
    owners, lasts = table.owners, table.lasts
    monitors = [stream.monitor for stream in streams]
    forces, orientations, rates, given = _columns(table, settings)

    # The source is judged on this epoch's samples, before any of them turns the frame.
    measured = (rates + rates[table.before]) * (table.steps / 2)[:, None]
    reported = turns_between(orientations[table.before], orientations)
    seen, unchanged = (
        observe_turns(table, rates, measured, reported, given),
        table.unchanged(forces),
    )
    for monitor, turns, same, seconds in zip(monitors, seen, unchanged, elapsed, strict=True):
        if turns.samples:
            monitor.choose_source(turns, same, seconds)
    by_gyroscope = np.array([monitor.source is TurnSource.GYROSCOPE for monitor in monitors])
    by_orientation = np.array([monitor.source is TurnSource.ORIENTATION for monitor in monitors])
    steps = measured * by_gyroscope[owners, None] + reported * by_orientation[owners, None]
    anchored = [
        orientations[anchor] if stream.start is None else stream.attitude
        for stream, anchor in zip(streams, table.anchors.tolist(), strict=True)
    ]
    attitudes = carry(table, steps, np.array(anchored))

    to_strapdown, to_reference = to_matrices(attitudes), to_matrices(orientations)
    strapped, ups, turning = (
        np.einsum("nij,nj->ni", to_strapdown, each) for each in (forces, to_reference[:, 2], rates)
    )
    referred = np.einsum("nij,nj->ni", to_reference, forces)
    vectors = np.concatenate([strapped, ups, referred], axis=1)
    means, noise = table.means(vectors), table.noise(strapped[:, : settings.dimension])
    mean_forces = np.einsum("nji,nj->ni", to_strapdown[lasts], means[:, :3])
    felt = map(Forces, unchanged, noise.tolist(), mean_forces.tolist(), means[:, 6:].tolist())
    for monitor, turns, force, seconds in zip(monitors, seen, felt, elapsed, strict=True):
        if turns.samples:
            monitor.update(turns, force, seconds)

    spans = np.maximum(table.times[lasts] - table.times[table.firsts], SHORTEST_STEP)[:, None]
    last_rates = np.where(by_gyroscope[:, None], rates[lasts], table.sums(steps) / spans)
    steady_rates = np.einsum("nij,nj->ni", to_strapdown[lasts], last_rates)
    mean_rates = np.where(by_gyroscope[:, None], table.means(turning), steady_rates)
    both = np.array(table.integrals(vectors, settings.period))
    return _Carried(
        *(by_gyroscope, attitudes[lasts], orientations[lasts], last_rates, mean_forces, mean_rates),
        *(both[:, :, :3], both[:, :, 3:6], both[:, :, 6:]),
    )


def _columns(
    table: SampleTable, settings: Settings
) -> tuple[Floats, Floats, Floats, tuple[Mask, Mask]]:
    """Forces, orientations and rates in SI and ENU; and who has a gyroscope, and an orientation.

    What a robot's last sample lacks is taken as no turn, in all of its rows.
    """
    values, owners = table.values, table.owners
    has_gyroscope = ~np.isnan(values[table.lasts, GYRO.start])
    has_orientation = ~np.isnan(values[table.lasts, ORIENTATION.start])
    rates = np.where(has_gyroscope[owners, None], values[:, GYRO] * settings.gyro_scale, 0.0)
    orientations = values[:, ORIENTATION]
    if settings.imu_reference == "ned":
        orientations = multiply(np.array([NED_TO_ENU]), orientations)
    orientations = np.where(has_orientation[owners, None], orientations, UNTURNED)
    orientations /= np.sqrt(np.einsum("nd,nd->n", orientations, orientations))[:, None]
    forces = values[:, FORCE] * settings.accel_scale
    return forces, orientations, rates, (has_gyroscope, has_orientation)


def _begin_frames(streams: list[ImuStream], carried: _Carried, start: float) -> bool:
    """Give each stream its newest attitude, in a new frame if need be. Says whether any began."""
    has_begun = False
    for row, (stream, attitude) in enumerate(zip(streams, carried.attitudes.tolist(), strict=True)):
        monitor = stream.monitor
        fixed = monitor.mount if monitor.source is TurnSource.NONE else None
        stream.attitude = attitude
        if monitor.lost_track or (fixed and fixed != stream.fixed):
            stream.start = None
        if stream.start is None and monitor.usable:
            stream.start, has_begun = start, True
            if monitor.oriented:
                stream.attitude = carried.orientations[row].tolist()
            elif fixed or not monitor.holds_gravity:
                stream.attitude = fixed or UNTURNED
            else:
                stream.attitude = levelled(carried.mean_forces[row]).tolist()
        stream.fixed = fixed
    return has_begun

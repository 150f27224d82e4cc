"""Checks on EDMs and IMU summaries, which any program may publish."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from relkin_ros.core.arrays import Indices, Mask
from relkin_ros.core.errors import InputError
from relkin_ros.pipeline import limits
from relkin_ros.pipeline.records import SUMMARY_COLUMNS, Edm, Summaries
from relkin_ros.pipeline.settings import Settings

_EDM_COLUMNS = ("first", "second", "squared_distances", "variances", "time_offsets")
_ANTENNAS = ("first_antennas", "second_antennas")
_SUMMARY_SHAPES = {name: column.shape for name, column in SUMMARY_COLUMNS.items()}
# Columns that a robot has all of or none of, and columns that mean nothing without another.
_TOGETHER = (
    [name for name, c in SUMMARY_COLUMNS.items() if c.blank is np.nan and not c.optional],
    ["reference_attitudes", "reference_velocity_increments", "reference_position_increments"],
    ["odometry_attitudes", "odometry_spans", "odometry_ages", "odometry_starts"],
    ["heights", "height_ages"],
)
_NEEDS = {
    "reference_attitudes": "attitudes",
    "odometry_velocities": "odometry_rates",
    "odometry_rates": "odometry_attitudes",
}


def screen_edm(edm: Edm, settings: Settings, accepts: Callable[[str], bool]) -> Edm:
    """The EDM on the epoch grid, with its sound entries only. Raises if it is malformed."""
    _check_head(edm.stamp, edm.robots, settings)
    count = len(edm.first)
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(_EDM_COLUMNS, ())
    if edm.first_antennas is not None or edm.second_antennas is not None:
        shapes |= dict.fromkeys(_ANTENNAS, (3,))
    _check_shapes(edm, shapes, count)
    ends = np.concatenate([edm.first, edm.second])
    if count and not 0 <= ends.min() <= ends.max() < len(edm.robots):
        raise InputError("it points beyond its list of robots")
    stamp = round(edm.stamp * settings.rate) / settings.rate
    accepted = np.array([accepts(robot) for robot in edm.robots], dtype=bool)
    sound = edm.first != edm.second
    sound &= (edm.squared_distances > 0) & (edm.squared_distances < limits.MAX_RANGE**2)
    sound &= np.abs(edm.time_offsets) <= 2 * settings.period
    for name in shapes.keys() & _ANTENNAS:
        sound &= _within(getattr(edm, name), limits.MAX_ANTENNA_OFFSET)
    edm = edm.among(accepted, sound)
    variances, offsets = stated_variances(edm.variances), edm.time_offsets + (edm.stamp - stamp)
    return replace(edm, stamp=stamp, variances=variances, time_offsets=offsets)


def stated_variances(variances: np.ndarray) -> np.ndarray:
    """Zero, which means unknown, in place of whatever a driver wrote for not knowing."""
    return np.where((variances > 0) & (variances < limits.MAX_RANGE_VARIANCE), variances, 0.0)


def sound_summaries(summary: Summaries, settings: Settings) -> Indices:
    """The rows that can be fused. Raises if the whole is malformed."""
    _check_head(summary.stamp, summary.robots, settings)
    _check_shapes(summary, _SUMMARY_SHAPES, len(summary.robots))
    period = settings.period
    if summary.robots and not abs(summary.duration - period) < 1e-3 * period:
        raise InputError(f"it spans {summary.duration:g} s, where rate gives {period:g} s")
    # An epoch also makes good the one before, which matters when it is very short.
    span = max(period, 1.0)
    largest = {
        "stamp": limits.MAX_STAMP,
        "s": limits.FORGET_AFTER,
        "m/s^2": limits.MAX_ACCELERATION,
        "m/s": limits.MAX_ACCELERATION * span,
        "m": limits.MAX_ACCELERATION * span**2,
        "rad/s": limits.MAX_ANGULAR_VELOCITY,
        "count": np.inf,
        "direction": 1.001,
    }
    sound = np.ones(len(summary.robots), bool)
    for name in ("accel_stds", "gyro_stds", "gravities", "odometry_spans"):
        sound &= ~(getattr(summary, name) < 0)
    absent = {}
    for name, column in SUMMARY_COLUMNS.items():
        values = getattr(summary, name) if column.shape else getattr(summary, name)[:, None]
        if column.unit == "quaternion":
            fits = np.abs(np.einsum("nd,nd->n", values, values) - 1) < 2e-3
        else:
            fits = _within(values, largest[column.unit])
        if column.blank is np.nan:
            absent[name] = np.isnan(values).all(axis=1)
            fits |= absent[name]
        sound &= fits
    for first, *others in _TOGETHER:
        for name in others:
            sound &= absent[name] == absent[first]
    for name, needed in _NEEDS.items():
        sound &= absent[name] | ~absent[needed]
    return np.flatnonzero(sound)


def _within(vectors: np.ndarray, largest: float) -> Mask:
    return (np.abs(vectors) <= largest).all(axis=1)


def _check_head(stamp: float, robots: Sequence[str], settings: Settings) -> None:
    if not abs(stamp) < limits.MAX_STAMP:
        raise InputError(f"its stamp is {stamp}")
    if len(robots) > limits.MAX_ROBOTS and not settings.neighbourhood:
        raise InputError(f"it lists more robots than the limit of {limits.MAX_ROBOTS}")
    if len(set(robots)) < len(robots):
        raise InputError("it lists a robot twice")


def _check_shapes(record: Any, shapes: dict[str, tuple[int, ...]], count: int) -> None:
    for name, shape in shapes.items():
        if np.shape(getattr(record, name)) != (count, *shape):
            raise InputError(f"its {name} do not have {count} entries")

"""The faults of radios, links, ids and clocks that the tracker has found, with their figures."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Mask, some
from relkin_ros.core.models import DRIFT, INERTIAL, ODOMETRY, RANGE
from relkin_ros.core.models.range import DELAY, DRIFTING, ERRATIC
from relkin_ros.core.tracking.radios import FAR_OFFSET, FEIGNED, excess_delays
from relkin_ros.core.tracking.track import Track
from relkin_ros.core.tracking.tracker import Tracker
from relkin_ros.core.tracking.trust import LAGS, LATE
from relkin_ros.pipeline.health import SWARM, Notice

LASTING = 3.0  # s, after which what may yet be explained otherwise is named


class Finding(NamedTuple):
    notice: Notice
    after: float = 0.0  # s for which it must hold to be named


def findings(tracker: Tracker, names: dict[int, str], range_scale: float) -> Iterator[Finding]:
    track, heard = tracker.track, tracker.links.lately_heard
    yield from _of_all_ranges(track, range_scale)
    yield from _of_radios(track, names, heard.sum(axis=1) > 0)
    yield from _of_links(track, names, heard)
    yield from _of_clocks(track, names)
    for slot in np.flatnonzero(track.mislabelled).tolist():
        other = names[int(np.argmax(track.carriers == slot))]
        cause = f"its radio's id is swapped with that of robot {other}, so it is not ok"
        remedy = "check which radio is on which robot, against `radios` and the sensors' topics"
        yield Finding(Notice("swapped_ids", names[slot], cause, remedy))


def _of_all_ranges(track: Track, range_scale: float) -> Iterator[Finding]:
    lag, stretch = track.range_calibration.proven
    if lag > 0:
        cause = f"the ranges lag {lag:.2f} s behind the robots' own sensors, which is allowed for"
        remedy = "turn off any smoothing in the radios, and stamp ranges when they are measured"
        yield Finding(Notice("range_lag", SWARM, cause, remedy), LASTING)
    if lag < 0:
        cause = f"the robots' own sensors lag {-lag:.2f} s behind the ranges, which is allowed for"
        remedy = "stamp their samples when they are measured, and check the clocks"
        yield Finding(Notice("range_lag", SWARM, cause, remedy), LASTING)
    if stretch:
        cause = (
            f"the ranges are {100 * abs(stretch):.1f} % too {_long(stretch)} for the motion "
            "that the robots' own sensors show, which is allowed for"
        )
        remedy = f"set range_scale to {range_scale / (1 + stretch):.3g}"
        yield Finding(Notice("range_scale", SWARM, cause, remedy), LASTING)


def _of_radios(track: Track, names: dict[int, str], heard: Mask) -> Iterator[Finding]:
    faults, offsets = track.health[RANGE.name].faults, excess_delays(track.belief, track.context)
    stds = np.sqrt(np.abs(track.belief.variances(DELAY)[:, 0]))
    least = FAR_OFFSET + FEIGNED * np.sqrt(track.range_noise.slow_variance)
    odd = (np.abs(offsets) > least + 2 * stds) & track.placed & ~DRIFT.users(track.context)
    offsets = np.where(faults == DRIFTING, track.health[RANGE.name].figures, offsets)
    for slot in np.flatnonzero((odd | (faults != "")) & heard).tolist():
        size = f"{abs(offsets[slot]):.1f} m too {_long(offsets[slot])}"
        if faults[slot] == ERRATIC:
            cause = "its radio's ranges fit no place, so it is set aside"
            remedy = "check that radio's antenna and power, and what covers it"
            yield Finding(Notice("radio_erratic", names[slot], cause, remedy), 2 * LASTING / 3)
        elif faults[slot] == DRIFTING:
            remedy = "check that radio's antenna, power and clock"
            cause = f"its radio's ranges have all gone up to {size}, so it is set aside for now"
            yield Finding(Notice("radio_offset", names[slot], cause, remedy))
        else:
            remedy = "calibrate its antenna delay, and check what covers it"
            cause = f"its radio's ranges are all {size}, which is allowed for"
            yield Finding(Notice("radio_offset", names[slot], cause, remedy), LASTING)


def _of_links(track: Track, names: dict[int, str], heard: Mask) -> Iterator[Finding]:
    """Only where the other links of both its ends are sound, and so vouch for their places."""
    if not some(blocked := track.links.blocked & heard):
        return
    sound = track.links.are_sound()
    for one, other in np.argwhere(np.triu(blocked & sound & sound[:, None])).tolist():
        cause = f"the ranges on its link to robot {names[other]} fit no others, and are dropped"
        remedy = "look for something that blocks the line between them"
        yield Finding(Notice("link_blocked", names[one], cause, remedy), LASTING)


def _of_clocks(track: Track, names: dict[int, str]) -> Iterator[Finding]:
    for model, sensor, fellow in ((INERTIAL, "IMU", "odometry"), (ODOMETRY, "odometry", "IMU")):
        record = track.health[model.name]
        for slot in np.flatnonzero((record.faults == LATE) | (record.faults == LAGS)).tolist():
            lag = record.figures[slot]
            cause = (
                f"its {sensor}'s samples are {abs(lag):.2f} s {'late' if lag > 0 else 'early'} for "
                f"{'the ranges' if record.faults[slot] == LATE else f'its {fellow}'}, "
                "so it is set aside"
            )
            remedy = "stamp them when they are measured, and synchronise that robot's clock"
            yield Finding(Notice(f"{model.name}_lag", names[slot], cause, remedy))


def _long(excess: float) -> str:
    return "long" if excess > 0 else "short"

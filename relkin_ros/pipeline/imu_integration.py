"""One epoch's IMU samples, of all robots at once, rotated and integrated."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.quaternions import CONJUGATE, multiply, to_matrices

# The columns of a table of samples. Its rows are sorted by robot and then by time.
TIME, FORCE, ORIENTATION, GYRO = 0, slice(1, 4), slice(4, 8), slice(8, 11)


class Integrals(NamedTuple):
    """For each robot. Vectors are in the reference frame, and still hold gravity."""

    once: Floats
    twice: Floats
    mean_force: Floats
    angular_velocity: Floats
    noise_squares: Floats  # summed over `noise_samples`
    noise_samples: Floats


def rotate(attitudes: Floats, vectors: Floats) -> Floats:
    """`vectors` is (N, 3), or a stack of such."""
    return np.einsum("nij,...nj->...ni", to_matrices(attitudes), vectors)


def spread_bursts(times: Floats, robots: Indices) -> Floats:
    """Spread samples that share a stamp evenly over the time since the stamp before."""
    opens_run = np.ones(len(times), bool)
    opens_run[1:] = (times[1:] != times[:-1]) | (robots[1:] != robots[:-1])
    if opens_run.all():
        return times
    starts, run = np.flatnonzero(opens_run), np.cumsum(opens_run) - 1
    lengths = np.diff(starts, append=len(times))
    follows = (starts > 0) & (robots[starts - 1] == robots[starts])
    gaps = np.where(follows, times[starts] - times[starts - 1], 0.0)
    still_to_come = (starts + lengths - 1)[run] - np.arange(len(times))
    return times - (gaps / lengths)[run] * still_to_come


def integrate(
    table: Floats, robots: Indices, is_new: Mask, duration: float, dimension: int
) -> Integrals:
    """Integrate over the epoch (-duration, 0], using no sample from after it.

    The force runs straight from sample to sample, and is held from the last one to the epoch's
    end. The next epoch makes good what holding got wrong, so that the error does not add up.
    For that, each robot's rows begin with its last two samples from before, where it has them.
    """
    times = table[:, TIME]
    forces, gyros = rotate(table[:, ORIENTATION], np.stack([table[:, FORCE], table[:, GYRO]]))
    firsts = np.flatnonzero(np.diff(robots, prepend=-1))
    lasts = np.append(firsts[1:], len(robots)) - 1
    anchors = np.maximum(lasts - np.add.reduceat(is_new, firsts, dtype=np.intp), firsts)

    following = np.arange(1, len(robots) + 1)
    following[lasts] = lasts
    ends = times[following]
    ends[lasts] = 0.0
    spans = np.where(np.arange(len(robots)) >= anchors[robots], ends - times, 0.0)[:, None]
    areas = spans * (forces + forces[following]) / 2
    moments = -ends[:, None] * areas + spans**2 * (2 * forces + forces[following]) / 6
    held, held_from = forces[anchors], times[anchors][:, None]
    once = np.add.reduceat(areas, firsts) + held * (duration + held_from)
    twice = np.add.reduceat(moments, firsts) + held * (duration**2 - held_from**2) / 2

    counted = is_new.astype(float)
    counted[lasts] = 1.0
    weights = (counted / np.add.reduceat(counted, firsts)[robots])[:, None]
    rates = np.add.reduceat(weights * gyros, firsts)
    rates = np.where(np.isnan(rates), _turn_rates(table[firsts], table[lasts]), rates)
    squares = _noise_squares(times, forces[:, :dimension], robots)
    return Integrals(
        once,
        twice,
        np.add.reduceat(weights * forces, firsts),
        rates,
        np.add.reduceat(np.nan_to_num(squares), firsts),
        np.add.reduceat(~np.isnan(squares), firsts, dtype=float),
    )


def _turn_rates(before: Floats, after: Floats) -> Floats:
    """Angular velocities from two orientations, for IMUs that give none."""
    turn = multiply(after[:, ORIENTATION], before[:, ORIENTATION] * CONJUGATE)
    sine = np.linalg.norm(turn[:, :3], axis=1)
    angle = np.copysign(2 * np.arctan2(sine, np.abs(turn[:, 3])), turn[:, 3])
    elapsed = np.maximum(after[:, TIME] - before[:, TIME], 1e-3)
    return turn[:, :3] * (angle / np.maximum(sine, 1e-12) / elapsed)[:, None]


def _noise_squares(times: Floats, forces: Floats, robots: Indices) -> Floats:
    """Each sample's miss of the line through its neighbours, which smooth motion leaves small."""
    spans = times[2:] - times[:-2]
    inner = (robots[2:] == robots[:-2]) & (spans > 0)
    share = ((times[1:-1] - times[:-2]) / np.where(inner, spans, np.inf))[:, None]
    misses = forces[1:-1] - (1 - share) * forces[:-2] - share * forces[2:]
    variances = np.mean(misses**2 / (1 + share**2 + (1 - share) ** 2), axis=1)
    squares = np.full(len(times), np.nan)
    squares[1:-1] = np.where(inner, variances, np.nan)
    return squares

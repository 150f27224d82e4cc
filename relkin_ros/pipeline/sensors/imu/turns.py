"""A gyroscope and a reported orientation, held against each other: which tells the turns?"""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.pipeline.sensors.imu.integration import SampleTable
from relkin_ros.pipeline.sensors.imu.noise import SampleNoise

# What may lie between a sound gyroscope and a sound orientation.
LARGEST_DRIFT = 0.1  # rad/s, of the gyroscope's bias and the attitude filter's corrections
LARGEST_SCALE_ERROR = 0.1  # of the angle turned
LARGEST_MISMATCH = 0.25  # rad beyond those two
LARGEST_UNSEEN_TURN = 0.03  # rad beyond them, where the orientation does not move at all
# What no robot's gyroscope reads, in rad/s.
LARGEST_NOISE, LARGEST_LASTING_RATE = 2.0, 12.0
# In degrees a gyroscope is loud, even at rest: its noise is over this in "rad/s", and over this
# many times its accelerometer's in m/s^2. On real drones and rovers that ratio is 0.02 to 0.2.
LOUD_NOISE, LOUD_RATIO = 0.06, 0.7
LOUD_RATE = 4.0  # rad/s, at which one that has only just become loud is not waited for
LOUD_INTERVAL = 0.06  # s between samples, beyond which motion passes for noise
MEMORY = 1.0  # s
PROBATION = 3.0  # s of agreement, after which a source is taken back
# Correlations with the orientation's rate that make a gyroscope a multiple of it.
CLOSE, LOOSE = 0.95, 0.5


class TurnSource(Enum):
    """What the strapdown frame follows."""

    GYROSCOPE = "gyroscope"
    ORIENTATION = "orientation"
    NONE = "none"


class Turns(NamedTuple):
    """What one robot's new samples show. Turns are rotation vectors on the sensor's axes."""

    has_gyroscope: bool
    has_orientation: bool
    samples: int
    rate: float  # rad/s, the gyroscope's RMS
    unchanged: bool  # the gyroscope's samples all equal the one before them
    noise: Sequence[float]  # the sum and the count of their variances
    gyroscope: Sequence[float]
    reported: Sequence[float]
    # Summed over the steps between samples: g·g, g·r and r·r of those two, and the time squared.
    products: Sequence[float]


class Felt(NamedTuple):
    """What the accelerometer has to say of the gyroscope."""

    smears: bool  # the gyroscope contradicts gravity
    noise: SampleNoise


def observe_turns(
    table: SampleTable, rates: Floats, measured: Floats, reported: Floats, given: tuple[Mask, Mask]
) -> list[Turns]:
    """From each row's gyroscope sample, and its turn since the row before by either source."""
    pairs = ((measured, measured), (measured, reported), (reported, reported))
    products = [np.einsum("nd,nd->n", *pair) for pair in pairs]
    steps = np.column_stack([measured, reported, *products, table.steps**2])
    sums = table.sums(steps * table.is_past_anchor[:, None])
    rms = np.sqrt(table.means(rates**2).sum(axis=1))
    columns = (table.noise(rates), sums[:, :3], sums[:, 3:6], sums[:, 6:])
    heads = (column.tolist() for column in (*given, table.counts, rms))
    return list(map(Turns, *heads, table.unchanged(rates), *(each.tolist() for each in columns)))


class TurnJudge:
    """One robot's. Each doubt is the seconds of agreement that a source still has to show."""

    def __init__(self) -> None:
        self.noise = SampleNoise()
        self.gyroscope_fault = ""  # frozen, implausible or scaled
        self.scale = 1.0  # of a scaled gyroscope against the true rate
        self.misled = False  # the gyroscope was followed, and turns out to have been wrong
        self._has_moved = False
        self._rate = 0.0
        self.orientation_doubt = self._gyroscope_doubt = self._unseen = 0.0
        self._mismatch: Sequence[float] = (0.0, 0.0, 0.0)
        self._products: Sequence[float] = (0.0,) * 4
        self._is_scaled = False

    def update(self, turns: Turns, elapsed: float, may_compare: bool, felt: Felt) -> TurnSource:
        self.gyroscope_fault, self.misled = "", False
        # A driver with no gyroscope often leaves zeros.
        if turns.rate:
            self._has_moved = True
        elif turns.has_orientation and turns.products[2] and not self.orientation_doubt:
            self._has_moved = False
        if turns.has_gyroscope and self._has_moved:
            is_suspect = self._judge(turns, elapsed, may_compare, felt)
            if not (self.gyroscope_fault or is_suspect):
                return TurnSource.GYROSCOPE
        is_sound = turns.has_orientation and not self.orientation_doubt
        return TurnSource.ORIENTATION if is_sound else TurnSource.NONE

    def _judge(self, turns: Turns, elapsed: float, may_compare: bool, felt: Felt) -> bool:
        """Find the gyroscope's fault. Says whether it looks scaled, even if not yet for sure."""
        is_frozen = self.noise.is_frozen(turns.unchanged, turns.samples, elapsed)
        squares, samples = turns.noise
        is_noisy = not is_frozen and self.noise.learn(squares, samples, elapsed, LARGEST_NOISE)
        self._rate += min(1.0, elapsed / MEMORY) * (turns.rate - self._rate)
        is_turning = math.hypot(*turns.gyroscope) > LARGEST_DRIFT * elapsed
        if is_frozen and is_turning:  # at rest, a coarse gyroscope repeats itself too
            self.gyroscope_fault = "frozen"
            return False
        is_suspect, credit = False, elapsed * is_turning
        is_loud = self._is_loud(turns, elapsed, felt.noise)
        if turns.has_orientation and may_compare:
            is_suspect = self._compare(turns, elapsed, is_noisy or is_loud)
            agrees = math.dist(turns.gyroscope, turns.reported) < math.hypot(*turns.gyroscope) / 2
            credit *= 1 if agrees else -1
            self.orientation_doubt = _served(self.orientation_doubt, credit)
        self._gyroscope_doubt = _served(self._gyroscope_doubt, credit)
        is_alone = not turns.has_orientation or self.orientation_doubt
        if is_alone and (felt.smears or is_loud or self._rate > LARGEST_LASTING_RATE):
            self._gyroscope_doubt = PROBATION
        if self._gyroscope_doubt and is_loud and not (self._is_scaled or is_noisy):
            self._is_scaled, self.scale = True, math.degrees(1)
        self._is_scaled &= bool(self._gyroscope_doubt)
        if self._gyroscope_doubt or is_noisy:
            self.gyroscope_fault = "scaled" if self._is_scaled else "implausible"
        return is_suspect and not self.orientation_doubt

    def _is_loud(self, turns: Turns, elapsed: float, accelerometer: SampleNoise) -> bool:
        if self.noise.std < LOUD_NOISE or elapsed > LOUD_INTERVAL * turns.samples:
            return False
        is_fast = math.hypot(*turns.gyroscope) > LOUD_RATE * elapsed
        own = self.noise.std if is_fast else self.noise.usual
        other = max(accelerometer.std, accelerometer.usual)
        return accelerometer.was_noisy() and own > max(LOUD_NOISE, LOUD_RATIO * other)

    def _compare(self, turns: Turns, elapsed: float, is_noisy: bool) -> bool:
        """Blame one of the two if they contradict. Says whether the gyroscope looks scaled."""
        kept = math.exp(-elapsed / MEMORY)
        self._products = [kept * a + b for a, b in zip(self._products, turns.products, strict=True)]
        is_multiple = _is_multiple(turns.products, CLOSE) or _is_multiple(self._products, LOOSE)
        if self._contradict(turns, elapsed):
            self._mismatch, self._unseen = (0.0, 0.0, 0.0), 0.0
            if is_multiple:
                self.misled, self.orientation_doubt = bool(self.orientation_doubt), 0.0
                self.scale = math.sqrt(self._products[0] / self._products[2])
                self._gyroscope_doubt, self._is_scaled = PROBATION, True
            elif self._gyroscope_doubt or is_noisy:
                self._gyroscope_doubt = PROBATION
            else:
                self.orientation_doubt, self._products = PROBATION, (0.0,) * 4
        return is_multiple

    def _contradict(self, turns: Turns, elapsed: float) -> bool:
        """A cumulative sum of what the two differ by, less what they may."""
        (a, b, c), (u, v, w), (x, y, z) = turns.gyroscope, turns.reported, self._mismatch
        gg, gr, rr, _ = turns.products
        angle = math.hypot(a, b, c)
        allowed = LARGEST_DRIFT * elapsed + LARGEST_SCALE_ERROR * min(angle, math.hypot(u, v, w))
        x, y, z = x + a - u, y + b - v, z + c - w
        size = math.hypot(x, y, z)
        share = 1 - allowed / size if size > allowed else 0.0
        self._mismatch = (share * x, share * y, share * z)
        self._unseen = 0.0 if rr else max(0.0, self._unseen + angle - allowed)
        # An orientation that jumps and comes back within the epoch leaves nothing in the sum.
        jumps = math.sqrt(max(0.0, gg - 2 * gr + rr))
        return max(size, jumps) - allowed > LARGEST_MISMATCH or self._unseen > LARGEST_UNSEEN_TURN


def _served(doubt: float, seconds: float) -> float:
    return min(max(0.0, doubt - seconds), PROBATION) if doubt else 0.0


def _is_multiple(products: Sequence[float], least_correlation: float) -> bool:
    """Whether the gyroscope follows the orientation's rate, and is far larger or smaller."""
    gg, gr, rr, time_squared = products
    if gr <= 0 or not gg * rr or gg - 2 * gr + rr < LARGEST_DRIFT**2 * time_squared:
        return False
    measured, reported = math.sqrt(gg), math.sqrt(rr)
    correlation, drift = gr / (measured * reported), LARGEST_DRIFT * math.sqrt(time_squared)
    margin = 1 + 2 * LARGEST_SCALE_ERROR
    if correlation > least_correlation and correlation * measured > margin * reported + drift:
        return True
    # An orientation that jumps or tumbles is larger too, so nothing loose will do here.
    return correlation > CLOSE and correlation * reported > margin * measured + drift

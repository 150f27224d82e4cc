"""Whether it is one radio, and not its robot's motion, that its ranges no longer fit.

An error in all of one radio's ranges is a change of its antenna delay. On a suspicion, that delay
is let drift, which keeps the robot's covariance honest. Then the filter shows whether it does.
"""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask, pad
from relkin_ros.core.filter.state import POSITION, VELOCITY, Belief
from relkin_ros.core.filter.update import Measurement, Scores
from relkin_ros.core.math.statistics import chi_squared
from relkin_ros.core.models import DRIFT, RANGE
from relkin_ros.core.models.model import Context
from relkin_ros.core.models.odometry import standing
from relkin_ros.core.models.range import DELAY, DELAY_RATE, DRIFTING
from relkin_ros.core.search.frame import repeats
from relkin_ros.core.tracking.noise import UNSEEN, RangeNoise

SURPRISE = chi_squared(1e-5)
CLEARLY = 6.0  # χ² by which one explanation must beat the other
MEMORIES = np.array([0.4, 1.5, 5.0])  # s
FAR_OFFSET, FAILING = 0.3, 0.5  # m, from which a steady error is named, and a changing one
FEIGNED = 20.0  # times the slow errors that show, which can pass for a delay
ONSET = 2.0  # s, in which an offset is taken to come or go
STEADY = 5.0  # s for which a delay must rest to be believed again
LONGEST_SUSPICION = 12.0  # s


@dataclass
class _Suspicion:
    delay: float  # as it was before, less the others'
    variance: float
    rested_at: float  # where the delay has been for `rested` seconds
    proven: bool  # whether no fault of the robot's own sensors would look the same
    rested: float = 0.0
    quiet: float = 0.0  # s since the last surprise


class RadioWatch:
    def __init__(self, dimension: int) -> None:
        # Fading sums of the scores in position and delay, and of their covariances.
        self._sums = np.zeros((0, len(MEMORIES), dimension + 1))
        self._covariances = np.zeros((*self._sums.shape, dimension + 1))
        self._strayed, self._moved = np.zeros((2, 0))  # when each robot last did
        self._suspicions: dict[int, _Suspicion] = {}

    def grow(self, size: int) -> None:
        self._sums, self._covariances = pad(self._sums, size), pad(self._covariances, size)
        self._strayed, self._moved = (pad(t, size, -np.inf) for t in (self._strayed, self._moved))

    def forget(self, belief: Belief, context: Context, robot: int) -> None:
        self.acquit(belief, context, np.array([robot]))
        self._sums[robot] = self._covariances[robot] = 0.0
        self._strayed[robot] = self._moved[robot] = -np.inf

    def judge(self, belief: Belief, context: Context, scored: Scores, noise: RangeNoise) -> bool:
        """Whether a radio explains the recent scores. If so, it is under suspicion."""
        width, still = self._sums.shape[2], standing(context)
        self._moved[~still] = _now(context)
        fades = np.exp(-context.observation.period / MEMORIES)[:, None]
        self._sums = self._sums * fades + scored[0][:, None, :width]
        self._covariances *= fades[:, None] ** 2
        self._covariances += scored[1][:, None, :width, :width]
        temper = repeats(context.persistence + UNSEEN * noise.slow_variance / noise.variance)
        offsets = self._sums[..., -1] ** 2 / (np.abs(self._covariances[..., -1, -1]) + 1e-9)
        robot, span = divmod(int(offsets.argmax()), len(MEMORIES))
        if offsets[robot, span] < SURPRISE * temper:
            return False
        sums, covariances = self._sums[:, span], self._covariances[:, span]
        steps = np.linalg.pinv(covariances[:, :-1, :-1], hermitian=True) @ sums[:, :-1, None]
        moves = (sums[:, :-1] * steps[..., 0]).sum(axis=1)
        lead = (offsets[robot, span] - moves.max()) / temper
        # A robot at the swarm's edge that moves outwards lengthens all its ranges too. Its own
        # sensors would have felt that.
        trusted = context.aligned[robot] and not self.strayed(context)[robot]
        if still[robot] and _now(context) < self._moved[robot] + STEADY:
            trusted = False  # odometry that has just frozen looks the same
        if lead < (CLEARLY if not trusted else 0.0 if robot in self._suspicions else -CLEARLY):
            return False
        self.suspect(belief, context, robot, sums[robot, -1] / covariances[robot, -1, -1], True)
        self._suspicions[robot].proven |= lead > CLEARLY
        return True

    def suspect(
        self, belief: Belief, context: Context, robot: int, offset: float, misled: bool
    ) -> None:
        """Let a radio's delay drift. If it has `misled` the filter, its robot is in doubt too."""
        if robot not in self._suspicions:
            delay, variance = excess_delays(belief, context)[robot], belief.variances(DELAY)[robot]
            self._suspicions[robot] = _Suspicion(delay, abs(variance[0]), delay, proven=not misled)
            context.health[DRIFT.name].noise[robot] = 1.0
        self._suspicions[robot].rested = self._suspicions[robot].quiet = 0.0
        self._sums[:] = self._covariances[:] = 0.0
        squares = offset**2 * (np.arange(len(self._sums)) == robot)
        belief.include(DELAY_RATE)
        belief.widen(DELAY, squares)
        belief.widen(DELAY_RATE, squares / ONSET**2)
        if misled:
            belief.widen(POSITION, squares)
            belief.widen(VELOCITY, squares / ONSET**2)

    def note_strays(self, belief: Belief, context: Context, offsets: Floats) -> None:
        """A robot that strays although its delay is free has gone where that delay said."""
        self._strayed[(offsets > 0) & context.aligned] = _now(context)
        for robot, case, change in self._changes(belief, context):
            if offsets[robot] > 0 and not case.proven:
                offsets[robot] += abs(change)
                belief.state[DELAY][robot] -= change
                belief.assign(np.array([robot]), (DELAY,), np.full((1, 1), case.variance))
                self.acquit(belief, context, np.array([robot]))

    def strayed(self, context: Context) -> Mask:
        """Who has lately strayed from its own sensors."""
        return self._strayed > _now(context) - STEADY

    def doubts(self, belief: Belief, context: Context) -> dict[int, float]:
        """The changes of delay that may yet turn out to be moves, or an antenna's pattern."""
        faults = context.health[RANGE.name].faults
        return {
            robot: change
            for robot, case, change in self._changes(belief, context)
            if not case.proven or (faults[robot] == "" and abs(change) < 2 * FAILING)
        }

    def _changes(self, belief: Belief, context: Context) -> list[tuple[int, _Suspicion, float]]:
        cases = self._suspicions.items()
        delays = excess_delays(belief, context) if cases else ()
        return [(robot, case, delays[robot] - case.delay) for robot, case in cases]

    def review(self, belief: Belief, context: Context, noise: RangeNoise) -> list[Measurement]:
        """Convict or acquit. Gives what is then known again of the delays."""
        if not self._suspicions:
            return []
        record, known = context.health[RANGE.name], []
        faults, largest = record.faults, record.figures
        delays, variances = excess_delays(belief, context), np.abs(belief.variances(DELAY)[:, 0])
        for robot, case in list(self._suspicions.items()):
            delay, std, span = delays[robot], math.sqrt(variances[robot]), context.slow_period
            if abs(delay - case.rested_at) > FAR_OFFSET / 2:
                case.rested_at, case.rested = delay, 0.0
            case.rested, case.quiet = case.rested + span, case.quiet + span
            case.proven |= case.quiet > STEADY
            change = delay - case.delay
            far = abs(change) > max(FAILING + FEIGNED * math.sqrt(noise.slow_variance), 4 * std)
            far &= abs(delay) > FAR_OFFSET
            if far and faults[robot] == "" and (case.proven or case.quiet >= ONSET):
                self.convict(context, robot, delay)
            largest[robot] = max(largest[robot], delay, key=abs)
            sound = abs(change) < max(FAR_OFFSET / 3, 2 * std)
            waited = case.rested >= STEADY or (
                case.quiet > LONGEST_SUSPICION and faults[robot] == ""
            )
            if waited and (sound or case.rested >= STEADY) and context.placed[robot]:
                if sound and faults[robot] == "":
                    known.append(_delay_is(robot, -change, case.variance))
                self.acquit(belief, context, np.array([robot]))
        return known

    def convict(self, context: Context, robot: int, offset: float) -> None:
        record = context.health[RANGE.name]
        record.faults[robot], record.figures[robot] = DRIFTING, offset

    def acquit(self, belief: Belief, context: Context, robots: Indices) -> None:
        """Their delays stay where they are."""
        faults = context.health[RANGE.name].faults
        for robot in robots.tolist():
            if self._suspicions.pop(robot, None) is not None:
                belief.restart(np.array([robot]), DELAY_RATE)
                context.health[DRIFT.name].noise[robot] = 0.0
                faults[robot] = "" if faults[robot] == DRIFTING else faults[robot]


def excess_delays(belief: Belief, context: Context) -> Floats:
    """Each radio's delay beyond the usual one."""
    delays = belief.state[DELAY][:, 0]
    usual = delays[context.placed & ~DRIFT.users(context)]
    return delays - (statistics.median(usual.tolist()) if len(usual) else 0.0)


def odd_delays(belief: Belief, context: Context) -> Floats:
    """Those that a search could not take for usual, and otherwise 0."""
    delays = excess_delays(belief, context)
    return delays * ((np.abs(delays) > FAR_OFFSET) | DRIFT.users(context))


def _now(context: Context) -> float:
    return context.observation.index * context.observation.period


def _delay_is(robot: int, residual: float, variance: float) -> Measurement:
    one = np.ones((1, 1))
    return Measurement(
        np.array([[robot]]), residual * one, {DELAY: one[None, None]}, (variance + 1e-6) * one
    )

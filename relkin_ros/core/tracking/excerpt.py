"""A window cut from a track's trail, for the searches that bring robots' own sensors into use."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.math.least_squares import Work
from relkin_ros.core.math.statistics import chi_squared
from relkin_ros.core.models import INERTIAL, ODOMETRY
from relkin_ros.core.models.model import Context
from relkin_ros.core.models.observations import Ranges
from relkin_ros.core.models.odometry import CRAWL
from relkin_ros.core.models.range import DELAY
from relkin_ros.core.search.own_paths import KNOT_SPACING, OwnPaths, reckon
from relkin_ros.core.search.window import Window
from relkin_ros.core.tracking.calibration import CALIBRATED_STD
from relkin_ros.core.tracking.radios import odd_delays
from relkin_ros.core.tracking.track import Track

MOST_ROBOTS = 10
MOST_RANGES = 4500
LEAST_SPAN = 12.0  # s that a window may have, even if ranges must be left out
FRESH = 6.0  # s
LEAST_KNOTS = 5
MOST_NOISE = (1.5, 10.0)  # times the variance that ranges scatter by; and if they may be smoothed


class Excerpt:
    """`track` must stay as it is meanwhile: give a fork."""

    def __init__(self, track: Track, robots: Indices, epochs: int) -> None:
        self.track, self.robots = track, robots
        observation = track.context.observation
        stride, inside = observation.epochs_in(KNOT_SPACING), np.isin(np.arange(track.size), robots)
        counts = np.cumsum(
            [len(each.accepted.among(inside).ends) for each in reversed(track.trail)]
        )
        epochs = min(
            epochs, max(int((counts <= MOST_RANGES).sum()), observation.epochs_in(LEAST_SPAN))
        )
        self.trail = list(track.trail)[-epochs:]
        # The first epoch is repeated back to a knot. The robots' states there are free anyway.
        self._epochs = self.trail[:1] * (-len(self.trail) % stride) + self.trail
        knots = [self.trail[0], *self._epochs[stride - 1 :: stride]]
        self.shape = np.array([epoch.positions[robots] for epoch in knots])
        self.delays = track.belief.state[DELAY][robots, 0]
        # A robot that has no sensor left gets a new trial, of its odometry if it has that.
        again = inside & ~track.has_sensors(observation)
        track.health[ODOMETRY.name].faults[again] = ""
        track.health[INERTIAL.name].faults[again & ~observation.odometry.present] = ""
        track.inertial |= again & observation.imu.present & track.health[INERTIAL.name].sound
        ranges = Ranges.joined([epoch.accepted for epoch in self.trail], observation.period)
        ranges = ranges.among(inside)
        ranges = ranges.select(np.random.default_rng(0).permutation(len(ranges.ends))[:MOST_RANGES])
        # A wrong frame inflates the ranges' noise, which would then excuse the next.
        learnt = (track.range_noise.factor, track.range_noise.persistence)
        factor, self.persistence = np.minimum(learnt, track.unaided_noise)
        lagging = track.range_calibration.hints_lag or track.range_calibration.lag > 0
        smoothed = lagging or len(self.trail) < observation.epochs_in(FRESH)
        self.factor = np.clip(track.least_factor, factor, MOST_NOISE[smoothed] * factor)
        variances = ranges.variances * self.factor
        self.ranges = replace(
            ranges, ends=(np.cumsum(inside) - 1)[ranges.ends], variances=variances
        )

    @property
    def knot_variance(self) -> float:
        """m², with which the ranges fix one robot's place along one axis at one knot."""
        return self.shape.size / 2 / float((1 / self.ranges.variances).sum())

    @property
    def is_outlasted(self) -> bool:
        """Whether the filter has followed all its robots' sensors for well over its span."""
        track = self.track
        return bool(
            track.aligned[self.robots].all() and len(self.trail) <= 0.7 * track.aligned_epochs
        )

    @property
    def is_sparse(self) -> bool:
        """Whether it has fewer ranges than even a short window has unknowns."""
        return len(self.ranges.ends) < 12 * len(self.robots)

    def is_calm(self, among: Mask | slice = slice(None)) -> bool:
        """Whether the robots' sensors show nothing but noise, so that a search would be in vain."""
        last, robots = self.trail[-1].observation, self.robots[among]
        run = min(last.epochs_in(2 * KNOT_SPACING), len(self.trail) // 3)
        # Without odometry, what the motion showed of the frame is soon out of date.
        count = len(self.trail) if last.odometry.present[robots].any() else last.epochs_in(FRESH)
        recent = [each.observation for each in self.trail[-max(count, 3 * run) :]]
        recent = recent[len(recent) % run :]

        def means(vectors: list[Floats]) -> Floats:
            return np.reshape([each[robots] for each in vectors], (-1, run, len(robots), 3)).mean(
                axis=1
            )

        speeds = means(
            [each.odometry.velocities * each.odometry.present[:, None] for each in recent]
        )
        changes = np.diff(means([each.imu.velocities for each in recent]), axis=0)
        noise = 2 * last.period / run * last.imu.accel_densities[robots, None] + 1e-30
        quiet = (changes**2 / noise).sum() < 1.5 * chi_squared(1e-6, changes.size)
        return bool(quiet and np.abs(speeds).max() < CRAWL)

    def window(self, paths: OwnPaths, ranges: Ranges | None = None) -> Window:
        track, count = self.track, len(self.robots)
        prior = CALIBRATED_STD**2 * np.eye(count) if track.calibrated else DELAY.prior(count)
        ranges, slack = track.range_calibration.corrected(ranges or self.ranges), paths.spacing / 4
        inside = (ranges.ages > -slack) & (ranges.ages < paths.span + slack)
        odd = odd_delays(track.belief, track.context)[self.robots]
        return Window(paths, ranges.select(inside), prior + np.diag(odd**2))

    def paths(self, shared_heading: bool) -> Work[OwnPaths]:
        robots, track, dimension = self.robots, self.track, self.shape.shape[2]
        first = self.trail[-1].observation.index - len(self._epochs) + 1
        observations = [
            replace(epoch.observation.of(robots), index=index)
            for index, epoch in enumerate(self._epochs, first)
        ]
        health = {name: record.of(robots) for name, record in track.health.items()}
        everyone = np.ones(len(robots), bool)
        context = Context(
            observations[0], ~everyone, everyone, health, shared_heading, dimension == 3
        )
        return reckon(observations, context, dimension, self.knot_variance / 4)


def least_epochs(track: Track) -> int:
    return (LEAST_KNOTS - 1) * track.context.observation.epochs_in(KNOT_SPACING)


def well_linked(candidates: Mask, alive: Mask, seeds: list[int]) -> Indices:
    """Up to MOST_ROBOTS candidates around `seeds`, each the best linked to those before it."""
    chosen, left = list(seeds), candidates.copy()
    left[chosen] = False
    while len(chosen) < MOST_ROBOTS and (linked := alive[chosen].sum(axis=0) * left).any():
        chosen.append(int(linked.argmax()))
        left[chosen[-1]] = False
    return np.sort(chosen)

"""The searches that bring IMUs into use: for the whole swarm, or for one more robot."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.geometry import centre
from relkin_ros.core.tracking import agreement, excerpt, handover, lock
from relkin_ros.core.tracking.lock import Verdict
from relkin_ros.core.tracking.track import Footprint, Track
from relkin_ros.core.tracking.window import Window
from relkin_ros.core.tracking.work import Work

LEAST_SECONDS = 1.5
# Gentle motion needs a long window. If that does not fit, poor IMUs may still serve a short one.
WINDOW_SECONDS = (15.0, 4.5, 8.0)
LEAST_EPOCHS = 9
ASTRAY = 0.15  # of the swarm's radius, between a running track and a new solution
SAME_HEADING = 0.15  # rad


class Framing:
    def __init__(self, own_headings: bool, window_size: int) -> None:
        self._own_headings, self._window_size = own_headings, window_size
        self.verdict = Verdict.TOO_CALM
        self.disagreements = 0  # searches in a row in which the IMUs contradicted the ranges
        self.headings_differ = False
        self._finding: lock.Finding | None = None
        self._turns: Counter[int] = Counter()

    def wants_search(self, track: Track) -> bool:
        if track.oriented or track.imu_count < 2:
            return False
        if not _long_enough(track, track.steady_epochs.max()):
            return False
        if not (track.locked and self.headings_differ):
            return True
        return not _headings_differ(track.swarm.headings[track.swarm.driven])

    def find_frame(self, running: Track, alive: Mask, lead: int | None) -> Work[Track | None]:
        """A fork of `running` that its IMUs drive, if the recent motion reveals their frame."""
        trail, robots = self._choose(running, alive, lead)
        if len(robots) < 2:
            return None
        whole = excerpt.cut(running, trail, robots, wary=self.disagreements > 0)
        if not lock.is_lively(whole.data):
            self.verdict, self.disagreements = Verdict.TOO_CALM, 0
            return None
        track = running.fork()
        yield 4.0
        self._finding = first = yield from self._search(whole, self._own_headings, self._finding)
        finding = yield from self._without_culprits(first, track, trail)
        self.verdict = finding.verdict
        self.disagreements = (self.disagreements + 1) * (self.verdict is Verdict.IMUS_DISAGREE)

        if not self._own_headings and (self.headings_differ or self.disagreements % 3 == 2):
            other = yield from self._search(whole, own_headings=True)
            if other.agreement.holds and other.agreement.telling:
                better = other.fit.cost < first.fit.cost - lock.MARGIN - 4 * len(robots)
                headings = other.window.at_end(other.fit.parameters)[0][:, -1]
                self.headings_differ = better and _headings_differ(headings)
            if self.headings_differ:
                # The IMUs can still sharpen the shape, though they share no frame to publish.
                finding = other
        found = finding.verdict is Verdict.FOUND
        if not (found or (running.locked and finding.unrivalled)):
            return None
        robots, motion = finding.excerpt.robots, track.swarm.layout.motion
        before = centre(track.swarm.state[robots, motion])
        reference = lead if lead in robots.tolist() else int(robots[0])
        if not handover.lock(track, finding.excerpt, finding.window, finding.fit, reference):
            self.verdict = Verdict.TOO_CALM
            return None
        track.oriented &= found and not self.headings_differ
        change = centre(track.swarm.state[robots, motion]) - before
        astray = (change**2).sum() > ASTRAY**2 * (before**2).sum()
        return track if track.oriented or astray or not running.locked else None

    def _choose(
        self, track: Track, alive: Mask, lead: int | None
    ) -> tuple[list[Footprint], Indices]:
        """The epochs and the robots to search in."""
        runs = track.steady_epochs[track.steady_epochs > 0]
        # As far back as most IMUs go, so that a latecomer holds nobody up.
        epochs = np.sort(runs)[len(runs) // 4]
        trail = _last(track, WINDOW_SECONDS[self.disagreements % len(WINDOW_SECONDS)], epochs)
        if not _long_enough(track, len(trail)):
            return trail, np.zeros(0, np.intp)
        candidates = track.steady_epochs >= len(trail)
        if (candidates & track.trust.disagrees).sum() <= candidates.sum() / 4:
            candidates &= ~track.trust.disagrees
        if lead is None or not candidates[lead] or self.verdict is not Verdict.TOO_CALM:
            lead = self._take_turn(candidates)
        return trail, excerpt.well_linked(candidates, alive, lead)

    def _without_culprits(
        self, finding: lock.Finding, track: Track, trail: list[Footprint]
    ) -> Work[lock.Finding]:
        """Search again without the IMU, or in a larger group the two, that spoil the fit."""
        for _ in range(0 if self.headings_differ else 1 + len(finding.excerpt.robots) // 9):
            culprit, robots = _culprit(finding), finding.excerpt.robots
            if culprit is None:
                break
            part = excerpt.cut(track, trail, np.delete(robots, culprit), self.disagreements > 0)
            if not lock.is_lively(part.data):
                break
            track.trust.disagrees[robots[culprit]] = True
            finding = yield from self._search(part, self._own_headings)
        return finding

    def refit(self, running: Track) -> Work[Track | None]:
        """Relinearise a young frame over all that it has seen.

        While the rate of turn is uncertain, its centripetal effect misleads the filter. Three
        robots or fewer lock only after that, and a large swarm is soon past it.
        """
        swarm, robots = running.swarm, np.flatnonzero(running.swarm.driven & running.swarm.placed)
        trail = _last(running, WINDOW_SECONDS[0], running.steady_epochs[robots].min())
        if not 3 < len(robots) <= excerpt.MOST_ROBOTS or not _long_enough(running, len(trail)):
            return None
        if len(trail) < 0.7 * min(np.median(running.steady_epochs[robots]), len(running.trail)):
            return None  # a latecomer would cut the window short, and the filter knows more
        track, part = running.fork(), excerpt.cut(running, trail, robots, wary=False)
        window = Window(part.data, swarm.headings[robots] if swarm.layout.own_headings else None)
        start = window.from_end(swarm.state[robots])
        yield 6.0
        fit = yield from window.solve(start, 10)
        sound = agreement.residuals_fit(window, fit)
        return (
            track
            if sound and handover.lock(track, part, window, fit, None) and track.oriented
            else None
        )

    def vet(self, track: Track, waiting: Mask, alive: Mask) -> Work[None]:
        """Test one robot's IMU against its driven neighbours, and learn its heading."""
        swarm, layout = track.swarm, track.swarm.layout
        robot = self._take_turn(waiting)
        seconds = WINDOW_SECONDS[1 + (self._turns[robot] - 1) % 2]
        trail = _last(track, seconds, track.steady_epochs[robot])
        if not _long_enough(track, len(trail)):
            return
        steady = track.steady_epochs >= len(trail)
        robots = excerpt.well_linked(steady & swarm.driven, alive, robot)
        if len(robots) < 3:
            return
        part, place = excerpt.cut(track, trail, robots, wary=True), robots.tolist().index(robot)
        known = np.delete(swarm.headings[robots], place)
        if not lock.is_lively(part.data):
            return
        own = layout.own_headings
        window = lock.first_window(part.data, own)
        window, fit = yield from lock.fit_from(window, part.motions[len(trail) // 2], near=True)
        evidence = agreement.assess(window, fit)
        yield 3.0
        if evidence.suspects[place]:
            track.trust.disagrees[robot] |= evidence.robot_misfits.argmax() == place
        elif evidence.holds and evidence.robot_signals[place] > 10 * evidence.robot_noise:
            if own:
                state, covariance = handover.posterior(window, fit)
                variance = handover.heading_variances(covariance, layout.heading)[place]
                if variance > handover.HEADING_STD**2:
                    return
                found = state[:, layout.heading]
                offset = np.angle(np.exp(1j * (known - np.delete(found, place))).sum())
                swarm.reset(np.array([robot]), layout.heading, found[place] + offset, 4 * variance)
            track.trust.renew(robot, trusted=True)
            track.motion_noise.imu_levels[robot] = np.median(
                track.motion_noise.imu_levels[robots], axis=0
            )

    def _search(
        self, part: excerpt.Excerpt, own_headings: bool, earlier: lock.Finding | None = None
    ) -> Work[lock.Finding]:
        return lock.search(part, own_headings, self._window_size, earlier)

    def _take_turn(self, robots: Mask) -> int:
        robot = min(np.flatnonzero(robots).tolist(), key=self._turns.__getitem__)
        self._turns[robot] += 1
        return int(robot)


def _culprit(finding: lock.Finding) -> int | None:
    """The one robot, if there is one, whose IMU accounts for much of the disagreement."""
    evidence = finding.agreement
    misfits = evidence.robot_misfits
    stands_out = misfits.max() > 3 * np.median(misfits) + 3 * evidence.robot_noise
    if finding.verdict is Verdict.IMUS_DISAGREE and len(misfits) >= 4 and stands_out:
        return int(misfits.argmax())
    return None


def _headings_differ(headings: Floats) -> bool:
    """Whether no heading is shared by three robots in four. A lone stray is a broken IMU."""
    alike = np.cos(headings[:, None] - headings) > math.cos(SAME_HEADING)
    return bool(alike.sum(axis=1).max() < 0.75 * len(headings))


def _last(track: Track, seconds: float, most_epochs: int) -> list[Footprint]:
    if not track.trail:
        return []
    count = max(math.ceil(seconds / track.trail[0].observation.period), LEAST_EPOCHS)
    return list(track.trail)[-max(min(count, most_epochs), 1) :]


def _long_enough(track: Track, epochs: int) -> bool:
    return epochs >= LEAST_EPOCHS and epochs * track.trail[0].observation.period >= LEAST_SECONDS

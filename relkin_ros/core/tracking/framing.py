"""The searches that bring robots' own sensors into use: for the whole swarm, or for newcomers."""

from __future__ import annotations

from collections import Counter
from enum import Enum, auto

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask, pad, transposed
from relkin_ros.core.filter import gauge
from relkin_ros.core.filter.state import ATTITUDE
from relkin_ros.core.math import rotations
from relkin_ros.core.math.geometry import centre
from relkin_ros.core.math.least_squares import Work
from relkin_ros.core.models import COMPASS, INERTIAL, ODOMETRY
from relkin_ros.core.search import guides
from relkin_ros.core.search.frame import HEADING_STD, MARGIN, Proposal, propose
from relkin_ros.core.search.guides import Start
from relkin_ros.core.search.own_paths import OwnPaths
from relkin_ros.core.search.window import Window
from relkin_ros.core.tracking import diagnosis, handover, remedies
from relkin_ros.core.tracking.excerpt import MOST_ROBOTS, Excerpt, least_epochs, well_linked
from relkin_ros.core.tracking.track import Track
from relkin_ros.core.tracking.trust import (
    LATE,
    OTHER_NORTH,
    USELESS_FACTOR,
    blame,
    share_north,
)

LOCK_TURN_STD = 0.12  # rad, below which the frame is called that of the robots' sensors
USEFUL_TURN_STD = 0.45  # rad, below which those can at least help with the shape
SMALL_SWARM = 5  # up to here there are many false minima, and the tracked shape is a poor guide
WRENCHED = 5.0  # χ² for each of a path's modes
RANDOM_STARTS = 8
NEWCOMER_SECONDS, SURVEY_SECONDS = 8.0, 16.0


class Verdict(Enum):
    FOUND = auto()
    LEVEL = auto()  # found but for the vertical
    TOO_CALM = auto()
    AMBIGUOUS = auto()
    DISAGREEMENT = auto()


class Framing:
    def __init__(self, window_size: int) -> None:
        self._window_size = window_size
        self.verdict = Verdict.TOO_CALM
        self.disagreements = 0  # searches in a row in which the sensors contradicted the ranges
        self.turn_std = 0.0  # rad, of the last proposal that was adopted
        self.subjects: list[int] = []  # the robots in the latest search
        self._lone = False  # whether the last robot on trial was tried without the others
        self._earlier: tuple[Excerpt, Proposal] | None = None
        self._turns: Counter[int] = Counter()  # when each robot last led a search

    def find_frame(self, running: Track, alive: Mask, origin: int | None) -> Work[Track | None]:
        """A fork of `running` that its sensors drive, if the recent motion reveals their frame."""
        robots, epochs = self._choose(running, alive, origin, running.placed)
        if len(robots) < 2 or epochs < least_epochs(running):
            return None
        excerpt = self._excerpt(running, robots, epochs)
        self.verdict, proposal = yield from self._search(excerpt, running.shared_heading)
        if proposal is not None:
            examined = yield from diagnosis.examine(running, excerpt, proposal)
            if examined is not proposal:  # its rivals are yet to be tried under the new terms
                self.verdict, self.disagreements = Verdict.AMBIGUOUS, 0
                return None
        if self.verdict is Verdict.DISAGREEMENT and proposal is not None:
            explained = yield from self._explain(running, excerpt, proposal)
            self.verdict = Verdict.AMBIGUOUS if explained else self.verdict
        self.disagreements = (self.disagreements + 1) * (self.verdict is Verdict.DISAGREEMENT)
        if proposal is None or self.verdict not in (Verdict.FOUND, Verdict.LEVEL):
            return None
        self.turn_std = proposal.turn_std
        oriented = self.verdict is Verdict.FOUND and self.turn_std <= LOCK_TURN_STD
        if not oriented:
            self.verdict = Verdict.TOO_CALM
            useful = self.turn_std <= USEFUL_TURN_STD and len(robots) > SMALL_SWARM
            if not useful or _knows_more(excerpt, proposal):
                return None
        track = excerpt.track
        if not (oriented and _rests_on_more_robots(excerpt, proposal)):
            track = handover.adopt(excerpt, proposal, _yaw(excerpt, proposal, origin))
        track.oriented = oriented
        return track if track.aligned.any() else None

    def survey(self, running: Track, alive: Mask, misled: bool = False) -> Work[Track | None]:
        """Look for faults that the filter has no states for. Gives a track if it was `misled`."""
        robots, epochs = self._choose(running, alive, None, running.aligned)
        if len(robots) < 2 or epochs < least_epochs(running):
            return None
        epochs = min(epochs, running.context.observation.epochs_in(SURVEY_SECONDS))
        excerpt = self._excerpt(running, robots, epochs)
        if excerpt.is_sparse or excerpt.is_calm():
            return None
        proposal, changed = yield from self._check(running, excerpt)
        return self._adopted(excerpt, proposal) if proposal and (changed or misled) else None

    def refit(self, running: Track) -> Work[Track | None]:
        """Relinearise a young frame over all that it has seen."""
        robots = np.flatnonzero(running.placed & (running.steady_epochs > 0))
        robots = robots[running.has_sensors(running.context.observation)[robots]]
        epochs = running.steady_epochs[robots].min(initial=len(running.trail))
        needed = max(0.7 * len(running.trail), least_epochs(running))
        if not 2 <= len(robots) <= MOST_ROBOTS or epochs < needed:
            return None  # the filter knows more than such a window
        excerpt = self._excerpt(running, robots, epochs)
        if excerpt.is_sparse:
            return None
        proposal, changed = yield from self._check(running, excerpt)
        if proposal is None or not (
            changed or running.strains_ranges or not _knows_more(excerpt, proposal)
        ):
            return None
        return self._adopted(excerpt, proposal)

    def _check(self, running: Track, excerpt: Excerpt) -> Work[tuple[Proposal | None, bool]]:
        """A fit from the running frame, if it holds; and whether it took a new calibration."""
        first = yield from self._polish(excerpt, running.has_north)
        if (proposal := (yield from diagnosis.examine(running, excerpt, first))) is None:
            return None, False
        bends = proposal.window.strains(proposal.fit.parameters) / proposal.window.shape[1]
        if not proposal.fits and bends.max() > WRENCHED and running.strains_ranges:
            remedies.give_up_frame(running)
        return (proposal if proposal.fits else None), proposal is not first

    def _adopted(self, excerpt: Excerpt, proposal: Proposal) -> Track:
        self.turn_std, was_oriented = proposal.turn_std, excerpt.track.oriented
        track = handover.adopt(excerpt, proposal, _yaw(excerpt, proposal, None))
        track.oriented = was_oriented and bool(track.aligned.any())
        return track

    def vet(self, running: Track, waiting: Mask, alive: Mask) -> Work[Track | None]:
        """Test some robots' sensors against their aligned neighbours, and learn their headings."""
        lead = self._take_turn(waiting)
        # Among so few, the fit may replace the track, so it must hold the others' headings too.
        few = running.placed.sum() <= running.belief.state.dimension + 1
        longest = running.context.observation.epochs_in(SURVEY_SECONDS if few else NEWCOMER_SECONDS)
        epochs = min(running.steady_epochs[lead], len(running.trail), longest)
        steady = running.steady_epochs >= epochs
        sound = running.has_sensors(running.context.observation)
        fellows = np.flatnonzero(waiting & steady & alive[lead] & (sound == sound[lead]))
        if not sound[lead]:  # two ids may be swapped; but a fellow that is at fault spoils the fit
            self._lone = not self._lone
            fellows = fellows[:0] if self._lone else fellows
        fellows = fellows[fellows != lead]
        robots = well_linked(
            steady & running.aligned, alive, [lead, *fellows[: MOST_ROBOTS // 2 - 1]]
        )
        if epochs < least_epochs(running) or not running.aligned[robots].any():
            return None
        for noise in (running.health[model.name].noise for model in (INERTIAL, ODOMETRY)):
            noise[lead] = min(noise[lead], 4 * np.median(noise[running.aligned]))
        excerpt = self._excerpt(running, robots, epochs)
        newcomers = waiting[robots]
        if excerpt.is_sparse or excerpt.is_calm(newcomers):
            return None
        proposal = yield from self._polish(excerpt, shared_heading=False)
        if (examined := (yield from diagnosis.examine(running, excerpt, proposal))) is not proposal:
            return (yield from self.survey(running, alive, misled=True)) if examined else None
        if not proposal.fits:
            worst = np.arange(running.size) == robots[proposal.strains.argmax()]
            blame(
                running.context,
                worst
                & pad(waiting, running.size)
                & running.has_sensors(running.context.observation),
            )
            return None
        few &= len(robots) == running.placed.sum()
        if few and proposal.differs(proposal.positions[-1], excerpt.shape[-1]):
            return self._adopted(excerpt, proposal) if proposal.margin > MARGIN else None
        unbroken = running.steady_epochs[robots] > excerpt.track.steady_epochs[robots] - 1
        newcomers &= (proposal.heading_stds < HEADING_STD) & unbroken
        late = [running.health[m.name].faults[robots] == LATE for m in (INERTIAL, ODOMETRY)]
        if (was_late := np.any(late, axis=0)).any():
            newcomers &= ~was_late | diagnosis.are_on_time(excerpt, proposal)
        if newcomers.any() and running.aligned.any():
            handover.join(running, excerpt, proposal, newcomers)
        return None

    def _excerpt(self, running: Track, robots: Indices, epochs: int) -> Excerpt:
        self.subjects = robots.tolist()
        return Excerpt(running.fork(), robots, epochs)

    def _choose(
        self, track: Track, alive: Mask, lead: int | None, among: Mask
    ) -> tuple[Indices, int]:
        """The robots to search among, and for how many epochs."""
        if not len(runs := np.sort(track.steady_epochs[(track.steady_epochs > 0) & among])):
            return runs, 0
        # As far back as most of them go, so that a latecomer holds nobody up.
        epochs = min(runs[len(runs) // 4], len(track.trail) // (1 + self.disagreements % 2))
        candidates = (track.steady_epochs >= max(epochs, 1)) & among
        sound = track.has_sensors(track.context.observation)
        if (candidates & ~sound).sum() <= candidates.sum() / 4:
            candidates &= sound
        if lead is None or not candidates[lead] or self.verdict is Verdict.DISAGREEMENT:
            lead = self._take_turn(candidates) if self.disagreements else int(candidates.argmax())
        return well_linked(candidates, alive, [lead]), epochs

    def _search(
        self, excerpt: Excerpt, shared_heading: bool
    ) -> Work[tuple[Verdict, Proposal | None]]:
        if excerpt.is_sparse or excerpt.is_calm():
            return Verdict.TOO_CALM, None
        paths = yield from excerpt.paths(shared_heading)
        # Without motion across the plane there is no frame, but the level motion is worth having.
        axes = _lively_axes(excerpt, paths)
        level = axes < excerpt.shape.shape[2]
        if axes < 2 or (level and excerpt.track.aligned.any()):
            return Verdict.TOO_CALM, None
        shape, window, last = excerpt.shape, excerpt.window(paths), excerpt.trail[-1].observation
        starts, small = guides.from_shape(shape, paths), len(excerpt.robots) <= SMALL_SWARM
        tiny = len(excerpt.robots) <= 3 == shape.shape[2]  # their ranges show no third axis
        if paths.compassed.all():
            starts += guides.from_algorithm2(shape, paths, self._window_size * last.period)
        if excerpt.track.aligned.any():
            starts.append(shape)
        earlier = self._earlier_guide(excerpt, window)
        starts += [] if earlier is None else [earlier]
        others = guides.at_random(starts, paths, RANDOM_STARTS * small * (1 + tiny), last.index)
        proposal = yield from propose(
            window, [*map(Start, starts), *others], excerpt.delays, excerpt.persistence
        )
        self._earlier = (excerpt, proposal)
        if not proposal.fits:
            return Verdict.DISAGREEMENT, proposal
        # Among many false minima, the best must outlast a second round of fresh starts.
        middle = len(shape) // 2
        repeated = earlier is not None and not proposal.differs(
            proposal.positions[middle], earlier[middle]
        )
        sure = proposal.margin > MARGIN and (repeated or not small)
        return (Verdict.LEVEL if level else Verdict.FOUND) if sure else Verdict.AMBIGUOUS, proposal

    def _earlier_guide(self, excerpt: Excerpt, window: Window) -> Floats | None:
        """The last search's best, carried on by the tracked shape."""
        if self._earlier is None or not np.array_equal(self._earlier[0].robots, excerpt.robots):
            return None
        before, proposal = self._earlier
        paths, last = proposal.window.paths, excerpt.trail[-1].observation
        elapsed = (last.index - before.trail[-1].observation.index) * last.period
        ages = window.paths.spacing * np.arange(len(excerpt.shape))[::-1] - elapsed
        if ages[len(ages) // 2] < 0:
            return None
        within = ages.clip(0.0, paths.spacing * (len(before.shape) - 1))
        known = np.einsum("ek,knd->end", paths.interpolation(within), proposal.positions)
        return guides.laid_on(excerpt.shape, known, ages == within)

    def _polish(self, excerpt: Excerpt, shared_heading: bool) -> Work[Proposal]:
        """Fit from where the track has the robots, which is in their sensors' frame already."""
        window = excerpt.window((yield from excerpt.paths(shared_heading)))
        # A short, straight leg fits the ranges about as well in some other direction.
        track, starts = excerpt.track, [Start(excerpt.shape)]
        new = (track.context.observation.odometry.present & ~track.aligned)[excerpt.robots]
        starts += [Start(excerpt.shape, new * turn * np.pi / 2) for turn in (1, 2, 3) if new.any()]
        if len(new) == excerpt.shape.shape[2] + 1:  # each may be on either side of the others
            starts += [Start(guides.flipped(excerpt.shape, each)) for each in np.flatnonzero(new)]
        return (
            yield from propose(window, starts, excerpt.delays, excerpt.persistence, mirrors=False)
        )

    def _explain(self, running: Track, excerpt: Excerpt, proposal: Proposal) -> Work[bool]:
        """Drop the one assumption that spoils the fit: a sensor, or a north. Or raise the noise."""
        robots, strains, track = excerpt.robots, proposal.strains, excerpt.track
        worst = [strains.argmax()] if strains.max() > 1.2 * np.median(strains) else []
        # A path that stands still cannot bend, so the others are bent in its place.
        still = np.flatnonzero(np.abs(proposal.window.paths.means[..., :2]).max(axis=(1, 2)) < 0.01)
        for culprit in dict.fromkeys([*worst, *still[:2]]) if len(robots) >= 4 else ():
            rest = Excerpt(track, np.delete(robots, culprit), len(excerpt.trail))
            _, other = yield from self._search(rest, track.shared_heading)
            if other is not None and other.fits:
                blame(running.context, np.arange(running.size) == robots[culprit])
                return True
        if (compassed := proposal.window.paths.compassed).any():
            verdict, other = yield from self._search(excerpt, shared_heading=False)
            if other is not None and other.fits and other.fit.cost < proposal.fit.cost - MARGIN:
                headings = _headings(excerpt, other)[compassed]
                astray = robots[compassed][~share_north(headings, other.heading_stds[compassed])]
                if verdict is Verdict.FOUND:
                    running.health[COMPASS.name].faults[astray] = OTHER_NORTH
                if verdict is not Verdict.FOUND or len(astray):
                    return True
        for noise in (running.health[model.name].noise for model in (INERTIAL, ODOMETRY)):
            noise[robots] = np.where(noise[robots] < USELESS_FACTOR, 4 * noise[robots], 1.0)
        return False

    def _take_turn(self, robots: Mask) -> int:
        robot = min(np.flatnonzero(robots).tolist(), key=self._turns.__getitem__)
        self._turns[robot] = max(self._turns.values(), default=0) + 1
        return int(robot)


def _lively_axes(excerpt: Excerpt, paths: OwnPaths) -> int:
    """Along how many axes the ranges could see the sensors' relative motion."""
    variance, shape = excerpt.knot_variance, centre(excerpt.shape).reshape(-1, paths.means.shape[2])
    curves = guides.curves(paths, variance).reshape(-1, shape.shape[1])
    signals = np.linalg.eigvalsh(curves.T @ curves) / variance - 2 * len(paths.means)
    if excerpt.track.flat_axis is not None:
        spreads = np.linalg.eigvalsh(shape.T @ shape)
        signals *= np.minimum(spreads / spreads.mean(), 1.0)
    elif shape.shape[1] == 2:  # the margin tells whether a bend is enough
        signals[0] = signals[1]
    if paths.floored.sum() >= min(3, len(paths.means)):  # heights rule the vertical mirror out
        signals = np.append(
            np.linalg.eigvalsh(curves[:, :2].T @ curves[:, :2]) / variance - 2 * len(paths.means),
            np.inf,
        )
    return int((signals > MARGIN / 4).sum())


def _knows_more(excerpt: Excerpt, proposal: Proposal) -> bool:
    """Whether the running filter agrees with a proposal, and has more data behind it."""
    return excerpt.is_outlasted and not proposal.differs(proposal.positions[-1], excerpt.shape[-1])


def _rests_on_more_robots(excerpt: Excerpt, proposal: Proposal) -> bool:
    """Whether the running filter agrees with a proposal, and is surer by others' sensors."""
    track, paths = excerpt.track, proposal.window.paths
    return bool(
        track.aligned[excerpt.robots].all()
        and 0.7 * track.aligned.sum() >= len(excerpt.robots)
        and track.has_north == paths.compassed.any()
        and gauge.turn_std(track.belief, track.aligned) < proposal.turn_std
        and not proposal.differs(proposal.positions[-1], excerpt.shape[-1])
    )


def _headings(excerpt: Excerpt, proposal: Proposal) -> Floats:
    """From each IMU's own reference to the proposed frame. A raw one's is its strapdown axes."""
    imu = excerpt.trail[-1].observation.imu
    references = np.where(imu.present[:, None, None], imu.references, np.eye(3))[excerpt.robots]
    return rotations.yaw(proposal.belief.state[ATTITUDE] @ transposed(references))


def _yaw(excerpt: Excerpt, proposal: Proposal, origin: int | None) -> float:
    """Without a compass: the north that raw IMUs began with, the frame's, or the origin's."""
    track, headings = excerpt.track, _headings(excerpt, proposal)
    if proposal.window.paths.compassed.any():
        return 0.0
    if track.shared_heading and (agreeing := share_north(headings, proposal.heading_stds)).any():
        return -rotations.mean_angle(headings[agreeing])
    if track.aligned.any():
        return handover.present_yaw(excerpt, proposal)
    return -float(headings[(excerpt.robots == origin).argmax()])

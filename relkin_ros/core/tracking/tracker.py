"""The fused estimator, epoch by epoch: keep a track, and search for a better one beside it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from statistics import fmean

import numpy as np

from relkin_ros.core.arrays import Mask, clear_row, entire, pad, some, sums, tally
from relkin_ros.core.filter.state import POSITION
from relkin_ros.core.math.least_squares import Work
from relkin_ros.core.models import COMPASS, RANGE
from relkin_ros.core.models.model import SLOW_PERIOD
from relkin_ros.core.models.observations import Observation
from relkin_ros.core.models.range import ERRATIC
from relkin_ros.core.tracking import placing
from relkin_ros.core.tracking.framing import Framing
from relkin_ros.core.tracking.links import LONGEST_INTERVAL, LinkGraph, firm_part
from relkin_ros.core.tracking.pace import Pace
from relkin_ros.core.tracking.track import STRAINED, Track
from relkin_ros.core.tracking.trust import Loss

SEARCH_BUDGET = 250.0  # nominal milliseconds a second
SHAPE_SECONDS = 0.4  # of ranges behind a new shape
LONGEST_ADMISSION = 1.0  # s of ranges behind a newcomer's place
PATIENCE = 2.0  # s that a robot waits for admission before the shape is solved afresh
COASTING_STD = 0.3  # m of drift at which a silent robot is given up
USELESS_STD = 2.5  # m, at which any robot is, unless the swarm is much wider
SETTLED_TURN_STD = 0.025  # rad, below which the filter needs no more refits
YOUTH = 15.0  # s after a lock
LONGEST_SEARCH = 30.0  # s


class Tracker:
    """One that `has_edge` holds part of a swarm, so the outer robots lack some of their links."""

    def __init__(
        self,
        dimension: int,
        shared_heading: bool,
        lost_after: float,
        window_size: int,
        has_edge: bool = False,
    ) -> None:
        self._has_edge = has_edge
        self.track = Track(dimension, shared_heading)
        self.links, self.framing = LinkGraph(lost_after), Framing(window_size)
        self.since_wrong_shape = math.inf  # s
        self.unheard: Mask = np.zeros(0, bool)  # whose fresh ranges are too few to hold it
        self.is_helped = False  # whether a scout is seeking the places of those who wait
        self._history: deque[Observation] = deque()
        self._work: Work[None] | None = None
        self._owed: tuple[Mask, int | None] | None = None
        self._forgotten: set[int] = set()  # slots that the search under way knows nothing of
        self.waits = np.zeros(0)  # s that each robot has been linked but not placed
        self._heard_variances = np.zeros(0)
        self._paces = {
            "start": Pace(1.0, 16.0),
            "audit": Pace(0.5, 8.0),
            "frame": Pace(0.05, 2.0, growth=1.25),
            "refit": Pace(1.2, 3.0, growth=1.5),
            "survey": Pace(2.0, 8.0, growth=1.5),
            "vet": Pace(0.1, 2.0, growth=1.5),
        }
        self._now = self._locked = 0.0

    @property
    def stuck(self) -> Mask:
        """Robots that are linked to the swarm, and have waited in vain for a place."""
        return self.waits > PATIENCE

    @property
    def settled(self) -> bool:
        return self._now > PATIENCE

    @property
    def headings_differ(self) -> bool:
        """Whether IMUs that are said to share a north have mostly been found not to."""
        if entire(sound := self.track.health[COMPASS.name].sound):
            return False
        compassed = self.track.context.observation.imu.oriented & self.track.placed
        return bool((compassed & ~sound).sum() > compassed.sum() / 4)

    def update(self, observation: Observation, origin: int | None) -> None:
        self._remember(observation)
        self.track.grow(observation.size)
        group = self.links.main_group(origin, self.track.placed)
        self._dismiss(group, observation.period)
        carriers = self.track.carriers
        self.track.step(observation)
        if self.track.carriers is not carriers:
            self._work = None
        self.track.keep_frame(not self.headings_differ, Loss.NO_NORTH)
        self._readmit(observation)
        self._admit(observation)
        self._owed = (group, origin)

    def search(self, has_time: Callable[[], bool]) -> None:
        """Do this epoch's slice of searching, if it is still to do. It must precede the next."""
        if self._owed is None:
            return
        (group, origin), self._owed = self._owed, None
        if self._work is None:
            self._forgotten, self.framing.subjects = set(), []
            self._work = self._next_search(group, origin)
        budget = max(SEARCH_BUDGET * self._history[-1].period, 2 * _step_effort(len(group)))
        spare = min(0.75 * budget, budget - 2 * _step_effort(len(group)))  # left out in a hurry
        while self._work is not None and budget > 0 and (budget > spare or has_time()):
            try:
                budget -= next(self._work)
            except StopIteration:
                self._work = None

    def hurry(self) -> None:
        """Rest less between searches for the frame."""
        self._paces["frame"] = Pace(0.05, 0.4, growth=1.1)

    def forget(self, robot: int) -> None:
        """Clear a slot for another robot. A search goes on, unless it is about that slot."""
        if robot in self.framing.subjects:
            self._work = None
        epochs = len(self._recent(LONGEST_ADMISSION))
        for age in range(-epochs, 0):
            self._history[age] = self._history[age].without(robot)
        self.track.forget(robot, epochs)
        self.links.forget(robot)
        clear_row(robot, self.waits)
        self._forgotten.add(robot)
        for kind in ("start", "vet"):
            self._paces[kind].renew()

    def _remember(self, observation: Observation) -> None:
        self._now = observation.index * observation.period
        self.since_wrong_shape += observation.period
        self.links.add(observation)
        self._history.append(observation)
        horizon = 2 * LONGEST_INTERVAL if self._work is None else LONGEST_SEARCH
        if self._work is not None and len(self._history) * observation.period > horizon:
            self._work = None
        while len(self._history) > max(horizon / observation.period, 8):
            self._history.popleft()

    def _recent(self, seconds: float = SHAPE_SECONDS) -> list[Observation]:
        """Enough epochs to hold a few ranges of most pairs."""
        seconds = max(seconds, min(3 * self.links.interval, LONGEST_INTERVAL))
        return list(self._history)[-max(math.ceil(seconds / self._history[-1].period - 1e-6), 2) :]

    def _dismiss(self, group: Mask, period: float) -> None:
        track, size, dimension = self.track, len(group), self.track.belief.state.dimension
        fresh = self.links.heard_within(max(0.3, 2.5 * self.links.interval, 2.5 * period))
        if some(erratic := track.health[RANGE.name].faults == ERRATIC):
            fresh = fresh & ~((erratic & track.placed) | (erratic & track.placed)[:, None])
        # Without its own sensors, a robot drifts along any direction that its ranges leave open.
        needed = np.where(track.aligned, 1, min(dimension, tally(track.placed) - 1))
        self.unheard = fresh.dot(track.placed.astype(float)) < needed
        variances = sums(track.belief.variances(POSITION))
        self._heard_variances = np.where(self.unheard, pad(self._heard_variances, size), variances)
        staying = track.placed & group & (variances < self._heard_variances + COASTING_STD**2)
        if not some(track.aligned) and some(variances > USELESS_STD**2) and some(staying):
            width = track.belief.state[POSITION][track.placed].std(axis=0).sum()
            staying &= variances < max(USELESS_STD, 0.3 * width) ** 2
        staying[cut_off := self._cut_off] = False
        staying &= tally(staying) >= 2
        if some(staying != track.placed):
            track.radios.acquit(track.belief, track.context, np.flatnonzero(~staying))
            track.unplace(np.flatnonzero(track.placed & ~staying))
            self._work = self._work if staying.any() else None
        if some(waiting := group & ~track.placed):
            waiting &= fresh.any(axis=1)
            waiting[cut_off] &= self._history[-1].odometry.present[cut_off]
        self.waits = (pad(self.waits, size) + period) * waiting

    @property
    def _away(self) -> list[int]:
        robots = self.track.absentees.robots if self.track.oriented else []
        return [robot for robot in robots if not self.track.aligned[robot]]

    @property
    def _cut_off(self) -> list[int]:
        """By ranges alone, several robots beside two could bear out each other's wrong side."""
        away = self._away
        return away if len(away) > 1 and tally(self.track.aligned) < 3 else []

    def _readmit(self, observation: Observation) -> None:
        track = self.track
        if not (back := [robot for robot in self._away if observation.odometry.fresh[robot]]):
            return
        epochs = range(len(self._recent()), len(self._recent(LONGEST_ADMISSION)) + 1)
        for robot in np.roll(back, observation.index)[: 2 + track.size // 5].tolist():
            if placing.readmit(track, robot, epochs):
                self.waits[robot], self._work = 0.0, None  # a search's track would lack it

    def _admit(self, observation: Observation) -> None:
        track = self.track
        if some(misplaced := track.placed & observation.is_every(SHAPE_SECONDS)):
            misplaced &= track.health[RANGE.name].rejected_shares > 0.2
        if not (some(track.placed) and (np.count_nonzero(self.waits) or some(misplaced))):
            return
        enough = self.waits > (len(self._recent()) - 1.5) * observation.period
        peers = self.links.alive.dot(track.placed.astype(float)) + track.has_floor
        enough &= peers >= placing.least_peers(track)
        enough[self._cut_off] = False
        queue = np.roll(np.flatnonzero(enough | misplaced), observation.index // 4)
        for robot in queue[: 2 + track.size // 15].tolist():
            seconds = min(max(self.waits[robot], SHAPE_SECONDS), LONGEST_ADMISSION)
            if placing.admit(track, robot, len(self._recent(seconds))):
                self.waits[robot] = 0.0

    def _next_search(self, group: Mask, origin: int | None) -> Work[None] | None:
        """The most urgent search that is wanted and due."""
        track, alive = self.track, self.links.alive
        if (not some(track.placed) or self._start_is_better()) and self._is_due("start"):
            recent = self._recent()
            span = len(recent) * recent[0].period
            links = self.links.heard_within(span - recent[0].period / 2)
            heard = group & links.any(axis=1)
            heard &= RANGE.counted(track.context) | (not track.placed.any())
            waited = self.waits.max() > span - 1.5 * recent[0].period
            if waited and self.links.interval and heard.sum() >= 2:
                if self._has_edge and origin is not None:
                    heard = firm_part(links, heard, origin, track.belief.state.dimension)
                return self._paced("start", placing.Snapshot(track, recent, heard).start())
        if not some(track.placed):
            return None
        if self._is_due("audit") and self._shape_is_suspect():
            return self._paced("audit", self._audit())
        settled = track.oriented or (
            track.aligned.any() and self.headings_differ and not self._young
        )
        if self._is_due("frame") and not settled and np.count_nonzero(track.steady_epochs) >= 2:
            return self._paced("frame", self.framing.find_frame(track, alive, origin))
        if (
            self._is_due("refit")
            and track.oriented
            and self._young
            and self._now > self._locked + 0.5
        ):
            return self._paced("refit", self.framing.refit(track))
        if self._is_due("survey") and settled and not self._young and self._survey_is_wanted():
            return self._paced("survey", self.framing.survey(track, alive))
        if self._is_due("vet") and some(track.aligned) and not entire(track.aligned):
            waiting = (track.steady_epochs > 0) & ~track.aligned
            if some(waiting):
                return self._paced("vet", self.framing.vet(track, waiting, alive))
        return None

    @property
    def _young(self) -> bool:
        """Whether the frame is new, and so uncertain that it misleads a filter."""
        return self.framing.turn_std > SETTLED_TURN_STD and self._now < self._locked + YOUTH

    def _survey_is_wanted(self) -> bool:
        track, observation = self.track, self._history[-1]
        if observation.index >= track.range_calibration.due or track.strains_ranges:
            return True
        strained = STRAINED**2 * track.examined_noise
        return observation.is_every(SLOW_PERIOD) and track.own_noise > strained

    def _shape_is_suspect(self) -> bool:
        track, radios = self.track, self.track.health[RANGE.name]
        rejected = radios.rejected_shares[track.placed].tolist()
        misfit = fmean(rejected) > 0.12 or max(rejected) > 0.25 or track.context.persistence > 0.25
        return (misfit or some(track.doubts != 0)) and not some(self.unheard & track.placed)

    def _start_is_better(self) -> bool:
        """Whether robots have waited in vain, among too few placed ones to be found by."""
        if not some(self.stuck):
            return False
        track, dimension = self.track, self.track.belief.state.dimension
        # A frame is worth waiting for.
        patience = PATIENCE * (10 if self.is_helped else 4 if track.oriented else 1)
        stuck = (self.waits > patience) & RANGE.counted(track.context)
        few = track.placed.sum() <= max(dimension, stuck.sum())
        linked = self.links.lately_heard[stuck].sum(axis=1) >= placing.least_peers(track)
        # At an edge, one that cannot be placed is no sign of a wrong shape.
        misled = linked.any() and not (track.aligned.any() or self._has_edge)
        return bool(stuck.any() and (few or misled))

    def _audit(self) -> Work[Track | None]:
        outcome = yield from placing.Snapshot(self.track, self._recent(), self.track.placed).audit()
        if isinstance(outcome, Track):
            self.since_wrong_shape = 0.0 if self.settled else math.inf  # a first one is rough
            return outcome
        self.track.doubts = pad(outcome, self.track.size) * (not self.track.aligned.any())
        return None

    def _is_due(self, kind: str) -> bool:
        return self._paces[kind].allows(self._now)

    def _paced(self, kind: str, search: Work[Track | None]) -> Work[None]:
        started = self._now
        if (track := (yield from search)) is not None:
            yield from self._adopt(track)
        self._paces[kind].rest(started, self._now)

    def _adopt(self, track: Track) -> Work[None]:
        """Bring a new track up to date. If it holds, it replaces ours."""
        claims = (track.aligned.any(), track.oriented)
        while True:
            while self._forgotten:
                track.forget(self._forgotten.pop(), len(self._recent(LONGEST_ADMISSION)))
            if (index := track.context.observation.index + 1) > self._history[-1].index:
                break
            track.step(self._history[index - self._history[0].index])
            if index < self._history[-1].index:
                yield _step_effort(track.size)
        same_ids = np.array_equal(track.carriers, self.track.carriers)
        if same_ids and (track.aligned.any(), track.oriented) == claims:
            if track.aligned.any() and (
                not self.track.aligned.any() or track.oriented > self.track.oriented
            ):
                self._locked = self._now
            track.loss = Loss.NEW_SHAPE if self.track.oriented else self.track.loss
            self.track = track
            self._heard_variances = np.full(
                track.size, np.median(track.belief.variances(POSITION).sum(1))
            )


def _step_effort(robots: int) -> float:
    return 1.2 + 0.004 * robots**2 + 5e-5 * robots**3

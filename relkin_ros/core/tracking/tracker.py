"""The fused estimator, epoch by epoch: keep a track, and search for a better one beside it."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.geometry import centre
from relkin_ros.core.tracking import admission, start
from relkin_ros.core.tracking.framing import Framing
from relkin_ros.core.tracking.links import LONGEST_INTERVAL, Links
from relkin_ros.core.tracking.observations import Observation, pad
from relkin_ros.core.tracking.track import Track
from relkin_ros.core.tracking.work import Pace, Work, filter_step_cost

SEARCH_BUDGET = 16.0  # nominal milliseconds an epoch
SHAPE_SECONDS = 0.4  # of ranges behind a new shape
PATIENCE = 2.0  # s that a robot waits for admission before the shape is solved afresh
COASTING_STD = 0.3  # m of drift at which a silent robot is given up
USELESS_STD = 2.5  # m, at which any robot is, unless the swarm is much wider
SETTLED_TURN_STD = 0.025  # rad, below which the filter needs no more refits
YOUTH = 12.0  # s after a lock, beyond which a window would leave out too much
LONGEST_SEARCH = 30.0  # s
JUMP = 0.5  # m by which a refit or a new place may move a robot, before the frame has jumped


class Tracker:
    def __init__(
        self, dimension: int, own_headings: bool, lost_after: float, window_size: int
    ) -> None:
        self.track = Track(dimension, own_headings)
        self.links = Links(lost_after)
        self.framing = Framing(own_headings, window_size)
        self.jumps = 0  # of the frame
        self.since_wrong_shape = math.inf  # s
        self.flat_for = 0.0  # s
        self.coasting: Mask = np.zeros(0, bool)
        self._history: deque[Observation] = deque()
        self._work: Work[None] | None = None
        self._owed: tuple[Mask, int | None] | None = None
        self._waits = np.zeros(0)  # s that each robot has been linked but not placed
        self._heard_variances = np.zeros(0)
        self._paces = {
            "start": Pace(1.0, 16.0),
            "audit": Pace(0.5, 8.0),
            "frame": Pace(0.05, 2.0, growth=1.25),
            "refit": Pace(1.2, 3.0, growth=1.5),
            "vet": Pace(0.0, 0.0),
            "retry": Pace(2.0, 2.0),
        }
        self._now = self._adopted = 0.0

    @property
    def stuck(self) -> Mask:
        """Robots that are linked to the swarm, and have waited in vain for a place."""
        return self._waits > PATIENCE

    @property
    def settled(self) -> bool:
        return self._now > PATIENCE

    def update(self, observation: Observation, origin: int | None) -> None:
        self._remember(observation)
        self.track.grow(observation.size)
        group = self.links.main_group(origin, self.track.swarm.placed)
        self._dismiss(group, observation.period)
        if self.track.swarm.placed.any():
            self.track.step(observation)
            self._admit(group, observation)
        self._owed = (group, origin)

    def search(self) -> None:
        """Do this epoch's slice of searching, if it is still to do. It must precede the next."""
        if self._owed is None:
            return
        (group, origin), self._owed = self._owed, None
        self._work = self._work or self._next_search(group, origin)
        budget = max(SEARCH_BUDGET, 1.5 * filter_step_cost(len(group)))
        while self._work is not None and budget > 0:
            try:
                budget -= next(self._work)
            except StopIteration:
                self._work = None

    def forget(self, robot: int) -> None:
        """Give a long-silent robot's slot to a new one."""
        self._work = None
        self.track.forget(robot)

    def _remember(self, observation: Observation) -> None:
        self._now = observation.index * observation.period
        self.since_wrong_shape += observation.period
        self.flat_for = (self.flat_for + observation.period) * (self.track.flat_axis is not None)
        self.links.add(observation)
        self._history.append(observation)
        horizon = 2 * LONGEST_INTERVAL if self._work is None else LONGEST_SEARCH
        if self._work is not None and len(self._history) * observation.period > horizon:
            self._work = None
        while len(self._history) > max(horizon / observation.period, 8):
            self._history.popleft()

    def _recent(self, seconds: float = SHAPE_SECONDS) -> int:
        """How many epochs hold a few ranges of most pairs."""
        seconds = max(seconds, min(3 * self.links.interval, LONGEST_INTERVAL))
        return max(math.ceil(seconds / self._history[-1].period - 1e-6), 2)

    def _dismiss(self, group: Mask, period: float) -> None:
        swarm, size = self.track.swarm, len(group)
        fresh = self.links.heard_within(max(0.3, 2.5 * self.links.interval, 2.5 * period))
        # Without an IMU, a robot drifts along any direction that its ranges leave open.
        needed = np.where(swarm.driven, 1, min(swarm.layout.dimension, swarm.placed.sum() - 1))
        self.coasting = (fresh & swarm.placed).sum(axis=1) < needed
        variances = _position_variances(self.track)
        self._heard_variances = np.where(self.coasting, pad(self._heard_variances, size), variances)
        staying = swarm.placed & group & (variances < self._heard_variances + COASTING_STD**2)
        if not self.track.locked and variances.max() > USELESS_STD**2:
            width = swarm.positions[swarm.placed].std(axis=0).sum()
            staying &= variances < max(USELESS_STD, 0.3 * width) ** 2
        if staying.sum() < 2:
            staying[:] = False
        if (staying != swarm.placed).any():
            swarm.unplace(np.flatnonzero(swarm.placed & ~staying))
            if not staying.any():
                self.track.unlock()
                self._work = None
        self._waits = (pad(self._waits, size) + period) * (
            group & ~swarm.placed & fresh.any(axis=1)
        )

    def _admit(self, group: Mask, observation: Observation) -> None:
        track = self.track
        enough = self._waits > (self._recent() - 1.5) * observation.period
        misplaced = track.swarm.placed & (track.motion_noise.rejected_shares > 0.2)
        queue = np.flatnonzero(enough | (misplaced & (observation.index % 4 == 0)))
        if len(queue) == 0:
            return
        for robot in np.roll(queue, observation.index // 4)[: 2 + len(group) // 15].tolist():
            seconds = min(max(self._waits[robot], SHAPE_SECONDS), 1.0)
            epochs = min(self._recent(seconds), track.exact_epochs)
            before = track.swarm.positions[robot].copy()
            if admission.admit(track, robot, list(track.trail)[-epochs:]):
                self._waits[robot] = 0.0
                moved = np.linalg.norm(track.swarm.positions[robot] - before)
                self.jumps += bool(misplaced[robot] and moved > JUMP)  # the centroid goes with it

    def _next_search(self, group: Mask, origin: int | None) -> Work[None] | None:
        """The most urgent search that is wanted and due."""
        track, placed = self.track, self.track.swarm.placed
        if (not placed.any() or self._start_is_better()) and self._is_due("start"):
            recent = list(self._history)[-self._recent() :]
            span = len(recent) * recent[0].period
            heard = group & self.links.heard_within(span - recent[0].period / 2).any(axis=1)
            waited = self._waits.max() > span - 1.5 * recent[0].period
            if waited and self.links.measured and heard.sum() >= 2:
                return self._paced("start", self._start(recent, heard))
        if not placed.any():
            return None
        if self._is_due("audit") and self._shape_is_suspect():
            return self._paced("audit", self._audit(list(self._history)[-self._recent() :]))
        if self._is_due("frame") and self.framing.wants_search(track):
            search = self.framing.find_frame(track, self.links.alive, origin)
            return self._paced("frame", self._adopt_result(search, is_new=True))
        young = track.fitted_turn_std > SETTLED_TURN_STD and 0.5 < self._now - self._adopted < YOUTH
        if track.oriented and young and self._is_due("refit"):
            return self._paced("refit", self._adopt_result(self.framing.refit(track), is_new=False))
        waiting = placed & ~track.trust.trusted & self._history[-1].inertia.present
        kind = "retry" if track.trust.disagrees[waiting].all() else "vet"
        if track.locked and waiting.any() and self._is_due(kind):
            return self._paced(kind, self.framing.vet(track, waiting, self.links.alive))
        return None

    def _shape_is_suspect(self) -> bool:
        track, noise = self.track, self.track.range_noise
        misfit = noise.rejected_share > 0.12 or noise.coloured > 0.25
        suspect = misfit or track.doubts.any() or (track.motion_noise.rejected_shares > 0.25).any()
        return bool(suspect and not self.coasting[track.swarm.placed].any())

    def _start_is_better(self) -> bool:
        """Whether robots have waited in vain, among too few placed ones to be found by."""
        swarm = self.track.swarm
        patience = PATIENCE * (4 if self.track.oriented else 1)  # a frame is worth waiting for
        stuck = self._waits > patience
        few = swarm.placed.sum() <= max(swarm.layout.dimension, stuck.sum())
        linked = self.links.alive[stuck].sum(axis=1) >= swarm.layout.dimension
        return bool(stuck.any() and (few or (not self.track.locked and linked.any())))

    def _is_due(self, kind: str) -> bool:
        return self._paces[kind].allows(self._now)

    def _paced(self, kind: str, work: Work[None]) -> Work[None]:
        started = self._now
        yield from work
        self._paces[kind].rest(started, self._now)

    def _start(self, recent: list[Observation], group: Mask) -> Work[None]:
        yield from self._adopt(*(yield from start.start(self.track, recent, group)))

    def _audit(self, recent: list[Observation]) -> Work[None]:
        outcome = yield from start.audit(self.track, recent)
        if isinstance(outcome, tuple):
            self.since_wrong_shape = 0.0
            yield from self._adopt(*outcome)
        elif not self.track.locked:
            self.track.doubts = pad(outcome, len(self.track.doubts))
        else:
            self.track.doubts[:] = 0.0

    def _adopt_result(self, search: Work[Track | None], is_new: bool) -> Work[None]:
        index = self._history[-1].index
        if (track := (yield from search)) is not None:
            yield from self._adopt(track, index, is_new)

    def _adopt(self, track: Track, index: int, is_new: bool = True) -> Work[None]:
        """Bring a new track up to date from epoch `index`. If it holds, it replaces ours."""
        claims = (track.locked, track.oriented)
        while index < self._history[-1].index:
            index += 1
            track.step(self._history[index - self._history[0].index])
            if index < self._history[-1].index:
                yield filter_step_cost(track.size)
        if (track.locked, track.oriented) != claims:
            return
        if not is_new and (both := track.swarm.placed & self.track.swarm.placed).any():
            moves = centre(track.swarm.positions[both] - self.track.swarm.positions[both])
            self.jumps += bool(np.linalg.norm(moves, axis=1).max() > JUMP)
        self.track = track
        self._heard_variances = np.full(track.size, np.median(_position_variances(track)))
        if is_new:
            self.jumps += 1
            self._adopted = self._now


def _position_variances(track: Track) -> Floats:
    swarm = track.swarm
    return swarm.covariance.diagonal().reshape(swarm.state.shape)[:, swarm.layout.position].sum(1)

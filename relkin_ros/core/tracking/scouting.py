"""A group that hangs on the origin alone, as when that crosses a gap in the swarm.

None of the group can be placed by its ranges, which leave it free to turn about the origin. So a
second tracker finds the group's own frame, and the origin's attitude in both joins the two.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from relkin_ros.core.arrays import Mask, clear_row, pad, some
from relkin_ros.core.filter import gauge
from relkin_ros.core.filter.state import ATTITUDE, MOTION
from relkin_ros.core.math import rotations
from relkin_ros.core.models.observations import Observation
from relkin_ros.core.tracking.track import Track
from relkin_ros.core.tracking.tracker import Tracker

WAIT = 0.6  # s for which the group's robots have found no place
JOINING_TURN_STD = 0.08  # rad
CAUTION = 2.0  # on the covariance, as a young frame's is too small


class Scout:
    def __init__(self, main: Tracker, new_tracker: Callable[[], Tracker]) -> None:
        self._main, self._new_tracker = main, new_tracker
        self._tracker: Tracker | None = None
        self._group: Mask = np.zeros(0, bool)

    def update(self, observation: Observation, origin: int) -> None:
        """Call it after the main tracker's."""
        stranded = self._stranded(origin)
        self._main.is_helped = some(stranded)
        if not self._main.is_helped:
            self._tracker, self._group = None, stranded
            return
        if (scout := self._tracker) is None:
            self._tracker = scout = self._new_tracker()
            scout.hurry()  # the frame ends when the last of the placed robots is out of reach
        self._group = pad(self._group, observation.size) | stranded
        scout.update(replace(observation, ranges=observation.ranges.among(self._group)), origin)
        found, ours = scout.track, self._main.track
        firm = scout.links.lately_heard.dot(found.placed * 1) > found.belief.state.dimension
        joining = found.placed & firm & ~ours.placed
        # Short of a frame to steer by, only the side of a level swarm can still be open.
        if (
            (found.oriented or found.has_floor or found.belief.state.dimension == 2)
            and found.aligned[origin]
            and some(joining)
            and not some(found.mislabelled)
            and gauge.turn_std(found.belief, found.aligned) < JOINING_TURN_STD
        ):
            _join(ours, found, joining, origin)

    def search(self, has_time: Callable[[], bool]) -> None:
        if self._tracker is not None:
            self._tracker.search(has_time)

    def forget(self, robot: int) -> None:
        clear_row(robot, self._group)
        if self._tracker is not None:
            self._tracker.forget(robot)

    def _stranded(self, origin: int) -> Mask:
        """The origin and the waiting robots, if they have links enough for a shape of their own."""
        track, group = self._main.track, self._main.waits > WAIT
        dimension = track.belief.state.dimension
        if not (track.oriented and track.aligned[origin] and group.sum() > dimension):
            return np.zeros(len(group), bool)
        group[origin], links = True, self._main.links.alive
        while some(loose := group & (links.dot(group * 1) <= dimension)):
            group &= ~loose
        return group & group[origin]


def _join(ours: Track, found: Track, joining: Mask, origin: int) -> None:
    """Place robots where another track has them from the origin."""
    rows, dimension = np.append(np.flatnonzero(joining), origin), ours.belief.state.dimension
    count, yaw, yaw_variance = len(rows) - 1, 0.0, 0.0
    if not (ours.has_north and found.has_north):
        attitudes = [each.belief.state[ATTITUDE][origin] for each in (ours, found)]
        yaw = float(rotations.yaw(attitudes[0] @ attitudes[1].T))
        yaw_variance = sum(each.belief.variances(ATTITUDE)[origin, 2] for each in (ours, found))
    turn = rotations.about_z(np.array(yaw))[:dimension, :dimension]
    carry = np.kron(np.column_stack([np.eye(count), -np.ones(count)]), np.kron(np.eye(2), turn))
    offsets = (carry @ found.belief.state.joined(MOTION)[rows].ravel()).reshape(count, 2, dimension)
    theirs, own = found.belief.rows(rows, MOTION), ours.belief.rows(rows[-1:], MOTION)
    swing = rotations.turn_directions(offsets)[..., -1].ravel()
    covariance = carry @ found.belief.covariance[np.ix_(theirs, theirs)] @ carry.T
    covariance += yaw_variance * np.outer(swing, swing)
    covariance += np.kron(np.ones((count, count)), ours.belief.covariance[np.ix_(own, own)])
    motion = offsets + ours.belief.state.joined(MOTION)[origin].reshape(2, dimension)
    ours.place(rows[:-1], motion.swapaxes(0, 1), CAUTION * covariance)

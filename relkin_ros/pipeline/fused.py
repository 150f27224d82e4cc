"""`method: fused`: the tracker's word, with a status for each robot."""

from __future__ import annotations

import numpy as np

from relkin_ros.core import quaternions
from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.tracking import report, rigid
from relkin_ros.core.tracking.observations import Observation, pad
from relkin_ros.core.tracking.tracker import Tracker
from relkin_ros.pipeline.fused_health import explain
from relkin_ros.pipeline.fused_input import Feed
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.records import Epoch, Frame, Kinematics, Links, Status
from relkin_ros.pipeline.settings import Settings

OK_STD = 0.3  # m, of a position, up to which a robot is `ok`
OK_SHARE = 0.05  # or this share of the swarm's radius, if that is more
OK_SPEED_STD = 1.0  # m/s
OK_INTERVAL = 1.0  # s between a pair's ranges
HEALTH_SECONDS = 0.5

_STATUSES = (Status.INITIALIZING, Status.LOST, Status.DEGRADED, Status.OK)


class FusedMethod:
    def __init__(self, settings: Settings, health: Health) -> None:
        self._settings, self._health = settings, health
        own_headings = settings.imu_heading == "unknown"
        self._tracker = Tracker(
            settings.dimension, own_headings, settings.lost_after, settings.window_size
        )
        self._feed = Feed(settings, self._forget)
        self._served: Mask = np.zeros(0, bool)  # ever
        self._frame_key: tuple[int, bytes] | None = None
        self._frame_counter = 0

    def update(self, epoch: Epoch) -> Kinematics:
        settings, tracker = self._settings, self._tracker
        tracker.search()
        observation = self._feed.observe(epoch)
        robots = tuple(sorted(self._feed.slots))
        if not robots:
            head = (epoch.stamp, settings.method, settings.dimension, settings.origin)
            return Kinematics.unknown(*head, (), ())
        origin = self._feed.slots.get(settings.origin)
        tracker.update(observation, origin)
        estimate = self._estimate(epoch.stamp, robots, observation, origin)
        if observation.index % max(round(HEALTH_SECONDS * settings.rate), 1) == 0:
            explain(tracker, self._feed.slots, estimate, self._health)
        return estimate

    def use_idle_time(self) -> None:
        self._tracker.search()

    def _forget(self, slot: int) -> None:
        self._tracker.forget(slot)
        self._served[slot] = False

    def _estimate(
        self, stamp: float, robots: tuple[str, ...], observation: Observation, origin: int | None
    ) -> Kinematics:
        settings, track, dimension = self._settings, self._tracker.track, self._settings.dimension
        placed = track.swarm.placed
        if settings.origin and (origin is None or not placed[origin]):
            placed = np.zeros_like(placed)
        self._served = pad(self._served, len(placed)) | placed
        slots = np.array([self._feed.slots[robot] for robot in robots])
        grades = self._served.astype(int)
        if placed.any():
            weights = placed / placed.sum() if origin is None else np.eye(len(placed))[origin]
            values, covariances = report.kinematics(track, weights, self._tracker.links.alive)
            grades += placed * (1 + self._well_observed(values, covariances, placed))
            self._count_jump(weights)
        estimate = Kinematics.unknown(
            stamp,
            settings.method,
            dimension,
            settings.origin,
            robots,
            tuple(_STATUSES[grade] for grade in grades[slots].tolist()),
            Frame.IMU if track.oriented and placed.any() else Frame.FREE,
            self._frame_counter,
            self._links(observation, slots),
        )
        if placed.any():
            rows = np.flatnonzero(placed[slots])
            estimate.fill_motion(rows, values[slots[rows]], covariances[slots[rows]])
            self._fill_sensors(estimate, slots)
        return estimate

    def _well_observed(self, values: Floats, covariances: Floats, placed: Mask) -> Mask:
        dimension, tracker = self._settings.dimension, self._tracker
        variances = np.einsum("nii->ni", covariances)
        radius_squared = (values[placed, :dimension] ** 2).sum() / placed.sum()
        limit = max(OK_STD**2, OK_SHARE**2 * radius_squared)
        sharp = variances[:, :dimension].sum(axis=1) <= limit
        sharp &= variances[:, dimension : 2 * dimension].sum(axis=1) <= OK_SPEED_STD**2
        needed = np.where(tracker.track.swarm.driven, 1, min(dimension + 1, placed.sum() - 1))
        linked = (tracker.links.alive & placed).sum(axis=1) >= needed
        consistent = tracker.track.motion_noise.rejected_shares < 0.4
        # Between slow ranges, a robot without an IMU can cross to its mirror image unseen.
        watched = tracker.track.swarm.driven | (tracker.links.interval <= OK_INTERVAL)
        return watched & sharp & linked & consistent & ~tracker.coasting

    def _count_jump(self, weights: Floats) -> None:
        """The axes jump with a new track, and the centroid with each change of members."""
        key = (self._tracker.jumps, np.flatnonzero(weights).tobytes())
        self._frame_counter += self._frame_key not in (None, key)
        self._frame_key = key

    def _links(self, observation: Observation, slots: Indices) -> Links:
        rows, ranges, trail = np.argsort(slots), observation.ranges, self._tracker.track.trail
        tracked = bool(trail) and trail[-1].observation is observation
        residuals = trail[-1].residuals if tracked else np.full(len(ranges.first), np.nan)
        return Links(rows[ranges.first], rows[ranges.second], residuals)

    def _fill_sensors(self, estimate: Kinematics, slots: Indices) -> None:
        swarm = self._tracker.track.swarm
        estimate.antenna_delays[:] = np.where(self._served, swarm.delays, np.nan)[slots]
        rows = np.flatnonzero((swarm.driven & swarm.placed)[slots])
        slots = slots[rows]
        estimate.accel_biases[rows] = swarm.state[slots, swarm.layout.bias]
        if estimate.frame is Frame.FREE:
            return
        attitudes, rates = self._feed.attitudes[slots], self._feed.angular_velocities[slots]
        estimate.headings[rows] = headings = (swarm.headings[slots] + np.pi) % (2 * np.pi) - np.pi
        if swarm.layout.own_headings:
            attitudes = quaternions.turned(attitudes, np.outer(headings, [0.0, 0.0, 1.0]))
            rates = np.einsum("nij,nj->ni", rigid.yaw_rotations(headings, 3), rates)
        estimate.attitudes[rows], estimate.angular_velocities[rows] = attitudes, rates

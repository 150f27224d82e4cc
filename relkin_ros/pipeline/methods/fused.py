"""`method: fused`: the tracker's word on each robot."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, identities, some, tally, times
from relkin_ros.core.filter.state import ATTITUDE, Belief
from relkin_ros.core.math import quaternions, rotations
from relkin_ros.core.models import RANGE
from relkin_ros.core.models.inertial import ACCEL_BIAS, GYRO_BIAS
from relkin_ros.core.models.orientation import headings
from relkin_ros.core.models.range import DELAY
from relkin_ros.core.tracking import report
from relkin_ros.core.tracking.scouting import Scout
from relkin_ros.core.tracking.tracker import Tracker
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.methods.fused_demand import with_demanded
from relkin_ros.pipeline.methods.fused_fits import fits_of
from relkin_ros.pipeline.methods.fused_health import Explainer
from relkin_ros.pipeline.methods.fused_input import Feed
from relkin_ros.pipeline.methods.output import Output, Solution
from relkin_ros.pipeline.records import Demand, Epoch, Frame, Kinematics, Links, Status
from relkin_ros.pipeline.settings import Settings

OK_SPEED_STD = 1.0  # m/s
OK_INTERVAL = 1.0  # s between a pair's ranges
OK_REJECTED_SHARE = 0.4
HEALTH_SECONDS = 0.5


class FusedMethod:
    def __init__(self, settings: Settings, health: Health, demand: Demand | None = None) -> None:
        self._demand = demand or Demand()
        self._settings, self._explainer = settings, Explainer(health, settings)
        shared, has_edge = settings.imu_heading == "shared", bool(settings.neighbourhood)
        new_tracker = partial(
            Tracker, settings.dimension, shared, settings.lost_after, settings.window_size, has_edge
        )
        self._tracker = new_tracker()
        self._scout = Scout(self._tracker, new_tracker)
        self._feed = Feed(settings, self._forget)
        self._output = Output(settings, OK_SPEED_STD)

    def update(self, epoch: Epoch) -> Kinematics:
        tracker = self._tracker
        self.use_idle_time()
        observation = self._feed.observe(epoch, tracker.track.carriers)
        robots = tuple(sorted(self._feed.slots))
        if not robots:
            return self._output.estimate(epoch.stamp, robots, None, None)
        slots = np.array([self._feed.slots[robot] for robot in robots])
        origin = self._feed.slots.get(self._settings.origin)
        tracker.update(observation, origin)
        if self._settings.neighbourhood and origin is not None:
            self._scout.update(observation, origin)
        rows = np.zeros(observation.size, np.intp)
        rows[slots] = np.arange(len(slots))
        first, second = rows[observation.ranges.ends.T]
        links = Links(first, second, tracker.track.residuals)
        belief, solution = self._joint_belief(origin), None
        if belief is not None:
            placed = tracker.track.placed
            weights = (placed if origin is None else np.arange(len(placed)) == origin).astype(float)
            weights /= np.count_nonzero(weights)
            solution = self._solution(robots, slots, *report.kinematics(belief, weights))
        estimate = self._output.estimate(epoch.stamp, robots, solution, links)
        self._fill_sensors(estimate, slots)
        self._explainer.note_frame(tracker, estimate)
        if observation.is_every(HEALTH_SECONDS):
            self._explainer.explain(tracker, self._feed.slots, estimate)
        estimate = replace(estimate, mounts=self._mounts(slots), fits=fits_of(tracker.track, slots))
        if belief is None or ATTITUDE not in belief.layout.blocks:
            return estimate
        return with_demanded(estimate, self._demand, belief, slots, weights)

    def use_idle_time(self) -> None:
        self._tracker.search(self._demand.has_time)
        self._scout.search(self._demand.has_time)

    def _forget(self, slot: int) -> None:
        self._tracker.forget(slot)
        self._scout.forget(slot)

    def _joint_belief(self, origin: int | None) -> Belief | None:
        track, placed, demand = self._tracker.track, self._tracker.track.placed, self._demand
        if not some(placed) or (self._settings.origin and (origin is None or not placed[origin])):
            return None
        with_attitudes = bool(track.oriented and (demand.observers or demand.attitude_covariances))
        return report.joint_belief(track, self._tracker.links.lately_heard, with_attitudes)

    def _solution(
        self, robots: tuple[str, ...], slots: Indices, values: Floats, covariances: Floats
    ) -> Solution:
        tracker, track, placed = self._tracker, self._tracker.track, self._tracker.track.placed
        needed = np.where(track.aligned, 1, min(self._settings.dimension + 1, tally(placed) - 1))
        sound = (tracker.links.lately_heard.dot(placed.astype(float)) >= needed) & ~tracker.unheard
        sound &= track.health[RANGE.name].rejected_shares < OK_REJECTED_SHARE
        sound &= track.health[RANGE.name].sound & ~track.mislabelled
        # Between slow ranges, a robot that coasts can cross to its mirror image unseen.
        sound &= track.aligned | (tracker.links.interval <= OK_INTERVAL)
        names = tuple(compress(robots, (inside := placed[slots]).tolist()))
        rows, frame = slots[inside], Frame.IMU if track.oriented else Frame.FREE
        if not math.isfinite(np.vdot(values, values) + np.vdot(covariances, covariances)):
            raise FloatingPointError("overflow")  # BLAS raises none by itself
        return Solution(
            names,
            values.take(rows, axis=0),
            covariances.take(rows, axis=0),
            sound[rows],
            frame,
            track.shapes,
        )

    def _mounts(self, slots: Indices) -> Floats | None:
        track = self._tracker.track
        unit = identities(track.size, 3)
        mounts = np.where(track.inertial[:, None, None], track.context.observation.imu.mounts, unit)
        return quaternions.from_matrices(mounts[slots]) if some(mounts != unit) else None

    def _fill_sensors(self, estimate: Kinematics, slots: Indices) -> None:
        track, state = self._tracker.track, self._tracker.track.belief.state
        context, observation = track.context, track.context.observation
        served = np.array([status is not Status.INITIALIZING for status in estimate.statuses])
        np.copyto(estimate.antenna_delays, state[DELAY].take(slots), where=served)
        inertial, (imu, odometry) = (
            track.aligned & track.inertial,
            (observation.imu, observation.odometry),
        )
        biases = state[ACCEL_BIAS].take(slots, axis=0)
        np.copyto(estimate.accel_biases, biases, where=inertial[slots][:, None])
        if estimate.frame is Frame.FREE:
            return
        sensors, turns = state[ATTITUDE] @ imu.attitudes, headings(state, context)
        rates = times(state[ATTITUDE], imu.rates) - times(sensors, state[GYRO_BIAS])
        if some(wheeled := track.aligned & ~inertial):
            ends = odometry.halfway @ rotations.exp(odometry.rates * (observation.period / 2))
            sensors[wheeled] = (state[ATTITUDE] @ ends)[wheeled]
            rates[wheeled] = times(sensors, odometry.rates)[wheeled]
            turns[wheeled] = rotations.yaw(state[ATTITUDE])[wheeled]
        rows = track.aligned[slots].nonzero()[0]
        known = slots[rows]
        estimate.attitudes[rows] = quaternions.from_matrices(sensors.take(known, axis=0))
        estimate.angular_velocities[rows] = rates.take(known, axis=0)
        estimate.headings[rows] = turns[known]

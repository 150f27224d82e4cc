"""One running hypothesis about the swarm: its filter, learnt noise and recent trail."""

from __future__ import annotations

import copy
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.tracking import gauge
from relkin_ros.core.tracking.correction import correct
from relkin_ros.core.tracking.excitation import Excitation
from relkin_ros.core.tracking.filter import BIAS_STD, SwarmFilter
from relkin_ros.core.tracking.noise import START_JERK_LEVEL, MotionNoise, RangeNoise
from relkin_ros.core.tracking.observations import Inertia, Observation, pad

TRAIL_SECONDS = 15.0
USELESS_DENSITY = 0.03  # m²/s³: an IMU with errors this large adds nothing to the ranges
UNLOCK_TURN_STD = 0.25  # rad
STRAY_MEMORY = 3.0  # s


class Footprint(NamedTuple):
    observation: Observation
    motion: Floats  # (N, 2D), position and velocity
    placed: Mask
    residuals: Floats  # of each range; NaN where a robot was not placed
    accepted: Mask


class Track:
    def __init__(self, dimension: int, own_headings: bool) -> None:
        self.swarm = SwarmFilter(dimension, own_headings)
        self.range_noise = RangeNoise()
        self.motion_noise = MotionNoise(dimension)
        self.trail: deque[Footprint] = deque()
        self.trusted: Mask = np.zeros(0, bool)  # whose IMU is known to agree with our frame
        self.disagrees: Mask = np.zeros(0, bool)  # whose IMU was tried and failed
        self.doubts = np.zeros(0)  # m², from rival shapes that fit as well as ours
        self.accelerations = np.zeros((0, dimension))
        self.acceleration_changes = np.zeros(0)  # m²/s⁴, on one axis from epoch to epoch
        self.lever_variances = np.zeros(0)  # m², of an antenna's offset, on an unknown axis
        self._excitation = Excitation(dimension)
        self._strays = np.zeros(0)
        self._resting_biases: dict[int, tuple[Floats, Floats]] = {}

    @property
    def locked(self) -> bool:
        """Whether the axes are the IMUs'."""
        return bool(self.swarm.driven.any())

    def fork(self) -> Track:
        return copy.deepcopy(self, {id(self.trail): deque(self.trail)})

    def grow(self, size: int) -> None:
        if size == len(self.trusted):
            return
        self.swarm.grow(size)
        self.motion_noise.grow(size)
        self.trusted = pad(self.trusted, size, not self.swarm.layout.own_headings)
        self.disagrees, self.doubts = pad(self.disagrees, size), pad(self.doubts, size)
        self.accelerations, self._strays = pad(self.accelerations, size), pad(self._strays, size)
        self.acceleration_changes = pad(self.acceleration_changes, size)
        self.lever_variances = pad(self.lever_variances, size)

    def restart_motion(self, robot: int | None = None) -> None:
        """Forget the recent past of one robot that was placed anew, or of all."""
        robots = np.ones(len(self.trusted), bool)
        if robot is None:
            self.trail.clear()
        else:
            robots = np.arange(len(robots)) == robot
            self.doubts[robot] = 0.0
        self.motion_noise.forget_scores(robots)
        levels = self.motion_noise.jerk_levels
        levels[robots] = np.maximum(levels[robots], START_JERK_LEVEL)

    def forget(self, robot: int) -> None:
        """Make an unplaced robot's slot ready for another."""
        self.swarm.undrive(np.array([robot]))
        self.swarm.renew_delay(robot, np.flatnonzero(self.swarm.placed))
        self.trusted[robot], self.disagrees[robot] = not self.swarm.layout.own_headings, False
        self.motion_noise.imu_levels[robot] = 0.0
        self._resting_biases.pop(robot, None)

    def imu_densities(self, inertia: Inertia) -> Floats:
        return inertia.densities * np.exp(self.motion_noise.imu_levels)

    def step(self, observation: Observation) -> None:
        self.grow(max(observation.size, len(self.trusted)))
        swarm, period = self.swarm, observation.period
        inertia = observation.inertia.padded(len(self.trusted))
        self._choose_driven(inertia)
        unexcited = self._predict(inertia, period)

        if (levers := observation.ranges.levers) is not None:
            for end, robots in enumerate((observation.ranges.first, observation.ranges.second)):
                self.lever_variances[robots] = (levers[:, end] ** 2).mean(axis=1)
        usable = swarm.placed[observation.ranges.first] & swarm.placed[observation.ranges.second]
        residuals, accepted = np.full(len(usable), np.nan), np.zeros(len(usable), bool)
        if usable.any():
            ranges = observation.ranges if usable.all() else observation.ranges.select(usable)
            correction = correct(swarm, ranges, self.accelerations, self.range_noise.factor)
            gauge.apply_correction(swarm, correction.step, unexcited)
            residuals[usable], accepted[usable] = correction.residuals, correction.accepted
            self.range_noise.learn(ranges, correction, len(swarm.state), period)
            offsets = self.motion_noise.learn(ranges, correction, swarm.driven, period)
            self._react(offsets, inertia, period)
        else:
            gauge.apply_correction(swarm, np.zeros_like(swarm.state), unexcited)
        if observation.index % 4 == 0:
            swarm.covariance = 0.5 * (swarm.covariance + swarm.covariance.T)
            if self.locked and gauge.turn_std(swarm) > UNLOCK_TURN_STD:
                self.unlock()

        motion = swarm.state[:, swarm.layout.motion].copy()
        self.trail.append(Footprint(observation, motion, swarm.placed.copy(), residuals, accepted))
        if len(self.trail) * period > max(TRAIL_SECONDS, 2 * period):
            self.trail.popleft()

    def unlock(self) -> None:
        """Go on by ranges alone, in the frame as it stands."""
        self._undrive(np.flatnonzero(self.swarm.driven))
        self._resting_biases.clear()
        self._strays[:] = 0.0

    def _choose_driven(self, inertia: Inertia) -> None:
        swarm, bias = self.swarm, self.swarm.layout.bias
        if not self.locked:
            return
        wanted = inertia.present & self.trusted & swarm.placed
        if wanted.sum() < 2:
            self.unlock()
            return
        for robot in np.flatnonzero(swarm.placed & (wanted != swarm.driven)).tolist():
            if swarm.driven[robot]:
                if self.trusted[robot]:
                    covariance = swarm.blocks[robot, bias, robot, bias]
                    self._resting_biases[robot] = (swarm.state[robot, bias].copy(), 2 * covariance)
                self._undrive(np.array([robot]))
            else:
                mean, spread = self._resting_biases.pop(robot, (0.0, BIAS_STD**2))
                swarm.reset(np.array([robot]), bias, mean, spread)
                swarm.driven[robot] = True

    def _undrive(self, robots: Indices) -> None:
        self.swarm.undrive(robots)
        self.motion_noise.jerk_levels[robots] = START_JERK_LEVEL

    def _predict(self, inertia: Inertia, period: float) -> Floats | None:
        """Return the part of the IMUs' increments that was noise."""
        swarm, layout = self.swarm, self.swarm.layout
        driven = swarm.driven & swarm.placed
        densities = imu_densities = self.imu_densities(inertia)
        if not driven.all():
            shown = self._excitation.jerk_densities(inertia, imu_densities, period)
            jerks = np.maximum(np.exp(self.motion_noise.jerk_levels), shown * ~self.disagrees)
            densities = np.where(driven, imu_densities, jerks)
        before = swarm.velocities.copy()
        swarm.predict(inertia, period, densities)
        accelerations = (swarm.velocities - before) / period
        changes = ((accelerations - self.accelerations) ** 2).sum(axis=1) / layout.dimension
        self.acceleration_changes += 0.3 * (changes - self.acceleration_changes)
        self.accelerations = accelerations
        if not driven.any():
            return None
        share = self._excitation.real_share(self.accelerations, densities, driven, period)
        noise = (1.0 - share) * self.accelerations * driven[:, None]
        unexcited = np.zeros_like(swarm.state)
        unexcited[:, layout.position] = noise * period**2 / 2
        unexcited[:, layout.velocity] = noise * period
        return unexcited

    def _react(self, offsets: Floats, inertia: Inertia, period: float) -> None:
        """Loosen robots that strayed, and give up an IMU, or the frame, that keeps misleading."""
        swarm = self.swarm
        self._strays *= math.exp(-period / STRAY_MEMORY)
        if not offsets.any():
            return
        swarm.loosen(offsets)
        driven = swarm.driven & swarm.placed
        self._strays += driven & (offsets > 0)
        learnt = self.imu_densities(inertia)
        useless = (learnt > USELESS_DENSITY) & (learnt > 20 * inertia.densities)
        failed = driven & (offsets > 0) & (useless | (self._strays > 2.2))
        if (self._strays[driven] > 0.6).sum() > max(driven.sum() / 2, 1) and failed.any():
            self.unlock()
        elif failed.any():
            self.trusted &= ~failed
            self.disagrees |= failed

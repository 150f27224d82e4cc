"""One running hypothesis about the swarm: its filter, what it has learnt, and its recent trail."""

from __future__ import annotations

import copy
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.geometry import centre
from relkin_ros.core.tracking import delays, gauge, motion, rigid, shape
from relkin_ros.core.tracking.correction import Correction, correct
from relkin_ros.core.tracking.excitation import Excitation
from relkin_ros.core.tracking.filter import SwarmFilter, delay_prior
from relkin_ros.core.tracking.noise import START_JERK_LEVEL, MotionNoise, RangeNoise
from relkin_ros.core.tracking.observations import Inertia, Observation, Ranges, pad
from relkin_ros.core.tracking.trust import FrameIs, Trust

TRAIL_SECONDS = 15.0
REVIEW_EPOCHS = 5
ORIENTED_TURN_STD = 0.18  # rad, up to which the axes are called the IMUs'
UNLOCK_TURN_STD = 0.6  # rad, up to which the IMUs still help with the shape
KEPT_IMU_LEVEL = 3.0  # a wrong frame inflates the levels, which would then excuse the next


class Footprint(NamedTuple):
    observation: Observation
    motion: Floats  # (N, 2D), position and velocity
    placed: Mask
    residuals: Floats  # of each range; NaN where a robot was not placed
    accepted: Mask


class Track:
    def __init__(self, dimension: int, own_headings: bool) -> None:
        self.swarm = SwarmFilter(dimension, own_headings)
        self.range_noise, self.motion_noise = RangeNoise(), MotionNoise(dimension)
        self.trust = Trust()
        self.oriented = False  # whether the axes are known to be the IMUs'
        self.fitted_turn_std = 0.0  # rad, when a window last gave the filter its state
        self.view = np.eye(dimension)  # otherwise, turns the filter's axes into the published ones
        self.flat_axis: Floats | None = None
        self.trail: deque[Footprint] = deque()
        self.exact_epochs = 0  # at the trail's end that are in the filter's present frame
        self.steady_epochs = np.zeros(0, int)  # for which each robot was placed and had an IMU
        self.doubts = np.zeros(0)  # m², from rival shapes that fit as well as ours
        self.lever_variances = np.zeros(0)  # m², of an antenna's offset, on an unknown axis
        self.acceleration_changes = np.zeros(0)  # m²/s⁴, on one axis from epoch to epoch
        self._accelerations = np.zeros((0, dimension))
        self._excitation = Excitation(dimension)
        self._hold_delays, self._calibrated = True, False

    @property
    def size(self) -> int:
        return len(self.swarm.state)

    @property
    def locked(self) -> bool:
        """Whether IMUs drive the filter."""
        return bool(self.swarm.driven.any())

    @property
    def imu_count(self) -> int:
        """How many placed robots have an IMU."""
        return int(np.count_nonzero(self.steady_epochs))

    def step(self, observation: Observation) -> None:
        self.grow(observation.size)
        if self.oriented:  # should the frame fall free, it goes on from these axes
            self.view = np.eye(len(self.view))
        swarm, period, ranges = self.swarm, observation.period, observation.ranges
        inertia = observation.inertia.padded(self.size)
        if self.locked:
            self._choose_driven(inertia)
        drive = self._predict(inertia, period)

        usable = swarm.placed[ranges.first] & swarm.placed[ranges.second]
        residuals, accepted = np.full(len(usable), np.nan), np.zeros(len(usable), bool)
        if usable.any():
            ranges = ranges if usable.all() else ranges.select(usable)
            noise = (self.range_noise.factor, self.range_noise.coloured)
            correction = correct(swarm, ranges, self._accelerations, *noise, self._hold_delays)
            gauge.apply_correction(swarm, correction.step, drive)
            self._learn(ranges, correction, inertia, period)
            residuals[usable], accepted[usable] = correction.residuals, correction.accepted
        else:
            gauge.apply_correction(swarm, np.zeros_like(swarm.state), drive)
        if observation.index % REVIEW_EPOCHS == 0 or not self.exact_epochs:
            self._review(period)
        if self.locked and not self.oriented and self.exact_epochs:
            self._steady_view()

        self.exact_epochs += 1
        self.steady_epochs = (self.steady_epochs + 1) * (swarm.placed & inertia.present)
        state = swarm.state[:, swarm.layout.motion].copy()
        self.trail.append(Footprint(observation, state, swarm.placed.copy(), residuals, accepted))
        if len(self.trail) * period > max(TRAIL_SECONDS, 2 * period):
            self.trail.popleft()

    def fork(self) -> Track:
        return copy.deepcopy(self, {id(self.trail): deque(self.trail)})

    def grow(self, size: int) -> None:
        if size <= self.size:
            return
        self.swarm.grow(size)
        self.motion_noise.grow(size)
        self.trust.grow(size, trusted=not self.swarm.layout.own_headings)
        self.doubts, self.steady_epochs = pad(self.doubts, size), pad(self.steady_epochs, size)
        self.lever_variances = pad(self.lever_variances, size)
        self.acceleration_changes = pad(self.acceleration_changes, size)
        self._accelerations = pad(self._accelerations, size)

    def forget(self, robot: int) -> None:
        """Make an unplaced robot's slot ready for another."""
        self.swarm.undrive(np.array([robot]))
        self.swarm.renew_delay(robot, np.flatnonzero(self.swarm.placed))
        self.trust.renew(robot, trusted=not self.swarm.layout.own_headings)
        self.motion_noise.imu_levels[robot] = self.lever_variances[robot] = 0.0

    def unlearn_ranges(self) -> None:
        """A wrong shape bends the delays and the noise to suit itself."""
        self.range_noise, self._calibrated = RangeNoise(), False
        self.swarm.reset(np.arange(self.size), self.swarm.layout.delay, 0.0, delay_prior(self.size))

    def restart_motion(self, robots: Indices) -> None:
        """Forget the recent past of robots that were placed anew."""
        self.steady_epochs[robots], self.doubts[robots] = 0, 0.0
        self.motion_noise.restart(robots)

    def turn_trail(self, turn: Floats) -> None:
        """After a change of axes, keep the trail for its ranges, and its motion as a guide."""
        both = np.kron(np.eye(2), turn)
        self.trail = deque(each._replace(motion=each.motion @ both) for each in self.trail)
        self.view, self.exact_epochs = self.view @ turn, 0

    def unlock(self) -> None:
        """Go on by ranges alone, in the frame as it stands."""
        self.swarm.undrive(np.flatnonzero(self.swarm.driven))
        if self.swarm.placed.any():
            gauge.apply_correction(self.swarm, np.zeros_like(self.swarm.state))
        self.oriented = False
        self.trust.leave_frame()

    def imu_densities(self, inertia: Inertia) -> Floats:
        return inertia.densities[:, None] * np.exp(self.motion_noise.imu_levels)

    def _choose_driven(self, inertia: Inertia) -> None:
        # Whenever a robot loses its IMU, nothing will be known of how it tends to move.
        self.motion_noise.jerk_levels[self.swarm.driven] = START_JERK_LEVEL
        wanted = inertia.present & self.trust.trusted & self.swarm.placed
        if wanted.sum() < 2:
            self.unlock()
        else:
            self.trust.drive(self.swarm, wanted)

    def _predict(self, inertia: Inertia, period: float) -> gauge.Drive | None:
        swarm, layout = self.swarm, self.swarm.layout
        driven, densities = swarm.driven & swarm.placed, self.imu_densities(inertia)
        if not driven.all():
            shown = self._excitation.jerk_densities(inertia, period) * ~self.trust.disagrees
            jerks = np.maximum(np.exp(self.motion_noise.jerk_levels), shown)
            densities = np.where(driven[:, None], densities, jerks[:, None])
        before = swarm.velocities.copy()
        motion.predict(swarm, inertia, period, densities)
        accelerations = (swarm.velocities - before) / period
        changes = ((accelerations - self._accelerations) ** 2).sum(axis=1) / layout.dimension
        self.acceleration_changes += 0.3 * (changes - self.acceleration_changes)
        self._accelerations = accelerations
        if not driven.any():
            return None
        share = self._excitation.real_share(accelerations, densities, driven, period)
        noise = (1.0 - share) * accelerations * driven[:, None]
        unexcited = np.zeros_like(swarm.state)
        unexcited[:, layout.position] = noise * period**2 / 2
        unexcited[:, layout.velocity] = noise * period
        return gauge.Drive(unexcited, motion.rotations_of(swarm, inertia), share)

    def _learn(
        self, ranges: Ranges, correction: Correction, inertia: Inertia, period: float
    ) -> None:
        swarm, noise = self.swarm, self.motion_noise
        if ranges.levers is not None:
            for end, robots in enumerate((ranges.first, ranges.second)):
                self.lever_variances[robots] = (ranges.levers[:, end] ** 2).mean(axis=1)
        self.range_noise.learn(ranges, correction, self.size, period)
        offsets = noise.learn(ranges, correction, swarm.driven, self.range_noise, period)
        strayed = offsets.sum(axis=1) > 0
        if strayed.any():
            motion.loosen(swarm, offsets, inertia)
        if self.locked:
            driven, levels = swarm.driven & swarm.placed, noise.imu_levels[:, 0]
            frame = self.trust.judge(driven, strayed, levels, inertia.densities, period)
            self.oriented &= frame is FrameIs.SOUND
            if frame is FrameIs.WRONG:
                self.unlock()
                noise.imu_levels = np.minimum(noise.imu_levels, KEPT_IMU_LEVEL)
                self.steady_epochs[:] = 0

    def _review(self, period: float) -> None:
        """What need not be looked at in every epoch."""
        swarm, noise = self.swarm, self.range_noise
        swarm.covariance = 0.5 * (swarm.covariance + swarm.covariance.T)
        self.flat_axis = shape.flat_axis(swarm.positions[swarm.placed], noise.variance)
        self._hold_delays = delays.are_hidden(swarm, self.flat_axis is not None)
        if noise.coloured > 0.1 and not self._hold_delays:
            delays.fade(swarm, REVIEW_EPOCHS * period * noise.coloured)
        elif not (self._calibrated or self._hold_delays):
            self._calibrated = delays.settle_if_calibrated(swarm)
        if not self.locked:
            usual = np.median(self.motion_noise.jerk_levels[swarm.placed])
            motion.match_drag(swarm, math.exp(usual), period)
        elif (uncertainty := gauge.turn_std(swarm)) > UNLOCK_TURN_STD:
            self.unlock()
        else:
            self.oriented &= uncertainty < ORIENTED_TURN_STD

    def _steady_view(self) -> None:
        """Undo this epoch's turn, so that a frame which is called free neither spins nor jerks."""
        swarm, last = self.swarm, self.trail[-1]
        common = swarm.placed & pad(last.placed, self.size)
        if common.any():
            now = centre(swarm.positions[common])
            before = centre(pad(last.motion, self.size)[common, swarm.layout.position])
            turn = rigid.turn_reader(rigid.turn_directions(now)) @ (before - now).ravel()
            self.view = self.view @ rigid.rotation(turn)

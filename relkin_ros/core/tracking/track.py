"""One running hypothesis about the swarm: its filter, learnt noise and recent trail."""

from __future__ import annotations

import copy
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.geometry import centre
from relkin_ros.core.tracking import delays, gauge, rigid, shape
from relkin_ros.core.tracking.correction import correct
from relkin_ros.core.tracking.excitation import Excitation
from relkin_ros.core.tracking.filter import BIAS_STD, SwarmFilter
from relkin_ros.core.tracking.noise import START_JERK_LEVEL, MotionNoise, RangeNoise
from relkin_ros.core.tracking.observations import Inertia, Observation, pad

TRAIL_SECONDS = 15.0
REVIEW_EPOCHS = 5
USELESS_DENSITY = 0.01  # m²/s³: an IMU with errors this large adds nothing to the ranges
ORIENTED_TURN_STD = 0.18  # rad, up to which the axes are called the IMUs'
UNLOCK_TURN_STD = 0.6  # rad, up to which the IMUs still help with the shape
STRAY_MEMORY = 3.0  # s
MOST_STRAYS = 3.5  # within that memory
KEPT_IMU_LEVEL = 3.0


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
        self.oriented = False  # whether the axes are known to be the IMUs'
        self.view = np.eye(dimension)  # turns the filter's axes into the published ones
        self.steady_epochs = np.zeros(0, int)  # for which each was placed and had an IMU
        self.exact_epochs = 0  # at the trail's end that are in the filter's present frame
        self.flat_axis: Floats | None = None
        self._hold_delays, self._calibrated = True, False
        self._excitation = Excitation(dimension)
        self._strays = np.zeros(0)
        self._resting_biases: dict[int, tuple[Floats, Floats]] = {}

    @property
    def locked(self) -> bool:
        """Whether IMUs drive the filter."""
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
        self.steady_epochs = pad(self.steady_epochs, size)

    def restart_motion(self, robots: Indices) -> None:
        """Forget the recent past of robots that were placed anew."""
        self.steady_epochs[robots], self.doubts[robots] = 0, 0.0
        self.motion_noise.restart(robots)

    def turn_trail(self, turn: Floats) -> None:
        """After a change of axes, keep the trail for its ranges, and its motion as a rough guide."""
        both = np.kron(np.eye(2), turn)
        self.trail = deque(each._replace(motion=each.motion @ both) for each in self.trail)
        self.view, self.exact_epochs = self.view @ turn, 0

    def forget(self, robot: int) -> None:
        """Make an unplaced robot's slot ready for another."""
        self.swarm.undrive(np.array([robot]))
        self.swarm.renew_delay(robot, np.flatnonzero(self.swarm.placed))
        self.trusted[robot], self.disagrees[robot] = not self.swarm.layout.own_headings, False
        self.motion_noise.imu_levels[robot] = 0.0
        self._resting_biases.pop(robot, None)

    def imu_densities(self, inertia: Inertia) -> Floats:
        return inertia.densities[:, None] * np.exp(self.motion_noise.imu_levels)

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
            factor = self.range_noise.factor
            correction = correct(
                swarm,
                ranges,
                self.accelerations,
                factor,
                self.range_noise.coloured,
                self._hold_delays,
            )
            gauge.apply_correction(swarm, correction.step, unexcited)
            residuals[usable], accepted[usable] = correction.residuals, correction.accepted
            self.range_noise.learn(ranges, correction, len(swarm.state), period)
            offsets = self.motion_noise.learn(
                ranges, correction, swarm.driven, self.range_noise, period
            )
            if offsets.any():
                swarm.loosen(offsets, inertia)
            if self.locked:
                self._doubt_imus(offsets.sum(axis=1) > 0, inertia, period)
        else:
            gauge.apply_correction(swarm, np.zeros_like(swarm.state), unexcited)
        if observation.index % REVIEW_EPOCHS == 0 or not self.exact_epochs:
            self._review(period)
        if self.locked and not self.oriented and self.exact_epochs:
            self._steady_view()

        self.exact_epochs += 1
        self.steady_epochs = (self.steady_epochs + 1) * (swarm.placed & inertia.present)
        motion = swarm.state[:, swarm.layout.motion].copy()
        self.trail.append(Footprint(observation, motion, swarm.placed.copy(), residuals, accepted))
        if len(self.trail) * period > max(TRAIL_SECONDS, 2 * period):
            self.trail.popleft()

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
        if self.locked:
            uncertainty = gauge.turn_std(swarm)
            self.oriented &= uncertainty < ORIENTED_TURN_STD
            if uncertainty > UNLOCK_TURN_STD:
                self.unlock()
        else:
            swarm.match_drag(
                math.exp(np.median(self.motion_noise.jerk_levels[swarm.placed])), period
            )

    def unlock(self) -> None:
        """Go on by ranges alone, in the frame as it stands."""
        self._undrive(np.flatnonzero(self.swarm.driven))
        if self.swarm.placed.any():
            gauge.apply_correction(self.swarm, np.zeros_like(self.swarm.state), None)
        self.oriented = False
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
            shown = self._excitation.jerk_densities(inertia, inertia.densities, period)
            jerks = np.maximum(np.exp(self.motion_noise.jerk_levels), shown * ~self.disagrees)
            densities = np.where(driven[:, None], imu_densities, jerks[:, None])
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

    def _doubt_imus(self, strayed: Mask, inertia: Inertia, period: float) -> None:
        """Give up an IMU, or the frame, that keeps misleading the filter."""
        driven = self.swarm.driven & self.swarm.placed
        self._strays = self._strays * math.exp(-period / STRAY_MEMORY) + (driven & strayed)
        levels = self.motion_noise.imu_levels[:, 0] * driven
        useless = inertia.densities * np.exp(levels) > USELESS_DENSITY
        if not (strayed.any() or useless.any()):
            return
        usual = np.median(levels[driven])
        widespread = (self._strays[driven] > 0.5).sum() > max(driven.sum() / 2.5, 1)
        self.oriented &= not widespread
        if (widespread and self._strays[driven].sum() > MOST_STRAYS) or (
            usual > 5.5 and useless[driven].mean() > 0.5
        ):
            self.unlock()
            # A wrong frame inflates these, and they would then excuse the next wrong frame.
            self.motion_noise.imu_levels = np.minimum(self.motion_noise.imu_levels, KEPT_IMU_LEVEL)
            return
        failed = driven & ((self._strays > MOST_STRAYS) | (useless & (levels > usual + 3.5)))
        self.trusted &= ~failed
        self.disagrees |= failed

    def _steady_view(self) -> None:
        """Undo this epoch's turn, so that a frame which is called free neither spins nor jerks."""
        swarm, last = self.swarm, self.trail[-1]
        common = swarm.placed & pad(last.placed, len(swarm.placed))
        if common.any():
            now = centre(swarm.positions[common])
            before = centre(pad(last.motion, len(common))[common, swarm.layout.position])
            turn = rigid.turn_reader(rigid.turn_directions(now)) @ (before - now).ravel()
            self.view = self.view @ rigid.rotation(turn)

"""A range: the distance between two antennas when it was measured, plus a delay for each."""

from __future__ import annotations

import math

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, entire, ones, some, sums, times
from relkin_ros.core.filter.predict import Step
from relkin_ros.core.filter.state import (
    ACCELERATION,
    ATTITUDE,
    KINEMATICS,
    POSITION,
    VELOCITY,
    Block,
    Kind,
    State,
)
from relkin_ros.core.filter.update import FEW_COLUMNS, Measurement
from relkin_ros.core.math import rotations
from relkin_ros.core.models.model import Context, Model

# m at each end of a range. Most of it is common to one make of radio.
DELAY = Block("antenna delay", Kind.PLAIN, std=0.08, shared_std=0.2, size=1)
DELAY_MEMORY = 3.0  # s, if all of the ranges' error were persistent
DELAY_RATE = Block("drift of that delay", Kind.PLAIN, size=1)  # m/s, of a radio that fails
DRIFT_DENSITY, DRIFT_TIME = 1e-4, 20.0  # m²/s³ at the least; and s in which a rate may double
DRIFTING, ERRATIC = "drifts", "is erratic"  # a radio's faults
DRIFTING_REDUNDANCY = 6.0  # enough weight to follow the drift, and too little to bend the swarm
NEAR = 6.0  # standard deviations of a range


def predicted(antennas: Floats, delays: Floats) -> tuple[Floats, Floats]:
    """The ranges between (M, 2, D, ...) antennas with (M, 2, ...) delays, and their slopes."""
    separations = antennas[:, :1] - antennas[:, 1:]
    lengths = np.sqrt(np.einsum("med...,med...->m...", separations, separations)) + 1e-12
    directions = separations / lengths[:, None, None]
    return lengths + delays[:, 0] + delays[:, 1], np.concatenate([directions, -directions], axis=1)


def delays_fade(context: Context) -> bool:
    """Without robots' own sensors, errors that persist would pass for ever firmer delays."""
    return context.persistence > 0 and not some(context.aligned)


class Range(Model):
    """The learnt noise is a factor on the stated variances."""

    name = "radio"
    blocks = (POSITION, VELOCITY, DELAY)

    def users(self, context: Context) -> Mask:
        return context.placed

    def step(self, state: State, context: Context, users: Mask) -> Step | None:
        if not delays_fade(context):
            return None
        kept = math.exp(-context.observation.period * context.persistence / DELAY_MEMORY)
        if not some(users := users & ~Drift().users(context)):
            return None
        unit, common = ones(state.count, 1, 1), state[DELAY][users].mean()
        values = {DELAY: common + kept * (state[DELAY] - common)}
        return Step(users, values, (DELAY,), kept * unit, (1 - kept**2) * DELAY.std**2 * unit)

    def measure(self, state: State, context: Context, users: Mask) -> Measurement | None:
        ranges = context.observation.ranges.among(users)
        if not len(ranges.ends):
            return None
        ends, ages, axes = ranges.ends, ranges.ages[:, None, None], state.dimension
        positions, velocities, accelerations = (state[b].take(ends, axis=0) for b in KINEMATICS)
        velocities -= ages / 2 * accelerations
        antennas, delays = positions - ages * velocities, state[DELAY].take(ends)
        turning = some(context.aligned) and np.count_nonzero(ranges.levers) > 0
        if turning:
            levers = times(state[ATTITUDE][ends], ranges.levers) * context.aligned[ends, None]
            antennas += levers[:, :, :axes]
        delays -= ages[:, 0] * state[DELAY_RATE].take(ends)
        distances, slopes = predicted(antennas, delays)
        slopes = slopes[:, :, None]
        # With one age for all, the update has less than half the columns to work on.
        lags = -ages[:, None] if state.count * 3 * axes < FEW_COLUMNS else -ages.mean()
        by_velocity = lags * slopes
        jacobians = {
            POSITION: slopes,
            DELAY: ones(*ends.shape, 1, 1),
            DELAY_RATE: -ages[:, None].repeat(2, axis=1),
            VELOCITY: by_velocity,
            ACCELERATION: lags / 2 * by_velocity,
        }
        if turning:
            jacobians[ATTITUDE] = -slopes @ rotations.skew(levers)[:, :, :axes]
        residuals, radios = ranges.distances - distances, context.health[self.name]
        variances = ranges.variances * sums(radios.noise.take(ends)) / 2
        if context.lag_square:
            rates = np.einsum("med,med->m", slopes[:, :, 0], velocities)
            variances += context.lag_square * rates**2
        # Between robots that all but touch, the direction is too uncertain to linearise on.
        redundancy = 1 + (NEAR**2 * variances / ((distances - sums(delays)) ** 2 + 1e-12)) ** 2
        if share := context.persistence:  # then there is multipath, and that makes ranges long
            long = share / 2 * np.maximum(residuals, 0.0) ** 2 / variances
            redundancy *= (1 + 3 * share / (1 - share)) * (1 + long)
        if not entire(radios.sound):
            redundancy[(radios.faults == DRIFTING)[ends].any(axis=1)] *= DRIFTING_REDUNDANCY
        return Measurement(
            ends, residuals[:, None], jacobians, variances[:, None], redundancy[:, None], True
        )

    def counted(self, context: Context) -> Mask:
        return context.health[self.name].faults != ERRATIC


class Drift(Model):
    """The delay of a radio that is under suspicion. Its noise is 1 for those, and otherwise 0."""

    name = "drift"
    blocks = (DELAY, DELAY_RATE)
    start_noise = 0.0

    def users(self, context: Context) -> Mask:
        return context.health[self.name].noise > 0

    def step(self, state: State, context: Context, users: Mask) -> Step:
        dt, rates = context.observation.period, state[DELAY_RATE]
        densities = (DRIFT_DENSITY + rates**2 / DRIFT_TIME)[:, :, None]
        jacobian = np.broadcast_to([[1.0, dt], [0.0, 1.0]], (state.count, 2, 2))
        noise = densities * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        return Step(users, {DELAY: state[DELAY] + dt * rates}, self.blocks, jacobian, noise)

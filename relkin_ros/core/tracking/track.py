"""One running hypothesis about the swarm: its filter, what it has learnt, and its recent trail."""

from __future__ import annotations

import copy
import statistics
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask, entire, every, pad, some, squares, tally
from relkin_ros.core.filter import gauge
from relkin_ros.core.filter.predict import Step, predict
from relkin_ros.core.filter.state import (
    ACCELERATION,
    ATTITUDE,
    MOTION,
    POSITION,
    VELOCITY,
    Belief,
    Block,
)
from relkin_ros.core.filter.update import GATE, Correction, update
from relkin_ros.core.math.statistics import memory
from relkin_ros.core.models import (
    COASTING,
    COMPASS,
    DRIFT,
    HEIGHT,
    INERTIAL,
    MODELS,
    ODOMETRY,
    RANGE,
)
from relkin_ros.core.models.health import SourceHealth
from relkin_ros.core.models.inertial import ACCEL_BIAS, EXCITATION
from relkin_ros.core.models.model import SLOW_PERIOD, Context, Model, blocks_of, in_use, steps_of
from relkin_ros.core.models.observations import Heights, Observation, Ranges
from relkin_ros.core.models.odometry import leans_on_odometry
from relkin_ros.core.models.orientation import USUAL_TILT_STD
from relkin_ros.core.models.range import DELAY, ERRATIC, delays_fade
from relkin_ros.core.search.shape import flat_axis
from relkin_ros.core.tracking import remedies
from relkin_ros.core.tracking.absentees import Absentees
from relkin_ros.core.tracking.calibration import calibration
from relkin_ros.core.tracking.height_noise import HeightNoise
from relkin_ros.core.tracking.jumps import LinkWatch
from relkin_ros.core.tracking.noise import MotionNoise, RangeNoise
from relkin_ros.core.tracking.orientation_noise import OrientationNoise
from relkin_ros.core.tracking.radios import RadioWatch
from relkin_ros.core.tracking.range_calibration import RangeCalibration
from relkin_ros.core.tracking.trust import DISAGREES, Loss, Trust, judge_compasses

TRAIL_SECONDS = 32.0
ORIENTED_TURN_STD = 0.18  # rad, up to which the frame is called that of the robots' sensors
ORIENTED_YAW_STD, RESTING_TURN_STD = 0.3, 0.08
ALIGNED_TURN_STD = 0.6  # rad, up to which those still help with the shape; and of one heading
MOST_FEIGNED = 0.01  # m/s², beyond which it is the biases that would run wild
STRAINED = 3.0
STRAY_SECONDS = 0.5  # that a robot takes to stray before it is noticed


class TrailEpoch(NamedTuple):
    observation: Observation
    accepted: Ranges
    positions: Floats
    placed: Mask


def runs_after(runs: Indices, observation: Observation) -> Indices:
    """(N, 2): the epochs for which each robot has had an unbroken IMU, and odometry."""
    imu, odometry = observation.imu, observation.odometry
    continued = np.array([imu.continued, odometry.continued]).T
    present = np.array([imu.present, odometry.present]).T
    return (runs * pad(continued, len(runs)) + 1) * pad(present, len(runs))


class Track:
    """`placed` robots have a position. `aligned` ones have an attitude too, and follow their own
    sensors. The track is `oriented` while its frame can be steered by.
    """

    context: Context  # of the last epoch

    def __init__(self, dimension: int, shared_heading: bool) -> None:
        self.belief, self.shared_heading = Belief.empty(dimension), shared_heading
        self.placed: Mask = np.zeros(0, bool)
        self.aligned: Mask = np.zeros(0, bool)
        self.oriented = self.has_north = self.has_floor = self.calibrated = False
        self.loss = Loss.UNCERTAIN  # the last one
        self.health = {model.name: SourceHealth(model.start_noise) for model in MODELS}
        self.range_noise, self.motion_noise = RangeNoise(), MotionNoise(dimension)
        self.orientation_noise, self.trust = OrientationNoise(), Trust()
        self.height_noise, self.range_calibration = HeightNoise(), RangeCalibration()
        self.radios, self.links = RadioWatch(dimension), LinkWatch()
        self.absentees = Absentees()
        self.carriers: Indices = np.zeros(0, int)  # who truly has the radio with each robot's id
        self.trail: deque[TrailEpoch] = deque()
        self.steps: list[Step] = []  # of the last epoch
        self.residuals = np.zeros(0)  # of its ranges; NaN where a robot was not placed
        self.flat_axis: Floats | None = None
        # Epochs for which each robot has had an IMU, and odometry.
        self.runs = np.zeros((0, 2), int)
        self.inertial: Mask = np.zeros(0, bool)  # who would follow its IMU, and not its odometry
        self.doubts = np.zeros(0)  # m², from rival shapes that fit as well as ours
        self.unaided_noise = (1.0, 0.0)  # the ranges' factor and persistence, by ranges alone
        # Smoothed ranges scatter little, but average out no better. So a window takes them to be
        # as noisy as stated, until one has shown that a smaller factor holds over seconds. So does
        # the filter, once they are known to lag.
        self.least_factor = 1.0
        self.examined_noise = 1.0  # `own_noise` when a window last fitted
        self.shapes = 0  # how many were solved afresh
        self.aligned_epochs = 0  # of the robots' own sensors, that the filter rests on
        self.lever_variances = np.zeros(0)  # m², of an antenna's offset, on an unknown axis
        self.use(COASTING.blocks)

    @property
    def size(self) -> int:
        return len(self.placed)

    @property
    def steady_epochs(self) -> Indices:
        """For which each robot has been placed, and has had the sensor that would move it."""
        return np.where(self.inertial | (self.runs[:, 1] == 0), self.runs[:, 0], self.runs[:, 1])

    @property
    def strains_ranges(self) -> bool:
        """Whether the ranges fit much worse than they did without the robots' own sensors."""
        usual = max(self.unaided_noise[0], self.range_noise.least_factor)
        return self.range_noise.factor > STRAINED * usual

    @property
    def mislabelled(self) -> Mask:
        return self.carriers != np.arange(self.size)

    @property
    def own_noise(self) -> float:
        """The usual factor on the noise of the sensors that move the robots."""
        factors = self.health[INERTIAL.name].noise * self.health[ODOMETRY.name].noise
        return statistics.median(factors[self.aligned].tolist()) if some(self.aligned) else 1.0

    @property
    def _may_lag(self) -> bool:
        """Whether a window has hinted so, or the ranges scatter as little as smoothed ones."""
        return self.range_calibration.hints_lag or self.unaided_noise[0] < self.least_factor / 2

    def has_sensors(self, observation: Observation) -> Mask:
        """Whether each robot has one in use that could move it."""
        by_imu = observation.imu.present & self.health[INERTIAL.name].sound
        return by_imu | (observation.odometry.present & self.health[ODOMETRY.name].sound)

    def step(self, observation: Observation) -> None:
        self.grow(observation.size)
        self.trust.cross_check(observation, self.health)
        self._choose_aligned(observation)
        ranges = self.range_calibration.corrected(observation.ranges)
        self.context = context = Context(
            observation if ranges is observation.ranges else replace(observation, ranges=ranges),
            self.placed.copy(),
            self.aligned.copy(),
            self.health,
            self.has_north,
            self.has_floor,
            self.range_noise.persistence,
            self.flat_axis,
            self.range_calibration.lag_square * (some(self.aligned) and self._may_lag),
        )
        self.orientation_noise.learn(context)
        self.height_noise.learn(context)
        self.residuals = np.full(len(observation.ranges.ends), np.nan)
        if not some(self.placed):
            return
        models = in_use(MODELS, context)
        self.use(blocks_of(models))
        belief, corrections = self.belief, {}
        self.steps = steps_of(models, belief.state, context)
        predict(belief, self.steps)
        errors = np.zeros((self.size, belief.layout.size))
        held = None
        if self._delays_are_hidden():
            held = belief.rows(np.flatnonzero(~DRIFT.users(context)), (DELAY,))
        for model, users in models.items():
            if (measurement := model.measure(belief.state, context, users)) is not None:
                corrections[model] = done = update(
                    belief, errors, measurement.only_from(model.counted(context)), held
                )
                self.health[model.name].record(
                    measurement.robots,
                    done.residuals,
                    done.accepted,
                    memory(observation.period, 0.3),
                )
        gauge.correct(belief, self._gauge(models), errors, self.steps)
        self._learn(observation, corrections.get(RANGE))
        if observation.is_every(SLOW_PERIOD):
            self._review(models)

    def fork(self) -> Track:
        shared = (self.context.observation, self.steps)
        return copy.deepcopy(self, {id(self.trail): deque(self.trail)} | {id(s): s for s in shared})

    def grow(self, size: int) -> None:
        if size > self.size:
            self.belief.grow(size)
            self.motion_noise.grow(size)
            self.trust.grow(size)
            self.radios.grow(size)
            self.links.grow(size)
            self.carriers = np.append(self.carriers, np.arange(self.size, size))
            for record in self.health.values():
                record.grow(size)
            for name in ("placed", "aligned", "runs", "inertial", "doubts", "lever_variances"):
                setattr(self, name, pad(getattr(self, name), size))

    def use(self, blocks: tuple[Block, ...]) -> None:
        """Estimate these blocks, and the delays."""
        if self.belief.layout.slices.keys() != {*blocks, DELAY}:
            self.belief = self.belief.marginal((*blocks, DELAY))

    def place(self, robots: Indices, motion: Floats, covariance: Floats) -> None:
        """Give unplaced robots (2, n, D) positions and velocities, relative to any placed ones."""
        self.belief.state[POSITION][robots], self.belief.state[VELOCITY][robots] = motion
        self.belief.assign(robots, MOTION, covariance)
        self.belief.restart(robots, ACCELERATION)
        if self.placed.any():
            gauge.attach(self.belief, self.placed, robots)
        jerks = self.health[COASTING.name].noise
        jerks[robots] = np.maximum(jerks[robots], COASTING.start_noise)
        self.placed[robots], self.doubts[robots] = True, 0.0
        radios = self.health[RANGE.name]
        radios.tallies[robots], radios.faults[robots[radios.faults[robots] == ERRATIC]] = 0.0, ""
        self.motion_noise.restart(robots)
        self.links.restart(robots)

    def unplace(self, robots: Indices) -> None:
        self.placed[robots] = self.runs[robots] = False
        self.unalign(robots[self.aligned[robots]])
        for block in MOTION:
            self.belief.restart(robots, block)

    def align(self, robots: Indices, attitudes: Floats, stds: Floats) -> None:
        """Let placed robots follow their own sensors, from attitudes with these (n, 3) errors."""
        self.belief.state[ATTITUDE][robots] = attitudes
        self.belief.assign(robots, (ATTITUDE,), np.diag(stds.ravel() ** 2))
        self.aligned[robots] = True

    def unalign(self, robots: Indices) -> None:
        """Go on by ranges alone. One IMU is of no use without another."""
        if not len(robots):
            return
        self.aligned[robots] = False
        if self.aligned.sum() + (self.aligned & (self.runs[:, 1] > 0)).any() < 2:
            robots = np.union1d(robots, np.flatnonzero(self.aligned))
            self.aligned[:] = self.has_north = self.has_floor = False
            self.keep_frame(False, Loss.TOO_FEW)
        for block in (ATTITUDE, ACCELERATION):
            self.belief.restart(robots, block)
        self.health[COASTING.name].noise[robots] = COASTING.start_noise

    def keep_frame(self, holds: bool, otherwise: Loss) -> None:
        if self.oriented and not holds:
            self.oriented, self.loss = False, otherwise

    def forget(self, robot: int, epochs: int) -> None:
        """Make a robot's slot ready for another, whose place will rest on the last `epochs`."""
        if robot >= self.size:
            return
        robots = np.array([robot])
        self.unplace(robots)
        self.radios.forget(self.belief, self.context, robot)
        for learner in (self.trust, self.orientation_noise, self.height_noise, self.absentees):
            learner.forget(robot)
        for age in range(-min(epochs, len(self.trail)), 0):
            past = self.trail[age]
            self.trail[age] = past._replace(observation=past.observation.without(robot))
        self.carriers[self.carriers == robot], self.carriers[robot] = self.carriers[robot], robot
        for block in blocks_of(MODELS):
            self.belief.restart(robots, block, peers=np.flatnonzero(self.placed))
        for record in self.health.values():
            record.forget(robots)
        self.lever_variances[robot] = 0.0

    def _choose_aligned(self, observation: Observation) -> None:
        imu, odometry, heights = observation.imu, observation.odometry, observation.heights
        wheels = self.health[ODOMETRY.name]
        if some(gone := self.inertial & ~imu.present):  # and with it the odometry's accuser
            wheels.faults[gone & (wheels.faults == DISAGREES)] = ""
        inertial = imu.present & self.health[INERTIAL.name].sound
        switched, self.inertial = self.inertial != inertial, inertial
        unbroken = np.where(inertial, imu.continued, odometry.continued & wheels.sound)
        self.unalign((self.aligned & (switched | ~(self.placed & unbroken))).nonzero()[0])
        sound = self.placed & self.health[RANGE.name].sound
        self.runs = runs_after(self.runs, observation) * sound[:, None]
        if some(switched):  # the attitude means another thing, so no window may reach back
            self.runs[switched & odometry.present & (self.runs.max(axis=1) > 1)] = 0
        self._find_floor(heights)
        self.aligned_epochs += 1
        if not self.has_north or entire(self.aligned):
            return
        joining = inertial & self.placed & ~self.aligned & imu.oriented
        if some(joining := joining & self.health[COMPASS.name].sound):
            stds = np.full((joining.sum(), 3), 2 * USUAL_TILT_STD)
            self.align(np.flatnonzero(joining), imu.references[joining], stds)

    def _find_floor(self, heights: Heights) -> None:
        """Bring the floor to zero, if heights set in after the frame was found."""
        state, robots = self.belief.state, heights.fresh & self.aligned
        self.has_floor &= some(heights.present & self.placed)
        if self.oriented and state.dimension == 3 and some(robots) and not self.has_floor:
            state[POSITION][:, 2] += np.median((heights.values - state[POSITION][:, 2])[robots])
            shift = gauge.shift(self.belief, self.placed, POSITION).directions[:, 2]
            self.belief.covariance += np.outer(shift, shift)
            self.has_floor = True

    def _gauge(self, models: dict[Model, Mask]) -> gauge.Gauge:
        wheels = models[ODOMETRY] & self.health[ODOMETRY.name].sound if ODOMETRY in models else None
        return gauge.Gauge(self.placed, self.aligned, COMPASS in models, HEIGHT in models, wheels)

    def _delays_are_hidden(self) -> bool:
        """Whether a change of shape could pass for delays, so that learning them would run wild."""
        few = tally(self.placed) <= self.belief.state.dimension + 2
        return (few or self.flat_axis is not None) and not some(self.aligned)

    def _learn(self, observation: Observation, correction: Correction | None) -> None:
        ranges, belief = observation.ranges, self.belief
        used = every(self.placed.take(ranges.ends))
        accepted = np.zeros(len(used), bool)
        self.lever_variances.put(ranges.ends, squares(ranges.levers.reshape(-1, 3)) / 3)
        offsets: Floats = np.zeros(self.size)
        if correction is not None:
            self.residuals[used] = correction.residuals[:, 0]
            accepted[used] = correction.accepted[:, 0]
            self.range_noise.least_factor = self.least_factor * (self.range_calibration.lag > 0)
            among, scored = ranges.select(used), correction.scores()
            self.range_noise.learn(among, links := among.links(self.size), correction, self.context)
            if remedies.judge_radios(self, links, correction, scored):
                self.motion_noise.restart(np.arange(self.size))
            else:
                offsets = self.motion_noise.learn(scored, self.context, self.range_noise)
            belief = self.belief
        if some(strayed := offsets > 0):
            self.radios.note_strays(belief, self.context, offsets)
            surges = np.minimum(offsets / STRAY_SECONDS**2, ACCELERATION.std)
            belief.widen(POSITION, offsets**2)
            belief.widen(VELOCITY, (offsets / STRAY_SECONDS) ** 2)
            belief.widen(ACCELERATION, surges**2 * ~self.aligned)
            belief.widen(ACCEL_BIAS, surges**2 * self.aligned)
            pair = np.flatnonzero(self.mislabelled & self.radios.strayed(self.context))
            if len(pair) == 2:  # then their own sensors changed names too
                self.unalign(pair)
                self.runs[pair] = 0
                remedies.swap_ids(self, pair, all_along=True)
        if not some(self.aligned):
            self.unaided_noise = (self.range_noise.factor, self.range_noise.persistence)
        else:
            agree = self.trust.judge(self.context, strayed)
            self.keep_frame(agree, Loss.DISAGREEMENT)
            if self.trust.frame_is_wrong:
                self.runs[:] = 0
            if self.trust.frame_is_wrong or (self.strains_ranges and not self.oriented):
                remedies.give_up_frame(self)
        positions = belief.state[POSITION].copy()
        self.trail.append(
            TrailEpoch(observation, ranges.select(accepted), positions, self.context.placed)
        )
        if len(self.trail) > max(observation.epochs_in(TRAIL_SECONDS), 16):
            self.trail.popleft()

    def _judge_frame(self) -> None:
        """Give up the frame, or attitudes, that have grown too uncertain."""
        belief, aligned = self.belief, self.aligned
        densities = INERTIAL.accel_densities(self.context)
        rest = INERTIAL.noise_shares(belief.state[EXCITATION], densities)[aligned].mean()
        # At rest the estimated rate of turn is only noise, and its centripetal effect would teach
        # the filter the frame. A bias may pass for that, and even so the doubt is understated.
        feigned = GATE**0.5 * gauge.centripetal_doubts(belief, self.placed) * aligned
        belief.widen(ACCEL_BIAS, rest * np.minimum(feigned, MOST_FEIGNED) ** 2)
        limit = ORIENTED_TURN_STD
        if self.has_floor and not self.has_north:  # then only the attitudes feel a turn
            limit = ORIENTED_YAW_STD
        elif rest > 0.9 and not (aligned & leans_on_odometry(self.context)).any():
            limit = RESTING_TURN_STD
        # The doubt of a place that was just found says nothing of the frame.
        settled = self.absentees.without_newcomers(self.placed, self.context.observation)
        judged = aligned & settled
        turn_std = gauge.turn_std(belief, judged if judged.sum() > 2 else settled)
        self.keep_frame(turn_std < limit, Loss.UNCERTAIN)
        worst = np.maximum(belief.variances(ATTITUDE)[:, 2], turn_std**2)
        self.unalign(np.flatnonzero(aligned & (worst > ALIGNED_TURN_STD**2)))

    def _review(self, models: dict[Model, Mask]) -> None:
        """What need not be looked at in every epoch."""
        belief = self.belief
        belief.covariance = np.add(belief.covariance, belief.covariance.T, order="C")
        belief.covariance *= 0.5
        self.flat_axis = flat_axis(belief.state[POSITION][self.placed], self.range_noise.variance)
        unsettled = not (self.calibrated or delays_fade(self.context) or self._delays_are_hidden())
        known = self.radios.review(belief, self.context, self.range_noise)
        if unsettled and (measurement := calibration(belief, self.placed)) is not None:
            known, self.calibrated = [*known, measurement], True
        for measurement in known:
            errors = np.zeros((self.size, belief.layout.size))
            update(belief, errors, measurement)
            gauge.correct(belief, self._gauge(models), errors)
        if some(self.aligned):
            judge_compasses(belief.state, self.context)
            self._judge_frame()
        self.absentees.review(belief, self.context, self.oriented)

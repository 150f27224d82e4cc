"""Placing robots by ranges alone: a first shape, a check of the present one, and one more robot."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from relkin_ros.core.arrays import Floats, Mask, pad
from relkin_ros.core.filter import gauge
from relkin_ros.core.filter.state import POSITION, VELOCITY
from relkin_ros.core.math.least_squares import Fit, Work
from relkin_ros.core.models import HEIGHT, RANGE
from relkin_ros.core.models.observations import Observation, Ranges
from relkin_ros.core.models.range import DELAY
from relkin_ros.core.search import shape
from relkin_ros.core.search.place import Sightings, locate
from relkin_ros.core.tracking.noise import RangeNoise
from relkin_ros.core.tracking.radios import odd_delays
from relkin_ros.core.tracking.track import Track, TrailEpoch, runs_after

LEAST_SPEED_STD = 1.0  # m/s


class Snapshot:
    """A few epochs' ranges among `group`, as one distance for each pair."""

    def __init__(self, track: Track, recent: list[Observation], group: Mask) -> None:
        self.track, self._robots = track.fork(), np.flatnonzero(group)
        self._recent = recent
        period, self._seed = recent[0].period, recent[-1].index
        ranges = Ranges.joined([each.ranges for each in recent], period).among(group)
        ranges = track.range_calibration.corrected(ranges)
        odd = odd_delays(track.belief, track.context)[ranges.ends].sum(axis=1)
        ranges = replace(ranges, distances=np.abs(ranges.distances - odd))
        ends = (np.cumsum(group) - 1)[ranges.ends]
        keys = np.sort(ends) @ [len(group), 1]
        order = np.lexsort((ranges.ages, keys))
        intervals, changes = np.diff(ranges.ages[order]), np.abs(np.diff(ranges.distances[order]))
        again = (np.diff(keys[order]) == 0) & (intervals > period / 4)
        # A wrong shape inflates the noise, but not the part of it that changes from range to range.
        white = track.range_noise.factor * (1 - track.range_noise.persistence)
        std = np.sqrt(float(np.median(ranges.variances)) * white)
        self._speed = LEAST_SPEED_STD
        if again.any():
            self._speed = max(
                self._speed, 1.5 * float(np.median(changes[again] / intervals[again]))
            )
            std = max(std, float(np.median(changes[again])))
        self._travel = self._speed * len(recent) * period
        self._pairs = shape.Pairs.medians(len(self._robots), ends, ranges.distances, std)

    def start(self) -> Work[Track]:
        """A new track, which keeps what the old one has learnt."""
        dimension = self.track.belief.state.dimension
        return self._place((yield from shape.search(self._pairs, dimension, self._seed)))

    def audit(self) -> Work[Track | Floats]:
        """Solve the shape afresh. Gives a new track if ours is wrong, or each robot's doubt."""
        track, pairs = self.track, self._pairs
        ours = track.belief.state[POSITION][self._robots]
        polished = yield from shape.refine(pairs, ours, ours.shape[1])
        shapes = yield from shape.search(pairs, ours.shape[1], self._seed)
        shapes = sorted([polished, *shapes], key=lambda found: found.cost)
        points = polished.parameters[:, :-1]
        far = shape.squared_gaps(points, ours).max() > 4 * (6 * pairs.std + self._travel) ** 2
        if far or polished.cost > 1.2 * shapes[0].cost + shape.MARGIN:
            # A wrong shape bends the delays and the noise to suit itself.
            track.range_noise, track.health[RANGE.name].noise[:] = RangeNoise(), 1.0
            track.radios.acquit(track.belief, track.context, np.arange(track.size))
            track.belief.restart(np.arange(track.size), DELAY)
            track.calibrated = False
            return self._place(shapes)
        doubts = np.zeros(track.size)
        doubts[self._robots] = shape.doubts(points, shapes, pairs.std)
        return doubts

    def _place(self, shapes: list[Fit]) -> Track:
        track, points = self.track, shapes[0].parameters[:, :-1]
        count, dimension = points.shape
        information = shapes[0].information
        track.flat_axis = shape.flat_axis(points, self._pairs.std**2)
        if track.flat_axis is not None:
            # No slope shows heights across a flat swarm, but their squares bound them.
            across = np.append(track.flat_axis, 0.0)
            bound = 2 * self._pairs.std * np.median(self._pairs.distances)
            information = information + np.kron(np.eye(count), np.outer(across, across)) / bound
        spread = np.linalg.inv(information).reshape(2 * (count, dimension + 1))
        covariance = np.zeros(2 * (count, 2, dimension))
        covariance[:, 0, :, :, 0] = 2 * spread[:, :-1, :, :-1]
        blur = [(self._travel / 3) ** 2 + DELAY.shared_std**2, self._speed**2]
        own = np.diag(np.tile(np.repeat(blur, dimension), count))
        track.unplace(np.flatnonzero(track.placed))
        track.place(
            self._robots, np.array([points, 0 * points]), covariance.reshape(own.shape) + own
        )
        gauge.fix(track.belief, gauge.Gauge(track.placed, track.aligned))
        positions, runs = track.belief.state[POSITION].copy(), np.zeros_like(track.runs)
        track.trail.clear()
        track.shapes += 1
        for observation in self._recent:  # a search for the frame can use these ranges too
            runs = runs_after(runs, observation)
            ranges = observation.ranges.among(track.placed)
            track.trail.append(TrailEpoch(observation, ranges, positions, track.placed.copy()))
        track.runs = runs * track.placed[:, None]
        track.doubts[self._robots] = shape.doubts(points, shapes, self._pairs.std)
        return track


def least_peers(track: Track) -> int:
    """As few as the axes show a robot's side only by their own motion. A small swarm needs that."""
    dimension = track.belief.state.dimension
    return dimension + int(track.placed.sum() > 2 * dimension + 1)


def admit(track: Track, robot: int, epochs: int) -> bool:
    """Place `robot`, or move it if it is placed wrongly. False if nothing was changed."""
    state, trail = track.belief.state, list(track.trail)[-epochs:]
    places, ages, distances, peers = _seen_from(track, trail, robot, track.placed)
    # Heights stand in for one peer. Those above a table do not fit, and then the ranges must do.
    spare, heights = len(np.unique(peers)) - least_peers(track), _heights(track, trail, robot)
    aids = [heights] * (heights is not None and spare >= -1) + [None] * (spare >= 0)
    if not aids or len(ages) < 2 * state.dimension + 1:
        return False
    # Over the span it moves on a curve that a straight line only approximates.
    std = np.sqrt(track.range_noise.variance + DELAY.std**2 + (0.04 * ages.max() ** 2) ** 2)
    # A radio that was off may have been mended since.
    odd = float(odd_delays(track.belief, track.context)[robot])
    tries = (
        Sightings(places, ages, distances + each, std, aid) for aid in aids for each in {0.0, odd}
    )
    if (found := next(filter(None, map(locate, tries)), None)) is None:
        return False
    (motion, covariance), robots = found, np.array([robot])
    if track.placed[robot]:
        spread = np.sqrt(covariance.diagonal()[: state.dimension].sum())
        if np.linalg.norm(state[POSITION][robot] - motion[0]) < 3 * (std + spread):
            return False
        track.unplace(robots)
    track.place(robots, motion[:, None], 4 * covariance + std**2 * np.eye(len(covariance)))
    if odd:
        track.radios.suspect(track.belief, track.context, robot, odd, misled=True)
    return True


def readmit(track: Track, robot: int, epochs: range) -> bool:
    """Place and align an absentee, by as many of `epochs` as it has been back for."""
    dimension, trail = track.belief.state.dimension, list(track.trail)[-epochs[-1] :]
    recent, robots = [epoch.observation for epoch in trail], np.array([robot])
    course = track.absentees.course(robot, recent, track.context, dimension)
    if course is None or len(course.ages) <= epochs[0] or not track.health[RANGE.name].sound[robot]:
        return False
    trail = trail[1 - len(course.ages) :]
    places, ages, distances, peers = _seen_from(track, trail, robot, track.aligned)
    if len(np.unique(peers)) < 2 or len(ages) < 2 * dimension + 1:
        return False
    if (heights := _heights(track, trail, robot)) is not None:
        heights[:, 1] += course.since(heights[:, 0])[:, 2]
    doubts = track.belief.variances(POSITION)[peers.astype(int)].mean()  # some are just back too
    std = np.sqrt(track.range_noise.variance + DELAY.std**2 + doubts)
    # Moved along with it, the peers are seen from where it is now.
    sightings = Sightings(
        places + course.since(ages), ages, distances, std, heights, course.speed_std
    )
    if (found := locate(sightings)) is None:
        return False
    motion, covariance = found
    motion[1] += course.velocity
    track.unplace(robots)
    track.place(robots, motion[:, None], 4 * covariance + std**2 * np.eye(len(covariance)))
    track.align(robots, course.attitude[None], np.full((1, 3), course.turn_std))
    track.absentees.take_back(robot, recent[-1].index)
    return True


def _seen_from(
    track: Track, trail: list[TrailEpoch], robot: int, among: Mask
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each of its ranges to one of those: the peer's place, the age, the distance, the peer."""
    state = track.belief.state
    rows = [np.zeros((0, state.dimension + 3))]
    for epoch in trail:
        observation, ranges = epoch.observation, epoch.observation.ranges
        ranges = track.range_calibration.corrected(
            ranges.select((ranges.ends == robot).any(axis=1))
        )
        peers = ranges.ends.sum(axis=1) - robot
        places = epoch.positions[peers] - ranges.ages[:, None] * state[VELOCITY][peers]
        ages = ranges.ages + (trail[-1].observation.index - observation.index) * observation.period
        distances = ranges.distances - state[DELAY][peers, 0] - state[DELAY][robot, 0]
        known = pad(epoch.placed, track.size)[peers] & among[peers]
        rows.append(np.column_stack([places, ages, distances, peers])[known])
    *places, ages, distances, peers = np.vstack(rows).T
    return np.transpose(places), ages, distances, peers


def _heights(track: Track, trail: list[TrailEpoch], robot: int) -> Floats | None:
    """(K, 2): the ages and values of a robot's heights, if the track knows the floor."""
    if not (track.has_floor and track.health[HEIGHT.name].sound[robot]):
        return None
    rows = []
    for age, epoch in enumerate(reversed(trail)):
        heights = epoch.observation.heights
        if robot < len(heights.fresh) and heights.fresh[robot]:
            upright = -heights.beams[robot, 2] if heights.beams[robot].any() else 1.0
            since = age * epoch.observation.period + heights.ages[robot]
            rows.append((since, upright * heights.values[robot]))
    return np.array(rows) if len(rows) > 1 else None

"""Where the missions send their robots: legs from rest to rest, with pauses between them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import chain, repeat, takewhile
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats, Indices

GRID_SPACING, HOME_SCATTER = 4.0, 1.0  # m
REACH, VERTICAL_REACH, PATROL_REACH = 2.0, 1.5, 6.0  # m on each axis
TAKEOFF_START, TAKEOFF_DURATION, ALTITUDE = 3.0, 3.0, 2.5  # s, s, m
YAW_CHANCE, LARGEST_YAW = 0.65, 1.5  # for each leg that a drone flies; rad
ROAMING_END, PATROL_START, PARKED_BY = 30.0, 35.0, 40.0  # s
TURN_DURATION, ROVER_SPEED = 2.5, 0.5  # s, m/s
PEAK_TO_MEAN_SPEED = 1.875  # of a minimum-jerk leg


class Leg(NamedTuple):
    start: float
    duration: float
    goal: Floats  # x, y, z and yaw

    @property
    def end(self) -> float:
        return self.start + self.duration


# A robot's legs, from its home pose, its own generator and one that is the same for all robots.
Plan = Callable[[Floats, np.random.Generator, np.random.Generator], Iterator[Leg]]


class Routes:
    """Every robot's pose along its minimum-jerk legs, planned as far ahead as it is asked for."""

    def __init__(self, plan: Plan, count: int, rng: np.random.Generator) -> None:
        rows, columns = np.divmod(np.arange(count), math.ceil(math.sqrt(count)))
        homes = np.zeros((count, 4))
        homes[:, :2] = GRID_SPACING * np.column_stack([columns, rows])
        homes[:, :2] += rng.uniform(-HOME_SCATTER, HOME_SCATTER, (count, 2))
        homes[:, 3] = rng.uniform(-np.pi, np.pi, count)
        shared, *seeds = rng.integers(2**63, size=count + 1)
        self._plans = [
            chain(plan(home, np.random.default_rng(seed), np.random.default_rng(shared)), _NO_MORE)
            for home, seed in zip(homes, seeds, strict=True)
        ]
        self._legs = [[Leg(-1.0, 1.0, home)] for home in homes]
        self._plan_until(128.0)

    def at(self, robots: Indices, times: Floats) -> Floats:
        """The x, y, z and yaw of M robots, with their first two derivatives: (3, M, 4)."""
        if (latest := times.max(initial=0.0)) >= self._horizon:
            self._plan_until(2 * latest)
        keys = robots * 2 * self._horizon + times.clip(min=0.0)
        legs = np.searchsorted(self._keys, keys, side="right") - 1
        durations, moves = self._durations[legs, None], self._moves[legs]
        x = ((times - self._starts[legs])[:, None] / durations).clip(0.0, 1.0)
        return np.array(
            [
                self._origins[legs] + moves * (x**3 * (10 - 15 * x + 6 * x**2)),
                moves * (30 * x**2 * (1 - x) ** 2 / durations),
                moves * (60 * x * (1 - x) * (1 - 2 * x) / durations**2),
            ]
        )

    def _plan_until(self, horizon: float) -> None:
        """Lay all robots' legs out in one sorted table, so that one search finds them."""
        rows = []
        for robot, (legs, plan) in enumerate(zip(self._legs, self._plans, strict=True)):
            while legs[-1].start < horizon:
                legs.append(next(plan))
            for before, leg in zip([legs[0], *legs], legs[:-1], strict=False):
                rows.append([robot, leg.start, leg.duration, *before.goal, *leg.goal])
        table = np.array(rows)
        self._horizon = horizon
        self._starts, self._durations, self._origins = table[:, 1], table[:, 2], table[:, 3:7]
        self._keys = table[:, 0] * 2 * horizon + self._starts
        self._moves = table[:, 7:] - self._origins


_NO_MORE = repeat(Leg(math.inf, 1.0, np.zeros(4)))


def _flight(start: float, pose: Floats, goal: Floats) -> Leg:
    return Leg(start, 1.5 + math.dist(pose[:3], goal[:3]), goal)


def _roaming(home: Floats, rng: np.random.Generator, vertical_reach: float) -> Iterator[Leg]:
    above = home + np.array([0.0, 0.0, ALTITUDE, 0.0])
    leg = Leg(TAKEOFF_START, TAKEOFF_DURATION, above)
    while True:
        yield leg
        place = above[:3] + rng.uniform(-1, 1, 3) * [REACH, REACH, vertical_reach]
        turn = (rng.random() < YAW_CHANCE) * rng.uniform(-LARGEST_YAW, LARGEST_YAW)
        leg = _flight(leg.end + rng.uniform(0, 2), leg.goal, np.append(place, leg.goal[3] + turn))


def _roam(home: Floats, rng: np.random.Generator, _: np.random.Generator) -> Iterator[Leg]:
    return _roaming(home, rng, VERTICAL_REACH)


def _level(home: Floats, rng: np.random.Generator, _: np.random.Generator) -> Iterator[Leg]:
    return _roaming(home, rng, 0.0)


def _patrol(home: Floats, rng: np.random.Generator, shared: np.random.Generator) -> Iterator[Leg]:
    alone = list(
        takewhile(
            lambda leg: leg.start < ROAMING_END and leg.end <= PATROL_START,
            _level(home, rng, shared),
        )
    )
    yield from alone
    start, offset = PATROL_START, np.zeros(4)
    while True:
        goal = np.append(shared.uniform(-PATROL_REACH, PATROL_REACH, 2), [0.0, 0.0])
        leg = _flight(start, offset, goal)
        yield leg._replace(goal=alone[-1].goal + goal)
        start, offset = leg.end + shared.uniform(5, 15), goal


def _rovers(home: Floats, rng: np.random.Generator, _: np.random.Generator) -> Iterator[Leg]:
    start, pose = rng.uniform(3, 6), home
    while True:
        place = home[:3] + np.append(rng.uniform(-REACH, REACH, 2), 0.0)
        east, north, _up = place - pose[:3]
        yaw = pose[3] + math.remainder(math.atan2(north, east) - pose[3], math.tau)
        turn = Leg(start, TURN_DURATION, np.append(pose[:3], yaw))
        duration = 1.0 + PEAK_TO_MEAN_SPEED * math.hypot(east, north) / ROVER_SPEED
        drive = Leg(turn.end, duration, np.append(place, yaw))
        yield from (turn, drive)
        start, pose = drive.end + rng.uniform(0, 3), drive.goal


def _park(home: Floats, rng: np.random.Generator, shared: np.random.Generator) -> Iterator[Leg]:
    return takewhile(lambda leg: leg.end <= PARKED_BY, _rovers(home, rng, shared))


PLANS: dict[str, Plan] = {
    "roam": _roam,
    "level": _level,
    "patrol": _patrol,
    "rovers": _rovers,
    "rovers_park": _park,
}

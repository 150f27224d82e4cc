"""What every method does last: grade the robots, hold a free frame still, and count its jumps."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import (
    Floats,
    Indices,
    Mask,
    constant,
    every,
    identities,
    some,
    squares,
    sums,
    tally,
)
from relkin_ros.core.math.geometry import centre, nearest_orthogonal
from relkin_ros.pipeline.records import Frame, Kinematics, Links, Status
from relkin_ros.pipeline.settings import Settings

OK_STD = 0.3  # m, of a position, up to which a robot is `ok`
OK_SHARES = np.array([0.05, 0.25])  # of the swarm's radius and speed, where those allow more
JUMP = 1.5  # times that limit: an `ok` robot's unexplained move that counts as a jump
FEW = 0.25  # of a neighbourhood's `ok` robots, whose moves make them `degraded` and are no jump


class Solution(NamedTuple):
    """The placed robots, about the origin."""

    robots: tuple[str, ...]
    values: Floats  # (n, 3D): position, velocity and acceleration
    covariances: Floats  # (n, 3D, 3D)
    sound: Mask  # whether all is well, as far as the method can tell beyond the covariance
    frame: Frame = Frame.FREE
    start: int = 0  # changes when the method starts afresh from another shape


def ok_stds(values: Floats, speed_std: float) -> Floats:
    """The stds of position and velocity up to which a robot is `ok`, in a swarm of (n, 3D)."""
    spreads = sums(squares(centre(values).T).reshape(3, -1))[:2] / len(values)
    return np.maximum([OK_STD, speed_std], OK_SHARES * np.sqrt(spreads))


class Output:
    def __init__(self, settings: Settings, ok_speed_std: float) -> None:
        self._settings, self._ok_speed_std = settings, ok_speed_std
        self._served: set[str] = set()  # ever
        self._last: Solution | None = None  # as it went out, with `sound` for `ok`
        self._turn: Floats = np.eye(settings.dimension)
        self._jumps = 0

    def estimate(
        self, stamp: float, robots: tuple[str, ...], solution: Solution | None, links: Links | None
    ) -> Kinematics:
        """`robots` are all that the method remembers."""
        settings, placed = self._settings, {}
        if solution is not None:
            limits = ok_stds(solution.values, self._ok_speed_std)
            variances = solution.covariances.diagonal(0, 1, 2).reshape(-1, settings.dimension)
            sharp = every(sums(variances).reshape(-1, 3)[:, :2] <= limits**2)
            solution = self._steadied(solution._replace(sound=solution.sound & sharp))
            moved = self._moved(solution, JUMP * limits[0])
            if settings.neighbourhood and tally(moved) <= FEW * tally(solution.sound):
                solution.sound[moved] = False  # a new link at the edge corrects a robot, no more
            self._jumps += bool(self._served) and self._has_jumped(solution, moved)
            grades = (Status.OK if ok else Status.DEGRADED for ok in solution.sound.tolist())
            placed = dict(zip(solution.robots, grades, strict=True))
        self._last, self._served = solution, self._served.intersection(robots).union(placed)
        unplaced = {True: Status.LOST, False: Status.INITIALIZING}
        estimate = Kinematics.unknown(
            *(stamp, settings.method, settings.dimension, settings.origin, robots),
            tuple(placed.get(robot) or unplaced[robot in self._served] for robot in robots),
            Frame.FREE if solution is None else solution.frame,
            self._jumps,
            links,
        )
        if solution is not None:
            chosen = _shared(robots, solution.robots)[0]
            estimate.fill_motion(chosen, solution.values, solution.covariances)
        return estimate

    def _steadied(self, solution: Solution) -> Solution:
        """Lay a free frame on the last one, whatever axes the method has come to use."""
        axes = self._settings.dimension
        if solution.frame is Frame.IMU:
            self._turn = identities(1, axes)[0]
            return solution
        rows, old_rows = _shared(solution.robots, self._last.robots if self._last else ())
        if self._last and len(rows) > 1:
            match = centre(solution.values[rows, :axes]).T @ self._last.values[old_rows, :axes]
            # What the positions leave open, as across a line, stays as it was.
            self._turn = nearest_orthogonal(match + 1e-6 * np.abs(match).sum() * self._turn)
        turn = (identities(1, 3)[0, :, None, :, None] * self._turn[:, None]).reshape(3 * axes, -1)
        covariances = turn.T @ solution.covariances @ turn
        return solution._replace(values=solution.values @ turn, covariances=covariances)

    def _moved(self, solution: Solution, limit: float) -> Mask:
        """The robots that were `ok`, and have moved further than their velocities explain."""
        last, axes = self._last, self._settings.dimension
        moved = np.zeros(len(solution.robots), bool)
        if last is not None:
            rows, old_rows = _shared(solution.robots, last.robots)
            now, before = solution.values.take(rows, axis=0), last.values.take(old_rows, axis=0)
            travel = (now + before)[:, axes : 2 * axes] * (self._settings.period / 2)
            moves = squares((now - before)[:, :axes] - travel)
            moved[rows] = (moves > limit**2) & last.sound[old_rows]
        return moved & solution.sound

    def _has_jumped(self, solution: Solution, moved: Mask) -> bool:
        last, axes = self._last, self._settings.dimension
        if last is None or last.start != solution.start:
            return True
        if (last.frame, solution.frame) == (Frame.FREE, Frame.IMU):
            return True
        rows = _shared(solution.robots, last.robots)[0]
        same_robots = len(rows) == len(solution.robots) == len(last.robots)
        anchored = self._settings.origin and (len(rows) > axes or solution.frame is Frame.IMU)
        return not (same_robots or anchored) or some(moved & solution.sound)


@lru_cache(maxsize=16)
def _shared(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[Indices, Indices]:
    """The rows in each of the robots that are in both, in the second's order."""
    rows = {robot: row for row, robot in enumerate(first)}
    pairs = [(rows[robot], row) for row, robot in enumerate(second) if robot in rows]
    ours, theirs = constant(np.array(pairs, np.intp).reshape(-1, 2).T.copy())
    return ours, theirs

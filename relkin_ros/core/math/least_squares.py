"""Robust nonlinear least squares, a slice at a time.

Long work is a generator that yields the nominal cost of each piece: about milliseconds, but
reckoned from sizes and not from a clock, so that a recording always gives the same answer.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, sums
from relkin_ros.core.math import lapack

Result = TypeVar("Result")
Work = Generator[float, None, Result]
NormalEquations = Callable[[], tuple[Floats, Floats]]  # gives JᵀWJ and JᵀWr

CAUCHY_WIDTH = 9.0  # χ² at which a residual's weight halves


class Problem(Protocol):
    @property
    def effort(self) -> float:
        """Of one step."""

    def assess(self, parameters: Floats) -> tuple[float, NormalEquations]:
        """The cost, as χ²."""


class Fit(NamedTuple):
    parameters: Floats
    cost: float
    information: Floats
    gradient: Floats  # half of the cost's, downhill


def solve(
    problem: Problem, start: Floats | Fit, steps: int, tolerance: float = 0.1, rival: float = np.inf
) -> Work[Fit]:
    """Levenberg-Marquardt. It ends early where, at its present pace, it cannot reach `rival`."""
    if not isinstance(start, Fit):
        cost, equations = problem.assess(start)
        start = Fit(start, cost, *equations())
    (parameters, cost, information, gradient), damping = start, 1e-4
    for left in reversed(range(steps)):
        yield problem.effort
        damped = information.copy()
        damped.flat[:: len(damped) + 1] += damping * information.diagonal() + 1e-12
        moved = parameters + lapack.solve_positive(damped, gradient).reshape(parameters.shape)
        new_cost, equations = problem.assess(moved)
        gain = cost - new_cost
        if gain > 0:
            parameters, cost = moved, new_cost
            information, gradient = equations()
        if abs(gain) < tolerance or (gain > 0 and cost - left * gain > rival):
            break
        damping *= 0.1 if gain > 0 else 20.0
    return Fit(parameters, cost, information, gradient)


def finish(work: Work[Result]) -> Result:
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value


def robust_weights(squared_errors: Floats) -> Floats:
    return 1.0 / (1.0 + squared_errors / CAUCHY_WIDTH)


def robust_costs(squared_errors: Floats) -> Floats:
    """Cauchy's loss, scaled to equal χ² for small errors."""
    return CAUCHY_WIDTH * np.log1p(squared_errors / CAUCHY_WIDTH)


class SparseRows:
    """A Jacobian J whose row m has the entries `rows[m, e]` for robot `robots[m, e]` alone."""

    def __init__(self, robots: Indices, rows: Floats, count: int) -> None:
        width = rows.shape[2]
        self._size, self._rows = count * width, rows.reshape(len(rows), -1)
        self._columns = (robots[:, :, None] * width + np.arange(width)).reshape(self._rows.shape)
        cells = (self._columns * self._size)[:, :, None] + self._columns[:, None]
        self._cells = cells.reshape(len(rows), -1)
        self._products = np.einsum("mi,mj->mij", self._rows, self._rows).reshape(len(rows), -1)

    def times(self, vector: Floats) -> Floats:
        return sums(self._rows * vector.take(self._columns))

    def variances(self, covariance: Floats) -> Floats:
        """The diagonal of J · covariance · Jᵀ."""
        return np.einsum("mi,mi->m", self._products, covariance.take(self._cells))

    def normal(self, weights: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        """JᵀWJ and JᵀWr."""
        size, pulls = self._size, self._rows * (weights * residuals)[:, None]
        terms = self._products * weights[:, None]
        matrix = np.bincount(self._cells.ravel(), terms.ravel(), size**2).reshape(size, size)
        vector = np.bincount(self._columns.ravel(), pulls.ravel(), size)
        return np.asarray(matrix, float), np.asarray(vector, float)

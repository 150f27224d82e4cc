"""Polynomials in time whose coefficients are arrays."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import UnobservableError


class Fit(NamedTuple):
    coefficients: Floats  # of t^0, t^1, ...
    gains: Floats  # each coefficient's std, for white noise of std 1 on the samples
    noise: float  # the samples' white noise, as the residuals show it; 0 if there are none


def fit_polynomial(times: Floats, samples: Floats, degree: int) -> Fit:
    """Least squares for (K, ...) samples: the paper's (10), (24) and (28).

    Their Kronecker products only repeat one K x (degree + 1) problem for every entry.
    `times` should be of order 1, as a `Clock` makes them.
    """
    left, solver = _orthonormal_basis(times, degree)
    flat = samples.reshape(len(times), -1)
    projected = np.dot(left.T, flat)
    # Steps between residuals leave out what is smooth, which is misfit and not noise.
    steps = flat[1:] - flat[:-1]
    steps -= np.dot(left[1:] - left[:-1], projected)
    noise = math.sqrt(np.vdot(steps, steps) / max(1, 2 * (len(times) - degree - 1) * flat.shape[1]))
    coefficients = np.dot(solver, projected).reshape(degree + 1, *samples.shape[1:])
    return Fit(coefficients, np.hypot.reduce(solver, axis=1, initial=0.0), noise)


def _orthonormal_basis(times: Floats, degree: int) -> tuple[Floats, Floats]:
    """Columns that span the powers of `times`, and what turns their weights into coefficients."""
    if len(times) > degree == 0:  # the usual case for accelerometers
        weight = len(times) ** -0.5
        return np.full((len(times), 1), weight), np.array([[weight]])
    if len(times) > degree:
        design = np.vander(times, degree + 1, increasing=True)
        left, singular, right = np.linalg.svd(design, full_matrices=False)
        if singular[-1] > 1e-12 * singular[0]:
            return left, right.T / singular
    raise UnobservableError(f"too few samples: {degree + 1} clearly different times are needed")


@cache
def factorials(count: int) -> Floats:
    values = np.array([math.factorial(order) for order in range(count)], dtype=float)
    values.flags.writeable = False
    return values


def taylor_basis(times: Floats, terms: int) -> Floats:
    """The (K, terms) weights t^l / l! of the paper's (4a)."""
    return np.vander(times, terms, increasing=True) / factorials(terms)


def trajectory(derivatives: Floats, times: Floats) -> Floats:
    """The (K, N, D) points at `times`, from their (L + 1, N, D) derivatives at t = 0."""
    flat = taylor_basis(times, len(derivatives)) @ derivatives.reshape(len(derivatives), -1)
    return flat.reshape(len(times), *derivatives.shape[1:])


def advanced(derivatives: Floats, time: float) -> Floats:
    """The same trajectory's derivatives, `time` later."""
    if time == 0:
        return derivatives
    later = np.array([time])
    return np.concatenate([trajectory(derivatives[k:], later) for k in range(len(derivatives))])

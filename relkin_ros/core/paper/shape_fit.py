"""What a window of EDMs says of any swarm's shape and its change, with variances.

The closed forms give no covariance, and their errors depend on how well the motion fits their
model. This plain fit needs no such model, so it measures their errors and stands in for them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.math.geometry import classical_mds, squared_distances, without_spin
from relkin_ros.core.paper.closed_form import Clock, grammian_fit
from relkin_ros.core.paper.lyapunov import least_solution
from relkin_ros.core.paper.polynomial import Fit, factorials

UNSEEN_STD = 10.0  # m/s or m/s^2, for what too few epochs cannot show


class ShapeFit(NamedTuple):
    """Both are (3, N, D): position, velocity and acceleration, on the shape's principal axes."""

    values: Floats
    variances: Floats


def fit_shape(
    times: Floats, edms: Floats, dimension: int, noise_variance: float, extra_variances: Floats
) -> ShapeFit:
    """At t = 0, which must be the last of `times`.

    `extra_variances` are those of the (N, N) distances' errors that do not average out.
    """
    clock, degree = Clock(times), min(2, len(times) - 1)
    fit = grammian_fit(clock.times, edms, degree)
    position = classical_mds(fit.coefficients[0], dimension)
    diagonal = fit.coefficients[0].diagonal()
    squares = np.maximum(diagonal[:, None] + diagonal - 2 * fit.coefficients[0], 0.0)

    gains = np.pad(fit.gains * factorials(degree + 1), (0, 2 - degree))[:, None, None]
    of_distances = noise_variance * gains**2 + extra_variances * (gains / gains[0]) ** 2
    of_distances[0] = np.maximum(of_distances[0], _misfit_variance(squares, position))
    of_squares = of_distances * np.maximum(squares, edms[-1])
    leverage, spanned = _leverage(position, math.sqrt(of_squares[0].mean()))
    variances, values = of_squares @ leverage, _kinematics(spanned, fit)

    if len(times) > 3:
        # How far one more degree moves the fit shows what this one misses.
        richer = grammian_fit(clock.times, edms, 3)
        moved = _kinematics(spanned, richer) - values
        moved[0] = least_solution(spanned, richer.coefficients[0] - fit.coefficients[0])
        variances = np.maximum(variances, np.mean(moved**2, axis=1, keepdims=True))
    values[0] = position
    variances /= clock.powers(3) ** 2
    variances[degree + 1 :] = UNSEEN_STD**2
    return ShapeFit(clock.at_zero(values), variances)


def _misfit_variance(squares: Floats, position: Floats) -> float:
    """Distances that no shape fits reveal errors beyond the noise, such as antenna delays."""
    beyond = len(position) - position.shape[1]
    misfit = np.sqrt(squares) - np.sqrt(squared_distances(position))
    return float(np.sum(misfit**2)) / (beyond * (beyond - 1)) if beyond > 1 else 0.0


def _leverage(position: Floats, gram_std: float) -> tuple[Floats, Floats]:
    """What MDS makes of errors; and `position` without the axes that noise could have made.

    An error e in the distance d to a robot at x moves another by d e x / sum(x^2) on that axis.
    """
    thinnest = math.sqrt(len(position)) * gram_std + 1e-12
    spreads = (position**2).sum(axis=0)
    distinct = spreads > thinnest
    squares = np.where(distinct, position**2, thinnest / len(position))
    return squares / np.maximum(spreads, thinnest) ** 2, position * distinct


def _kinematics(position: Floats, fit: Fit) -> Floats:
    """From the B_1 and B_2 equations (7), with no rigid spin, which they cannot show."""
    values = np.array([position, 0 * position, 0 * position])
    if len(fit.coefficients) > 1:
        values[1] = without_spin(least_solution(position, fit.coefficients[1]), position)
    if len(fit.coefficients) > 2:
        bend = 2 * (fit.coefficients[2] - values[1] @ values[1].T)
        values[2] = without_spin(least_solution(position, bend), position)
    return values

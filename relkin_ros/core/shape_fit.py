"""What a window of EDMs says of any swarm's shape and its change, with variances.

The closed forms give no covariance, and their errors depend on how well the motion fits their
model. This plain fit needs no such model, so it measures their errors and stands in for them.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.closed_form import grammian_fit
from relkin_ros.core.geometry import classical_mds, squared_distances, without_spin
from relkin_ros.core.lyapunov import least_solution
from relkin_ros.core.polynomial import Fit, factorials

UNSEEN_STD = 10.0  # m/s or m/s^2, for what too few epochs cannot show


class ShapeFit(NamedTuple):
    """Both are (3, N, D): position, velocity and acceleration, on the shape's principal axes."""

    values: Floats
    variances: Floats


def fit_shape(
    times: Floats, edms: Floats, dimension: int, noise_variance: float, extra_variances: Floats
) -> ShapeFit:
    """At t = 0. `extra_variances` are the (N, N) distances' errors that do not average out."""
    count, degree = edms.shape[1], min(2, len(times) - 1)
    fit = grammian_fit(times, edms, degree)
    position = classical_mds(fit.coefficients[0], dimension)
    diagonal = fit.coefficients[0].diagonal()
    squares = np.maximum(diagonal[:, None] + diagonal - 2 * fit.coefficients[0], 0.0)

    # Distances that no shape fits reveal errors beyond the noise, such as antenna delays.
    misfit = np.sum((np.sqrt(squares) - np.sqrt(squared_distances(position))) ** 2) / 2
    spare = (count - dimension) * (count - dimension - 1) / 2 if count > dimension else 0
    variances = np.zeros(3)
    variances[: degree + 1] = noise_variance * (fit.gains * factorials(degree + 1)) ** 2
    variances[0] = max(variances[0], misfit / spare if spare else 0.0)
    squares = np.maximum(squares, edms[-1])

    # An error e in a distance d moves a robot by d e x / sum(x^2) along an axis, where x is the
    # other robot's coordinate. An axis that noise alone could have made is no thinner than that.
    thinnest = math.sqrt(count * squares.mean() * variances[0]) + 1e-12
    spreads = (position**2).sum(axis=0)
    distinct = spreads > thinnest
    leverage = (
        np.where(distinct, position**2, thinnest / count) / np.maximum(spreads, thinnest) ** 2
    )
    dilution = squares @ leverage + 1e-12
    stated = variances[:, None, None] * dilution
    stated[0] += (squares * extra_variances) @ leverage
    stated[1] += (
        (squares * extra_variances) @ leverage * (fit.gains[min(1, degree)] / fit.gains[0]) ** 2
    )
    stated[degree + 1 :] = UNSEEN_STD**2

    values = _kinematics(position * distinct, fit)
    if len(times) > 3:
        # How far one more degree moves the fit shows what this one misses.
        richer = grammian_fit(times, edms, 3)
        moved = _kinematics(position * distinct, richer) - values
        moved[0] = least_solution(position * distinct, richer.coefficients[0] - fit.coefficients[0])
        stated = np.maximum(stated, np.mean(moved**2, axis=1, keepdims=True))
    else:
        stated[1] += (UNSEEN_STD * (times[-1] - times[0]) / 4) ** 2
    values[0] = position
    return ShapeFit(values, stated)


def _kinematics(position: Floats, fit: Fit) -> Floats:
    """From the B_1 and B_2 equations (7), with no rigid spin, which they cannot show."""
    values = np.array([position, 0 * position, 0 * position])
    if len(fit.coefficients) > 1:
        values[1] = without_spin(least_solution(position, fit.coefficients[1]), position)
    if len(fit.coefficients) > 2:
        bend = 2 * (fit.coefficients[2] - values[1] @ values[1].T)
        values[2] = without_spin(least_solution(position, bend), position)
    return values

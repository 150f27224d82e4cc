"""Do the ranges confirm what the IMUs say?

A bias can mimic any steady acceleration, so the evidence lies in the changes: the cubic and
higher terms of each robot's path. Free those terms, and see how much better the fit would be.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.tracking.window import Fit, Window, WindowData

TELLING = 7.0
TOLERATED_SHARE = 0.03  # of the signal: real IMUs have errors of scale and attitude


@dataclass(frozen=True)
class Agreement:
    """Sums of χ², for the window and for each robot."""

    misfit: float  # beyond what noise explains on average
    signal: float  # the misfit there would be if the IMUs had reported no change
    noise: float  # the standard deviation of the misfit, if all is well
    robot_misfits: Floats
    robot_signals: Floats
    robot_noise: float
    residuals_fit: bool  # whether they are no larger than the ranges' noise

    @property
    def holds(self) -> bool:
        small = self.misfit < 3 * self.noise + min(TOLERATED_SHARE * self.signal, 3 * self.noise)
        return small and self.residuals_fit and not self.suspects.any()

    @property
    def telling(self) -> bool:
        """Whether the motion was lively enough that wrong IMUs would have shown."""
        return self.signal > TELLING * self.noise

    @property
    def suspects(self) -> Mask:
        return self.robot_misfits > 5 * self.robot_noise + 3 * TOLERATED_SHARE * self.robot_signals


def bends(data: WindowData, paths: Floats) -> Floats:
    """(n, D, orders): the cubic and higher Legendre coefficients of (W, n, D) paths."""
    polynomials = _polynomials(data, data.times)
    coefficients = np.linalg.lstsq(polynomials, paths.reshape(len(paths), -1), rcond=None)[0]
    return np.asarray(coefficients[3:].T, float).reshape(*paths.shape[1:], -1)


def residuals_fit(window: Window, fit: Fit) -> bool:
    count = len(window.data.epochs)
    return bool(fit.cost < (1.25 + 4 * np.sqrt(2 / count)) * count)


def assess(window: Window, fit: Fit) -> Agreement:
    data, ranges = window.data, window.data.ranges
    count = window.shape[0]
    errors, directions = window.errors(fit.parameters)
    weights = window.weights(errors)
    jacobian = window.weighted_jacobian(errors, directions)
    rows = directions[:, :, None] * _polynomials(data, window.range_times)[:, None, 3:]
    rows = rows.reshape(len(rows), -1) * (weights / np.sqrt(ranges.variances))[:, None]
    extra = np.zeros((len(rows), count, rows.shape[1]))
    extra[np.arange(len(rows)), ranges.first] = rows
    extra[np.arange(len(rows)), ranges.second] = -rows
    freed = extra.reshape(len(rows), -1)

    # The score test, with the fitted parameters marginalised out.
    coupling = jacobian.T @ freed
    information = freed.T @ freed
    mimicry = np.linalg.solve(window.information(jacobian), coupling)
    information -= coupling.T @ mimicry
    score = freed.T @ (errors * weights)
    score -= mimicry.T @ window.gradient(fit.parameters, jacobian, errors)
    span = len(data.times) * data.period
    wander = np.repeat(
        data.densities.ravel() * span**3 / 1500, rows.shape[1] // directions.shape[1]
    )
    expected = information + (information * wander) @ information
    signal = information @ bends(data, window.paths(fit.parameters)).ravel()

    def statistics(part: slice) -> tuple[float, float, int]:
        values, vectors = np.linalg.eigh(expected[part, part])
        seen = values > max(1e-3 * np.median(expected.diagonal()), 1e-12)
        whiten = vectors[:, seen].T / np.sqrt(values[seen, None])
        misfit, strength = (float(((whiten @ side[part]) ** 2).sum()) for side in (score, signal))
        return misfit - seen.sum(), strength, int(seen.sum())

    misfit, strength, freedom = statistics(slice(None))
    width = rows.shape[1]
    each = np.array([statistics(slice(i * width, (i + 1) * width)) for i in range(count)])
    noise, robot_noise = np.sqrt(2.0 * freedom + 2), np.sqrt(2.0 * width + 2)
    return Agreement(
        misfit, strength, noise, each[:, 0], each[:, 1], robot_noise, residuals_fit(window, fit)
    )


def _polynomials(data: WindowData, times: Floats) -> Floats:
    start, end = data.times[0] - data.period, data.times[-1]
    degree = min(4 + int((end - start) / 4), 7)
    return legvander(2 * (times - start) / (end - start) - 1, degree)

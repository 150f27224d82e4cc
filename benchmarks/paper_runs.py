"""Monte-Carlo runs of the paper's scenario, scored as the paper scores them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from relkin_ros.core import RelativeMotion, algorithm1, algorithm2, cramer_rao, maximum_likelihood
from relkin_ros.core.arrays import Floats
from relkin_ros.core.math.geometry import (
    centre,
    grammian,
    nearest_orthogonal,
    orthogonal_fit,
    squared_distances,
)
from relkin_ros.core.paper.closed_form import Clock, accelerometer_fit, grammian_fit
from relkin_ros.core.paper.polynomial import fit_polynomial, trajectory
from relkin_ros.simulation.motion import PAPER_KINEMATICS
from relkin_ros.simulation.scenarios import SCENARIOS

TRUTH = centre(PAPER_KINEMATICS)
RANGE_STD, ACCEL_STD = SCENARIOS["paper"].range_std, SCENARIOS["paper"].accel_std
PLOT_TIMES = np.linspace(-5.0, 5.0, 41)
ALGORITHM1, ALGORITHM2, LIKELIHOOD = "Algorithm 1", "Algorithm 2", "maximum likelihood"


class Measurements(NamedTuple):
    times: Floats
    edms: Floats
    accelerations: Floats


class Rmse(NamedTuple):
    coefficients: Floats  # B0, B1 and B2
    kinematics: Floats  # position, velocity and acceleration at t = 0; NaN for the baselines
    positions: Floats  # at PLOT_TIMES; likewise


def sample_times(samples: int) -> Floats:
    return np.linspace(-5.0, 5.0, samples)


def draw(samples: int, rng: np.random.Generator, truth: Floats = PAPER_KINEMATICS) -> Measurements:
    """One run's measurements, with the accelerometers in a random frame."""
    times, (_, count, dimension) = sample_times(samples), truth.shape
    noise = np.triu(RANGE_STD * rng.standard_normal((samples, count, count)), 1)
    distances = np.sqrt(squared_distances(trajectory(truth, times))) + noise + noise.swapaxes(1, 2)
    frame = nearest_orthogonal(rng.standard_normal((dimension, dimension)), handedness=1)
    accelerations = truth[2] @ frame + ACCEL_STD * rng.standard_normal((samples, count, dimension))
    return Measurements(times, distances**2, accelerations)


def _coefficients_of(derivatives: Floats) -> Floats:
    """B0, B1 and B2 by the paper's (7)."""
    position, velocity, acceleration = derivatives
    first, second = position @ velocity.T, position @ acceleration.T / 2
    return np.array(
        [position @ position.T, first + first.T, velocity @ velocity.T + second + second.T]
    )


Estimate = tuple[Floats, RelativeMotion | None]


def _algorithm1(data: Measurements) -> Estimate:
    return grammian_fit(data.times, data.edms, 4).coefficients[:3], algorithm1(*data[:2], 2)


def _algorithm2(data: Measurements) -> Estimate:
    clock = Clock(data.times)
    _, fit = accelerometer_fit(clock, data.edms, data.accelerations, order=2)
    return fit.coefficients[:3] / clock.powers(3), algorithm2(*data)


def _likelihood(data: Measurements) -> Estimate:
    motion = maximum_likelihood(*data, RANGE_STD, ACCEL_STD)
    return _coefficients_of(motion.derivatives), motion


def _baseline(degree: int) -> Callable[[Measurements], Estimate]:
    """A polynomial through each pair's distance, squared term by term and double centred."""

    def estimate(data: Measurements) -> Estimate:
        level, slope, bend = fit_polynomial(data.times, np.sqrt(data.edms), degree).coefficients[:3]
        return grammian(np.array([level**2, 2 * level * slope, 2 * level * bend + slope**2])), None

    return estimate


ESTIMATORS: dict[str, Callable[[Measurements], Estimate]] = {
    **{f"distance polynomial, degree {degree}": _baseline(degree) for degree in (2, 3, 4)},
    ALGORITHM1: _algorithm1,
    ALGORITHM2: _algorithm2,
    LIKELIHOOD: _likelihood,
}


def monte_carlo(samples: int, runs: int, seed: int, names: Iterable[str]) -> dict[str, Rmse]:
    """The paper's RMSE, which divides by the number of elements outside the root."""
    rng, names = np.random.default_rng([seed, samples]), list(names)
    true_coefficients, lower = _coefficients_of(TRUTH), np.tri(TRUTH.shape[1], dtype=bool)
    squares = defaultdict(list)
    for _ in range(runs):
        data = draw(samples, rng)
        for name in names:
            coefficients, motion = ESTIMATORS[name](data)
            errors = np.full(TRUTH.shape, np.nan)
            if motion:
                errors = motion.derivatives @ orthogonal_fit(motion.position, TRUTH[0]) - TRUTH
            parts = (
                (coefficients - true_coefficients)[:, lower],
                errors,
                trajectory(errors, PLOT_TIMES),
            )
            squares[name].append(
                [np.mean(part.reshape(len(part), -1) ** 2, axis=1) / part[0].size for part in parts]
            )
    return {
        name: Rmse._make(np.sqrt(np.mean(part, axis=0)) for part in zip(*rows, strict=True))
        for name, rows in squares.items()
    }


def bounds(samples: int, with_accelerometers: bool) -> Floats:
    """The Cramer-Rao bounds on `Rmse.kinematics`."""
    position, velocity, acceleration = TRUTH
    accel_std = ACCEL_STD if with_accelerometers else None
    bound = cramer_rao(
        sample_times(samples), position, velocity, acceleration, RANGE_STD, accel_std
    )
    return np.sqrt([np.trace(covariance) for covariance in bound]) / position.size

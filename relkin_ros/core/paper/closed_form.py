"""Algorithms 1 and 2 of Mishra and Rajan, "Relative Kinematics Estimation Using Accelerometer
Measurements" (arXiv 2112.07307). Numbers in brackets are that paper's equations.

The paper keeps robots in columns. Here they are in rows, so its Y'Y reads Y Y'.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import InputError, UnobservableError
from relkin_ros.core.math.geometry import centre, classical_mds, grammian
from relkin_ros.core.paper import lyapunov
from relkin_ros.core.paper.checks import checked, checked_dimension, checked_edms
from relkin_ros.core.paper.polynomial import (
    Fit,
    advanced,
    factorials,
    fit_polynomial,
    trajectory,
)

LEAST_ROBOTS = {2: 6, 3: 9}  # for each dimension; with fewer, (17) has more unknowns than equations
ROUND_OFF = 1e-12  # relative to a Grammian's largest eigenvalue


@dataclass(frozen=True)
class RelativeMotion:
    """A swarm at t = 0: centred, and all in one frame."""

    derivatives: Floats  # (L + 1, N, D): the paper's Y_0 to Y_L
    rotation: Floats  # (D, D), orthogonal: H2 from Algorithm 1, and otherwise Q

    @property
    def position(self) -> Floats:
        return self.derivatives[0]

    @property
    def velocity(self) -> Floats:
        return self.derivatives[1]

    @property
    def acceleration(self) -> Floats:
        return self.derivatives[2]

    def positions_at(self, times: ArrayLike) -> Floats:
        """The (K, N, D) positions that the motion implies: (4a)."""
        return trajectory(self.derivatives, checked("times", times, "K", {}))


def algorithm1(times: ArrayLike, edms: ArrayLike, dimension: int) -> RelativeMotion:
    """Constant-acceleration kinematics from (K, N, N) squared distances at (K,) times.

    The frame is that of the positions' MDS: its orientation and handedness are arbitrary. H2
    turns the accelerations' own MDS into it. Raises InputError or UnobservableError.
    """
    sizes = {"D": checked_dimension(dimension)}
    clock = Clock(checked("times", times, "K", sizes))
    edms = checked_edms(edms, sizes)
    _require_robots(sizes)
    fit = grammian_fit(clock.times, edms, 4)  # (6) has twice the trajectory's degree
    position = _position(fit, sizes["D"])
    acceleration = classical_mds(4 * fit.coefficients[4], sizes["D"])  # (11b)
    if np.sum(acceleration[:, -1] ** 2) <= ROUND_OFF * fit.gains[4] * np.sum(position[:, 0] ** 2):
        raise _alike_accelerations()
    solutions = lyapunov.solve(position, acceleration[None], fit.coefficients[:4], fit.gains[:4])
    velocity, turn, _ = next(solutions)  # (13)
    derivatives = np.array([position, velocity, acceleration @ turn])
    return RelativeMotion(clock.at_zero(derivatives), turn.T)


def algorithm2(
    times: ArrayLike, edms: ArrayLike, accelerations: ArrayLike, order: int = 2
) -> RelativeMotion:
    """Kinematics from squared distances and (K, N, D) accelerations in one common frame.

    `order` is the trajectories' degree L: 2 for constant acceleration, 3 for constant jerk, and
    so on. The result is in the accelerometers' frame, into which Q turns the positions' MDS.
    Raises InputError or UnobservableError.
    """
    return next(mirror_images(*checked_measurements(times, edms, accelerations), order))


def checked_measurements(
    times: ArrayLike, edms: ArrayLike, accelerations: ArrayLike
) -> tuple[Floats, Floats, Floats]:
    sizes: dict[str, int] = {}
    times, edms = checked("times", times, "K", sizes), checked_edms(edms, sizes)
    accelerations = checked("accelerations", accelerations, "KND", sizes)
    checked_dimension(sizes["D"])
    _require_robots(sizes)
    return times, edms, accelerations


def mirror_images(
    times: Floats, edms: Floats, accelerations: Floats, order: int
) -> Iterator[RelativeMotion]:
    """Algorithm 2 for both handednesses of Q, the likelier first."""
    if not isinstance(order, Integral) or order < 2:
        raise InputError(f"order must be a whole number from 2 up, not {order!r}")
    clock = Clock(times)
    measured, fit = accelerometer_fit(clock, edms, accelerations, order)
    position = _position(fit, accelerations.shape[2])
    _require_varied(measured, np.abs(accelerations[0]).max() * clock.unit**2)
    own = measured.coefficients * factorials(order - 1)[:, None, None]  # Y_2 to Y_L
    for velocity, turn, _ in lyapunov.solve(position, own, fit.coefficients, fit.gains):  # (29)
        derivatives = np.array([position @ turn.T, velocity @ turn.T, *own])
        yield RelativeMotion(clock.at_zero(derivatives), turn)


class Clock:
    """Time shifted and scaled into [-1, 1], with its zero at the sampled instant nearest t = 0.

    A Grammian's polynomial extrapolates far worse than the kinematics found from it do.
    """

    def __init__(self, times: Floats) -> None:
        if not len(times):
            raise UnobservableError("too few samples: there are none")
        first, last = float(times.min()), float(times.max())
        self.origin = min(max(0.0, first), last)
        self.unit = max(last - self.origin, self.origin - first) or 1.0
        self.times = (times - self.origin) / self.unit

    def powers(self, count: int) -> Floats:
        """What turns derivatives by seconds into derivatives by this clock."""
        return (self.unit ** np.arange(count, dtype=np.float64))[:, None, None]

    def at_zero(self, derivatives: Floats) -> Floats:
        """From derivatives by this clock at its zero, to derivatives by seconds at t = 0."""
        return advanced(derivatives / self.powers(len(derivatives)), -self.origin)


def grammian_fit(times: Floats, edms: Floats, degree: int) -> Fit:
    """The coefficients B_l, by (10). Double centring (5) is linear, so it can come last."""
    coefficients, gains, noise = fit_polynomial(times, edms, degree)
    return Fit(grammian((coefficients + coefficients.swapaxes(1, 2)) / 2), gains, noise / 2)


def accelerometer_fit(
    clock: Clock, edms: Floats, accelerations: Floats, order: int
) -> tuple[Fit, Fit]:
    """The accelerations' coefficients by (24), and those of (25) by (28), in the clock's time."""
    # Accelerometers sense the whole swarm's acceleration too, which ranges do not.
    measured = fit_polynomial(clock.times, centre(accelerations) * clock.unit**2, order - 2)

    # (25) takes out of the Grammian all that the accelerometers explain, Y_2 Y_2' t^4 / 4 for
    # L = 2. What is left has degree L + 1. Adding 2 G to an EDM takes G from its Grammian.
    own = measured.coefficients
    weights = np.array([clock.times**n / (n * (n - 1)) for n in range(2, order + 1)])
    products = (2 * own[:, None]) @ own.swapaxes(1, 2)
    explained = np.dot(
        (weights[:, None] * weights).reshape(-1, len(edms)).T, products.reshape(len(own) ** 2, -1)
    )
    return measured, grammian_fit(clock.times, edms + explained.reshape(edms.shape), order + 1)


def _require_varied(measured: Fit, largest: float) -> None:
    """The robots' accelerations must differ along every axis, by more than noise or round-off."""
    coefficients, gains, noise = measured
    scaled = (coefficients / gains[:, None, None]).reshape(-1, coefficients.shape[2])
    weakest = np.linalg.svd(scaled, compute_uv=False)[-1]
    if weakest <= max(noise * (math.sqrt(len(scaled)) + 2), 1e-10 * largest / gains[0]):
        raise _alike_accelerations()


def _require_robots(sizes: dict[str, int]) -> None:
    least = LEAST_ROBOTS[sizes["D"]]
    if sizes["N"] < least:
        raise UnobservableError(
            f"too few robots: the closed form needs {least} in {sizes['D']}-D, not {sizes['N']}"
        )


def _position(fit: Fit, dimension: int) -> Floats:
    position = classical_mds(fit.coefficients[0], dimension)  # (11a)
    spreads = (position**2).sum(axis=0)
    # Noise alone gives B_0 eigenvalues up to about 2 sqrt(N) times its entries' std.
    from_noise = 3 * math.sqrt(len(position)) * fit.noise * fit.gains[0]
    if spreads[-1] <= max(from_noise, ROUND_OFF * spreads[0]):
        flat = "a line" if dimension == 2 else "a plane"
        raise UnobservableError(
            f"degenerate shape: as far as ranges tell, the robots lie on {flat}"
        )
    return position


def _alike_accelerations() -> UnobservableError:
    return UnobservableError("degenerate motion: along some axis, all the robots accelerate alike")

"""The likelihood of the paper's raw measurements: its maximum, and its Cramer-Rao bounds.

The unknowns are the (3, N, D) positions, velocities and accelerations, in the accelerometers'
frame, so Q needs no parameters of its own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import UnobservableError
from relkin_ros.core.math.geometry import (
    centre,
    orthogonal_fit,
)
from relkin_ros.core.math.rotations import GENERATORS, cayley
from relkin_ros.core.paper.checks import checked, checked_dimension, checked_std
from relkin_ros.core.paper.closed_form import RelativeMotion, checked_measurements, mirror_images
from relkin_ros.core.paper.polynomial import advanced, taylor_basis, trajectory

MOST_STEPS = 50
CONVERGED = 1e-4  # fall in chi-square


class CramerRao(NamedTuple):
    """The least (N D, N D) covariances of centred estimates, flattened robot by robot."""

    position: Floats
    velocity: Floats
    acceleration: Floats


def maximum_likelihood(
    times: ArrayLike,
    edms: ArrayLike,
    accelerations: ArrayLike,
    range_std: float = 0.01,
    accel_std: float = 0.001,
) -> RelativeMotion:
    """Algorithm 2, refined by Gauss-Newton on the distances and accelerations themselves."""
    times, edms, accelerations = checked_measurements(times, edms, accelerations)
    stds = checked_std("range_std", range_std), checked_std("accel_std", accel_std)
    starts = list(mirror_images(times, edms, accelerations, order=2))
    middle = float(times.mean())
    model = Model(times - middle, *stds)
    first, second = np.triu_indices(edms.shape[1], 1)
    roots = np.sqrt(np.maximum(edms, 0.0))
    distances = (roots[:, first, second] + roots[:, second, first]) / 2
    data = Data(distances, centre(accelerations.mean(axis=0)))

    best, least_cost = starts[0].derivatives, math.inf
    for start in starts:
        state, cost = _descend(model, data, advanced(start.derivatives, middle))
        if cost < least_cost:
            best, least_cost = advanced(state, -middle), cost
        if cost < distances.size + 3 * math.sqrt(2 * distances.size):
            break  # noise explains the misfit, so the mirror image need not be tried
    return RelativeMotion(best, orthogonal_fit(best[0], starts[0].position @ starts[0].rotation))


def cramer_rao(
    times: ArrayLike,
    position: ArrayLike,
    velocity: ArrayLike,
    acceleration: ArrayLike,
    range_std: float = 0.01,
    accel_std: float | None = 0.001,
) -> CramerRao:
    """The bounds at t = 0 for these true (N, D) kinematics. `accel_std=None`: ranges only.

    They hold for errors after one rotation, fitted to the positions, is applied to all three.
    """
    sizes: dict[str, int] = {}
    given = {"position": position, "velocity": velocity, "acceleration": acceleration}
    arrays = [checked(name, values, "ND", sizes) for name, values in given.items()]
    times = checked("times", times, "K", sizes)
    if sizes["N"] <= checked_dimension(sizes["D"]):
        raise UnobservableError(f"too few robots: the bound needs {sizes['D'] + 1}")
    state = centre(np.array(arrays))
    accel_std = math.inf if accel_std is None else checked_std("accel_std", accel_std)
    information = Model(times, checked_std("range_std", range_std), accel_std).information(state)

    # The fitted rotation takes the turn that best explains the position errors out of all three.
    turns, size = _turns(state), state[0].size
    aligning = np.eye(state.size)
    aligning[:, :size] -= turns @ np.linalg.pinv(turns[:size])
    blind = _shifts(state) if accel_std < math.inf else np.hstack([_shifts(state), turns])
    scale = np.sqrt(information.diagonal().reshape(3, size).mean(axis=1)).repeat(size)
    scale[scale == 0] = 1.0
    blind = np.linalg.qr(blind * scale[:, None])[0]
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale) + blind @ blind.T)
    if values[0] <= 1e-13 * values[-1]:
        raise UnobservableError("these times and this motion do not determine the kinematics")
    root = centre(
        (aligning @ (vectors / scale[:, None] / np.sqrt(values))).T.reshape(-1, *state.shape)
    )
    parts = root.reshape(-1, 3, size).swapaxes(0, 1)
    return CramerRao._make(part.T @ part for part in parts)


class Data(NamedTuple):
    distances: Floats  # (K, pairs), in the order of np.triu_indices
    mean_accelerations: Floats  # (N, D), centred: all that K samples say of a constant


@dataclass(frozen=True)
class Model:
    """White noise on each pair's distance and on each accelerometer (19), at every time."""

    times: Floats
    range_std: float
    accel_std: float

    def residuals(self, state: Floats, data: Data) -> tuple[Floats, Floats]:
        """Measured minus predicted distances and accelerations, each over its std."""
        lengths = np.linalg.norm(self._offsets(state), axis=2)
        missed = data.mean_accelerations - state[2]
        return (data.distances - lengths) / self.range_std, missed * self._accel_weight

    def cost(self, state: Floats, data: Data) -> float:
        return float(sum(np.sum(part**2) for part in self.residuals(state, data)))

    def descent(self, state: Floats, data: Data) -> Floats:
        """J' r, for the Jacobian J of the weighted predictions and the residuals r."""
        distances, accelerations = self.residuals(state, data)
        count, dimension = state.shape[1:]
        pulls = np.einsum("pks,kp->ps", self._slopes(state), distances)
        pulls = (_incidence(count).T @ pulls).reshape(count, 3, dimension).swapaxes(0, 1)
        pulls[2] += accelerations * self._accel_weight
        return pulls.ravel()

    def information(self, state: Floats) -> Floats:
        """J' J, Fisher's information, built from each pair's block."""
        count, dimension = state.shape[1:]
        slopes, (first, second) = self._slopes(state), np.triu_indices(count, 1)
        blocks = np.zeros((count, count, 3 * dimension, 3 * dimension))
        blocks[first, second] = blocks[second, first] = -slopes.swapaxes(1, 2) @ slopes
        blocks[np.arange(count), np.arange(count)] = -blocks.sum(axis=1)
        blocks = blocks.reshape(count, count, 3, dimension, 3, dimension)
        information = blocks.transpose(2, 0, 3, 4, 1, 5).reshape(state.size, state.size)
        accelerations = np.arange(2 * state[0].size, state.size)
        information[accelerations, accelerations] += self._accel_weight**2
        return information

    @property
    def _accel_weight(self) -> float:
        return math.sqrt(len(self.times)) / self.accel_std

    def _offsets(self, state: Floats) -> Floats:
        return trajectory(_incidence(state.shape[1]) @ state, self.times)

    def _slopes(self, state: Floats) -> Floats:
        """Each weighted distance's slope by its first robot's 3 D unknowns: (pairs, K, 3 D)."""
        offsets = self._offsets(state)
        lengths = np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-12)
        slopes = np.einsum("kl,kpd->pkld", taylor_basis(self.times, 3), offsets / lengths)
        return slopes.reshape(*slopes.shape[:2], 3 * state.shape[2]) / self.range_std


def _incidence(count: int) -> Floats:
    """(pairs, N): each pair's first robot minus its second."""
    first, second = np.triu_indices(count, 1)
    return np.eye(count)[first] - np.eye(count)[second]


def _turns(state: Floats) -> Floats:
    """How the flattened state changes as the whole swarm turns, a column for each generator."""
    return (state @ GENERATORS[state.shape[2]][:, None]).reshape(-1, state.size).T


def _shifts(state: Floats) -> Floats:
    """Likewise as the whole swarm moves, which no range can see."""
    count, dimension = state.shape[1:]
    return np.kron(np.eye(3), np.tile(np.eye(dimension), (count, 1))).astype(np.float64)


def _descend(model: Model, data: Data, state: Floats) -> tuple[Floats, float]:
    cost, shifts = model.cost(state, data), _shifts(state)
    for _ in range(MOST_STEPS):
        information = model.information(state)
        weights = information.diagonal()
        pinned = information + (shifts * (weights @ shifts)) @ shifts.T / len(weights)
        step = np.linalg.solve(pinned + np.diag(1e-13 * weights), model.descent(state, data))
        for shrink in 0.5 ** np.arange(10):
            moved = _moved(state, shrink * step)
            fall = cost - model.cost(moved, data)
            if fall > -CONVERGED:
                break
        if fall > 0:
            state, cost = moved, cost - fall
        if fall < CONVERGED:
            break
    return state, cost


def _moved(state: Floats, step: Floats) -> Floats:
    """Take the step's rigid turn as a true rotation: a straight step would stretch a wide swarm."""
    turns, size, dimension = _turns(state), state[0].size, state.shape[2]
    angles = np.linalg.lstsq(turns[:size], step[:size], rcond=None)[0]
    rotation = cayley(np.tensordot(angles, GENERATORS[dimension], 1))
    return centre(state + (step - turns @ angles).reshape(state.shape)) @ rotation

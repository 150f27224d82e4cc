"""How the state moves between epochs: by the IMU, or else by a fading random acceleration."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.tracking import rigid
from relkin_ros.core.tracking.filter import ACCELERATION_STD, SwarmFilter
from relkin_ros.core.tracking.observations import Inertia

ACCELERATION_MEMORY = 2.0  # s, over which an unmeasured acceleration fades
MOST_DRAG = 0.25  # 1/s
BIAS_DRIFT = 2e-3  # 1/s², times the accelerometer's noise density
HEADING_DRIFT = 2e-3  # rad²·s²/m², likewise
ERROR_DRIFT = 0.6  # 1/s², times the learnt density beyond that noise
STRAY_SECONDS = 0.5  # that a robot takes to stray before it is noticed


def bias_drifts(whites: Floats, densities: Floats) -> Floats:
    """What an IMU errs by beyond its white noise changes slowly, as a drifting bias would."""
    return BIAS_DRIFT * whites + ERROR_DRIFT * np.maximum(densities - 3 * whites, 0.0)


def rotations_of(swarm: SwarmFilter, inertia: Inertia) -> Floats:
    """(N, D, 3), from each sensor's frame to ours."""
    return _to_our_frame(swarm, inertia.rotations)


def measured(swarm: SwarmFilter, inertia: Inertia, period: float) -> tuple[Floats, Floats, Floats]:
    """The increments of position and velocity in our frame, less bias, and the rotations."""
    rotations = rotations_of(swarm, inertia)
    position = _to_our_frame(swarm, inertia.position_increments[:, :, None])[:, :, 0]
    velocity = _to_our_frame(swarm, inertia.velocity_increments[:, :, None])[:, :, 0]
    bias = (rotations @ swarm.state[:, swarm.layout.bias, None])[:, :, 0]
    return position - bias * (period**2 / 2), velocity - bias * period, rotations


def transition(swarm: SwarmFilter, inertia: Inertia, period: float) -> tuple[Floats, Floats]:
    """The state one epoch on, and each robot's Jacobian (N, S, S)."""
    layout, driven = swarm.layout, swarm.driven & swarm.placed
    jacobians = _models(layout.dimension, layout.size, period)[0][1 * swarm.placed + driven]
    if swarm.drag:
        slowing = np.eye(layout.dimension) * swarm.drag * period
        jacobians[:, layout.position, layout.velocity] -= slowing * period / 2
        jacobians[:, layout.velocity, layout.velocity] -= slowing
    state = (jacobians @ swarm.state[:, :, None])[:, :, 0]
    if driven.any():
        position, velocity, rotations = measured(swarm, inertia, period)
        share = driven[:, None].astype(float)
        state[:, layout.position] += share * position
        state[:, layout.velocity] += share * velocity
        rotations = share[:, :, None] * rotations
        jacobians[:, layout.position, layout.bias] -= rotations * (period**2 / 2)
        jacobians[:, layout.velocity, layout.bias] -= rotations * period
        if layout.own_headings:
            yaw = rigid.SKEW[layout.dimension][-1].T
            jacobians[:, layout.position, layout.heading] = share * position @ yaw
            jacobians[:, layout.velocity, layout.heading] = share * velocity @ yaw
    return state, jacobians


def predict(swarm: SwarmFilter, inertia: Inertia, period: float, densities: Floats) -> None:
    """`densities` (N, D) are of acceleration noise for driven robots, and of jerk for the rest."""
    swarm.state, jacobians = transition(swarm, inertia, period)
    rows, total = (*swarm.state.shape, -1), swarm.state.size
    half = (jacobians @ swarm.covariance.reshape(rows)).reshape(total, total)
    swarm.covariance = (jacobians @ half.T.reshape(rows)).reshape(total, total)
    robots = np.arange(len(swarm.state))
    swarm.blocks[robots, :, robots] += _process_noises(swarm, inertia, period, densities)


def match_drag(swarm: SwarmFilter, jerk_density: float, period: float) -> None:
    """Choose the drag at which the model's robots would keep to the speeds that we see.

    Without it they would speed up for ever, and a slow swarm's noise would pass for motion.
    """
    power = float(np.mean(swarm.velocities[swarm.placed] ** 2)) + 1e-12
    swarm.drag = min(jerk_density * ACCELERATION_MEMORY**2 / 2 / power, MOST_DRAG, 0.3 / period)


def loosen(swarm: SwarmFilter, offsets: Floats, inertia: Inertia) -> None:
    """Allow that each robot has just strayed from its model by its (N, D) offset."""
    layout, stds = swarm.layout, np.zeros_like(swarm.state)
    stds[:, layout.position] = offsets
    stds[:, layout.velocity] = offsets / STRAY_SECONDS
    stds[:, layout.acceleration] = surges = np.minimum(offsets / STRAY_SECONDS**2, ACCELERATION_STD)
    in_sensor_frame = np.sqrt(np.einsum("nd,nds->ns", surges**2, inertia.rotations**2))
    stds[swarm.driven, layout.bias] = in_sensor_frame[swarm.driven]
    swarm.covariance.flat[:: swarm.state.size + 1] += stds.ravel() ** 2


def _to_our_frame(swarm: SwarmFilter, columns: Floats) -> Floats:
    if not swarm.layout.own_headings:
        return columns
    return rigid.yaw_rotations(swarm.headings, swarm.layout.dimension) @ columns


def _process_noises(
    swarm: SwarmFilter, inertia: Inertia, period: float, densities: Floats
) -> Floats:
    layout, driven = swarm.layout, swarm.driven & swarm.placed
    scales = np.ones(swarm.state.shape)
    scales[:, : 3 * layout.dimension] = np.tile(np.sqrt(densities), 3)
    noises = _models(layout.dimension, layout.size, period)[1][1 * swarm.placed + driven]
    noises *= scales[:, :, None] * scales[:, None]
    drifts = period * bias_drifts(inertia.densities[:, None], densities) * driven[:, None]
    drifting = drifts[:, :, None] * inertia.rotations
    noises[:, layout.bias, layout.bias] += inertia.rotations.transpose(0, 2, 1) @ drifting
    if layout.own_headings:
        turning = period * HEADING_DRIFT * inertia.densities
        noises[:, layout.heading, layout.heading] = turning * driven
    return noises


@lru_cache(maxsize=8)
def _models(dimension: int, size: int, dt: float) -> tuple[Floats, Floats]:
    """Transitions and unit process noises of an unplaced, an undriven and a driven robot."""
    transitions, noises = np.tile(np.eye(size), (3, 1, 1)), np.zeros((3, size, size))
    axes, two, three = np.eye(dimension), 2 * dimension, 3 * dimension
    fade = np.exp(-dt / ACCELERATION_MEMORY)
    transitions[1, :three, :three] = np.kron([[1, dt, dt**2 / 2], [0, 1, dt], [0, 0, fade]], axes)
    transitions[2, :two, :two] = np.kron([[1, dt], [0, 1]], axes)
    thrice_integrated = np.array(
        [
            [dt**5 / 20, dt**4 / 8, dt**3 / 6],
            [dt**4 / 8, dt**3 / 3, dt**2 / 2],
            [dt**3 / 6, dt**2 / 2, dt],
        ]
    )
    noises[1, :three, :three] = np.kron(thrice_integrated, axes)
    noises[2, :two, :two] = np.kron(thrice_integrated[1:, 1:], axes)
    return transitions, noises

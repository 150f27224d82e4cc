"""Carry a window's solution into a track."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.geometry import centre, nearest_orthogonal
from relkin_ros.core.tracking import gauge, rigid
from relkin_ros.core.tracking.excerpt import Excerpt
from relkin_ros.core.tracking.guesses import SMALL_SWARM
from relkin_ros.core.tracking.track import Track
from relkin_ros.core.tracking.window import Fit, Window

LOCK_TURN_STD = 0.12  # rad, below which the axes are called the IMUs'
DRIVEN_TURN_STD = 0.3  # rad, below which the IMUs can at least help with the shape
HEADING_STD = 0.3  # rad, beyond which a heading is not yet known


def posterior(window: Window, fit: Fit) -> tuple[Floats, Floats]:
    """The robots' state at the window's end, and its covariance as (n, S, n, S)."""
    layout, data = window.layout, window.data
    state, jacobians = window.at_end(fit.parameters)
    information = window.information(window.weighted_jacobian(*window.errors(fit.parameters)))
    fitted = np.linalg.inv(information).reshape(window.shape * 2)
    covariance = np.einsum("iab,ibjc,jdc->iajd", jacobians, fitted, jacobians, optimize=True)

    # The errors left at the end by the IMUs' noise, beyond the part that the window models.
    span = len(data.times) * data.period / (2 if window.wander.size else 1)
    wander = np.zeros(layout.size)
    wander[layout.position], wander[layout.velocity] = span**3 / 100, span / 4
    wander[layout.bias] = 2 / span
    variances = np.outer(data.densities.max(axis=1), wander)
    variances[:, layout.bias] += data.drifts.mean(axis=1, keepdims=True) * span / 4
    noise = np.diag(variances.ravel())
    return state, covariance + noise.reshape(covariance.shape)


def heading_variances(covariance: Floats, heading: int) -> Floats:
    """Of each heading, about their mean."""
    return centre(centre(covariance[:, heading, :, heading]).T).diagonal()


def lock(track: Track, excerpt: Excerpt, window: Window, fit: Fit, reference: int | None) -> bool:
    """Move `track` to the IMUs' frame. False, with the track spoilt, if that is too uncertain.

    Where each robot has its own yaw reference, the frame is turned to that of `reference`.
    """
    swarm, layout, robots = track.swarm, window.layout, excerpt.robots
    state, covariance = posterior(window, fit)
    if layout.own_headings:
        if heading_variances(covariance, layout.heading).max() > HEADING_STD**2:
            return False
        if reference is not None:
            heading = state[robots.tolist().index(reference), layout.heading]
            state, covariance = _yawed(state, covariance, -heading, window)

    others = np.setdiff1d(np.flatnonzero(swarm.placed), robots)
    motions, certain, turn = _carried_over(track, robots, others, state[:, layout.motion])
    track.unlock()
    swarm.lay_out(layout)
    swarm.unplace(np.arange(len(swarm.placed)))
    swarm.reset(robots, slice(None), state, covariance.reshape(state.size, -1))
    swarm.placed[robots] = swarm.driven[robots] = True
    track.trust.disagrees[robots] = False
    track.trust.trusted = swarm.driven.copy() if layout.own_headings else ~track.trust.disagrees
    gauge.apply_correction(swarm, np.zeros_like(swarm.state))
    uncertainty = gauge.turn_std(swarm)
    if uncertainty > (LOCK_TURN_STD if len(robots) <= SMALL_SWARM else DRIVEN_TURN_STD):
        return False
    track.oriented, track.fitted_turn_std = uncertainty <= LOCK_TURN_STD, uncertainty
    if window.wander.size:
        levels = track.motion_noise.imu_levels
        np.maximum(levels, np.median(excerpt.imu_levels, axis=0), out=levels)
    if certain.any():
        swarm.undrive(others)
        gauge.attach(swarm, others[certain], motions[certain], 0.5**2)
    track.motion_noise.restart(np.arange(len(swarm.placed)))
    track.steady_epochs *= swarm.placed
    track.doubts[robots] = 0.0
    swarm.drag = 0.0
    track.turn_trail(turn)
    return True


def _yawed(
    state: Floats, covariance: Floats, angle: float, window: Window
) -> tuple[Floats, Floats]:
    layout = window.layout
    turn = np.eye(layout.size)
    yaw = rigid.yaw_rotations(np.array([angle]), layout.dimension)[0]
    turn[layout.position, layout.position] = turn[layout.velocity, layout.velocity] = yaw
    state = state @ turn.T
    state[:, layout.heading] += angle
    return state, np.einsum("ab,ibjc,dc->iajd", turn, covariance, turn, optimize=True)


def _carried_over(
    track: Track, robots: Indices, others: Indices, solved: Floats
) -> tuple[Floats, Mask, Floats]:
    """The others' motion in the new frame, whose is sure despite the mirror, and the turn to it."""
    layout, dimension = track.swarm.layout, track.swarm.layout.dimension
    old = track.swarm.state[:, layout.motion]
    old, new = old - old[robots].mean(axis=0), centre(solved)
    match = old[robots, :dimension].T @ new[:, :dimension]
    turns = [nearest_orthogonal(match, handedness) for handedness in (1, -1)]
    misfits = [((old[robots, :dimension] @ turn - new[:, :dimension]) ** 2).sum() for turn in turns]
    turn, mirrored = (turns[index] for index in np.argsort(misfits))
    points, velocities = old[:, :dimension] @ turn, old[:, dimension:] @ turn
    reader = rigid.turn_reader(rigid.turn_directions(points[robots]))
    spin = reader @ (new[:, dimension:] - velocities[robots]).ravel()
    velocities += rigid.turn_directions(points) @ spin
    motions = np.hstack([points, velocities])[others]
    motions[:, :dimension] += solved[:, :dimension].mean(axis=0)

    std = np.sqrt(track.range_noise.variance)
    decisive = max(misfits) > 4 * min(misfits) + 25 * std**2
    gaps = np.linalg.norm(old[others, :dimension] @ (turn - mirrored), axis=1)
    return motions, (decisive | (gaps < 5 * std)) & (len(robots) >= dimension), turn

"""What a track says of each robot, relative to an origin, with all that is uncertain about it."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.tracking import gauge, motion
from relkin_ros.core.tracking.track import Track

FLIP_MARGIN = 16.0  # χ² below which a robot's mirror image, across its neighbours, is plausible
PERSISTENCE = 1.5  # s, over which errors that do not average out change


def kinematics(track: Track, weights: Floats, alive: Mask) -> tuple[Floats, Floats]:
    """(N, 3D) position, velocity and acceleration less their weighted mean, and covariances."""
    swarm, layout = track.swarm, track.swarm.layout
    dimension, size = layout.dimension, len(swarm.state)
    if track.locked and not track.oriented:
        swarm = gauge.without_turn(swarm)
    observation = track.trail[-1].observation
    inertia = observation.inertia.padded(size)
    values = swarm.state[:, : 3 * dimension].copy()
    maps = np.zeros((size, 3 * dimension, layout.size))
    maps[:] = np.eye(3 * dimension, layout.size)
    own = np.zeros((size, 3 * dimension, 3 * dimension))
    axes = np.eye(dimension)
    if track.locked:
        driven, period = swarm.driven, observation.period
        _, increments, rotations = motion.measured(swarm, inertia, period)
        values[driven, layout.acceleration] = increments[driven] / period
        maps[driven, layout.acceleration, layout.bias] = -rotations[driven]
        # The mean over the epoch is noisy, and half an epoch old.
        errors = track.imu_densities(inertia) / period + track.acceleration_changes[:, None] / 4
        own[driven, layout.acceleration, layout.acceleration] = errors[driven, None] * axes
    else:
        values[:, layout.acceleration] -= swarm.drag * swarm.velocities
        maps[:, layout.acceleration, layout.velocity] = -swarm.drag * axes
    hidden = _hidden_from_the_filter(track, alive & swarm.placed & swarm.placed[:, None])
    if hidden is not None:
        for order, part in enumerate((layout.position, layout.velocity, layout.acceleration)):
            own[:, part, part] += hidden / PERSISTENCE ** (2 * order)

    mean_map = (weights[:, None, None] * maps).transpose(1, 0, 2).reshape(3 * dimension, -1)
    with_mean = mean_map @ swarm.covariance
    cross = maps @ with_mean.T.reshape(size, layout.size, -1) + weights[:, None, None] * own
    of_mean = with_mean @ mean_map.T + np.einsum("n,nij->ij", weights**2, own)
    robots = np.arange(size)
    covariances = maps @ swarm.blocks[robots, :, robots] @ maps.transpose(0, 2, 1) + own
    covariances += of_mean - cross - cross.transpose(0, 2, 1)
    covariances[weights == 1.0] = 0.0
    values -= weights @ values
    if not track.oriented:
        view = np.kron(np.eye(3), track.view)
        values, covariances = values @ view.T, view @ covariances @ view.T
    return values, 0.5 * (covariances + covariances.transpose(0, 2, 1))


def _hidden_from_the_filter(track: Track, links: Mask) -> Floats | None:
    """(N, D, D): position errors that a linearised filter with white noise cannot know of."""
    swarm, noise, dimension = track.swarm, track.range_noise, track.swarm.layout.dimension
    flat, persistent = track.flat_axis, noise.persistent_variance
    adrift = swarm.placed & ~swarm.driven
    if flat is None and persistent == 0 and not adrift.any() and not track.doubts.any():
        return None
    axes = np.eye(dimension)
    hidden = (track.doubts / dimension + track.lever_variances * adrift)[:, None, None] * axes
    offsets = (swarm.positions - swarm.positions[:, None]) * links[:, :, None]
    lengths = np.sqrt(np.einsum("ijd,ijd->ij", offsets, offsets)) + 1e-9
    if persistent > 0:
        directions = offsets / lengths[:, :, None]
        geometry = directions.transpose(0, 2, 1) @ directions + 0.3 * axes
        # The fit hides part of the errors from the residuals: more, the fewer pairs are spare.
        pairs, count = links.sum() / 2, swarm.placed.sum()
        spare = max(pairs - (dimension + 1) * (count - dimension / 2), 0.2 * pairs, 1e-9)
        hidden += persistent * pairs / spare * np.linalg.inv(geometry)
    if flat is not None:
        heights = swarm.positions @ flat
        heights -= heights[swarm.placed].mean()
        unseen = 0.15 * np.sqrt(noise.variance) * lengths.sum(axis=1) / (links.sum(axis=1) + 1e-9)
        hidden += (2 * heights**2 + unseen)[:, None, None] * np.outer(flat, flat)
    elif swarm.placed.sum() > dimension + 1 and adrift.any():
        hidden += _flips(offsets, lengths, links, noise.variance) * adrift[:, None, None]
    return hidden


def _flips(offsets: Floats, lengths: Floats, links: Mask, variance: float) -> Floats:
    """A robot whose neighbours lie in one plane may be on either side of it."""
    middles = offsets.sum(axis=1) / (links.sum(axis=1, keepdims=True) + 1e-9)
    about = (offsets - middles[:, None]) * links[:, :, None]
    normals = np.linalg.eigh(about.transpose(0, 2, 1) @ about)[1][:, :, 0]
    heights = np.einsum("nd,nd->n", middles, normals)
    depths = np.einsum("ijd,id->ij", about, normals)
    changes = 2 * heights[:, None] * depths / lengths
    # Nearer to the plane than the neighbours are, the two sides merge into one minimum.
    apart = heights**2 * links.sum(axis=1) > (depths**2).sum(axis=1)
    plausible = ((changes**2).sum(axis=1) < FLIP_MARGIN * variance) & apart
    return (2 * heights**2 * plausible)[:, None, None] * normals[:, :, None] * normals[:, None]

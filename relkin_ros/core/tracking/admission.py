"""Place one robot among those already tracked, from its last few ranges."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.tracking import gauge, ranging
from relkin_ros.core.tracking.filter import OWN_DELAY_STD
from relkin_ros.core.tracking.track import Footprint, Track

MARGIN = 20.0  # χ² by which its place must beat any other
SPEED_STD = 3.0  # m/s
STEPS = 15


def admit(track: Track, robot: int, trail: list[Footprint]) -> bool:
    """Place `robot`, or move it if it is placed wrongly. False if nothing was changed."""
    swarm, dimension = track.swarm, track.swarm.layout.dimension
    anchors, times, distances, peers = _sightings(track, robot, trail)
    if len(np.unique(peers)) < dimension or len(times) < 2 * dimension + 1:
        return False
    span = -times.min()
    # Over the span it moves on a curve that a straight line only approximates.
    std = np.sqrt(track.range_noise.variance + OWN_DELAY_STD**2 + (0.04 * span**2) ** 2)
    starts = _starts(anchors, distances)
    if swarm.placed[robot]:
        starts = np.vstack([swarm.state[robot, swarm.layout.motion], starts])
    motions, costs, informations = _fit(starts, anchors, times, distances / std, std)

    best = int(costs.argmin())
    extent = np.median(distances)
    covariance = np.linalg.inv(informations[best] + np.eye(2 * dimension) / extent**2)
    gaps = np.linalg.norm(motions[:, :dimension] - motions[best, :dimension], axis=1)
    spread = np.sqrt(covariance.diagonal()[:dimension].sum())
    distinct = gaps > 3 * std + 2 * min(spread, 5 * std)
    decisive = not (distinct & (costs < 1.3 * costs[best] + MARGIN)).any()
    if not decisive or spread > max(0.3 * extent, 5 * std) or costs[best] > 4 * len(times):
        return False
    if swarm.placed[robot]:
        if np.linalg.norm(swarm.positions[robot] - motions[best, :dimension]) < 3 * (std + spread):
            return False
        swarm.unplace(np.array([robot]))
    gauge.attach(
        swarm, np.array([robot]), motions[best], 4 * covariance + std**2 * np.eye(2 * dimension)
    )
    track.restart_motion(np.array([robot]))
    return True


def _sightings(
    track: Track, robot: int, trail: list[Footprint]
) -> tuple[Floats, Floats, Floats, Floats]:
    """For each range to a placed peer: where the peer was, when, how far, and which peer."""
    swarm, dimension = track.swarm, track.swarm.layout.dimension
    rows = [np.zeros((0, dimension + 3))]
    for footprint in trail:
        observation, ranges = footprint.observation, footprint.observation.ranges
        ranges = ranges.select((ranges.first == robot) | (ranges.second == robot))
        peers = ranges.first + ranges.second - robot
        motion = footprint.motion[peers]
        anchors = motion[:, :dimension] - ranges.ages[:, None] * motion[:, dimension:]
        times = (observation.index - trail[-1].observation.index) * observation.period - ranges.ages
        distances = ranges.distances - swarm.delays[peers] - swarm.delays[robot]
        known = footprint.placed[peers] & swarm.placed[peers]
        rows.append(np.column_stack([anchors, times, distances, peers])[known])
    table = np.vstack(rows)
    return table[:, :dimension], table[:, -3], table[:, -2], table[:, -1]


def _starts(anchors: Floats, distances: Floats) -> Floats:
    """At rest, on both sides of the anchors along each of their principal axes."""
    middle = anchors.mean(axis=0)
    axes = np.linalg.eigh((anchors - middle).T @ (anchors - middle))[1].T + 0.05
    points = middle + np.median(distances) * np.vstack([axes, -axes])
    return np.hstack([points, np.zeros_like(points)])


def _fit(
    motions: Floats, anchors: Floats, times: Floats, scaled_distances: Floats, std: float
) -> tuple[Floats, Floats, Floats]:
    """Gauss-Newton from all starts at once, with a loss that narrows as it goes."""
    dimension = anchors.shape[1]
    prior = np.diag(np.repeat([0.0, SPEED_STD**-2], dimension))
    widths = np.geomspace(max(1.0, 0.3 * np.median(scaled_distances)), 1.0, STEPS // 2)
    for width in (*widths, *np.ones(STEPS - len(widths))):
        paths = motions[:, None, :dimension] + times[:, None] * motions[:, None, dimension:]
        lengths = np.linalg.norm(paths - anchors, axis=2) + 1e-9
        directions = (paths - anchors) / (std * lengths[:, :, None])
        jacobians = np.concatenate([directions, directions * times[:, None]], axis=2)
        errors = scaled_distances - lengths / std
        weighted = (
            jacobians.transpose(0, 2, 1) * ranging.robust_weights((errors / width) ** 2)[:, None]
        )
        informations = weighted @ jacobians + prior * width**2
        gradients = weighted @ errors[:, :, None] - width**2 * prior @ motions[:, :, None]
        damping = 0.003 * len(times) / std**2 * np.diag(np.repeat([1.0, 0.0], dimension))
        motions = motions + np.linalg.solve(informations + damping, gradients)[:, :, 0]
    costs = ranging.robust_costs(errors**2).sum(axis=1) + ((motions @ prior) * motions).sum(axis=1)
    return motions, costs, informations

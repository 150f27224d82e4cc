"""Cut a window from a track's trail."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.tracking.filter import delay_prior
from relkin_ros.core.tracking.motion import bias_drifts
from relkin_ros.core.tracking.observations import gather
from relkin_ros.core.tracking.track import Footprint, Track
from relkin_ros.core.tracking.window import WindowData

MOST_RANGES = 2000
MOST_ROBOTS = 10
TILT_LEVEL = 2.0  # logarithm of a factor on the observed noise
VIBRATING = 1e-4  # m²/s³, of that noise


@dataclass(frozen=True)
class Excerpt:
    first_index: int
    robots: Indices
    data: WindowData
    imu_levels: Floats
    motions: Floats  # (W, n, 2D), as tracked
    residuals: Floats  # of each range, as tracked


def well_linked(candidates: Mask, alive: Mask, seed: int) -> Indices:
    """Up to MOST_ROBOTS candidates around `seed`, each the best linked to those before it."""
    chosen, left = [seed], candidates.copy()
    left[seed] = False
    while len(chosen) < MOST_ROBOTS:
        linked = alive[chosen].sum(axis=0) * left
        if not linked.any():
            break
        chosen.append(int(linked.argmax()))
        left[chosen[-1]] = False
    return np.sort(chosen)


def cut(track: Track, trail: list[Footprint], robots: Indices, wary: bool) -> Excerpt:
    """If `wary`, or if a robot vibrates, allow for the tilt error of a real attitude filter."""
    swarm, size = track.swarm, track.size
    inside = np.zeros(size, bool)
    inside[robots] = True
    observations, residuals = [], []
    for footprint in trail:
        ranges = footprint.observation.ranges
        kept = footprint.accepted & inside[ranges.first] & inside[ranges.second]
        observations.append(replace(footprint.observation, ranges=ranges.select(kept)))
        residuals.append(footprint.residuals[kept])
    ranges, epochs = gather(observations, size, inside)
    kept = np.sort(np.random.default_rng(0).permutation(len(epochs))[:MOST_RANGES])
    ranges, numbers = ranges.select(kept), np.cumsum(inside) - 1
    ranges = replace(
        ranges,
        first=numbers[ranges.first],
        second=numbers[ranges.second],
        variances=ranges.variances * track.range_noise.factor,
    )

    def stacked(name: str) -> Floats:
        return np.stack([getattr(each.inertia, name)[robots] for each in observations])

    period, rotations = observations[0].period, stacked("rotations")
    delays = swarm.indices(robots, swarm.layout.delay)
    learnt = swarm.covariance[np.ix_(delays, delays)] + 1e-8 * np.eye(len(robots))
    whites = stacked("densities").mean(axis=0)[:, None]
    levels = track.motion_noise.imu_levels[robots]
    levels[:, :2] = np.maximum(levels[:, :2], TILT_LEVEL * (wary | (whites > VIBRATING)))
    densities = whites * np.exp(levels)
    data = WindowData(
        period,
        ranges,
        epochs[kept],
        np.concatenate([-period * rotations, stacked("velocity_increments")[..., None]], 3),
        np.concatenate(
            [-(period**2) / 2 * rotations, stacked("position_increments")[..., None]], 3
        ),
        densities,
        bias_drifts(whites, densities),
        swarm.delays[robots],
        # The filter has seen these ranges already, so its word on the delays counts for less.
        0.25 * np.linalg.inv(learnt) + 0.75 * np.linalg.inv(delay_prior(len(robots))),
    )
    motions = np.stack([footprint.motion[robots] for footprint in trail])
    return Excerpt(
        observations[0].index, robots, data, levels, motions, np.concatenate(residuals)[kept]
    )

"""Starts for the search for the IMUs' frame: mid-window positions and velocities, (n, 2D)."""

from __future__ import annotations

import numpy as np

from relkin_ros.core import algorithm2
from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import RelkinError
from relkin_ros.core.geometry import centre, nearest_orthogonal, orthogonal_fit, squared_distances
from relkin_ros.core.tracking import rigid
from relkin_ros.core.tracking.excerpt import Excerpt

SMALL_SWARM = 5  # up to here, the free frame turns too much for one fit to find the IMUs'
LONG_WINDOW = 6.0  # s, over which it does so in any swarm


def from_algorithm2(excerpt: Excerpt, window_size: int) -> list[Floats]:
    """The closed form over the `window_size` epochs in the middle."""
    data, dimension = excerpt.data, excerpt.motions.shape[2] // 2
    distances = np.sqrt(squared_distances(excerpt.motions[:, :, :dimension]))
    # The track carries each range to its epoch's end, and bridges the missing ones.
    distances[data.epochs, data.ranges.first, data.ranges.second] += excerpt.residuals
    distances[data.epochs, data.ranges.second, data.ranges.first] += excerpt.residuals
    near = np.abs(data.times / data.period + 0.25) < window_size / 2
    accelerations = data.velocity_inputs[near, :, :, 3] / data.period
    try:
        found = algorithm2(data.times[near], distances[near] ** 2, accelerations)
    except RelkinError:
        return []
    turn = orthogonal_fit(found.acceleration, centre(accelerations.mean(axis=0)))
    return [np.hstack([found.position @ turn, found.velocity @ turn])]


def from_track(excerpt: Excerpt, paths: Floats, own_headings: bool) -> list[Floats]:
    """The tracked shape, turned so that its curves match the IMUs' paths, in each handedness."""
    times, dimension = excerpt.data.times, paths.shape[2]
    line = np.vander(times, 2)

    def curves(points: Floats) -> Floats:
        flat = centre(points).reshape(len(times), -1)
        return (flat - line @ np.linalg.lstsq(line, flat, rcond=None)[0]).reshape(-1, dimension)

    match = curves(excerpt.motions[:, :, :dimension]).T @ curves(paths)
    turns = [nearest_orthogonal(match, handedness) for handedness in (1, -1)]
    random = np.random.default_rng(excerpt.first_index + len(times))
    anew = [turn @ nearest_orthogonal(random.normal(size=match.shape), 1) for turn in turns]
    if paths.shape[1] <= SMALL_SWARM:
        half_turns = [rigid.rotation(np.pi * axis) for axis in np.eye(len(rigid.SKEW[dimension]))]
        turns += [turn @ other for turn in anew for other in half_turns]
    elif own_headings and dimension == 3:
        turns += [turn * [1.0, -1.0, -1.0] for turn in turns]
    elif times[-1] - times[0] > LONG_WINDOW:
        turns += anew
    motion = centre(excerpt.motions[len(times) // 2]).reshape(-1, dimension)
    return [(motion @ turn).reshape(-1, 2 * dimension) for turn in turns]

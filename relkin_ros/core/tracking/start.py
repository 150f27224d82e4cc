"""Start a track from ranges alone, or find that a running one has the wrong shape."""

from __future__ import annotations

import numpy as np

from relkin_ros.core.arrays import Floats, Indices, Mask
from relkin_ros.core.geometry import centre, orthogonal_fit
from relkin_ros.core.tracking import shape
from relkin_ros.core.tracking.filter import SHARED_DELAY_STD
from relkin_ros.core.tracking.observations import Observation, gather
from relkin_ros.core.tracking.track import Track
from relkin_ros.core.tracking.work import Work

LEAST_SPEED_STD = 1.0  # m/s


def start(old: Track, recent: list[Observation], group: Mask) -> Work[tuple[Track, int]]:
    """A new track of `group`, and the epoch that it stands at. It keeps what `old` has learnt."""
    track = old.fork()
    pairs, speed = _summarise(track, recent, group)
    shapes = yield from shape.search(pairs, track.swarm.layout.dimension, recent[-1].index)
    return _place(track, recent, group, pairs, speed, shapes)


def audit(running: Track, recent: list[Observation]) -> Work[tuple[Track, int] | Floats]:
    """Solve the shape afresh. Return a new track if ours is wrong, or else each robot's doubt."""
    track, group = running.fork(), running.swarm.placed.copy()
    dimension = track.swarm.layout.dimension
    pairs, speed = _summarise(track, recent, group)
    ours = track.swarm.positions[group]
    polished = yield from shape.refine(pairs, ours, dimension)
    shapes = yield from shape.search(pairs, dimension, recent[-1].index)
    margin = shape.DECISIVE_MARGIN + 0.2 * shapes[0].cost
    far = (6 * pairs.std + speed * len(recent) * recent[0].period) ** 2
    shapes = sorted([polished, *shapes], key=lambda found: found.cost)
    if polished.cost > shapes[0].cost + margin or shape.squared_gaps(
        polished.points, ours
    ).max() > (4 * far):
        track.unlearn_ranges()
        return _place(track, recent, group, pairs, speed, shapes)
    doubts = np.zeros(len(group))
    doubts[group] = shape.doubts(polished.points, shapes, pairs.std)
    return doubts


def _summarise(track: Track, recent: list[Observation], group: Mask) -> tuple[shape.Pairs, float]:
    """One distance for each pair, and the spread of speeds that their changes suggest."""
    ranges, epochs = gather(recent, len(group), group)
    members = np.cumsum(group) - 1
    first, second = members[ranges.first], members[ranges.second]
    times = epochs * recent[0].period - ranges.ages
    keys = np.minimum(first, second) * len(group) + np.maximum(first, second)
    order = np.lexsort((times, keys))
    again = (np.diff(keys[order]) == 0) & (np.diff(times[order]) > 0.25 * recent[0].period)
    changes = np.abs(np.diff(ranges.distances[order]))[again]
    variance = float(np.median(ranges.variances)) * track.range_noise.factor
    speed, scatter = LEAST_SPEED_STD, 0.0
    if again.any():
        speed = max(speed, 1.5 * float(np.median(changes / np.diff(times[order])[again])))
        scatter = float(np.median(changes))
    std = max(np.sqrt(variance), scatter)
    return shape.median_pairs(int(group.sum()), first, second, ranges.distances, std), speed


def _place(
    track: Track,
    recent: list[Observation],
    group: Mask,
    pairs: shape.Pairs,
    speed: float,
    shapes: list[shape.Shape],
) -> tuple[Track, int]:
    swarm, layout, robots = track.swarm, track.swarm.layout, np.flatnonzero(group)
    points = _facing(shapes[0].points, robots, track)
    turn = orthogonal_fit(shapes[0].points, points)
    span = len(recent) * recent[0].period
    count, dimension = points.shape

    # Directions that the ranges leave open are as uncertain as the swarm is wide.
    extent = float(np.median(pairs.distances))
    information = shapes[0].information + np.eye(count * (dimension + 1)) / extent**2
    spread = np.linalg.inv(information).reshape(count, dimension + 1, count, -1)[:, :-1, :, :-1]
    spread = np.einsum("iajb,ac,bd->icjd", spread, turn, turn, optimize=True).reshape(
        points.size, -1
    )

    track.unlock()
    swarm.unplace(np.arange(len(group)))
    swarm.undrive(robots)
    blur = (0.25 * speed * span) ** 2 + SHARED_DELAY_STD**2
    swarm.reset(robots, layout.position, points, 2 * spread + blur * np.eye(points.size))
    swarm.reset(robots, layout.velocity, 0.0, speed**2)
    swarm.placed[robots], swarm.drag = True, 0.0
    track.restart_motion(np.arange(len(group)))
    track.trail.clear()
    track.exact_epochs = 0
    track.doubts[robots] = shape.doubts(points, shapes, pairs.std)
    return track, recent[(len(recent) - 1) // 2].index - 1


def _facing(points: Floats, robots: Indices, old: Track) -> Floats:
    """Turn a new shape to lie as the old one did, for what that is worth to a viewer."""
    common = old.swarm.placed[robots]
    if common.sum() < 2:
        return points
    before = old.swarm.positions[robots[common]]
    return points @ orthogonal_fit(centre(points[common]), centre(before))

"""The tracker's state, in words and figures for /diagnostics."""

from __future__ import annotations

import math

from relkin_ros.core.tracking.lock import Verdict
from relkin_ros.core.tracking.tracker import Tracker
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.records import Frame, Kinematics, Status

_WHY_FREE = {
    Verdict.TOO_CALM: "the robots' accelerations do not change enough to reveal the IMUs' frame",
    Verdict.AMBIGUOUS: "the motion so far fits the mirror image too",
    Verdict.IMUS_DISAGREE: "the IMUs do not agree with the ranges",
    Verdict.FOUND: "the IMUs' frame became uncertain and is being sought again",
}
_FAULTS = {
    "origin_missing": (
        "the origin has no ranges, so nothing can be placed relative to it",
        "check its radio and the `origin` parameter",
    ),
    "robot_lost": ("no ranges tie it to the swarm", "check its radio, or bring it nearer"),
    "robot_unplaced": (
        "its ranges do not fix its place",
        "it needs ranges to more neighbours, in more directions",
    ),
    "imu_disagrees": (
        "its IMU disagrees with the ranges, so it goes on by ranges alone",
        "check that IMU's axes, scale and orientation",
    ),
    "imu_headings": (
        "the IMUs do not share a heading, so the frame stays free",
        "set imu_heading to unknown",
    ),
    "imus_disagree": (
        "the IMUs disagree with the ranges, so the frame stays free",
        "check imu_heading, imu_reference, accel_scale, the clocks and the robots' ids",
    ),
    "flat_swarm": (
        "the swarm is flat or in a line, and ranges say little across it",
        "set dimension to 2 for robots on a plane, or spread them out",
    ),
    "wrong_shape": (
        "the shape stopped fitting the ranges and was solved afresh",
        "if it recurs, look for blocked links or mixed-up radio ids",
    ),
}


def explain(tracker: Tracker, slots: dict[str, int], estimate: Kinematics, health: Health) -> None:
    track, framing, tracking = tracker.track, tracker.framing, bool(estimate.usable.any())

    def name(code: str, robot: str, present: bool) -> None:
        if present:
            health.notice(code, robot, *_FAULTS[code])
        else:
            health.clear(code, robot)

    searching = tracking and not track.oriented
    name("imu_headings", SWARM, searching and framing.headings_differ)
    unexplained = framing.disagreements > 5 and not framing.headings_differ
    name("imus_disagree", SWARM, searching and unexplained)
    name("flat_swarm", SWARM, searching and tracker.flat_for > 10.0)
    name("wrong_shape", SWARM, tracker.since_wrong_shape < 5.0)
    if estimate.origin:
        origin = slots.get(estimate.origin)
        unheard = origin is None or not tracker.links.alive[origin].any()
        name("origin_missing", estimate.origin, unheard and tracker.settled)
    for robot, status in zip(estimate.robots, estimate.statuses, strict=True):
        slot = slots[robot]
        name("robot_unplaced", robot, bool(tracker.stuck[slot]))
        name("robot_lost", robot, status is Status.LOST and not tracker.stuck[slot])
        name("imu_disagrees", robot, bool(track.trust.disagrees[slot]))
        if status.usable:
            health.gauge("antenna_delay", robot, float(track.swarm.delays[slot]))
        if track.swarm.driven[slot]:
            factor = math.exp(track.motion_noise.imu_levels[slot].max() / 2)
            health.gauge("accel_noise_factor", robot, factor)

    health.gauge("state", SWARM, _state(tracker, estimate))
    if tracking:
        health.gauge("range_std", SWARM, math.sqrt(track.range_noise.variance))
        health.gauge("outlier_share", SWARM, track.range_noise.rejected_share)


def _state(tracker: Tracker, estimate: Kinematics) -> str:
    if estimate.frame is Frame.IMU:
        return "tracking in the imu frame"
    if not tracker.links.alive.any():
        return "not tracking: no ranges"
    if not estimate.usable.any():
        return "not tracking: too few ranges for a first shape, or none to the origin"
    if tracker.track.imu_count < 2:
        return "tracking in the free frame: fewer than two robots have an IMU"
    return f"tracking in the free frame: {_WHY_FREE[tracker.framing.verdict]}"

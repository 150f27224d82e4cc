"""The tracker's state, in words and figures for /diagnostics."""

from __future__ import annotations

import math
from itertools import compress

import numpy as np

from relkin_ros.core.arrays import some
from relkin_ros.core.models import COMPASS, HEIGHT, INERTIAL, ODOMETRY, RANGE
from relkin_ros.core.models.height import OFFSET
from relkin_ros.core.models.odometry import SCALE
from relkin_ros.core.models.range import DELAY
from relkin_ros.core.tracking.framing import Verdict
from relkin_ros.core.tracking.tracker import Tracker
from relkin_ros.core.tracking.trust import DISAGREES, MOSTLY, OTHER_AXES, Loss
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.methods.fused_faults import LASTING, findings
from relkin_ros.pipeline.methods.fused_fits import sensor_fits
from relkin_ros.pipeline.records import Frame, Kinematics, Status
from relkin_ros.pipeline.settings import Settings

NO_FRAME_AFTER = 30.0  # s of tracking, after which a frame that has never come is named
FLAT_AFTER = 20.0  # s
FAR_OFFSET, FAR_SCALE = 0.3, 0.2  # m of a rangefinder, and a share of odometry

_WHY_FREE = {
    Verdict.TOO_CALM: "the robots do not move differently enough to reveal their sensors' frame",
    Verdict.LEVEL: "nothing shows the heights of robots that fly level",
    Verdict.AMBIGUOUS: "the motion so far fits the mirror image too",
    Verdict.DISAGREEMENT: "the robots' own sensors do not agree with the ranges",
    Verdict.FOUND: "the frame became uncertain and is being sought again",
}
_WHY_LOST = {
    Loss.UNCERTAIN: "it grew uncertain, as the robots did not move differently enough to keep it",
    Loss.DISAGREEMENT: "the robots' own sensors stopped agreeing with the ranges",
    Loss.NO_NORTH: "the IMUs do not share a heading",
    Loss.TOO_FEW: "too few robots still have both ranges and a sound IMU or odometry",
    Loss.NEW_SHAPE: "the shape was solved afresh",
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
        "check that IMU's axes, scale, orientation and stamps",
    ),
    "imu_axes": (
        "its IMU and its odometry disagree about the body's axes, so the IMU is set aside",
        "publish the IMU's mount on /tf_static, or set imu_mounts",
    ),
    "odometry_disagrees": (
        "its odometry disagrees with its other sensors, and is set aside",
        "look for a slipping or stuck wheel, a frozen driver, or wrong units",
    ),
    "odometry_scale": (
        "its odometry's distances are over 20 % off",
        "check its units, and the wheels' radius",
    ),
    "height_offset": (
        "its rangefinder does not read the floor that the others do, so it gives only changes",
        "look for something beneath it, or check its units",
    ),
    "height_disagrees": (
        "its rangefinder disagrees with its other sensors",
        "check its units and its mount, and what lies beneath it",
    ),
    "imu_heading": (
        "its IMU's heading is not that of the others, so its orientation gives only its tilt",
        "calibrate its compass, or set imu_heading to unknown",
    ),
    "imu_headings": (
        "the IMUs do not share a heading, so the frame stays free",
        "set imu_heading to unknown",
    ),
    "imus_disagree": (
        "the robots' own sensors disagree with the ranges, so the frame stays free",
        "check imu_heading, imu_reference, accel_scale, the clocks and the robots' ids",
    ),
    "flat_swarm": (
        "the swarm is flat or in a line, and ranges say little across it",
        "set dimension to 2 for robots on a plane; for drones, set height_topics",
    ),
    "wrong_shape": (
        "the shape stopped fitting the ranges and was solved afresh",
        "if it recurs, look for blocked links or mixed-up radio ids",
    ),
}


class Explainer:
    def __init__(self, health: Health, settings: Settings) -> None:
        self._health, self._range_scale = health, settings.range_scale
        self._has_edge = bool(settings.neighbourhood)
        self._found: set[tuple[str, str]] = set()
        self._since: dict[tuple[str, str], float] = {}
        self._now = 0.0
        self._had_frame = False
        self._frame = Frame.FREE

    def note_frame(self, tracker: Tracker, estimate: Kinematics) -> None:
        """Call it in every epoch, so that the reason is there with the first free estimate."""
        if (self._frame, estimate.frame) == (Frame.IMU, Frame.FREE):
            self._health.gauge("last_frame_loss", SWARM, _why_lost(tracker, estimate))
        self._frame = estimate.frame

    def explain(self, tracker: Tracker, slots: dict[str, int], estimate: Kinematics) -> None:
        track, health, self._now = tracker.track, self._health, estimate.stamp
        known = {SWARM, estimate.origin, *slots}
        self._since = {key: since for key, since in self._since.items() if key[1] in known}
        tracking = bool(estimate.usable.any())
        searching, differ = tracking and not track.oriented, tracker.headings_differ
        self._name("imu_headings", SWARM, searching and differ, LASTING)
        self._name(
            "imus_disagree", SWARM, searching and tracker.framing.disagreements > 5 and not differ
        )
        flat = track.flat_axis is not None and track.context.observation.heights.present.sum() < 3
        self._name("flat_swarm", SWARM, searching and flat, FLAT_AFTER)
        self._name("wrong_shape", SWARM, tracker.since_wrong_shape < 5.0)
        self._had_frame |= track.oriented
        unframed = (
            f"there is no frame to steer by, as {_why_free(tracker)}",
            _what_would_help(tracker),
        )
        self._name("no_frame", SWARM, searching and not self._had_frame, NO_FRAME_AFTER, unframed)
        if estimate.origin:
            origin = slots.get(estimate.origin)
            unheard = origin is None or not tracker.links.alive[origin].any()
            self._name("origin_missing", estimate.origin, unheard and tracker.settled)
        self._explain_robots(tracker, [slots[robot] for robot in estimate.robots], estimate)
        self._explain_findings(tracker, slots)
        health.gauge("state", SWARM, _state(tracker, estimate))
        if tracking:
            rejected = track.health[RANGE.name].rejected_shares[track.placed]
            health.gauge("range_std", SWARM, math.sqrt(track.range_noise.variance))
            health.gauge("outlier_share", SWARM, float(rejected.mean()))

    def _explain_findings(self, tracker: Tracker, slots: dict[str, int]) -> None:
        before, names = self._found, {slot: robot for robot, slot in slots.items()}
        self._found = set()
        for (code, robot, cause, remedy), after in findings(tracker, names, self._range_scale):
            self._found.add((code, robot))
            self._name(code, robot, True, after, (cause, remedy))
        for code, robot in before - self._found:
            self._name(code, robot, False)

    def _explain_robots(self, tracker: Tracker, slots: list[int], estimate: Kinematics) -> None:
        track, state, context = tracker.track, tracker.track.belief.state, tracker.track.context
        imus, odometry, heights = (track.health[m.name] for m in (INERTIAL, ODOMETRY, HEIGHT))
        with_odometry = track.aligned & context.observation.odometry.present
        with_height = HEIGHT.users(context)
        lost = np.zeros(track.size, bool)
        lost[slots] = [status is Status.LOST for status in estimate.statuses]
        heeded = RANGE.counted(context)
        if self._has_edge and estimate.origin in estimate.robots:
            # Farther out, it is no fault that most of a robot's links lead outside.
            heeded = heeded & tracker.links.alive[slots[estimate.robots.index(estimate.origin)]]
        at_once = {
            "robot_unplaced": tracker.stuck & heeded,
            "robot_lost": lost & ~(tracker.links.alive & track.placed).any(axis=1) & ~tracker.stuck,
            "imu_axes": imus.faults == OTHER_AXES,
        }
        lasting = {
            "imu_heading": ~track.health[COMPASS.name].sound & (not tracker.headings_differ),
            "imu_disagrees": imus.faults == DISAGREES,
            "odometry_disagrees": (odometry.faults == DISAGREES)
            & context.observation.odometry.present,
            "odometry_scale": with_odometry
            & odometry.sound
            & (np.abs(state[SCALE][:, 0]) > FAR_SCALE),
            "height_offset": with_height & (np.abs(state[OFFSET][:, 0]) > FAR_OFFSET),
            "height_disagrees": with_height & (~heights.sound | (heights.rejected_shares > MOSTLY)),
        }
        gauges = sensor_fits(track) | {
            "antenna_delay": (track.placed, state[DELAY][:, 0]),
            "accel_noise_factor": (INERTIAL.users(context), np.sqrt(imus.noise)),
        }
        robots, pending = (
            dict(zip(slots, estimate.robots, strict=True)),
            {c for c, _ in self._since},
        )
        for code, present in (at_once | lasting).items():
            if code in pending or some(present):
                for slot, robot in robots.items():
                    self._name(code, robot, present[slot], LASTING * (code in lasting))
        for name, (known, values) in gauges.items():
            for slot, value in compress(enumerate(values.tolist()), known.tolist()):
                if slot in robots:
                    self._health.gauge(name, robots[slot], value)

    def _name(
        self,
        code: str,
        robot: str,
        present: bool,
        after: float = 0.0,
        texts: tuple[str, str] | None = None,
    ) -> None:
        if not present:
            self._since.pop((code, robot), None)
            self._health.clear(code, robot)
        elif self._now - self._since.setdefault((code, robot), self._now) >= after:
            self._health.notice(code, robot, *(texts or _FAULTS[code]))


def _state(tracker: Tracker, estimate: Kinematics) -> str:
    if estimate.frame is Frame.IMU:
        return "tracking in the imu frame"
    if not tracker.links.alive.any():
        return "not tracking: no ranges"
    if not estimate.usable.any():
        return "not tracking: too few ranges for a first shape, or none to the origin"
    return f"tracking in the free frame: {_why_free(tracker)}"


def _why_free(tracker: Tracker) -> str:
    if np.count_nonzero(tracker.track.steady_epochs) < 2:
        return "fewer than two robots have an IMU or odometry"
    if tracker.headings_differ:
        return "the IMUs do not share a heading"
    return _WHY_FREE[tracker.framing.verdict]


def _why_lost(tracker: Tracker, estimate: Kinematics) -> str:
    """Missing input comes first, as the track only feels what follows from it."""
    observation = tracker.track.context.observation
    if not tracker.links.lately_heard.any():
        return "the ranges stopped"
    if estimate.origin and not estimate.usable.any():
        return "the origin has lost its place"
    if (observation.imu.fresh | observation.odometry.present).sum() < 2:
        return "the robots' own sensors stopped"
    return _WHY_LOST[tracker.track.loss]


def _what_would_help(tracker: Tracker) -> str:
    track, observation = tracker.track, tracker.track.context.observation
    if tracker.headings_differ:
        return _FAULTS["imu_headings"][1]
    if tracker.framing.verdict is Verdict.DISAGREEMENT:
        return _FAULTS["imus_disagree"][1]
    wanted = ["have the robots move differently, and along bends"]
    if observation.odometry.present.sum() < 2:
        wanted.append("set odometry_topics if they have odometry")
    if track.belief.state.dimension == 3 and not observation.heights.present.any():
        wanted.append("set height_topics if they have rangefinders")
    return "; ".join(wanted)

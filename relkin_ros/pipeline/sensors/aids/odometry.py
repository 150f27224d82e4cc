"""One robot's poses as motion on its own axes, with resets and jumps taken out."""

from __future__ import annotations

import math
from typing import ClassVar, NamedTuple

from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.limits import MAX_BODY_RATE, MAX_POSITION, MAX_SPEED
from relkin_ros.pipeline.records import OdometryReading
from relkin_ros.pipeline.sensors import rotations
from relkin_ros.pipeline.sensors.aggregator import Timed
from relkin_ros.pipeline.sensors.aids.faults import UnitsDoubt
from relkin_ros.pipeline.sensors.aids.stream import LONGEST_GAP, AidStream, Row
from relkin_ros.pipeline.sensors.rotations import IDENTITY, ZERO, Quaternion, Vector
from relkin_ros.pipeline.settings import Settings

# For positions in m and for orientations in rad alike:
JUMP = 0.1  # by which a step may differ from the one before, beyond acceleration and jitter
ACCELERATION = 10.0  # a second squared
CREEP = 0.05  # a second; anything slower may be noise
UNANSWERED = 0.5  # that the pose or the twist may show while the other shows nothing

SHORTEST_STEP = 0.004  # s; over less, noise would pass for speed
LONGEST_BRIDGE = 0.5  # s over which the last rate stands in for turns that were not seen
UNKNOWN = (math.nan, math.nan, math.nan)

Pose = tuple[Vector, Quaternion]


class Motion(NamedTuple):
    """The means between two readings, on the body's axes."""

    velocity: Vector
    rate: Vector


class Screened(NamedTuple):
    """What is sound of one reading."""

    pose: Pose | None
    orientation: Quaternion | None  # of unit length, as in the pose
    twist: tuple[Vector, Vector] | None
    resets: int


class Continuity:
    """Tells a jump from motion, for a position or an orientation."""

    def __init__(self, fastest: float) -> None:
        self.doubt = UnitsDoubt()
        self.believed = self._last = ZERO
        self._fastest = fastest

    def accepts(self, rate: Vector, seconds: float, interval: float) -> bool:
        last, self._last, speed = self._last, rate, math.hypot(*rate)
        if speed > self._fastest:
            self.doubt.impossible(seconds)
            return False
        # Two steps alike are a true change of speed, however sudden.
        for before in (self.believed, last):
            jitter = math.hypot(*before) * max(seconds, interval) / 2
            if math.dist(rate, before) * seconds <= JUMP + jitter + ACCELERATION * seconds**2 / 2:
                break
        else:
            return False
        if speed > CREEP or not self.doubt.holds:
            self.doubt.possible(seconds)
        self.believed = rate
        return not self.doubt.holds


class OdometryStream(AidStream):
    NAME, SUBJECT = "odometry", "odometry readings"
    FAULTS: ClassVar = {
        "odometry_invalid": (
            "its odometry is not finite, or its orientation not of unit length, and is dropped",
            "check its driver, or set odometry_source to twist if only the pose is missing",
        ),
        "odometry_jumps": (
            "its odometry keeps jumping, and those steps are set aside",
            "give a continuous pose in m and rad from one publisher, or set odometry_source to "
            "twist",
        ),
        "odometry_units": (
            f"its odometry moves at over {MAX_SPEED:g} m/s, so it is set aside",
            "give metres, not millimetres",
        ),
        "odometry_degrees": (
            f"its odometry turns at over {MAX_BODY_RATE:g} rad/s, so it is set aside",
            "give radians, not degrees",
        ),
        "odometry_orientation": (
            "its odometry's orientation is frozen while its twist turns, so the twist is used",
            "mend the driver, or set odometry_source to twist",
        ),
        "odometry_twist": (
            "its odometry's twist is zero while its pose moves, so the pose is used",
            "set odometry_source to pose",
        ),
    }

    def __init__(self, robot: str, settings: Settings, health: Health) -> None:
        super().__init__(robot, settings, health)
        self._last: Screened | None = None
        self._time = self._start = -math.inf
        self._attitude = IDENTITY
        self._moves, self._turns = Continuity(MAX_SPEED), Continuity(MAX_BODY_RATE)
        self._unseen = 0.0  # s of turns in a row that were bridged
        self._unanswered = 0.0  # rad or m that the chosen source has missed
        self._by_twist = False

    def _summarise(self, stamp: float, readings: list[Timed]) -> Row:
        steps: list[tuple[float, Vector, Vector]] = []
        before = self._time
        for time, given in readings:
            reading = self._sound(given)
            if reading is None:
                self.faults.drop("odometry_invalid", stamp)
                continue
            # Poses that were stamped on arrival come in bursts. The next step covers this one.
            if time - self._time < max(self.interval / 4, SHORTEST_STEP):
                continue
            if self._last and time - self._time <= LONGEST_GAP:
                steps.append((time - self._time, *self._step(self._last, reading, time)))
            else:
                steps, self._start, self._attitude = [], time, reading.orientation or IDENTITY
            self._last, self._time = reading, time
        if self._time == before or self._turns.doubt.holds:
            return {}
        span, velocity, rate = _means(steps)
        return {
            "odometry_velocities": velocity,
            "odometry_rates": rate,
            "odometry_spans": span,
            "odometry_ages": stamp - self._time + span / 2,
            "odometry_attitudes": rotations.normalised(self._attitude),
            "odometry_starts": self._start,
        }

    def _sound(self, reading: OdometryReading) -> Screened | None:
        """None if nothing is left to go by."""
        _, _, _, position, given, twist, resets = reading
        wants_twist = self._settings.odometry_source == "twist"
        if twist and not math.hypot(*twist[0], *twist[1]) < MAX_POSITION:
            if wants_twist:
                return None
            twist = None
        orientation = rotations.normalised(given) if rotations.is_unit(given) else None
        if orientation and math.hypot(*position) < MAX_POSITION:
            return Screened((position, orientation), orientation, twist, resets)
        return Screened(None, orientation, twist, resets) if twist and wants_twist else None

    def _step(self, before: Screened, after: Screened, time: float) -> tuple[Vector, Vector]:
        """Carry the attitude on. Gives the velocity and the rate, NaN if they are set aside."""
        seconds, was_by_twist = time - self._time, self._by_twist
        motion = self._choose(before, after, time)
        usual, was_bridging = self._turns.believed, self._unseen > 0
        is_reset = after.resets != before.resets and not self._by_twist
        moved = turned = False
        if motion and not is_reset:
            moved = self._moves.accepts(motion.velocity, seconds, self.interval)
            turned = self._turns.accepts(motion.rate, seconds, self.interval)
        if motion and turned and (moved or was_bridging or self._moves.doubt.holds):
            rate, self._unseen = motion.rate, 0.0
        else:
            # A jump of the position may hide a small one of the orientation.
            rate, self._unseen = usual, self._unseen + seconds
        self._attitude = rotations.turned(self._attitude, rate, seconds)
        if not self._by_twist and (self._unseen or was_by_twist):
            self._level(after, time)
        if self._unseen > max(LONGEST_BRIDGE, seconds):
            self._start = time
        if not (moved and turned):
            self._blame(time, is_reset)
        velocity = motion.velocity if motion and moved and turned else UNKNOWN
        return velocity, UNKNOWN if self._unseen else rate

    def _choose(self, before: Screened, after: Screened, time: float) -> Motion | None:
        """From the source that was asked for, unless the other shows it to be stuck."""
        seconds = time - self._time
        by_pose = _between(before.pose, after.pose, seconds) if before.pose and after.pose else None
        self._by_twist = False
        if after.twist is None:
            return by_pose
        by_twist, wants_twist = Motion(*after.twist), self._settings.odometry_source == "twist"
        was_stuck = self._unanswered > UNANSWERED
        if by_pose is None or (by_twist != (ZERO, ZERO) if wants_twist else by_pose.rate != ZERO):
            self._unanswered = 0.0
        else:
            speed = math.hypot(*(by_pose.velocity if wants_twist else by_twist.rate))
            if speed > CREEP:
                # No single step, which may be a jump, is proof enough.
                self._unanswered += min(speed * seconds, UNANSWERED / 5)
            elif wants_twist and not was_stuck:
                self._unanswered = 0.0
        is_stuck = self._unanswered > UNANSWERED
        if is_stuck:
            self.faults.sign("odometry_twist" if wants_twist else "odometry_orientation", time)
            if not was_stuck:
                self._start = time  # the attitude has missed those turns
        # A frozen orientation may catch up in one step as it thaws.
        self._by_twist = not is_stuck if wants_twist else is_stuck or was_stuck
        return by_twist if self._by_twist else by_pose

    def _level(self, reading: Screened, time: float) -> None:
        """Only the yaw is bridged, so that z stays up. A jump of the tilt begins a new frame."""
        if orientation := reading.orientation:
            carried = self._attitude
            self._attitude = rotations.yawed_towards(orientation, carried)
            if math.hypot(*rotations.turn_between(carried, self._attitude)) > JUMP:
                self._start = time

    def _blame(self, time: float, is_reset: bool) -> None:
        if self._turns.doubt.holds or self._moves.doubt.holds:
            self.faults.end("odometry_jumps")
            code = "odometry_degrees" if self._turns.doubt.holds else "odometry_units"
            self.faults.drop(code, time)
        elif is_reset:
            self._health.count("odometry_resets", self._robot)
        else:
            self.faults.drop("odometry_jumps", time)


def _means(steps: list[tuple[float, Vector, Vector]]) -> tuple[float, Vector, Vector]:
    """The steps' seconds in all, and their mean velocity and rate."""
    span = x = y = z = u = v = w = 0.0
    for seconds, velocity, rate in steps:
        x, y, z = x + velocity[0] * seconds, y + velocity[1] * seconds, z + velocity[2] * seconds
        u, v, w = u + rate[0] * seconds, v + rate[1] * seconds, w + rate[2] * seconds
        span += seconds
    if not span:
        return 0.0, UNKNOWN, UNKNOWN
    return span, (x / span, y / span, z / span), (u / span, v / span, w / span)


def _between(before: Pose, after: Pose, seconds: float) -> Motion:
    ((a, b, c), first), ((x, y, z), second) = before, after
    turn = rotations.turn_between(first, second)
    back = rotations.inverse(rotations.turned(first, turn, 0.5))
    return Motion(
        rotations.scaled(rotations.rotated(back, (x - a, y - b, z - c)), 1 / seconds),
        rotations.scaled(turn, 1 / seconds),
    )

"""One robot's controller. It has that robot's `seen_by`, odometry and height, and nothing else.

A view is some tenths of a second old, so it is laid into the robot's own odometry frame at its
stamp, and the robot steers there.
"""

from __future__ import annotations

import cmath
import math
import zlib
from collections import deque
from typing import NamedTuple

import numpy as np

from relkin_ros.client import Kinematics
from relkin_ros.pipeline.records import OdometryReading
from relkin_ros.steering.programme import FOLLOWED, Programme
from relkin_ros.steering.shapes import Points, laid_on, planar

STALE_AFTER, SEARCH_AFTER = 1.5, 5.0  # s without a view, until a robot stops, and until it loops
# m, or share of the distance, of a robot in a view. Most of it is the observer's heading, which
# grows unsure in a hover. That turns the way to a goal a little, and leaves the goal where it is.
LARGEST_STD, LARGEST_STD_SHARE = 0.6, 0.3
LOOP_RADIUS = 0.55  # m: robots that start 2 m apart stay well clear of each other
CLEARANCE, BRAKING = 0.9, 0.7  # m that is kept from others, and m/s of approach for each m more
GAIN = 1.0  # 1/s
LEADER = 0  # its row in every view


class Command(NamedTuple):
    """On the robot's level axes, in m/s and rad/s."""

    ahead: float = 0.0
    left: float = 0.0
    up: float = 0.0
    turn: float = 0.0


class Pose(NamedTuple):
    stamp: float
    place: complex
    yaw: float  # not wrapped


class Sight(NamedTuple):
    """A view, in the odometry's frame."""

    stamp: float
    row: int  # the robot's own
    places: Points
    velocities: Points
    goals: Points


class Pilot:
    """Its clock is the odometry's stamps, and its programme starts with the first."""

    speed: float  # m/s, at most, towards a goal

    def __init__(self, robot: str, programme: Programme) -> None:
        self.robot, self.programme = robot, programme
        self._height, self._height_at = 0.0, -math.inf
        self._poses: deque[Pose] = deque()
        self._start = math.nan
        self._sight: Sight | None = None
        self._seen_at = -math.inf
        self._loop: Pose | None = None  # where and when it began
        self._room = LOOP_RADIUS

    def see(self, view: Kinematics) -> None:
        """Take a message of `seen_by/ROBOT`."""
        if not self._poses or abs(self._poses[-1].stamp - view.stamp) > STALE_AFTER:
            return
        seen, row = planar(view.positions), view.robots.index(self.robot)
        variances = view.covariances[:, 0, 0] + view.covariances[:, 1, 1]
        if (variances > np.maximum(LARGEST_STD, LARGEST_STD_SHARE * np.abs(seen)) ** 2).any():
            return
        self._seen_at, self._sight = view.stamp, None
        if not view.usable.all():  # a robot that is not placed may be anywhere, so wait for it
            return
        place, yaw, velocity = self._own_motion(view.stamp)
        places = place + seen * cmath.exp(1j * yaw)
        velocities = velocity + planar(view.velocities) * cmath.exp(1j * yaw)
        shape = self.programme.shape(len(seen), view.stamp - self._start)
        self._sight = Sight(view.stamp, row, places, velocities, laid_on(shape, places))
        nearest = np.delete(np.abs(seen), row).min(initial=math.inf)
        self._room = min(max((nearest - CLEARANCE) / 2, 0.0), LOOP_RADIUS)

    def sound(self, height: float) -> None:
        """Take a rangefinder's reading, which is infinite beyond its limits."""
        if self._poses and not math.isnan(height):
            self._height, self._height_at = max(height, 0.0), self._poses[-1].stamp

    def command(self, odometry: OdometryReading) -> Command:
        """Take the robot's next pose, and say how to move until the one after."""
        if not all(map(math.isfinite, (*odometry.position, *odometry.orientation))):
            return Command()
        pose = self._remember(odometry)
        if pose.stamp - self._seen_at > SEARCH_AFTER:
            return self._move(pose, self._looping(pose))
        self._loop = None
        if self._sight is None or pose.stamp - self._sight.stamp > STALE_AFTER:
            return self._move(pose, 0j)
        return self._steer(pose, self._sight)

    def _steer(self, pose: Pose, sight: Sight) -> Command:
        raise NotImplementedError

    def _move(self, pose: Pose, velocity: complex) -> Command:
        """The command that comes nearest to a velocity in the odometry's frame."""
        raise NotImplementedError

    def _remember(self, odometry: OdometryReading) -> Pose:
        (x, y, z, w), stamp = odometry.orientation, odometry.stamp or odometry.arrival
        yaw = math.atan2(2 * (x * y + w * z), w * w + x * x - y * y - z * z)
        poses = self._poses
        if not poses or stamp < poses[-1].stamp - SEARCH_AFTER:  # or the clock has started again
            poses.clear()
            self._start, self._loop = stamp, None
            self._seen_at = self._height_at = -math.inf
        elif stamp <= poses[-1].stamp:
            return poses[-1]
        else:
            yaw = poses[-1].yaw + math.remainder(yaw - poses[-1].yaw, math.tau)
        poses.append(Pose(stamp, complex(*odometry.position[:2]), yaw))
        while poses[0].stamp < stamp - 2 * STALE_AFTER:
            poses.popleft()
        return poses[-1]

    def _own_motion(self, stamp: float) -> tuple[complex, float, complex]:
        """Place, yaw and velocity, at an instant of the recent past."""
        stamps, places, yaws = zip(*self._poses, strict=True)
        last = min(stamp + 0.15, stamps[-1])
        before, place, after = np.interp([last - 0.3, stamp, last], stamps, places)
        return complex(place), float(np.interp(stamp, stamps, yaws)), complex(after - before) / 0.3

    def _looping(self, pose: Pose) -> complex:
        """The velocity of a small loop about where it stood: the bend that shows the frame."""
        if self._loop is None:
            self._loop = pose
        own = zlib.crc32(self.robot.encode()) % 1000 / 500 - 1  # each robot has its own rate
        rate = math.copysign(0.5 + 0.25 * abs(own), own) * self.speed / LOOP_RADIUS
        spoke = self._room * cmath.exp(
            1j * (self._loop.yaw + rate * (pose.stamp - self._loop.stamp))
        )
        return _at_most(
            1j * rate * spoke + GAIN * (self._loop.place + spoke - pose.place), self.speed
        )

    def _approach(self, pose: Pose, sight: Sight, goal: complex, carried: complex = 0j) -> complex:
        """The velocity to a goal, past the others, while all move on at the velocity `carried`."""
        here = pose.place - carried * (pose.stamp - sight.stamp)
        velocity = _at_most(GAIN * (goal - here), self.speed)
        for way, allowed in _limits(here, sight):
            if (excess := (velocity / way).real - allowed) > 0:
                velocity -= excess * way * (1 + 1j)  # all give way to the right
        return carried + _at_most(velocity, self.speed)


class RoverPilot(Pilot):
    speed = 0.5
    TURN_GAIN, FASTEST_TURN = 2.5, 1.5  # 1/s and rad/s
    ARRIVED, PARKED = 0.015, 0.03  # m from their goals, at which one stops, and at which all park
    UNTIDY, ASTRAY = 0.05, 0.15  # m at which all set off again: while there is time, and after that
    REVERSING = 0.2  # m/s, below which it would rather back up than turn about

    _parked = False

    def _steer(self, pose: Pose, sight: Sight) -> Command:
        worst = np.abs(sight.goals - sight.places).max()
        early = self.programme.has_time_left(pose.stamp - self._start)
        tolerated = self.UNTIDY if early else self.ASTRAY
        self._parked = bool(worst < (tolerated if self._parked else self.PARKED))
        goal = complex(sight.goals[sight.row])
        if self._parked or abs(goal - pose.place) < self.ARRIVED:
            return Command()
        command = self._move(pose, self._approach(pose, sight, goal))
        # It drives along its nose, which does not yet point where it should.
        velocity, share = command.ahead * cmath.exp(1j * pose.yaw), 1.0
        for way, allowed in _limits(pose.place, sight):
            if (closing := (velocity / way).real) > max(allowed, 0.0):
                share = min(share, max(allowed, 0.0) / closing)
        return command._replace(ahead=share * command.ahead)

    def _move(self, pose: Pose, velocity: complex) -> Command:
        if not velocity:
            return Command()
        own = velocity * cmath.exp(-1j * pose.yaw)
        gear = -1 if own.real < 0 and abs(own) < self.REVERSING else 1
        bearing = cmath.phase(gear * own)
        turn = min(max(self.TURN_GAIN * bearing, -self.FASTEST_TURN), self.FASTEST_TURN)
        return Command(ahead=gear * abs(own) * max(math.cos(bearing), 0.0) ** 3, turn=turn)


class DronePilot(Pilot):
    speed = 1.0
    ALTITUDE, CLIMB = 2.5, 0.8  # m and m/s
    # The leader's flight. It is longer than promised, as the odometry's scale is not known.
    LEG, BEND, SURGE = 1.2 * FOLLOWED, 0.04, 0.25  # m, rad/m and m/s^2

    _flown = 0.0  # m

    def _steer(self, pose: Pose, sight: Sight) -> Command:
        goal = complex(sight.goals[sight.row])
        if pose.stamp - self._start <= self.programme.ring_end:
            return self._move(pose, self._approach(pose, sight, goal))
        if sight.row == LEADER:
            return self._lead(pose)
        # The others know nothing of the leader's plan. They hang the ring on where they see it.
        goal += complex(sight.places[LEADER] - sight.goals[LEADER])
        carried = complex(sight.velocities[LEADER])
        command = self._move(pose, self._approach(pose, sight, goal, carried))
        sideways = (carried * cmath.exp(-1j * pose.yaw)) if abs(carried) > 0.3 else 1.0
        return command._replace(turn=0.3 * cmath.phase(sideways))  # to face the way it flies

    def _lead(self, pose: Pose) -> Command:
        nearer_end = min(self._flown + 0.02, self.LEG - self._flown)
        speed = min(math.sqrt(2 * self.SURGE * max(nearer_end, 0.0)), self.speed)
        self._flown += speed * (pose.stamp - self._poses[max(len(self._poses) - 2, 0)].stamp)
        command = self._move(pose, speed * cmath.exp(1j * pose.yaw))
        return command._replace(turn=self.BEND * speed)

    def _move(self, pose: Pose, velocity: complex) -> Command:
        own = velocity * cmath.exp(-1j * pose.yaw)
        is_fresh = pose.stamp - self._height_at < STALE_AFTER
        climb = GAIN * (self.ALTITUDE - self._height) if is_fresh else 0.0
        return Command(own.real, own.imag, min(max(climb, -self.CLIMB), self.CLIMB))


def pilot_for(robot: str, programme: Programme) -> Pilot:
    return (DronePilot if programme.flying else RoverPilot)(robot, programme)


def _limits(here: complex, sight: Sight) -> list[tuple[complex, float]]:
    """The direction of each other robot, and how fast it may be approached."""
    gaps = [complex(place) - here for row, place in enumerate(sight.places) if row != sight.row]
    return [(gap / abs(gap), BRAKING * (abs(gap) - CLEARANCE)) for gap in gaps if gap]


def _at_most(velocity: complex, speed: float) -> complex:
    return velocity / max(1.0, abs(velocity) / speed)

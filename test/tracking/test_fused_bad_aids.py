"""One robot's bad odometry or heights: the others go on undisturbed, and what lasts is named."""

import math
from functools import cache

import numpy as np
import pytest
from fused_support import Run, remounted, small
from scipy.spatial.transform import Rotation

from relkin_ros.pipeline.records import HeightReading, ImuReading, OdometryReading

CULPRIT = "r1"
# In s. Faults set in when the frame is due. The swarm of `headings` is brisk, and so is cheap.
LOCKED = {"rovers": 25.0, "level": 18.0, "headings": 8.0}
END = {"rovers": 35.0, "level": 28.0, "headings": 13.0}
TRACK_WIDTH = 0.3  # m between a rover's wheels


@cache
def clean(mission):
    """A run that has not begun, one at the time of the faults, and one at its end."""
    fresh = Run(small(mission, END[mission], odometry=True, heights=mission != "rovers"))
    locked = fresh.fork().go(until=LOCKED[mission])
    return fresh, locked, locked.fork().go()


class Miscounted:
    """Poses added up from steps, each of which `change` may alter: (m, rad, s) to (m, rad)."""

    def __init__(self, change):
        self._change, self._last, self._pose = change, None, None

    def __call__(self, reading):
        position, attitude = np.array(reading.position), Rotation.from_quat(reading.orientation)
        if self._last is None:
            self._pose = position, attitude
        else:
            (was_at, was_facing, then), (at, facing) = self._last, self._pose
            step, turn = self._change(
                was_facing.inv().apply(position - was_at),
                (was_facing.inv() * attitude).as_rotvec(),
                reading.stamp - then,
            )
            self._pose = at + facing.apply(step), facing * Rotation.from_rotvec(turn)
        self._last = position, attitude, reading.stamp
        return posed(reading, *self._pose)


def posed(reading, position, attitude):
    return reading._replace(position=tuple(position), orientation=tuple(attitude.as_quat()))


def reset():
    origin = []

    def edit(reading):
        position, attitude = np.array(reading.position), Rotation.from_quat(reading.orientation)
        origin[:] = origin or (position, attitude.inv())
        return posed(reading, origin[1].apply(position - origin[0]), origin[1] * attitude)

    return edit


def jump():
    return lambda reading: reading._replace(position=tuple(np.add(reading.position, (2, -1, 0))))


def slipping():
    return Miscounted(lambda step, turn, seconds: (step + np.array([0.4 * seconds, 0, 0]), turn))


def stuck_wheel():
    """The left one counts nothing."""

    def change(step, turn, _):
        right = step[0] + turn[2] * TRACK_WIDTH / 2
        return [right / 2, 0, 0], [0, 0, right / TRACK_WIDTH]

    return Miscounted(change)


def frozen():
    return Miscounted(lambda step, turn, _: (0 * step, 0 * turn))


def odometry_in(unit):
    return lambda: lambda r: r._replace(position=tuple(np.divide(r.position, unit)))


def heights(change):
    return lambda: lambda reading: reading._replace(height=change(reading.height))


def mounted(axis):
    return lambda: lambda reading: remounted(reading, Rotation.from_euler(axis, np.pi / 2))


def assert_survived(mission, run, kind, edit, codes):
    """One of `codes` must be named. With none, nothing may be."""
    run = run.fork().go(lambda r: edit(r) if isinstance(r, kind) and r.robot == CULPRIT else r)
    undisturbed = clean(mission)[2].trial.score(LOCKED[mission], without=CULPRIT)
    run.assert_honest()
    score = run.assert_locked(LOCKED[mission], 1.5 * undisturbed.position + 0.01, without=CULPRIT)
    assert score.seen < 1.5 * undisturbed.seen + 0.05
    assert {robot for _, robot in run.named} <= {CULPRIT}
    assert {code for code, _ in run.named} & codes if codes else not run.named


@pytest.mark.parametrize("mission", LOCKED)
def test_sound_aids_are_not_named(mission):
    run = clean(mission)[2]
    run.assert_locked(LOCKED[mission], position=0.08)
    assert not run.named


DISAGREES = {"odometry_disagrees"}
SETTING_IN = {
    "reset": ("rovers", OdometryReading, reset, set()),
    "jump": ("rovers", OdometryReading, jump, set()),
    "slipping": ("rovers", OdometryReading, slipping, DISAGREES),
    "stuck_wheel": ("rovers", OdometryReading, stuck_wheel, DISAGREES),
    "frozen_wheels": ("rovers", OdometryReading, frozen, DISAGREES),
    "frozen_flow": ("level", OdometryReading, frozen, DISAGREES),
    "table": ("level", HeightReading, heights(lambda height: height - 0.75), {"height_offset"}),
    "out_of_range": ("level", HeightReading, heights(lambda _: math.inf), {"height_range"}),
}
FROM_THE_START = {
    "odometry_in_mm": (OdometryReading, odometry_in(0.001), {"odometry_units"}),
    "odometry_in_feet": (OdometryReading, odometry_in(0.3048), {"odometry_scale", *DISAGREES}),
    "heights_in_mm": (HeightReading, heights(lambda height: height * 1000), {"height_units"}),
    "heights_in_feet": (
        HeightReading,
        heights(lambda height: height / 0.3048),
        {"height_offset", "height_disagrees"},
    ),
    "imu_yawed": (ImuReading, mounted("z"), {"imu_axes"}),
    "imu_sideways": (ImuReading, mounted("x"), {"imu_axes"}),
}


@pytest.mark.parametrize("fault", SETTING_IN)
def test_a_fault_that_sets_in_is_survived(fault):
    mission, kind, make_edit, codes = SETTING_IN[fault]
    assert_survived(mission, clean(mission)[1], kind, make_edit(), codes)


@pytest.mark.parametrize("fault", FROM_THE_START)
def test_a_wrong_setup_is_survived(fault):
    kind, make_edit, codes = FROM_THE_START[fault]
    assert_survived("headings", clean("headings")[0], kind, make_edit(), codes)

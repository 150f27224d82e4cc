"""Odometry and heights through the stage that summarises a robot's own sensors."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.records import (
    SUMMARY_COLUMNS,
    Edm,
    HeightReading,
    ImuReading,
    OdometryReading,
    RangeReading,
    Summaries,
)
from relkin_ros.pipeline.screening import sound_summaries
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.joiner import EpochJoiner
from relkin_ros.recordings.inputs import open_recording

SPEED, RATE = 0.5, 0.4  # m/s and rad/s, round a circle
AHEAD, LEFTWARDS = (SPEED, 0.0, 0.0), (0.0, 0.0, RATE)
DOWN = (0.0, 0.0, -1.0)


def facing(yaw):
    return 0.0, 0.0, math.sin(yaw / 2), math.cos(yaw / 2)


def pose(time, robot="a", since=0.0):
    yaw = RATE * (time - since)
    position = (SPEED / RATE * math.sin(yaw), SPEED / RATE * (1 - math.cos(yaw)), 0.0)
    return OdometryReading(time, time, robot, position, facing(yaw), (AHEAD, LEFTWARDS))


def height(time, robot="a"):
    return HeightReading(time, time, robot, 1.0 + 0.1 * time)


def imu(time, robot="a"):
    return ImuReading(time, time, robot, (math.sin(99 * time) / 20, 0.0, 9.8), facing(0.0))


def stream(make, seconds, rate=20, **options):
    return [make(0.02 + step / rate, **options) for step in range(round(seconds * rate))]


def spoilt(readings, start, end, change):
    changed = (change(each) if start < each.arrival < end else each for each in readings)
    return [each for each in changed if each]


class Run:
    """One robot's columns over time, with NaN where it is not listed."""

    def __init__(self, *streams, robot="a", **parameters):
        settings = Settings(**parameters)
        stage, self.summaries, self.named = ImuAggregator(settings), [], {}
        for reading in sorted((r for own in streams for r in own), key=lambda r: r.arrival):
            self.summaries += stage.advance(reading.arrival) + stage.add(reading)
            for key in stage.health.active:
                self.named.setdefault(key, []).append(reading.arrival)
        self.summaries += stage.flush()
        self.health, self.stamps = stage.health, np.array([s.stamp for s in self.summaries])
        assert all(len(sound_summaries(s, settings)) == len(s.robots) for s in self.summaries)
        wide = [s.widened(tuple(sorted({robot, *s.robots}))) for s in self.summaries]
        for name in (*SUMMARY_COLUMNS, "has_imu"):
            setattr(self, name, np.array([getattr(s, name)[s.robots.index(robot)] for s in wide]))

    def set_aside(self):
        return self.stamps[np.isnan(self.odometry_velocities[:, 0])].round(1).tolist()

    def assert_circles(self, after=0.0):
        """Whatever is given is right."""
        given = ~np.isnan(self.odometry_velocities[:, 0]) & (self.stamps > after)
        assert given.sum() > 5
        assert np.abs(self.odometry_velocities[given] - AHEAD).max() < 1e-3
        assert np.abs(self.odometry_rates[given] - LEFTWARDS).max() < 1e-3

    def assert_unbroken(self):
        times = self.stamps - self.odometry_ages + self.odometry_spans / 2
        errors = Rotation.from_quat(self.odometry_attitudes).inv() * Rotation.from_rotvec(
            np.outer(times, LEFTWARDS)
        )
        assert errors.magnitude().max() < 1e-6 and len(set(self.odometry_starts)) == 1


def test_poses_become_motion_on_the_bodys_axes():
    run = Run(stream(pose, 2))
    run.assert_circles()
    run.assert_unbroken()
    assert run.odometry_spans == pytest.approx([0.05] + [0.1] * 19)
    assert run.odometry_ages[1:] == pytest.approx(0.08)
    assert not (run.has_imu.any() or run.samples.any() or run.health.seen or run.set_aside())


def test_a_standing_robot_reads_exactly_zero():
    still = pose(1.234)._replace(twist=None)
    run = Run(stream(lambda time: still._replace(arrival=time, stamp=time), 1))
    assert not run.odometry_velocities.any() and not run.odometry_rates.any()


@pytest.mark.parametrize(
    "change",
    [
        lambda r: pose(r.stamp, since=2.0),
        lambda r: r._replace(position=(r.position[0] + 0.3, *r.position[1:])),
        lambda r: pose(r.stamp, since=0.02)._replace(resets=1),
    ],
    ids=["reset", "jump", "announced"],
)
def test_a_jump_costs_one_epoch_and_no_word(change):
    run = Run(spoilt(stream(pose, 6), 2, 6, change))
    run.assert_circles()
    run.assert_unbroken()
    assert run.set_aside() == [2.1] and not run.health.seen


def test_a_sudden_start_is_believed_and_a_long_gap_begins_a_new_frame():
    def dash(time):
        return OdometryReading(time, time, "a", (5 * max(0.0, time - 1.02), 0, 0), facing(0.0))

    run = Run(stream(dash, 2))
    assert run.set_aside() == [1.1] and run.odometry_velocities[-1] == pytest.approx([5, 0, 0])
    run = Run(spoilt(stream(pose, 5), 1, 3, lambda _: None), stream(imu, 5))
    run.assert_circles()
    assert run.odometry_starts[[0, -1]] == pytest.approx([0.02, 3.02])


def scatter(reading):
    return reading._replace(position=(round(reading.stamp * 20) % 2, 0.0, 0.0))


def in_millimetres(reading):
    return reading._replace(position=tuple(1000 * x for x in reading.position))


FAULTS = {
    "odometry_invalid": (pose, lambda r: r._replace(position=(math.nan, 0.0, 0.0))),
    "odometry_jumps": (pose, scatter),
    "odometry_units": (pose, in_millimetres),
    "odometry_degrees": (pose, lambda r: r._replace(orientation=facing(57.3 * RATE * r.stamp))),
    "odometry_orientation": (pose, lambda r: r._replace(orientation=pose(0.97).orientation)),
    "odometry_late": (pose, lambda r: r._replace(stamp=r.stamp - 0.95)),
    "odometry_silent": (pose, lambda r: None),
    "dropped_stamp": (pose, lambda r: r._replace(stamp=0.97)),
    "height_range": (height, lambda r: r._replace(height=math.inf)),
    "height_units": (height, lambda r: r._replace(height=1000 * r.height)),
    "height_beam": (height, lambda r: r._replace(beam=(1.0, 0.0, 0.0))),
    "height_silent": (height, lambda r: None),
}


@pytest.mark.parametrize("code", FAULTS)
def test_a_lasting_fault_is_named_and_cleared_and_troubles_no_other_robot(code):
    make, change = FAULTS[code]
    streams = spoilt(stream(make, 15), 1, 7, change), stream(make, 15, robot="b"), stream(imu, 15)
    run, other = Run(*streams), Run(*streams, robot="b")
    assert (code, "a") in run.named and run.named[code, "a"][0] > 2.5
    assert {robot for _, robot in run.named} == {"a"} and not run.health.active
    assert run.has_imu.all()
    assert make.__name__.replace("pose", "odometry") in run.health.seen[code, "a"].cause.replace(
        "rangefinder", "height"
    )
    if make is pose:
        # A frozen orientation is found only once the twist has turned far enough.
        run.assert_circles(after=2.5 * (code == "odometry_orientation"))
        other.assert_unbroken()
        assert run.set_aside()[-1:] < [13] and not other.set_aside()
    else:
        for each in (run, other):
            errors = each.heights - (1 + 0.1 * (each.stamps - each.height_ages))
            assert np.nanmax(np.abs(errors)) < 1e-9 and each.height_samples[-1] == 2
        assert other.height_samples.all()


@pytest.mark.parametrize("code", FAULTS)
def test_a_passing_fault_is_not_named(code):
    make, change = FAULTS[code]
    run = Run(spoilt(stream(make, 8), 1, 1.2, change), stream(make, 8, robot="b"))
    assert not run.health.seen


def test_the_twist_stands_in_for_a_frozen_orientation_or_when_asked_to():
    frozen = Run(spoilt(stream(pose, 4), 0, 4, lambda r: r._replace(orientation=facing(0.0))))
    frozen.assert_circles(after=1.5)
    assert not frozen.set_aside() and frozen.odometry_starts[-1] > 1
    for change in (scatter, lambda r: r._replace(position=(math.nan,) * 3)):
        asked = Run(spoilt(stream(pose, 4), 0, 4, change), odometry_source="twist")
        asked.assert_circles()
        asked.assert_unbroken()


def test_the_pose_stands_in_for_a_twist_that_is_never_filled_in():
    blank = spoilt(stream(pose, 5), 0, 5, lambda r: r._replace(twist=((0.0,) * 3,) * 2))
    run = Run(blank, odometry_source="twist")
    run.assert_circles(after=1.5)
    assert list(run.health.active) == [("odometry_twist", "a")]


def test_poses_that_are_stamped_in_bursts_are_no_jumps():
    def bunched(reading):
        time = 0.05 + 0.1 * (reading.stamp // 0.1) + reading.stamp % 0.1 / 1000
        return reading._replace(arrival=time, stamp=time)

    run = Run(spoilt(stream(pose, 2), 0, 2, bunched))
    run.assert_circles()
    assert run.set_aside() == [0.1]


def test_repeated_and_late_poses_give_the_same_motion():
    late = [reading._replace(arrival=reading.arrival + 0.3) for reading in stream(pose, 3)]
    run = Run(late, late, stream(imu, 3.3, 100))
    run.assert_circles()
    assert np.nansum(run.odometry_spans) == pytest.approx(2.95)
    assert np.nanmedian(run.odometry_ages) > 0.2 and not run.health.seen


def test_an_echo_is_left_out_of_the_mean_height():
    readings = [reading._replace(beam=DOWN) for reading in stream(height, 1, rate=50)]
    readings[12] = readings[12]._replace(height=0.2)
    run = Run(readings)
    assert run.height_samples[1:4].tolist() == [5, 4, 5]
    assert run.heights == pytest.approx(1 + 0.1 * (run.stamps - run.height_ages))
    assert (run.height_beams == DOWN).all() and np.isnan(Run(stream(height, 1)).height_beams).all()


def test_each_robot_has_the_columns_of_its_own_sensors():
    streams = stream(pose, 7), stream(imu, 7, robot="b"), stream(height, 7, robot="c")
    run = Run(*streams, robots=["a", "b", "c"], imu_mounts=["b=0 0 1.5707963"])
    last = run.summaries[-2]
    assert last.has_imu.tolist() == [False, True, False] and last.accelerations().robots == ("b",)
    assert np.isnan([last.odometry_spans, last.heights]).tolist() == [[0, 1, 1], [1, 1, 0]]
    np.testing.assert_allclose(last.mounts, [facing(0), facing(math.pi / 2), facing(0)], atol=1e-6)
    assert not run.health.seen


def test_an_aid_that_was_asked_for_is_missed():
    run = Run(stream(pose, 6), odometry_topics="/{robot}/odom", height_topics="/{robot}/height")
    assert list(run.health.seen) == [("no_height", "")]


@pytest.mark.parametrize("rate", [20, 4])
def test_odometry_alone_delays_no_epoch(rate):
    settings, delays = Settings(), []
    stage, joiner = ImuAggregator(settings), EpochJoiner(settings, Health())
    poses = {round(reading.arrival * 100): reading for reading in stream(pose, 4, rate)}
    for tick in range(400):
        now = tick / 100
        closed = stage.advance(now) + (stage.add(poses[tick]) if tick in poses else [])
        epochs = [epoch for each in closed for epoch in joiner.add_summaries(each, now)]
        if tick % 10 == 0 and tick > 10:
            epochs += joiner.add_edm(Edm.empty(now - settings.wait), now)
        for epoch in epochs + joiner.advance(now):
            if epoch.stamp > 1.5:
                delays.append(now - epoch.stamp)
                assert epoch.summaries.robots == ("a",)
    assert len(delays) > 20 and max(delays) < settings.wait + 0.025


def test_half_a_sensor_from_another_program_is_refused():
    whole = Run(stream(pose, 1), stream(height, 1), stream(imu, 1)).summaries[5]
    for name in ("odometry_ages", "odometry_rates", "height_ages", "attitudes", "mounts"):
        half = replace(whole, **{name: getattr(whole, name) * np.nan})
        assert not len(sound_summaries(half, Settings())), name
    assert len(sound_summaries(Summaries.empty(1.0, 0.1, ("a",)), Settings())) == 1


@pytest.mark.parametrize("name", ["tiers_odometry", "miluv_raw"])
def test_real_aids_are_all_used_without_a_word(shared_data, name):
    readings = open_recording(shared_data / name, Settings()).readings()
    aids = [each for each in readings if not isinstance(each, RangeReading | ImuReading)]
    stage = ImuAggregator(Settings())
    summaries = [each for reading in aids for each in stage.add(reading)]
    assert len(summaries) > 600 and not stage.health.seen
    assert list(stage.health.counts) == [("readings", "")]

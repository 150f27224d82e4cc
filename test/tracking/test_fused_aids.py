"""Swarms with odometry and heights, in any mix."""

from itertools import chain, repeat

import numpy as np
from fused_support import Run, involved, small, sparing
from scipy.spatial.transform import Rotation

from relkin_ros.evaluation.scoring import Alignment, errors_at
from relkin_ros.pipeline.records import Frame, HeightReading, ImuReading, OdometryReading
from relkin_ros.simulation import missions


def park(monkeypatch, robot, until=np.inf):
    """Have one rover of those simulated next stand at home, and then drive as it would have."""
    plan, turns = missions.PLANS["rovers"], chain(repeat(False, robot), [True], repeat(False))

    def held(*arguments):
        delay = until if next(turns) else 0.0
        return (leg._replace(start=leg.start + delay) for leg in plan(*arguments))

    monkeypatch.setitem(missions.PLANS, "rovers", held)


def has_attitude(estimate):
    return dict(zip(estimate.robots, np.isfinite(estimate.attitudes[:, 0]), strict=True))


def test_a_rover_that_drives_bends_locks_with_one_that_stands(monkeypatch):
    park(monkeypatch, 1)
    run = sparing("rovers", 60.0, robots=2).go()
    assert run.assert_locked(45, position=0.3).seen < 0.6
    assert all(has_attitude(estimate)["r0"] for estimate in run.since(45))
    assert not any(has_attitude(estimate).get("r1") for estimate in run.estimates)


def test_a_mixed_swarm_of_drones_locks():
    carriers = {
        ImuReading: {"r0", "r1", "r2"},
        OdometryReading: {"r0", "r1", "r3"},
        HeightReading: {"r0", "r2", "r3", "r4"},
    }

    def edit(reading):
        lacking = type(reading) in carriers and reading.robot not in carriers[type(reading)]
        return None if lacking else reading

    run = Run(small("roam", 35.0, robots=6)).go(edit)
    assert run.assert_locked(25, position=0.25).seen < 0.7
    for estimate in run.since(25):
        assert list(has_attitude(estimate).values()) == [True] * 4 + [False] * 2
    assert not run.named


def test_a_mixed_swarm_of_rovers_locks_around_a_radio_on_a_tripod(monkeypatch):
    carriers = {ImuReading: {"r0", "r1", "r2"}, OdometryReading: {"r0", "r1", "r3"}}

    def edit(reading):
        lacking = type(reading) in carriers and reading.robot not in carriers[type(reading)]
        return None if lacking else reading

    park(monkeypatch, 5)
    run = sparing("rovers", 36.0, robots=6).go(edit)
    run.assert_locked(30, position=0.1)
    for estimate in run.since(30):
        known = has_attitude(estimate)
        assert [known[robot] for robot in ("r0", "r1", "r3", "r4", "r5")] == [1, 1, 1, 0, 0]
    assert not run.named


def test_a_robot_that_joins_gets_its_heading_once_it_has_moved(monkeypatch):
    joins, sets_off = 24.0, 30.0
    park(monkeypatch, 4, until=sets_off - 3)  # a rover waits for 3 s or more by itself
    run = sparing("rovers", 50.0).go(
        lambda reading: None if reading.stamp < joins and "r4" in involved(reading) else reading
    )
    assert {estimate.frame for estimate in run.since(joins - 1)} == {Frame.IMU}
    assert run.assert_locked(joins + 2, position=0.06).seen < 0.5
    headed = [(estimate.stamp, has_attitude(estimate)["r4"]) for estimate in run.since(joins + 2)]
    assert not any(known for stamp, known in headed if stamp < sets_off)
    assert all(known for stamp, known in headed if stamp > 46)


def test_a_run_that_never_gets_a_frame_says_so_and_what_would_help():
    run = sparing("hover", 33.0, robots=4).go()
    assert {estimate.frame for estimate in run.estimates} == {Frame.FREE}
    remedy = run.pipeline.healths["estimator"].active["no_frame", ""].remedy
    assert all(word in remedy for word in ("move", "odometry_topics", "height_topics"))


def test_frozen_odometry_without_an_imu_is_named_and_the_others_lock():
    def edit(reading):
        if isinstance(reading, OdometryReading) and reading.robot == "r1":
            return reading._replace(position=(0.0, 0.0, 0.0), orientation=(0.0, 0.0, 0.0, 1.0))
        return reading

    run = sparing("rovers", 30.0, imus=False).go(edit)
    run.assert_locked(25, position=0.08)
    assert run.named == {("odometry_disagrees", "r1")}


def test_a_robot_whose_imu_stops_takes_no_heading_from_it_into_its_odometrys_frame():
    turn = Rotation.from_euler("z", 2.0)

    def edit(reading):
        if isinstance(reading, ImuReading) and reading.robot == "r1" and reading.stamp > 7:
            return None
        if isinstance(reading, OdometryReading):
            attitude = turn * Rotation.from_quat(reading.orientation)
            position = tuple(turn.apply(reading.position))
            return reading._replace(position=position, orientation=tuple(attitude.as_quat()))
        return reading

    run = sparing("headings", 14.0, dimension=2, odometry=True).go(edit)
    run.assert_locked(6, position=0.1)
    assert has_attitude(run.estimates[-1])["r1"]
    for estimate in run.since(6):
        errors = errors_at(estimate, run.simulation.truth(estimate.stamp), Alignment.HEADING)
        assert np.nanmax(errors.seen_squares) < 4.0**2  # a heading of 0.5 rad, across the swarm


def test_slow_heights_teach_no_wild_noise():
    run = sparing("headings", 14.0, heights=True, height_rate=1.0).go()
    run.assert_honest()
    assert run.tracker.track.health["height"].noise.max() < 0.1**2

"""Faults of radios, ids and clocks, on a wandering swarm and on drones with aids."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from fused_support import Run, involved, small

from relkin_ros.evaluation.scoring import Alignment, errors_at
from relkin_ros.pipeline.records import Frame, RangeReading, Status
from relkin_ros.simulation.faults import Faults
from relkin_ros.simulation.swarm import Simulation

ONSETS = {"wandering_2d": 12.0, "level": 16.0}  # s, by which each has a settled frame
swarms = pytest.mark.parametrize("swarm", ONSETS)
FAULTY, OTHER = "r5", "r4"


def run_of(swarm, duration, **changes):
    return Run(small(swarm, duration, robots=6, imu_rate=30.0, **changes), rate=5.0)


@cache
def locked(swarm):
    return run_of(swarm, ONSETS[swarm] + 14.0).go(until=ONSETS[swarm] - 0.5)


def befallen(swarm, fault, seconds, lasting=99.0, size=1.0):
    """A clean start, and then the fault."""
    run, onset = locked(swarm).fork(), ONSETS[swarm]
    changes = {"fault": fault, "fault_start": onset, "fault_duration": lasting, "fault_size": size}
    spoilt = Simulation(replace(run.simulation.scenario, **changes))
    faults = Faults(spoilt.world, spoilt.robots)
    return run.go(lambda reading: next(iter(faults.apply([reading])), None), onset + seconds)


def from_the_start(swarm, fault, duration):
    return run_of(swarm, duration, fault=fault, fault_start=0.0, fault_duration=99.0).go()


def texts(run, kind="seen"):
    healths = run.pipeline.healths.values()
    return {key: str(notice) for health in healths for key, notice in getattr(health, kind).items()}


def figure(text, pattern):
    return float(re.search(pattern.replace("#", r"(\d+\.\d+)"), text)[1])


def statuses(run, robot, start, end=99.0):
    return {e.statuses[e.robots.index(robot)] for e in run.since(start) if e.stamp <= end}


def assert_unharmed(run, since, shape=0.06, wrong=0.0):
    """The frame holds, the sound robots keep their shape, and no robot is confidently wrong."""
    trial = replace(run.trial, estimates=run.since(since))
    assert {estimate.frame for estimate in trial.estimates} == {Frame.IMU}
    assert trial.score().confidently_wrong <= wrong
    assert replace(trial, alignment=Alignment.SHAPE).score(without=FAULTY).position < shape


@swarms
@pytest.mark.parametrize("fault", ["fading_offset", "growing_offset"])
def test_a_radio_that_drifts_is_set_aside_and_bends_nobody(swarm, fault):
    run = befallen(swarm, fault, 6.0, size=2.0)
    assert run.named == {("radio_offset", FAULTY)}
    assert statuses(run, FAULTY, ONSETS[swarm] + 4.5) == {Status.DEGRADED}
    assert_unharmed(run, ONSETS[swarm])


def test_a_radio_is_taken_back_when_it_is_sound():
    run = befallen("wandering_2d", "steady_offset", 12.0, lasting=3.0, size=-2.0)
    assert figure(texts(run)["radio_offset", FAULTY], "up to # m too short") == pytest.approx(
        2, 0.2
    )
    assert statuses(run, FAULTY, 22.0) == {Status.OK} and not texts(run, "active")
    assert_unharmed(run, 12.0)


def test_a_radio_that_gives_nonsense_is_set_aside_until_it_stops():
    run, random = locked("wandering_2d").fork(), np.random.default_rng(0)

    def garbled(reading):
        hit = isinstance(reading, RangeReading) and FAULTY in involved(reading)
        wild = hit and 12.0 < reading.stamp < 15.0
        return reading._replace(distance=random.uniform(1, 30)) if wild else reading

    run.go(garbled, 19.0)
    assert run.named == {("radio_erratic", FAULTY)} and not texts(run, "active")
    assert Status.OK not in statuses(run, FAULTY, 12.6, 15.0)
    assert statuses(run, FAULTY, 18.0) == {Status.OK}
    assert_unharmed(run, 12.0)


def test_a_radio_that_is_off_from_the_start_is_named_with_its_offset():
    run = from_the_start("wandering_2d", "steady_offset", 18.0)
    assert run.named == {("radio_offset", FAULTY)}
    assert figure(texts(run)["radio_offset", FAULTY], "# m too long") == pytest.approx(1, abs=0.25)
    assert_unharmed(run, 12.0)


@swarms
def test_a_blocked_link_is_named_and_neither_radio_is_blamed(swarm):
    run = befallen(swarm, "blocked_link", 5.5)
    assert run.named == {("link_blocked", OTHER)}
    assert f"to robot {FAULTY}" in texts(run)["link_blocked", OTHER]
    assert_unharmed(run, ONSETS[swarm])


@swarms
def test_ids_that_are_swapped_for_a_while_are_named_for_that_while(swarm):
    run, onset = befallen(swarm, "swapped_ids", 5.0, lasting=2.0), ONSETS[swarm]
    assert run.named == {("swapped_ids", FAULTY), ("swapped_ids", OTHER)}
    for robot in (FAULTY, OTHER):
        assert statuses(run, robot, onset + 0.5, onset + 2) == {Status.DEGRADED}
        assert statuses(run, robot, onset + 3) == {Status.OK}
    assert not texts(run, "active")
    assert_unharmed(run, onset)


@swarms
def test_ids_that_are_swapped_from_the_start_are_found_by_the_motion(swarm):
    run, since = from_the_start(swarm, "swapped_ids", ONSETS[swarm] + 6), ONSETS[swarm] + 3
    assert texts(run, "active").keys() == {("swapped_ids", FAULTY), ("swapped_ids", OTHER)}
    assert statuses(run, FAULTY, since) == statuses(run, OTHER, since) == {Status.DEGRADED}
    assert_unharmed(run, since)


@swarms
def test_an_id_that_two_radios_share_is_named(swarm):
    run = befallen(swarm, "shared_id", 3.0)
    assert {key for key in run.named if key[0] not in ("robot_lost", "silent")} == {
        ("shared_id", OTHER)
    }
    for robot in (FAULTY, OTHER):
        assert Status.OK not in statuses(run, robot, ONSETS[swarm] + 1.0)
    assert_unharmed(run, ONSETS[swarm])


@swarms
def test_the_lag_of_smoothed_ranges_is_learnt(swarm):
    run = from_the_start(swarm, "smoothed_ranges", ONSETS[swarm] + 12)
    assert run.named == {("range_lag", "")}
    assert figure(texts(run)["range_lag", ""], "lag # s") == pytest.approx(0.2, abs=0.05)
    assert_unharmed(run, ONSETS[swarm] + 8, shape=0.10, wrong=1.0)


@pytest.mark.parametrize(("swarm", "duration"), [("wandering_2d", 22.0), ("level", 44.0)])
def test_long_ranges_are_named_with_the_scale_to_set(swarm, duration):
    run = run_of(swarm, duration, fault="long_ranges", fault_start=0, fault_duration=99.0).go()
    assert run.named == {("range_scale", "")}
    scale = figure(texts(run)["range_scale", ""], "set range_scale to #")
    assert scale == pytest.approx(1 / 1.05, abs=0.025 if swarm == "level" else 0.01)
    # Odometry leaves the scale 2 % in doubt, which is 0.08 m. Uncorrected, the shape is 0.2 m off.
    assert_unharmed(run, duration - 3, shape=0.1 if swarm == "level" else 0.06)


@swarms
def test_the_covariances_cover_a_bias_that_depends_on_the_bearing(swarm):
    run = from_the_start(swarm, "bearing_bias", ONSETS[swarm] + 20)
    truth, alignment = run.simulation.truth, run.trial.alignment
    errors = [errors_at(e, truth(e.stamp), alignment) for e in run.since(ONSETS[swarm] + 10)]
    assert not run.named and not any(each.confidently_wrong.any() for each in errors)
    assert np.mean([each.position_ratios**2 for each in errors]) < 2


@pytest.mark.parametrize(("swarm", "duration"), [("wandering_2d", 15.0), ("level", 18.0)])
def test_a_late_imu_is_named_with_its_lag(swarm, duration):
    run = from_the_start(swarm, "late_imu", duration)
    assert run.named == {("imu_lag", FAULTY)}
    assert figure(texts(run)["imu_lag", FAULTY], "# s late") == pytest.approx(0.5, abs=0.1)
    assert_unharmed(run, duration - 2, shape=0.08)


def test_a_robot_that_a_wild_range_misplaced_is_not_held_against_its_radio():
    run = Run(small("rovers", 5.0, robots=4, imu_rate=100.0)).go()
    assert Status.LOST in statuses(run, "r3", 0.0, 1.0)
    assert not run.named and statuses(run, "r3", 2.0) == {Status.OK}

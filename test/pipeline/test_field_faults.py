"""Faults that the aggregators see by themselves, on a wandering swarm and on a mission."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from field_support import Outcome, by_arrival, feed, is_imu, is_range, spoil
from scipy.spatial.transform import Rotation

from relkin_ros.evaluation.scoring import Alignment, Scorer
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import OdometryReading
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.sensors.ranging import RangingAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

SWARMS = ("wandering_2d", "rovers")
UNIX = 1.7e9
SCALE = "set gyro_scale to 0.0174533"


@cache
def swarm(name, **changes):
    """The rovers are joined as they set off."""
    start = 3.0 if name == "rovers" else 0.0
    small = {"robots": 6, "imu_rate": 30.0, "fault_start": 0.0, "fault_duration": 1e3}
    changes["duration"] = start + changes.get("duration", 9.0)
    simulation = Simulation(replace(SCENARIOS[name], **small | changes), seed=1)
    simulation.skip_to(start)
    return simulation, tuple(simulation.readings())


def own_sensors(name, **changes):
    stream = swarm(name, robots=2, range_rate=0.1, duration=6.0, **changes)[1]
    return [reading for reading in stream if not is_range(reading)]


def aggregated(stream, **parameters):
    stage = ImuAggregator(Settings(dimension=2, **parameters))
    return feed(stage, stream), {key: str(notice) for key, notice in stage.health.seen.items()}


@pytest.mark.parametrize("name", SWARMS)
def test_three_faulty_imus_and_two_clocks_are_each_named_and_the_swarm_stays_right(name):
    simulation, stream = swarm(name, robots=7)
    faults = {
        "r0": lambda r: {"orientation": (0.0, 0.0, 0.0, 1.0)},
        "r1": lambda r: {"specific_force": (0.0, 0.0, 0.0)},
        "r2": lambda r: {"angular_velocity": tuple(np.degrees(r.angular_velocity))},
    }
    stream = spoil(stream, lambda r: faults[r.robot](r), lambda r: is_imu(r) and r.robot in faults)
    stream = spoil(stream, lambda r: {"stamp": r.stamp - 5e4}, lambda r: not is_range(r))
    pipeline = Pipeline(Settings(**simulation.scenario.parameters))
    outcome = Outcome(list(pipeline.run(stream)), pipeline.healths)

    named = outcome.named()
    assert named.keys() == {
        *(("imu_attitude", "r0"), ("imu_no_acceleration", "r1"), ("imu_gyroscope", "r2")),
        ("two_clocks", ""),
    }
    assert "no acceleration" in named["imu_no_acceleration", "r1"]
    assert "degrees" in named["imu_gyroscope", "r2"] and SCALE in named["imu_gyroscope", "r2"]
    assert "50000.0 s behind the ranges" in named["two_clocks", ""]
    end = simulation.scenario.duration
    scorer = Scorer(end - 1.5, end, Alignment.SHAPE)
    for estimate in outcome.estimates:
        scorer.add(estimate, simulation.truth(min(estimate.stamp, end)))
    score = scorer.score()
    assert (score.served, score.confidently_wrong) == (1, 0) and score.position < 0.08
    assert score.imu_share == 1 or name == "rovers"


@pytest.mark.parametrize("name", SWARMS)
@pytest.mark.parametrize(
    "convention",
    [lambda q: (q[3], *q[:3]), lambda q: Rotation.from_quat(q).inv().as_quat()],
    ids=["w first", "inverted"],
)
def test_an_orientation_in_another_convention_is_named_and_the_imu_used_raw(name, convention):
    stream = spoil(
        own_sensors(name),
        lambda r: {"orientation": tuple(convention(r.orientation))},
        lambda r: is_imu(r) and r.robot == "r1",
    )
    summaries, named = aggregated(stream)
    assert {robot for _, robot in named} == {"r1"}
    assert all("orientation is set aside" in text for text in named.values())
    assert len({summary.starts[1] for summary in summaries[5:]}) == 1
    assert np.isnan(summaries[-1].orientations[1]).all() and summaries[-1].gyro_stds[1] > 0


@pytest.mark.parametrize("name", [*SWARMS, "level"])
def test_a_raw_gyroscope_in_degrees_is_left_out_even_at_rest_and_its_scale_mends_it(name):
    stream = own_sensors(name, orientation="none", fault="gyroscope_in_degrees")
    summaries, named = aggregated(stream)
    assert list(named) == [("imu_gyroscope", "r1")]
    assert "looks like degrees" in named["imu_gyroscope", "r1"]
    assert named["imu_gyroscope", "r1"].endswith(SCALE)
    assert all(np.isfinite(each.starts).sum() == 1 for each in summaries[7:])
    alone = [reading for reading in stream if reading.robot == "r1"]
    assert not aggregated(alone, gyro_scale=0.0174533)[1]


def test_a_sound_gyroscope_that_is_jolted_is_not_taken_for_one_in_degrees():
    def steered(reading):
        x, y, _ = reading.angular_velocity
        return {"angular_velocity": (x, y, 2.8 * (-1) ** int(reading.stamp))}

    stream = own_sensors("level", orientation="none", accel_std=0.02, gyro_std=0.002)
    assert not aggregated(spoil(filter(is_imu, stream), steered))[1]


def is_odometry(reading):
    return isinstance(reading, OdometryReading)


@pytest.mark.parametrize("booted", [is_imu, is_odometry])
def test_a_sensor_that_counts_from_its_boot_is_brought_to_its_robots_other_sensors(booted):
    dated = spoil(
        own_sensors("rovers"), lambda r: dict.fromkeys(("stamp", "arrival"), r.stamp + UNIX)
    )
    boots = {"r0": 73.0, "r1": 910.0}
    summaries, named = aggregated(
        spoil(dated, lambda r: {"stamp": r.stamp - UNIX + boots[r.robot]}, booted)
    )
    assert named.keys() == {("two_clocks", "r0"), ("two_clocks", "r1")}
    assert "54 years behind its other sensors" in named["two_clocks", "r0"]
    for found, sound in zip(summaries[-45:], aggregated(dated)[0][-45:], strict=True):
        assert found.stamp == sound.stamp
        np.testing.assert_allclose(found.odometry_velocities, sound.odometry_velocities, atol=1e-3)
        lengths = [np.linalg.norm(each.velocity_increments, axis=1) for each in (found, sound)]
        np.testing.assert_allclose(*lengths, atol=0.02)


def test_a_sensors_backlog_is_not_taken_for_another_clock():
    stream = spoil(
        own_sensors("rovers"),
        lambda r: {"stamp": r.stamp - 60 + 2 * (r.stamp - 3)},
        lambda r: is_odometry(r) and r.robot == "r1",
    )
    summaries, named = aggregated(stream)
    assert "two_clocks" not in {code for code, _ in named}
    assert all(np.isnan(each.odometry_velocities[1]).all() for each in summaries[2:])


def ranges(name, **changes):
    return swarm(name, robots=3, imus=False, odometry=False, **changes)[1]


@pytest.mark.parametrize("name", SWARMS)
@pytest.mark.parametrize(("waited", "counted"), [(25.0, "silences"), (0.0, "clock_steps")])
def test_a_leap_in_the_stamps_is_silence_if_the_arrival_times_leap_too(name, waited, counted):
    stream = ranges(name)
    middle = stream[len(stream) // 2].stamp
    stream = spoil(
        stream,
        lambda r: {"stamp": r.stamp + 25, "arrival": r.arrival + waited},
        lambda r: r.stamp > middle,
    )
    stage = RangingAggregator(Settings())
    feed(stage, stream)
    assert {key for key, _ in stage.health.counts} & {"silences", "clock_steps"} == {counted}
    causes = [notice.cause for notice in stage.health.seen.values()]
    assert causes == ["the ranges fell silent for 25 s"] * bool(waited)


@pytest.mark.parametrize("name", SWARMS)
@pytest.mark.parametrize(
    ("rate", "loss", "every"), [(1.0, 0.0, 1), (0.6, 0.2, 2), (2.0, 0.2, None)]
)
def test_sparse_ranges_are_named_as_too_few_and_not_as_stopping(name, rate, loss, every):
    stage = RangingAggregator(Settings())
    feed(stage, by_arrival(ranges(name, range_rate=rate, loss=loss, duration=20.0)))
    assert list(stage.health.seen) == [("range_sparse", "")] * bool(every)
    for notice in stage.health.seen.values():
        assert "too few" in notice.cause and f"every {every} s" in notice.cause

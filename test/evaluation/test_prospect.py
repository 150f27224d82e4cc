"""Which sensors and which motion `relkin check` expects a frame from."""

from dataclasses import replace
from functools import cache

import pytest

from relkin_ros.evaluation.check.inspection import Inspection
from relkin_ros.evaluation.check.prospect import prospect
from relkin_ros.pipeline.records import HeightReading, ImuReading, OdometryReading, RangeReading
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation


@cache
def readings(name):
    rates = {"imu_rate": 20, "odometry_rate": 10, "height_rate": 5, "range_rate": 5}
    scenario = replace(SCENARIOS[name], robots=4, duration=22.0, **rates)
    return tuple(Simulation(replace(scenario, accel_std=scenario.accel_std / 2)).readings())


@pytest.mark.parametrize(
    ("name", "seconds", "imus", "odometers", "heights", "verdict", "remedy"),
    [
        ("roam", 22, 4, 0, 0, "yes", ""),
        ("roam", 22, 0, 4, 0, "yes", ""),
        ("level", 22, 4, 0, 0, "no: the robots stay level", "height_topics"),
        ("level", 22, 0, 4, 2, "no: the robots stay level", "three robots"),
        ("level", 22, 4, 0, 3, "yes", ""),
        ("rovers", 22, 4, 0, 0, "unlikely", "odometry_topics"),
        ("rovers", 22, 0, 2, 0, "yes", ""),
        ("rovers", 11, 0, 4, 0, "unlikely: no robot with odometry has driven a bend", "two legs"),
        ("rovers", 22, 0, 1, 0, "no: fewer than two", "odometry_topics"),
        ("hover", 8, 4, 0, 0, "no: the ranges hardly change", "move"),
    ],
)
def test_the_verdict(name, seconds, imus, odometers, heights, verdict, remedy):
    settings = Settings(dimension=SCENARIOS[name].dimension)
    inspection = Inspection(settings, {})
    carriers = {ImuReading: imus, OdometryReading: odometers, HeightReading: heights}
    for reading in readings(name):
        kept = isinstance(reading, RangeReading) or int(reading.robot[1:]) < carriers[type(reading)]
        if kept and reading.stamp <= seconds:
            inspection.add(reading)
    inspection.finish()
    first, *remedies = prospect(inspection.motion, inspection.robots, settings)
    assert first.startswith(verdict)
    assert remedy in "".join(remedies) and bool(remedy) == bool(remedies)

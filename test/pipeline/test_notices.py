"""A notice lasts as long as its fault, and no longer."""

import numpy as np
import pytest
from field_support import is_imu, is_range, readings, sender, spoil

from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.estimator import Estimator
from relkin_ros.pipeline.limits import FORGET_AFTER
from relkin_ros.pipeline.methods import closed_form
from relkin_ros.pipeline.settings import Settings


def active_at(stream, key, stage="estimator", **parameters):
    """The stamps of the estimates that went out while a notice was active, and the last one."""
    pipeline, stamps = Pipeline(Settings(dimension=2, **parameters)), []
    for estimate in pipeline.run(stream):
        if key in pipeline.healths[stage].active:
            stamps.append(estimate.stamp)
    assert key in pipeline.healths[stage].seen
    return stamps, estimate


def without(stream, robot, start, end=np.inf):
    def involves(reading):
        return robot in (sender(reading), getattr(reading, "target", None))

    return [r for r in stream if not (involves(r) and start < r.stamp < end)]


def assert_one_spell(stamps, start, end, period=0.1):
    """`start` and `end` are the intervals in which the spell begins and ends."""
    assert start[0] <= stamps[0] <= start[1]
    assert end[0] <= stamps[-1] <= end[1]
    np.testing.assert_allclose(np.diff(stamps), period, atol=1e-6)


@pytest.mark.parametrize(
    ("stage", "kind"), [("ranging_aggregator", is_range), ("imu_aggregator", is_imu)]
)
@pytest.mark.parametrize("every", [1, 3], ids=["all", "some"])
def test_no_stamp_clears_once_the_stamps_are_back(stage, kind, every):
    def unstamped(r):
        return kind(r) and sender(r) == "r1" and r.stamp < 3 and int(10 * r.stamp) % every == 0

    stream = spoil(readings(duration=10.0), lambda r: {"stamp": None}, unstamped)
    stamps, _ = active_at(stream, ("no_stamp", "r1"), stage)
    assert_one_spell(stamps, (0.0, 0.5), (2.5, 8.5))


def test_breakdown_clears_once_it_stops_recurring(monkeypatch):
    update = closed_form.ClosedFormMethod.update

    def overflowing(method, epoch):
        """The screens keep out all input that is known to overflow, so the fault is injected."""
        if round(epoch.stamp, 1) in (1.0, 4.0):
            np.exp(np.array([1e4]))
        return update(method, epoch)

    monkeypatch.setattr(closed_form.ClosedFormMethod, "update", overflowing)
    stamps, last = active_at(readings(duration=10.0), ("breakdown", ""), method="algorithm1")
    assert_one_spell(stamps, (0.0, 1.0), (8.5, 9.5))
    assert last.usable.all()


def test_robot_lost_clears_when_the_robot_is_back():
    stream = without(readings(duration=13.0), "r2", 3.0, 8.0)
    stamps, last = active_at(stream, ("robot_lost", "r2"))
    assert_one_spell(stamps, (3.0, 6.0), (7.9, 10.0))
    assert last.usable.all()


def test_robot_lost_clears_when_the_robot_is_forgotten_for_a_newcomer():
    joins = FORGET_AFTER + 6.0
    stream = readings(duration=joins + 4.0, robots=5, imus=False)
    stream = without(without(stream, "r2", 3.0), "r4", -1.0, joins)
    stamps, last = active_at(stream, ("robot_lost", "r2"), imu_topics="")
    assert last.robots == ("r0", "r1", "r3", "r4")
    assert_one_spell(stamps, (3.0, 6.0), (FORGET_AFTER, joins + 1.0))


def test_robot_lost_clears_when_a_step_of_the_clock_restarts_the_estimator():
    def step(reading):
        return {"stamp": reading.stamp + 600, "arrival": reading.arrival + 600}

    stream = without(readings(duration=10.0), "r2", 3.0)
    stamps, last = active_at(spoil(stream, step, lambda r: r.stamp > 7), ("robot_lost", "r2"))
    assert last.stamp > 609
    assert_one_spell(stamps, (3.0, 6.0), (6.5, 7.1))


@pytest.mark.parametrize(
    ("method", "code"), [("fused", "robot_lost"), ("algorithm1", "robot_unplaced")]
)
def test_a_reset_ends_all_that_the_method_said_and_nothing_else(method, code):
    settings = Settings(dimension=2, method=method)
    estimator = Estimator(settings)
    list(Pipeline(settings, estimator).run(without(readings(), "r2", 3.0)))
    health = estimator.health
    assert {(code, "r2"), ("silent", "r2")} <= set(health.active)
    assert ("range_std", "") in health.gauges

    estimator.reset()
    assert set(health.active) == {("silent", "r2")}
    assert {name for name, _ in health.gauges} == {"rate", "age"}
    assert (code, "r2") in health.seen

"""The smaller side of a network that splits for 5 s. The other side's sensors run on unheard."""

import numpy as np
import pytest
from fused_support import Run, involved, small

from relkin_ros.pipeline.estimator import Estimator
from relkin_ros.pipeline.records import RangeReading

SPLIT, HEAL, NEAR = 20.0, 25.0, {"r3", "r4"}


@pytest.fixture(scope="module")
def locked():
    return Run(small("roam", HEAL + 4, seed=1), origin="r3").go(until=SPLIT - 1).fork()


@pytest.fixture
def run(locked, monkeypatch):
    add = Estimator.add_summaries

    def add_near(stage, summaries, arrival):
        is_whole = not SPLIT < summaries.stamp <= HEAL
        rows = [row for row, robot in enumerate(summaries.robots) if is_whole or robot in NEAR]
        return add(stage, summaries.select(rows), arrival)

    monkeypatch.setattr(Estimator, "add_summaries", add_near)
    return locked.fork()


def split(reading, restarted=()):
    robots = involved(reading)
    is_cut = robots - NEAR if isinstance(reading, RangeReading) else robots & set(restarted)
    return None if is_cut and SPLIT < reading.stamp <= HEAL else reading


def test_everyone_is_back_in_the_frame_within_2_s(run):
    run.go(split).assert_locked(HEAL + 2, position=0.15)
    assert run.since(HEAL - 0.5)[0].usable.sum() == len(NEAR)
    assert all(np.isfinite(estimate.attitudes).all() for estimate in run.since(HEAL + 2))
    assert run.trial.score(HEAL).seen < 0.5


def test_a_robot_whose_sensors_restarted_is_not_given_its_old_attitude(run):
    run.go(lambda reading: split(reading, ["r0"]), until=HEAL + 2).assert_honest()
    known = np.array([np.isfinite(estimate.attitudes[:, 0]) for estimate in run.since(HEAL)])
    assert known[-1, 1:].all()
    assert not known[:, 0].any()

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relkin_ros.core.math.geometry import orthogonal_fit
from relkin_ros.evaluation.scoring import Scorer
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.methods.alignment import RangeWindow
from relkin_ros.pipeline.methods.closed_form import ClosedFormMethod
from relkin_ros.pipeline.records import Edm, Epoch, Frame, Status, Summaries
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation


class Run:
    def __init__(self, name, parameters=None, **changes):
        scenario = replace(SCENARIOS[name], **{"duration": 8} | changes)
        self.simulation = simulation = Simulation(scenario)
        chosen = scenario.parameters | {"method": "algorithm2"} | (parameters or {})
        pipeline = Pipeline(Settings(**chosen))
        self.estimates = list(pipeline.run(simulation.readings()))
        self.notices = {code for code, _ in pipeline.healths["estimator"].seen}
        scorer = Scorer(start=2)
        for estimate in self.estimates:
            scorer.add(estimate, simulation.truth(estimate.stamp))
        self.score = scorer.score()

    def statuses_at(self, time):
        return next(e for e in self.estimates if e.stamp > time - 0.01).statuses

    def is_honest(self):
        return max(self.score.position_consistency, self.score.velocity_consistency) < 2


@pytest.mark.parametrize("method", ["algorithm1", "algorithm2"])
def test_the_papers_scenario_is_tracked_in_one_steady_frame(method):
    run = Run("paper", {"method": method})
    assert run.score.position < 0.02
    assert run.score.velocity < 0.2
    assert (run.score.served, run.score.jumps, run.notices) == (1, 0, set())
    assert set(run.statuses_at(7)) == {Status.OK}
    assert {estimate.frame for estimate in run.estimates} == {Frame.FREE}
    assert run.is_honest()
    served = [estimate.positions[:, :2] for estimate in run.estimates if estimate.usable.all()]
    for before, after in pairwise(served):
        np.testing.assert_allclose(orthogonal_fit(before, after), np.eye(2), atol=1e-6)


def test_unaligned_ranges_with_gaps_lose_little():
    run = Run("paper", slots="pair", loss=0.3, range_std=1e-4, accel_std=1e-5)
    assert run.score.position < 0.003  # where robots move up to 1 m between their ranges
    assert run.score.served == 1


@pytest.mark.parametrize(
    ("name", "changes", "notice", "shape"),
    [
        ("wandering_2d", {}, "closed_form_vague", 0.12),
        ("wandering", {"robots": 10}, "closed_form_vague", 0.15),
        ("wandering", {}, "closed_form_unfit", 0.15),
        ("two_robots", {}, "closed_form_unfit", 0.1),
        ("line", {"dimension": 2}, "closed_form_unfit", 1.0),
        ("no_imus", {}, "algorithm2_unfit", 0.13),
        ("headings", {"dimension": 2}, "algorithm2_unfit", 0.13),
    ],
)
def test_beyond_the_papers_model_the_shape_is_served_honestly(name, changes, notice, shape):
    run = Run(name, **changes)
    assert run.score.position < shape
    assert run.score.served == 1
    assert run.is_honest()
    assert notice in run.notices
    assert Status.DEGRADED in run.statuses_at(7)


@pytest.mark.parametrize(("origin", "jumps"), [("", 2), ("r1", 0)])
def test_a_robot_leaves_and_returns(origin, jumps):
    run = Run("silent", {"origin": origin}, dimension=2, fault_start=2.5, fault_duration=2.5)
    assert [run.statuses_at(t)[-1].usable for t in (2.4, 4.5, 5.5, 7.5)] == [
        True,
        False,
        False,
        True,
    ]
    assert all(estimate.usable[:-1].all() for estimate in run.estimates[10:])
    assert run.score.jumps == jumps
    assert run.score.position < 0.15
    assert run.is_honest()
    if origin:
        assert not run.estimates[-1].positions[1].any()
        assert not run.estimates[-1].covariances[1].any()


def test_nothing_is_placed_while_the_origin_is_silent():
    run = Run("silent", {"origin": "r7"}, dimension=2, fault_start=2, fault_duration=3)
    assert set(run.statuses_at(4.5)) == {Status.LOST}
    assert all(status.usable for status in run.statuses_at(6))
    assert run.score.jumps == 1


def edm_of(stamp, entries):
    robots = tuple(sorted({robot for entry in entries for robot in entry[:2]}))
    first, second = (np.array([robots.index(e[end]) for e in entries], np.intp) for end in (0, 1))
    distances, offsets = (np.array([entry[k] for entry in entries], float) for k in (2, 3))
    return Edm(stamp, robots, first, second, distances**2, 0 * offsets, offsets)


def test_ranges_are_carried_to_the_epochs_and_repeats_averaged():
    window = RangeWindow(Settings(window_size=10))
    for step in range(1, 21):
        distance = 5 + 2 * (step / 10 - 0.03)
        entries = [("a", "b", distance + 0.1, -0.03), ("b", "a", distance - 0.1, -0.03)]
        window.add(edm_of(step / 10, entries if step % 4 else []))
    aligned = window.aligned()
    np.testing.assert_allclose(np.sqrt(aligned.edms[:, 0, 1]), 9 + 2 * aligned.times)
    assert len(aligned.times) == 10


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    st.integers(0, 10**6),
    st.sampled_from([2, 3]),
    st.sampled_from([2, 3, 6, 20]),
    st.sampled_from(["", "0"]),
    st.sampled_from([0.05, 0.5, 1.0]),
    st.sampled_from([(0, 0), (0, 1), (-6, 6)]),
)
def test_arbitrary_ranges_give_finite_estimates(seed, dimension, size, origin, share, exponents):
    rng = np.random.default_rng(seed)
    chosen = Settings(method="algorithm1", dimension=dimension, window_size=size, origin=origin)
    method, pairs = (
        ClosedFormMethod(chosen, Health()),
        np.transpose(np.triu_indices(seed % 9 + 2, 1)),
    )
    for step in range(15):
        heard = pairs[rng.random(len(pairs)) < share].astype(str)
        entries = [
            (*p, 10 ** rng.uniform(*exponents), -rng.uniform(0, 0.1)) for p in heard.tolist()
        ]
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            estimate = method.update(Epoch(edm_of(step / 10, entries), Summaries.empty(0, 0.1)))
        for values in (estimate.velocities, estimate.accelerations, estimate.covariances):
            assert np.isfinite(values[estimate.usable]).all()
        assert (np.isfinite(estimate.positions).all(axis=1) == estimate.usable).all()

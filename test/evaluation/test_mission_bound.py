from dataclasses import replace

import pytest

from relkin_ros.core.errors import InputError
from relkin_ros.evaluation.bound import bound
from relkin_ros.evaluation.scoring import Alignment, Scorer
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation


@pytest.mark.parametrize(
    ("name", "changes", "position", "velocity", "seen"),
    [
        ("roam", {"odometry": False, "heights": False}, (0.1, 0.6), (0.07, 0.25), (0.2, 1.5)),
        ("level", {}, (0.015, 0.05), (0.02, 0.04), (0.04, 0.25)),
        ("rovers", {}, (0.01, 0.05), (0.003, 0.015), (0.04, 0.3)),
    ],
)
def test_the_bound_is_consistent_and_as_small_as_expected(name, changes, position, velocity, seen):
    scenario = replace(SCENARIOS[name], duration=18, **changes)
    simulation, scorer = Simulation(scenario, 1), Scorer(10, alignment=Alignment.MISSION)
    for estimate in list(bound(scenario, 1))[::5]:
        scorer.add(estimate, simulation.truth(estimate.stamp))
    score = scorer.score()
    for figure, (low, high) in zip(
        (score.position, score.velocity, score.seen), (position, velocity, seen), strict=True
    ):
        assert low < figure < high
    assert 0.4 < score.position_consistency < 2
    assert 0.4 < score.velocity_consistency < 1.6
    assert score.confidently_wrong == 0


def test_an_accelerometer_that_turns_unseen_has_no_bound():
    blind = replace(SCENARIOS["roam"], orientation="none", gyroscope=False, odometry=False)
    with pytest.raises(InputError, match="needs a gyroscope"):
        next(bound(blind, 0))

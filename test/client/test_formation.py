from dataclasses import replace

import numpy as np
import pytest

from benchmarks.formation import fly
from relkin_ros.client import Frame, Status
from relkin_ros.formation import PERIOD, TOLERANCE, CircleFormation, circle_error
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation


@pytest.mark.parametrize("seed", [0, 1])
def test_the_circle_is_held_in_closed_loop(seed):
    assert fly(seed, duration=36.0).worst < TOLERANCE


def steer(simulation, law, seconds, spoil=lambda truth: truth):
    for _ in range(round(seconds / PERIOD)):
        now = simulation.time + PERIOD
        simulation.step(now)
        for robot, command in law.commands(spoil(simulation.truth(now)), now).items():
            simulation.command(robot, command)
    return simulation.truth(simulation.time).positions


def start():
    quiet = replace(SCENARIOS["formation"], imus=False, range_rate=0.1)
    return Simulation(quiet), CircleFormation(3.0)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda truth: replace(truth, frame=Frame.FREE, positions=-truth.positions),
        lambda truth: replace(truth, stamp=0.0),
        lambda truth: replace(truth, covariances=truth.covariances + np.eye(9)),
        lambda truth: replace(
            truth, statuses=(Status.LOST,) * 8, positions=truth.positions * np.nan
        ),
    ],
    ids=["free frame", "stale", "uncertain", "lost"],
)
def test_without_a_trustworthy_estimate_the_robots_brake_and_stay_near(spoil):
    simulation, law = start()
    steer(simulation, law, 2.0)
    before = steer(simulation, law, 2.0, spoil)  # time to brake from over 1 m/s
    after = steer(simulation, law, 8.0, spoil)
    assert np.linalg.norm(after - before, axis=1).max() < 1.5


def test_the_circle_forms_again_after_a_jump_and_a_change_of_origin():
    simulation, law = start()
    steer(simulation, law, 3.0)

    def moved(truth):
        return replace(truth, frame_counter=1, positions=truth.positions - truth.positions[3])

    assert circle_error(steer(simulation, law, 12.0, moved), 3.0) < 0.02


def test_the_circle_error_ignores_place_turn_and_order():
    angles = np.random.default_rng(0).permutation(8) * np.pi / 4 + 0.3
    positions = 3.25 * np.column_stack([np.cos(angles), np.sin(angles), np.zeros(8)]) + 7
    assert circle_error(positions, 3.0) == pytest.approx(0.25)

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.client import Status, predict, relative
from relkin_ros.core.errors import InputError, UnobservableError
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

SIMULATION = Simulation(SCENARIOS["wandering"])
TRUTH = SIMULATION.truth(5.0)


def test_relative_subtracts_and_takes_the_worse_status():
    estimate = replace(TRUTH, statuses=(Status.DEGRADED, *TRUTH.statuses[1:]))
    state = relative(estimate, "r2", to="r0")
    assert state.position == pytest.approx(TRUTH.positions[2] - TRUTH.positions[0])
    assert state.velocity == pytest.approx(TRUTH.velocities[2] - TRUTH.velocities[0])
    assert state.acceleration == pytest.approx(TRUTH.accelerations[2] - TRUTH.accelerations[0])
    assert (state.status, relative(estimate, "r2", "r1").status) == (Status.DEGRADED, Status.OK)


@pytest.mark.parametrize("rank", [1, 9, 18])
def test_the_relative_covariance_covers_any_correlation(rank):
    factors = np.random.default_rng(rank).standard_normal((8, 9, rank))
    factors[2] = -factors[1]  # the worst case, which a swarm of two about its centroid has
    estimate = replace(TRUTH, covariances=factors @ factors.transpose(0, 2, 1))
    for other in (0, 2):
        true = (factors[1] - factors[other]) @ (factors[1] - factors[other]).T
        stated = relative(estimate, "r1", f"r{other}").covariance
        assert np.linalg.eigvalsh(stated - true).min() > -1e-9
    assert stated == pytest.approx(true)


def test_the_covariance_relative_to_the_origin_is_the_robots_own():
    covariances = np.arange(8)[:, None, None] * np.eye(9)
    estimate = replace(TRUTH, origin="r0", covariances=covariances)
    assert relative(estimate, "r0", to="r3").covariance == pytest.approx(3 * np.eye(9))


def test_an_unknown_or_lost_robot_is_refused():
    with pytest.raises(InputError, match="no robot 'x'"):
        relative(TRUTH, "x", "r0")
    with pytest.raises(UnobservableError, match="r0 is lost"):
        relative(replace(TRUTH, statuses=(Status.LOST, *TRUTH.statuses[1:])), "r1", "r0")


def test_prediction_follows_the_motion_within_its_stated_uncertainty():
    predicted, later = predict(TRUTH, 5.2), SIMULATION.truth(5.2)
    stds = np.sqrt(np.diagonal(predicted.covariances, axis1=1, axis2=2))
    assert predicted.stamp == 5.2
    assert np.all(np.abs(predicted.positions - later.positions) < stds[:, :3])
    assert np.all(np.abs(predicted.velocities - later.velocities) < stds[:, 3:6])
    assert stds[:, :3].max() < 0.01
    turns = Rotation.from_quat(predicted.attitudes) * Rotation.from_quat(later.attitudes).inv()
    assert turns.magnitude().max() < 0.02


def test_prediction_keeps_the_origin_exact_and_the_unknown_unknown():
    estimate = replace(TRUTH, origin="r0", attitudes=np.full((8, 4), np.nan), dimension=2)
    predicted = predict(estimate, 5.2)
    assert not predicted.covariances[0].any()
    assert predicted.covariances[1, 0, 0] > 0 == predicted.covariances[1, 2, 2]
    assert np.isnan(predicted.attitudes).all()

import numpy as np
import pytest

from relkin_ros.core import UnobservableError, cramer_rao, maximum_likelihood
from relkin_ros.core.math.geometry import centre, orthogonal_fit, squared_distances
from relkin_ros.core.paper.likelihood import Data, Model
from relkin_ros.core.paper.polynomial import trajectory
from relkin_ros.simulation.motion import PAPER_KINEMATICS


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_jacobian_matches_finite_differences(dimension):
    rng = np.random.default_rng(0)
    state, model = rng.normal(0, 3, (3, 5, dimension)), Model(np.array([-1.0, 0.2, 2.0]), 0.1, 0.05)
    data = Data(rng.uniform(1, 9, (3, 10)), rng.standard_normal((5, dimension)))

    def residuals(step):
        parts = model.residuals(state + step.reshape(state.shape), data)
        return np.concatenate([part.ravel() for part in parts])

    steps = 1e-6 * np.eye(state.size)
    jacobian = np.array([residuals(-step) - residuals(step) for step in steps]).T / 2e-6
    np.testing.assert_allclose(model.information(state), jacobian.T @ jacobian, atol=1e-4)
    descent = jacobian.T @ residuals(0 * steps[0])
    np.testing.assert_allclose(model.descent(state, data), descent, atol=1e-3)


def test_the_estimate_meets_the_bound_in_3d_at_a_windows_end():
    rng, times = np.random.default_rng(1), np.sort(np.random.default_rng(2).uniform(-3, 0, 25))
    truth = centre(rng.standard_normal((3, 10, 3)) * np.array([5.0, 1.0, 0.5])[:, None, None])
    distances, squares = np.sqrt(squared_distances(trajectory(truth, times))), []
    for _ in range(80):
        noise = np.triu(rng.normal(0, 0.1, distances.shape), 1)
        edms = (distances + noise + noise.swapaxes(1, 2)) ** 2
        motion = maximum_likelihood(times, edms, rng.normal(truth[2], 0.05, (25, 10, 3)), 0.1, 0.05)
        errors = motion.derivatives @ orthogonal_fit(motion.position, truth[0]) - truth
        squares.append((errors**2).sum(axis=(1, 2)))
    bounds = [np.trace(covariance) for covariance in cramer_rao(times, *truth, 0.1, 0.05)]
    np.testing.assert_allclose(np.sqrt(np.mean(squares, axis=0) / bounds), 1, atol=0.12)


@pytest.mark.parametrize(
    ("accel_std", "expected"), [(None, [3.8e-4, 6.8e-3, 5.4e-4]), (0.001, [3.1e-4, 1.0e-3, 3.9e-5])]
)
def test_the_bounds_on_the_papers_scenario(accel_std, expected):
    bound = cramer_rao(np.linspace(-5, 5, 20), *PAPER_KINEMATICS, 0.01, accel_std)
    np.testing.assert_allclose([np.trace(part) ** 0.5 / 20 for part in bound], expected, rtol=0.02)


@pytest.mark.parametrize(
    ("times", "kinematics"),
    [([0.0], PAPER_KINEMATICS), ([], PAPER_KINEMATICS), (range(9), PAPER_KINEMATICS * [1, 0])],
)
def test_there_is_no_bound_on_what_is_unobservable(times, kinematics):
    with pytest.raises(UnobservableError):
        cramer_rao(times, *kinematics)

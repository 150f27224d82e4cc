import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from relkin_ros.core import (
    InputError,
    RelkinError,
    UnobservableError,
    algorithm1,
    algorithm2,
    maximum_likelihood,
)
from relkin_ros.core.math.geometry import centre, orthogonal_fit, squared_distances
from relkin_ros.core.paper.polynomial import trajectory
from relkin_ros.simulation.motion import PAPER_KINEMATICS

TIMES = np.array([-4.0, -3.7, -2.1, -1.0, -0.2, 0.9, 1.1, 2.8, 3.0, 4.6])
SOLVERS = {
    "algorithm1": lambda times, edms, accelerations: algorithm1(
        times, edms, np.shape(accelerations)[-1]
    ),
    "algorithm2": algorithm2,
    "maximum_likelihood": maximum_likelihood,
}
every_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


def swarm(robots=10, dimension=2, order=2, seed=0):
    scales = np.array([10.0, 1.0, 0.3, 0.1, 0.03])[: order + 1, None, None]
    return scales * np.random.default_rng(seed).standard_normal((order + 1, robots, dimension))


def measured(truth, times=TIMES):
    return times, squared_distances(trajectory(truth, times)), trajectory(truth[2:], times)


def largest_error(motion, truth):
    truth = centre(truth)
    return np.abs(motion.derivatives @ orthogonal_fit(motion.position, truth[0]) - truth).max()


@every_solver
@pytest.mark.parametrize(("robots", "dimension"), [(6, 2), (10, 2), (9, 3), (20, 3)])
def test_noise_free_input_is_exact(solve, robots, dimension):
    for seed in range(10):
        truth = swarm(robots, dimension, seed=seed)
        assert largest_error(solve(*measured(truth)), truth) < 1e-6


@pytest.mark.parametrize("degrees", [0, 1e-7, 45, 90, 133, 180, 270])
@pytest.mark.parametrize("mirror", [1, -1])
def test_algorithm2_answers_in_the_accelerometers_frame(degrees, mirror):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    truth = PAPER_KINEMATICS @ np.array([[cos, sin], [-sin * mirror, cos * mirror]])
    motion = algorithm2(*measured(truth))
    np.testing.assert_allclose(motion.derivatives, centre(truth), atol=1e-6)
    on_principal_axes = motion.position @ motion.rotation
    assert abs(on_principal_axes[:, 0] @ on_principal_axes[:, 1]) < 1e-3


def test_h2_turns_the_accelerations_own_mds_into_the_result():
    motion = algorithm1(*measured(swarm())[:2], 2)
    own = motion.acceleration @ motion.rotation
    assert abs(own[:, 0] @ own[:, 1]) < 1e-9
    np.testing.assert_allclose(motion.rotation @ motion.rotation.T, np.eye(2), atol=1e-12)


@every_solver
@pytest.mark.parametrize(
    "times", [TIMES - 4.6, TIMES + 20, TIMES[::-1], TIMES / 10, np.r_[TIMES, TIMES]]
)
def test_any_window_gives_the_kinematics_at_zero(solve, times):
    assert largest_error(solve(*measured(swarm(), times)), swarm()) < 1e-6


@pytest.mark.parametrize("order", [3, 4])
@pytest.mark.parametrize(("robots", "dimension"), [(6, 2), (9, 3)])
def test_higher_orders_are_exact(order, robots, dimension):
    truth = swarm(robots, dimension, order)
    motion = algorithm2(*measured(truth), order=order)
    assert largest_error(motion, truth) < 1e-6
    np.testing.assert_allclose(
        motion.positions_at(TIMES), centre(trajectory(truth, TIMES)), atol=1e-6
    )


def test_the_whole_swarms_acceleration_is_ignored():
    times, edms, accelerations = measured(swarm())
    common = np.random.default_rng(1).normal(0, 5, (len(times), 1, 2))
    assert largest_error(algorithm2(times, edms, accelerations + common), swarm()) < 1e-6


def changed(index, value, dimension=2):
    truth = swarm(dimension=dimension)
    truth[index] = value(truth) if callable(value) else value
    return truth


@every_solver
@pytest.mark.parametrize(
    ("truth", "times", "cause"),
    [
        (swarm(5, 2), TIMES, "too few robots"),
        (swarm(8, 3), TIMES, "too few robots"),
        (swarm(), TIMES[:3], "too few samples"),
        (swarm(), TIMES[:0], "too few samples"),
        (swarm(), np.repeat(TIMES[:2], 5), "too few samples"),
        (changed(np.s_[:, :, 1], 0.0), TIMES, "a line"),
        (changed(np.s_[:, :, 2], 0.0, 3), TIMES, "a plane"),
        (0 * swarm(), TIMES, "degenerate"),
        (changed(2, 0.0), TIMES, "accelerate alike"),
        (changed(2, [0.3, -0.1]), TIMES, "accelerate alike"),
        (changed(np.s_[2, :, 0], 0.2), TIMES, "accelerate alike"),
        (changed(1, 0.0), TIMES, "velocities"),
        (changed(1, lambda truth: truth[0] / 10), TIMES, "velocities"),
        (changed(1, lambda truth: truth[2] * 3), TIMES, "velocities"),
    ],
)
def test_input_that_does_not_determine_the_answer_is_refused(solve, truth, times, cause):
    with pytest.raises(UnobservableError, match=cause):
        solve(*measured(truth, times))


@pytest.mark.parametrize(
    ("truth", "cause"),
    [(changed(np.s_[0, :, 1], 0.0), "a line"), (changed(2, [0.3, -0.1]), "accelerate alike")],
)
def test_noise_does_not_hide_degeneracy(truth, cause):
    times, edms, accelerations = measured(truth, np.linspace(-5, 5, 20))
    rng = np.random.default_rng(0)
    noise = np.triu(rng.normal(0, 0.01, edms.shape), 1)
    edms = (np.sqrt(edms) + noise + noise.swapaxes(1, 2)) ** 2
    with pytest.raises(UnobservableError, match=cause):
        algorithm2(times, edms, accelerations + rng.normal(0, 0.001, accelerations.shape))


@every_solver
@pytest.mark.parametrize(
    ("argument", "spoil", "cause"),
    [
        (0, lambda times: times[1:], "shape"),
        (0, lambda times: times * np.nan, "NaN"),
        (0, lambda times: ["soon"] * len(times), "numbers"),
        (1, lambda edms: edms[0], "shape"),
        (1, lambda edms: edms[:, 1:], "shape"),
        (1, lambda edms: edms + np.inf, "infinity"),
        (1, lambda edms: -edms, "negative"),
        (1, lambda edms: edms + 100, "diagonals"),
        (1, np.triu, "symmetric"),
        (2, lambda accelerations: accelerations[:, :, :1], "2 or 3"),
    ],
)
def test_malformed_input_is_refused(solve, argument, spoil, cause):
    arguments = list(measured(swarm()))
    arguments[argument] = spoil(arguments[argument])
    with pytest.raises(InputError, match=cause):
        solve(*arguments)


def test_bad_options_are_refused():
    times, edms, accelerations = measured(swarm())
    with pytest.raises(InputError, match="accelerations must have the shape"):
        algorithm2(times, edms, accelerations.swapaxes(1, 2))
    with pytest.raises(InputError, match="order"):
        algorithm2(times, edms, accelerations, order=1)
    with pytest.raises(UnobservableError, match="too few samples"):
        algorithm2(times, edms, accelerations, order=500)
    with pytest.raises(InputError, match="range_std"):
        maximum_likelihood(times, edms, accelerations, range_std=0)


@every_solver
@pytest.mark.filterwarnings("ignore:overflow")
@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(st.tuples(*[st.integers(-40, 30)] * 3), st.booleans(), st.integers(0, 100))
def test_any_scale_gives_finite_values_or_an_own_error(solve, exponents, shuffle, seed):
    arrays = [a * 10.0**e for a, e in zip(measured(swarm(seed=seed)), exponents, strict=True)]
    if shuffle:
        np.random.default_rng(seed).shuffle(arrays[1])
    try:
        motion = solve(*arrays)
    except RelkinError:
        return
    assert np.isfinite(motion.derivatives).all()

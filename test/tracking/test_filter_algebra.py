"""The filter's and the searches' algebra, against textbook forms and SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from algebra_support import (
    BLOCKS,
    COUNT,
    differences,
    nudged,
    random_belief,
    random_context,
    random_state,
)
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from relkin_ros.core.filter import gauge
from relkin_ros.core.filter.predict import transform
from relkin_ros.core.filter.state import ATTITUDE, MOTION, POSITION, VELOCITY
from relkin_ros.core.filter.update import update
from relkin_ros.core.math import lapack, quaternions, rotations
from relkin_ros.core.math.geometry import centre, orthogonal_fit, squared_distances
from relkin_ros.core.math.least_squares import finish
from relkin_ros.core.models import INERTIAL, RANGE
from relkin_ros.core.models.inertial import ACCEL_BIAS, GYRO_BIAS
from relkin_ros.core.models.observations import ImuIncrements
from relkin_ros.core.search import shape

EVERYONE = np.ones(COUNT, bool)
dimensions = pytest.mark.parametrize("dimension", [2, 3])


@dimensions
@pytest.mark.parametrize("few", [0, 1000], ids=["by state", "by measurement"])
def test_the_update_is_the_textbook_kalman_update(dimension, few, monkeypatch):
    """In two batches, as the second must allow for the correction that the first is owed."""
    monkeypatch.setattr("relkin_ros.core.filter.update.FEW_COLUMNS", few)
    rng = np.random.default_rng(2)
    belief = random_belief(rng, dimension, BLOCKS)
    state, prior, errors = (
        belief.state,
        belief.covariance.copy(),
        np.zeros(belief.by_robot.shape[:2]),
    )
    jacobians, innovations = [], []
    for context in (random_context(rng, state), random_context(rng, state)):

        def measured(nudge, context=context):
            return RANGE.measure(nudged(state, belief.layout, nudge), context, EVERYONE)

        measurement = measured(0 * errors)
        residuals = rng.normal(scale=0.05, size=measurement.residuals.shape)
        update(belief, errors, measurement._replace(residuals=residuals, redundancy=1.0))
        numeric = differences(lambda nudge: -measured(nudge).residuals, 0 * errors)
        jacobians.append(numeric.reshape(len(residuals), -1))
        innovations.append(residuals.ravel())

    jacobian = np.vstack(jacobians)
    noise = np.diag(np.tile(measurement.variances.ravel(), 2))
    gain = prior @ jacobian.T @ np.linalg.inv(jacobian @ prior @ jacobian.T + noise)
    np.testing.assert_allclose(errors.ravel(), gain @ np.concatenate(innovations), atol=1e-7)
    np.testing.assert_allclose(belief.covariance, prior - gain @ jacobian @ prior, atol=1e-8)


def test_the_prediction_is_the_textbook_one():
    rng = np.random.default_rng(3)
    belief = random_belief(rng, 3)
    jacobians, noises = rng.normal(size=(2, COUNT, belief.layout.size, belief.layout.size))
    whole = block_diag(*jacobians)
    expected = whole @ belief.covariance @ whole.T + block_diag(*noises)
    transform(belief, jacobians, noises)
    np.testing.assert_allclose(belief.covariance, expected, atol=1e-12)


@dimensions
def test_a_free_frame_has_no_uncertainty_of_shift_or_turn(dimension):
    belief = random_belief(np.random.default_rng(4), dimension)
    assert gauge.turn_std(belief, EVERYONE) > 1e-3
    gauge.fix(belief, gauge.Gauge(EVERYONE, ~EVERYONE))
    assert gauge.turn_std(belief, EVERYONE) < 1e-6
    motion = belief.layout.columns(MOTION)
    np.testing.assert_allclose(belief.by_robot[:, motion].sum(axis=0), 0, atol=1e-12)


@dimensions
def test_a_correction_of_velocity_leaves_a_heading_unseen_by_its_own_odometry(dimension):
    rng = np.random.default_rng(9)
    belief = random_belief(rng, dimension, (*MOTION, ATTITUDE))
    layout = belief.layout

    def own_turn():
        direction = np.zeros((COUNT, layout.size))
        direction[:, layout[VELOCITY]] = rotations.turn_directions(belief.state[VELOCITY])[..., -1]
        direction[:, layout[ATTITUDE].stop - 1] = 1.0
        direction[1:] = 0.0
        return np.outer(direction, direction)

    belief.covariance, errors = own_turn(), np.zeros((COUNT, layout.size))
    errors[:, layout[VELOCITY]] = rng.normal(size=(COUNT, dimension))
    fixed = gauge.Gauge(EVERYONE, EVERYONE, has_north=True, self_measured=EVERYONE)
    gauge.correct(belief, fixed, errors)
    np.testing.assert_allclose(belief.covariance, own_turn(), atol=1e-9)


@dimensions
def test_a_newcomer_teaches_nothing_of_the_orientation(dimension):
    belief, newcomer = random_belief(np.random.default_rng(5), dimension), np.array([0])
    belief.state[POSITION][0], belief.state[VELOCITY][0] = 20.0, 0.0  # far out, for leverage
    others = np.arange(COUNT) > 0
    before = gauge.turn_std(belief, others)
    belief.assign(newcomer, MOTION, np.zeros((2 * dimension, 2 * dimension)))
    assert gauge.turn_std(belief, EVERYONE) < 0.8 * before
    gauge.attach(belief, others, newcomer)
    assert gauge.turn_std(belief, EVERYONE) == pytest.approx(before, rel=0.1)


@dimensions
def test_a_sparse_shape_is_found_despite_long_ranges(dimension):
    rng = np.random.default_rng(6)
    points = rng.uniform(0, 12, (20, dimension))
    distances = np.sqrt(squared_distances(points))
    near = distances <= np.sort(distances)[:, [9]]
    ends = np.argwhere(np.triu(near | near.T, 1))
    measured = distances[tuple(ends.T)] + rng.normal(0, 0.02, len(ends))
    measured[::40] += 3.0
    best = finish(shape.search(shape.Pairs(20, ends, measured, 0.02), dimension, seed=0))[0]
    assert np.sqrt(shape.squared_gaps(best.parameters[:, :-1], points).mean()) < 0.15


def test_rotations_agree_with_scipy():
    turns, more = np.random.default_rng(7).normal(size=(2, 6, 3))
    start, about_z = Rotation.from_rotvec(turns), Rotation.from_rotvec(turns * [0, 0, 1])
    turned = quaternions.turned(start.as_quat(), more)
    for ours, theirs in (
        (rotations.exp(turns), start.as_matrix()),
        (rotations.exp(turns[:, 2:]), about_z.as_matrix()[:, :2, :2]),
        (rotations.log(start.as_matrix()), start.as_rotvec()),
        (rotations.about_z(turns[:, 2]), about_z.as_matrix()),
        (rotations.yaw(about_z.as_matrix()), about_z.as_rotvec()[:, 2]),
        (rotations.skew(turns) @ more[0], np.cross(turns, more[0])),
        (quaternions.to_matrices(turned), (Rotation.from_rotvec(more) * start).as_matrix()),
        (
            Rotation.from_quat(quaternions.from_matrices(start.as_matrix())).as_matrix(),
            start.as_matrix(),
        ),
    ):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


@dimensions
def test_each_generator_turns_the_way_that_scipy_does(dimension):
    points = np.random.default_rng(8).normal(size=(5, 3)) * (np.arange(3) < dimension)
    numeric = differences(lambda turn: Rotation.from_rotvec(turn).apply(points), np.zeros(3))
    expected = numeric[:, :dimension, -len(rotations.GENERATORS[dimension]) :]
    points = points[:, :dimension]
    np.testing.assert_allclose(rotations.turn_directions(points), expected, atol=1e-8)
    np.testing.assert_allclose((rotations.GENERATORS[dimension] @ points.T).T, expected, atol=1e-8)


def test_small_systems_are_solved_although_rounding_leaves_them_indefinite():
    axes = np.linalg.qr(np.random.default_rng(10).normal(size=(4, 4)))[0]
    sound, spoilt = (axes * [least, 1, 2, 9] @ axes.T for least in (1.0, -1e-9))
    np.testing.assert_allclose(lapack.inverse(sound), np.linalg.inv(sound), atol=1e-12)
    for matrix in (sound, spoilt):
        root, whitener = lapack.root_times(matrix, np.eye(4)), lapack.whitener(matrix)
        np.testing.assert_allclose(root.T @ root, matrix, atol=1e-8)
        np.testing.assert_allclose(whitener @ sound @ whitener.T, np.eye(4), atol=1e-8)
        np.testing.assert_allclose(
            lapack.solve_positive(matrix, axes[:, 3]), axes[:, 3] / 9, atol=1e-6
        )
    with pytest.raises(np.linalg.LinAlgError):
        lapack.solve(np.zeros((2, 2)), np.ones(2))


def test_an_imu_moves_a_robot_alike_in_many_epochs_and_in_those_merged():
    rng = np.random.default_rng(11)
    start = random_state(rng, 3)
    start[ACCEL_BIAS] = start[GYRO_BIAS] = np.zeros((COUNT, 3))
    contexts = [random_context(rng, start) for _ in range(4)]
    first = contexts[0].observation
    parts = [replace(c.observation.imu, gravities=first.imu.gravities) for c in contexts]

    def moved(imus, period):
        state = start.copy()
        for imu in imus:
            context = replace(contexts[0], observation=replace(first, imu=imu, period=period))
            state.values |= INERTIAL.step(state, context, EVERYONE).values
        return state.joined(MOTION)

    merged = ImuIncrements.merged(parts, 4, first.period)
    np.testing.assert_allclose(moved(merged, 4 * first.period), moved(parts, first.period))


def test_the_yaw_that_is_left_out_is_that_of_the_best_turn_about_z():
    """In a swarm that is not round, a tilt seen from above looks partly like a yaw."""
    belief = random_belief(np.random.default_rng(12), 3, MOTION)
    points = centre(belief.state[POSITION])
    errors = np.zeros((COUNT, belief.layout.size))
    errors[:, belief.layout[POSITION]] = moves = np.cross([1e-4, 2e-4, 0.0], points)
    turn = orthogonal_fit(points[:, :2], (points + moves)[:, :2])
    read = gauge.shape_yaw(belief, EVERYONE).reader @ errors.ravel()
    assert read[0] == pytest.approx(turn[0, 1], rel=1e-2)

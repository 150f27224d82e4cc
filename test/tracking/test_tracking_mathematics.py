"""The filter's and the window's algebra, against finite differences and textbook forms."""

import copy

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.core import quaternions
from relkin_ros.core.geometry import squared_distances
from relkin_ros.core.tracking import gauge, motion, rigid, shape
from relkin_ros.core.tracking.correction import correct, separations
from relkin_ros.core.tracking.filter import SwarmFilter
from relkin_ros.core.tracking.observations import Inertia, Ranges
from relkin_ros.core.tracking.window import Window, WindowData

ROBOTS, PERIOD = 5, 0.1
dimensions = pytest.mark.parametrize("dimension", [2, 3])


def differences(function, at, step=1e-6):
    columns = []
    for nudge in step * np.eye(at.size):
        nudge = nudge.reshape(at.shape)
        columns.append((function(at + nudge) - function(at - nudge)).ravel() / (2 * step))
    return np.column_stack(columns)


def finish(work):
    try:
        while True:
            next(work)
    except StopIteration as end:
        return end.value


def random_swarm(rng, dimension):
    swarm = SwarmFilter(dimension, own_headings=True)
    swarm.grow(ROBOTS)
    swarm.state = rng.normal(size=swarm.state.shape)
    swarm.positions[:] *= 5
    root = rng.normal(scale=0.01, size=swarm.covariance.shape)
    swarm.covariance = root @ root.T
    swarm.placed[:] = True
    swarm.driven[1:] = True
    return swarm


def rotations(rng, count, dimension):
    return Rotation.from_rotvec(rng.normal(size=(count, 3))).as_matrix()[:, :dimension]


def random_ranges(rng, dimension, repeats=1, levers=False):
    first, second = (np.tile(ends, repeats) for ends in np.triu_indices(ROBOTS, 1))
    count = len(first)
    arms = rng.normal(scale=0.2, size=(count, 2, dimension)) if levers else None
    ages = rng.uniform(0, PERIOD, count) if levers else np.full(count, 0.04)
    return Ranges(first, second, np.full(count, 5.0), ages, np.full(count, 0.01), arms)


@dimensions
def test_the_transition_has_the_stated_jacobian(dimension):
    rng = np.random.default_rng(1)
    swarm = random_swarm(rng, dimension)
    increments = rng.normal(scale=0.1, size=(2, ROBOTS, dimension))
    turns = rotations(rng, ROBOTS, dimension)
    inertia = Inertia(np.ones(ROBOTS, bool), *increments, turns, np.zeros(ROBOTS))

    def moved(state):
        other = copy.copy(swarm)
        other.state = state
        return motion.transition(other, inertia, PERIOD)[0]

    numeric = differences(moved, swarm.state).reshape(*swarm.state.shape, *swarm.state.shape)
    robots = np.arange(ROBOTS)
    stated = motion.transition(swarm, inertia, PERIOD)[1]
    np.testing.assert_allclose(stated, numeric[robots, :, robots], atol=1e-7)


@dimensions
@pytest.mark.parametrize("levers", [False, True])
def test_the_correction_is_the_textbook_kalman_update(dimension, levers):
    rng = np.random.default_rng(2)
    swarm, ranges = random_swarm(rng, dimension), random_ranges(rng, dimension, 2, levers)
    ranges.ages[:] = 0.04  # their spread would count as noise
    accelerations = rng.normal(size=(ROBOTS, dimension))

    def modelled(state):
        other = copy.copy(swarm)
        other.state = state
        lengths = np.linalg.norm(separations(other, ranges, accelerations), axis=1)
        return lengths + other.delays[ranges.first] + other.delays[ranges.second]

    innovations = rng.normal(scale=0.05, size=len(ranges.first))
    ranges.distances[:] = modelled(swarm.state) + innovations
    jacobian, prior = differences(modelled, swarm.state), swarm.covariance.copy()
    spread = jacobian @ prior @ jacobian.T + np.diag(ranges.variances)
    gain = prior @ jacobian.T @ np.linalg.inv(spread)

    correction = correct(swarm, ranges, accelerations, 1.0, 0.0, hold_delays=False)
    np.testing.assert_allclose(correction.step.ravel(), gain @ innovations, atol=1e-8)
    np.testing.assert_allclose(swarm.covariance, prior - gain @ jacobian @ prior, atol=1e-9)


@dimensions
@pytest.mark.parametrize("kind", ["shared", "angles", "relaxed"])
def test_the_window_has_the_stated_jacobian(dimension, kind):
    rng = np.random.default_rng(3)
    ranges = random_ranges(rng, dimension, repeats=4, levers=True)
    inputs = rng.normal(scale=0.1, size=(2, 12, ROBOTS, dimension, 4))
    epochs, zeros = rng.integers(0, 12, len(ranges.first)), np.zeros(ROBOTS)
    noise = np.full((ROBOTS, dimension), 10.0)
    data = WindowData(PERIOD, ranges, epochs, *inputs, noise, noise, zeros, np.eye(ROBOTS))
    headings = None if kind == "shared" else rng.normal(size=ROBOTS)
    window = Window(data, headings, relaxed=kind == "relaxed")
    parameters = rng.normal(scale=3, size=window.shape)

    numeric = differences(lambda at: -0.1 * window.errors(at)[0], parameters)
    np.testing.assert_allclose(window.jacobian(window.errors(parameters)[1]), numeric, atol=1e-6)


@dimensions
def test_a_free_frame_has_no_uncertainty_of_shift_or_turn(dimension):
    swarm = random_swarm(np.random.default_rng(4), dimension)
    swarm.driven[:] = False
    assert gauge.turn_std(swarm) > 1e-3
    gauge.apply_correction(swarm, np.zeros_like(swarm.state))
    assert gauge.turn_std(swarm) < 1e-6
    np.testing.assert_allclose(swarm.blocks[:, swarm.layout.motion].sum(axis=0), 0, atol=1e-12)


@dimensions
def test_a_newcomer_teaches_nothing_about_the_orientation(dimension):
    swarm = random_swarm(np.random.default_rng(5), dimension)
    place = swarm.state[:1, swarm.layout.motion].copy()
    swarm.unplace(np.array([0]))
    before = gauge.turn_std(swarm)
    gauge.attach(swarm, np.array([0]), place, 0.0)
    assert gauge.turn_std(swarm) == pytest.approx(before, rel=0.05)


@dimensions
def test_a_sparse_shape_is_found_despite_long_ranges(dimension):
    rng = np.random.default_rng(6)
    points = rng.uniform(0, 12, (20, dimension))
    distances = np.sqrt(squared_distances(points))
    near = distances <= np.sort(distances)[:, [9]]
    first, second = np.nonzero(np.triu(near | near.T, 1))
    measured = distances[first, second] + rng.normal(0, 0.02, len(first))
    measured[::40] += 3.0
    pairs = shape.Pairs(20, first, second, measured, 0.02)
    best = finish(shape.search(pairs, dimension, seed=0))[0]
    assert np.sqrt(shape.squared_gaps(best.points, points).mean()) < 0.15


def test_rotations_agree_with_scipy():
    turns, more = np.random.default_rng(7).normal(size=(2, 6, 3))
    start = Rotation.from_rotvec(turns)
    np.testing.assert_allclose(rigid.rotation(turns[0]), start[0].as_matrix(), atol=1e-12)
    moves = rigid.turn_directions(more) @ turns[0]
    np.testing.assert_allclose(moves, np.cross(turns[0], more), atol=1e-12)
    turned = quaternions.to_matrices(quaternions.turned(start.as_quat(), more))
    np.testing.assert_allclose(turned, (Rotation.from_rotvec(more) * start).as_matrix(), atol=1e-12)

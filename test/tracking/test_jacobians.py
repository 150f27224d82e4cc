"""Every model's Jacobians, and every search's gradient, against finite differences."""

import importlib
import pkgutil
from dataclasses import replace

import numpy as np
import pytest
from algebra_support import BLOCKS, COUNT, differences, nudged, random_context, random_state
from fused_support import Run, small
from scipy.spatial.transform import Rotation

from relkin_ros.core import models
from relkin_ros.core.filter.state import POSITION, Kind, layout_of
from relkin_ros.core.math.least_squares import finish
from relkin_ros.core.models.flatness import Flatness
from relkin_ros.core.models.height import Height
from relkin_ros.core.models.model import Model
from relkin_ros.core.models.odometry import DeadReckoning
from relkin_ros.core.search.place import Sightings
from relkin_ros.core.search.shape import Pairs
from relkin_ros.core.tracking.excerpt import Excerpt

# The dimension, whether the floor is known, and whether any robot has an attitude.
SITUATIONS = ((2, False, True), (3, False, True), (3, True, True), (3, False, False))
dimensions = pytest.mark.parametrize("dimension", [2, 3])


def model_classes():
    found = set()
    for module in pkgutil.walk_packages(models.__path__, f"{models.__name__}."):
        members = vars(importlib.import_module(module.name)).values()
        found |= {each for each in members if isinstance(each, type) and issubclass(each, Model)}
    return found - {Model}


def assert_alike(stated, numeric, what):
    """Terms of second order in one epoch's small turns may be left out."""
    tolerance = 1e-3 * np.abs(numeric).max() + 1e-7
    np.testing.assert_allclose(stated, numeric, rtol=0, atol=tolerance, err_msg=what)


def check_step(model, state, context, users):
    step, layout = model.step(state, context, users), layout_of(state.dimension, BLOCKS)
    if step is None:
        return False
    its, robots = layout_of(state.dimension, step.blocks), np.flatnonzero(step.robots)

    def moved(errors):
        before = nudged(state, layout, errors)
        values, parts = model.step(before, context, users).values, []
        for block in its.blocks:
            value = values.get(block, before[block])
            if block.kind is Kind.ROTATION:
                turns = value @ step.values.get(block, state[block]).swapaxes(1, 2)
                value = Rotation.from_matrix(turns).as_rotvec()
            parts.append(value)
        return np.hstack(parts)

    numeric = differences(moved, np.zeros((COUNT, layout.size)))
    stated = np.zeros_like(numeric)
    for robot in robots:
        stated[robot, :, robot][:, layout.columns(its.blocks)] = step.jacobian[robot]
    for block, rows in its.slices.items():
        for cause, columns in layout.slices.items():
            where, what = (robots, rows, ..., columns), f"{block.name} by {cause.name}"
            assert_alike(stated[where], numeric[where], f"{type(model).__name__}: {what}")
    return True


def check_measurement(model, state, context, users):
    measurement, layout = model.measure(state, context, users), layout_of(state.dimension, BLOCKS)
    if measurement is None:
        return False

    def predicted(errors):
        return -model.measure(nudged(state, layout, errors), context, users).residuals

    numeric = differences(predicted, np.zeros((COUNT, layout.size)))
    for block, columns in layout.slices.items():
        stated = np.zeros_like(numeric[..., columns])
        if block in measurement.jacobians:
            for row, robots in enumerate(measurement.robots):
                stated[row][:, robots] = measurement.jacobians[block][row].swapaxes(0, 1)
        assert_alike(stated, numeric[..., columns], f"{type(model).__name__} by {block.name}")
    return True


def flattened(state, rng):
    normal = np.linalg.qr(rng.normal(size=(state.dimension, 1)))[0]
    state[POSITION] = state[POSITION] - state[POSITION] @ normal @ normal.T
    return state


def test_every_model_has_the_jacobians_that_it_states():
    assert {type(model) for model in models.MODELS} == model_classes()
    rng = np.random.default_rng(0)
    for model in models.MODELS:
        checked = set()
        for dimension, has_floor, aligning in SITUATIONS:
            state = random_state(rng, dimension)
            state = flattened(state, rng) if isinstance(model, Flatness) else state
            context = random_context(rng, state, has_floor)
            context = replace(context, aligned=context.aligned & aligning)
            if (users := model.users(context)).any():
                checked |= {
                    (check, dimension)
                    for check in (check_step, check_measurement)
                    if check(model, state, context, users)
                }
        wanted = {3} if isinstance(model, Height) else {2, 3}
        assert {dimension for _, dimension in checked} == wanted, type(model).__name__
        if type(model).step is not Model.step:
            assert (check_step, 3) in checked, type(model).__name__
        if type(model).measure is not Model.measure and not isinstance(model, DeadReckoning):
            assert (check_measurement, 3) in checked, type(model).__name__


def assert_gradient(problem, parameters):
    """The normal equations' right side is half the cost's way down."""
    numeric = differences(lambda at: np.array(problem.assess(at)[0]), parameters, 1e-5).ravel()
    stated = -2 * problem.assess(parameters)[1]()[1]
    np.testing.assert_allclose(stated, numeric, rtol=1e-4, atol=1e-6 * np.abs(numeric).max())


@dimensions
@pytest.mark.parametrize("squeeze", [0.0, 0.1])
def test_the_shape_has_the_gradient_that_it_states(dimension, squeeze):
    rng, ends = np.random.default_rng(1), np.column_stack(np.triu_indices(6, 1))
    pairs = Pairs(6, ends, rng.uniform(1, 5, len(ends)), 0.5, squeeze)
    assert_gradient(pairs, rng.normal(size=(6, dimension + 1)))


@dimensions
def test_a_place_has_the_gradient_that_it_states(dimension):
    rng = np.random.default_rng(2)
    peers, ages, distances = rng.normal(0, 3, (9, dimension)), rng.random(9), rng.uniform(1, 5, 9)
    assert_gradient(Sightings(peers, ages, distances, 0.5), rng.normal(size=(2, dimension)))


@dimensions
def test_the_window_has_the_gradient_that_it_states(dimension):
    aids = {"odometry": True, "heights": dimension == 3}
    track = Run(small("headings", 3.0, robots=4, dimension=dimension, **aids)).go().tracker.track
    excerpt, rng = Excerpt(track.fork(), np.arange(4), 20), np.random.default_rng(3)
    levers = rng.normal(scale=0.3, size=excerpt.ranges.levers.shape)
    excerpt.ranges = replace(excerpt.ranges, levers=levers)
    window = excerpt.window(finish(excerpt.paths(shared_heading=False)))
    start = window.start_from(excerpt.shape, excerpt.delays)
    for scale in (0.1, 3.0):  # on both sides of the knee in the modes' prior
        assert_gradient(window, start + rng.normal(scale=scale, size=window.shape))

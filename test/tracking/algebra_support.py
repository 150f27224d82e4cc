"""Random states and epochs in which every model has users, and finite differences over them."""

import numpy as np
from scipy.spatial.transform import Rotation

from relkin_ros.core.filter.state import (
    ATTITUDE,
    KINEMATICS,
    POSITION,
    VELOCITY,
    Belief,
    Kind,
    State,
    layout_of,
)
from relkin_ros.core.models import DRIFT, MODELS
from relkin_ros.core.models.health import SourceHealth
from relkin_ros.core.models.model import Context, blocks_of
from relkin_ros.core.models.observations import (
    Heights,
    ImuIncrements,
    Observation,
    OdometryIncrements,
    Ranges,
)
from relkin_ros.core.models.range import DELAY_RATE

PERIOD, TINY = 0.1, 1e-14
# A robot in each column.
ALIGNED = np.array([1, 1, 1, 1, 1, 1, 0, 0], bool)
WITH_IMU = np.array([1, 1, 1, 1, 0, 0, 0, 1], bool)
WITH_ODOMETRY = np.array([1, 1, 0, 1, 1, 1, 1, 0], bool)
STANDING = np.array([0, 0, 0, 1, 0, 1, 1, 0], bool)
COUNT = len(ALIGNED)
BLOCKS = blocks_of(MODELS)


def differences(function, at, step=1e-6):
    """The Jacobian, with the shape of the function's value and then that of `at`."""
    nudges = step * np.eye(at.size).reshape(-1, *at.shape)
    columns = [(function(at + nudge) - function(at - nudge)) / (2 * step) for nudge in nudges]
    return np.stack(columns, axis=-1).reshape(*np.shape(columns[0]), *at.shape)


def nudged(state, layout, errors):
    other = state.copy()
    other.correct(layout, errors)
    return other


def random_turns(rng, scale=1.0):
    return Rotation.from_rotvec(rng.normal(scale=scale, size=(COUNT, 3))).as_matrix()


def random_state(rng, dimension):
    """Fast, so that no velocity can be taken for noise."""
    state, scales = State(dimension, COUNT), {POSITION: 5.0, VELOCITY: 10.0, DELAY_RATE: 1.0}
    for block in BLOCKS:
        if block.kind is Kind.ROTATION:
            state[block] = random_turns(rng)
        else:
            state[block] = rng.normal(0, scales.get(block, block.std / 2), state[block].shape)
    return state


def random_belief(rng, dimension, blocks=KINEMATICS):
    layout = layout_of(dimension, blocks)
    root = rng.normal(scale=0.01, size=2 * [COUNT * layout.size])
    return Belief(random_state(rng, dimension), layout, root @ root.T)


def random_ranges(rng):
    ends = np.column_stack(np.triu_indices(COUNT, 1))
    ends[::2] = ends[::2, ::-1]
    ones, levers = np.ones(len(ends)), rng.normal(scale=0.3, size=(len(ends), 2, 3))
    return Ranges(ends, 5 * ones, rng.uniform(0, PERIOD, len(ends)), 0.01 * ones, levers)


def random_context(rng, state, has_floor=False):
    """Its sensors have next to no noise, and its orientations have the state's tilt."""
    everyone, tiny, moving = np.ones(COUNT, bool), np.full(COUNT, TINY), ~STANDING[:, None]

    def vectors(scale):
        return rng.normal(scale=scale, size=(COUNT, 3))

    def ages():
        return rng.uniform(0, PERIOD, COUNT)

    yaws = Rotation.from_rotvec(vectors(0.7) * [0, 0, 1]).as_matrix()
    imu = ImuIncrements(
        present=WITH_IMU,
        continued=everyone,
        fresh=everyone,
        velocities=vectors(10 * PERIOD),
        positions=vectors(5 * PERIOD**2),
        gravities=np.full(COUNT, 9.8),
        attitudes=random_turns(rng),
        halfway=random_turns(rng),
        rates=vectors(1.0) * moving,
        mounts=random_turns(rng),
        oriented=WITH_IMU,
        references=yaws @ state[ATTITUDE],
        accel_densities=tiny,
        gyro_densities=tiny,
        surges=tiny,
        starts=np.zeros(COUNT),
    )
    odometry = OdometryIncrements(
        present=WITH_ODOMETRY,
        continued=everyone,
        fresh=WITH_ODOMETRY,
        velocities=vectors(3.0) * moving,
        rates=vectors(1.0) * moving,
        ages=ages(),
        halfway=random_turns(rng),
        variances=np.full((COUNT, 3), TINY),
        rate_variances=tiny,
        surges=tiny,
        starts=np.zeros(COUNT),
    )
    heights = Heights(
        present=everyone,
        fresh=everyone,
        values=rng.uniform(1, 3, COUNT),
        ages=ages(),
        beams=random_turns(rng, 0.2)[:, 2] * -(np.arange(COUNT)[:, None] % 2),
        variances=tiny,
        changes=state[VELOCITY][:, -1] * PERIOD,  # a level floor
        intervals=np.full(COUNT, PERIOD),
    )
    health = {model.name: SourceHealth(model.start_noise) for model in MODELS}
    for record in health.values():
        record.grow(COUNT)
    health[DRIFT.name].noise[:2] = 1.0
    observation = Observation(0, PERIOD, random_ranges(rng), imu, odometry, heights)
    flat_axis = np.eye(state.dimension)[-1]
    return Context(observation, everyone, ALIGNED, health, True, has_floor, 0.02, flat_axis)

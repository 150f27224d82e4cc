"""No jump without a rise of the frame counter."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from fused_support import RUN_WHOLE

from benchmarks.targets import LARGEST_JUMP
from benchmarks.trials import Trial, simulated_trial
from relkin_ros.evaluation.scoring import Alignment
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import Frame, Kinematics, Status
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import CROWDS, SCENARIOS
from relkin_ros.simulation.swarm import Simulation

IMU_RATE, EPOCH_RATE = 25.0, 5.0  # Hz, to keep whole runs cheap
AT_FULL_RATE = ("paper",)  # its window is counted in epochs


def trial_of(estimates, truth=None):
    return Trial(estimates, truth, 0.0, estimates[-1].stamp, Alignment.NONE, [])


def steady_pairs(trial):
    """How many pairs of successive estimates the rule applies to."""
    return sum(
        before.frame_counter == after.frame_counter
        and Status.OK in before.statuses
        and Status.OK in after.statuses
        for before, after in pairwise(trial.estimates)
    )


# Driven robots stand until they are steered, and test_loops.py checks those runs.
# Crowds are slow to simulate, and test_neighbourhoods.py checks a small one.
@pytest.mark.parametrize(
    "name",
    [
        name
        for name, each in SCENARIOS.items()
        if name not in (*RUN_WHOLE, *CROWDS) and not each.driven
    ],
)
def test_no_scenario_has_a_silent_jump(name):
    rate = Settings().rate if name in AT_FULL_RATE else EPOCH_RATE
    trial = simulated_trial(replace(SCENARIOS[name], imu_rate=IMU_RATE), seed=0, rate=rate)
    assert steady_pairs(trial) > 0
    assert trial.largest_silent_jump() < LARGEST_JUMP


@pytest.mark.parametrize(("dimension", "seed"), [(2, 0), (3, 0)])
def test_a_locked_swarm_that_comes_to_rest_keeps_its_axes(dimension, seed):
    changes = {"dimension": dimension, "imu_rate": IMU_RATE, "accel_std": 0.1}
    simulation = Simulation(replace(SCENARIOS["formation"], **changes), seed)
    pipeline, estimates = Pipeline(Settings(dimension=dimension)), []
    phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, (len(simulation.robots), dimension))
    for time in np.arange(0.1, simulation.scenario.duration, 0.1):
        velocities = simulation.world.states(simulation.time)[1][:, :dimension]
        for robot, phase, velocity in zip(simulation.robots, phases, velocities, strict=True):
            simulation.command(robot, np.sin(1.2 * time + phase) * (time < 8) - velocity)
        for reading in simulation.step(time):
            estimates += pipeline.add(reading)

    falls = [
        (before, after)
        for before, after in pairwise(estimates)
        if (before.frame, after.frame) == (Frame.IMU, Frame.FREE)
    ]
    assert falls
    for before, after in falls:
        assert before.frame_counter == after.frame_counter
        assert np.abs(after.positions - before.positions).max() < 0.2
    assert trial_of(estimates).largest_silent_jump() < LARGEST_JUMP


def test_the_measure_counts_only_what_is_unexplained_and_called_ok():
    def estimate(stamp, counter, **robots):
        """Each robot is given as its status, and its position and velocity along x."""
        statuses, positions, velocities = zip(*robots.values(), strict=True)
        made = Kinematics.unknown(stamp, "fused", 2, "", tuple(robots), statuses)
        made.positions[:] = np.outer(positions, [1, 0, 0])
        made.velocities[:] = np.outer(velocities, [1, 0, 0])
        return replace(made, frame_counter=counter)

    ok, degraded = Status.OK, Status.DEGRADED
    estimates = [
        estimate(0.0, 0, b=(ok, 0, 2), c=(ok, 5, 0)),
        estimate(0.5, 0, a=(ok, 9, 0), b=(ok, 1.5, 4), c=(degraded, 50, 0)),
        estimate(1.0, 1, a=(ok, -9, 0), b=(ok, 20, 0), c=(ok, 5, 0)),
        estimate(1.5, 1, a=(ok, -9, 0), b=(ok, 20.25, 0), c=(ok, 5.75, 0)),
    ]
    assert trial_of(estimates[:3]).largest_silent_jump() == 0
    assert trial_of(estimates).largest_silent_jump() == 0.75

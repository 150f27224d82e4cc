import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.evaluation.bound import bound
from relkin_ros.evaluation.scoring import Alignment, Scorer, errors_at
from relkin_ros.evaluation.track import Track
from relkin_ros.pipeline.records import Frame, Status
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

SIMULATION = Simulation(SCENARIOS["wandering"])
TRUTH = SIMULATION.truth(1.0)
YAW, TILT = (Rotation.from_euler(axis, 1.0).as_matrix() for axis in "zx")
MIRROR = np.diag([1.0, -1.0, 1.0])


@pytest.mark.parametrize(
    ("frame", "alignment", "forgiven"),
    [
        (Frame.IMU, Alignment.NONE, [True, False, False, False, False]),
        (Frame.IMU, Alignment.HEADING, [True, True, False, False, False]),
        (Frame.IMU, Alignment.SHAPE, [True, True, True, True, False]),
        (Frame.FREE, Alignment.NONE, [True, True, True, True, False]),
    ],
)
def test_what_each_alignment_forgives(frame, alignment, forgiven):
    def is_forgiven(matrix):
        moved = {"positions": TRUTH.positions @ matrix + 5, "velocities": TRUTH.velocities @ matrix}
        errors = errors_at(replace(TRUTH, frame=frame, **moved), TRUTH, alignment)
        return max(errors.position_rms, errors.velocity_rms) < 1e-9

    assert [is_forgiven(m) for m in (np.eye(3), YAW, TILT, MIRROR, 1.1 * np.eye(3))] == forgiven


def test_rigid_spin_counts_only_in_the_imu_frame():
    spinning = replace(
        TRUTH, velocities=TRUTH.velocities + np.cross([0.1, 0, 0.2], TRUTH.positions)
    )
    assert errors_at(spinning, TRUTH).velocity_rms > 0.5
    assert errors_at(replace(spinning, frame=Frame.FREE), TRUTH).velocity_rms < 1e-9


@pytest.mark.parametrize("origin", ["", "r0"])
def test_errors_and_consistency_of_known_noise(origin):
    rng, scorer = np.random.default_rng(0), Scorer()
    variance = 0.01 * (2 if origin else 7 / 8)
    covariances = np.tile(variance * np.eye(9), (8, 1, 1))
    covariances[0] *= not origin
    for step in range(300):
        positions = TRUTH.positions + rng.normal(0, 0.1, (8, 3))
        changes = {"positions": positions, "covariances": covariances, "origin": origin}
        scorer.add(replace(TRUTH, stamp=step / 10, **changes), TRUTH)
    score = scorer.score()
    assert score.position == pytest.approx(math.sqrt(0.03 * 7 / 8), rel=0.03)
    assert score.position_consistency == pytest.approx(1, rel=0.06)
    assert score.ok_within == pytest.approx(0.992, abs=0.006)
    assert (score.served, score.samples) == (1, 2400)


def test_silence_and_lost_robots_are_not_served():
    scorer, half = Scorer(start=1, end=9), (Status.OK, Status.LOST) * 4
    for step in (*range(1, 31), *range(51, 71)):
        frame = Frame.IMU if step > 20 else Frame.FREE
        changes = {"statuses": half, "frame": frame, "frame_counter": int(step > 20)}
        scorer.add(replace(TRUTH, stamp=step / 10, **changes), TRUTH)
    score = scorer.score()
    assert (score.served, score.imu_share, score.jumps) == (0.25, 0.75, 1)
    assert score.time_to_imu == pytest.approx(2.0)


def test_nothing_served_is_no_score():
    score = Scorer().score()
    assert math.isnan(score.position)
    assert (score.served, score.time_to_imu) == (0, math.inf)


def test_a_track_interpolates_derives_velocities_and_admits_gaps():
    times = np.r_[np.arange(0, 2, 0.02), np.arange(5, 6, 0.02)][::-1]
    rows = np.column_stack([times, 2 * times, -times, 0 * times, np.full((len(times), 3), np.nan)])
    track = Track({"a": rows, "b": rows[:0]})
    truth = track.at(1.013)
    np.testing.assert_allclose(truth.positions[0], [2.026, -1.013, 0])
    np.testing.assert_allclose(truth.velocities[0], [2, -1, 0])
    assert truth.statuses == (Status.OK, Status.LOST)
    assert [track.at(t).usable[0] for t in (-1, 0, 3, 5.5, 7)] == [False, True, False, True, False]


@pytest.mark.parametrize(
    ("name", "position", "velocity"), [("wandering_2d", 0.031, 0.012), ("outliers", 0.07, 0.02)]
)
def test_the_bound_is_consistent_and_as_small_as_expected(name, position, velocity):
    scores = []
    for seed in range(2):
        scenario, scorer = replace(SCENARIOS[name], duration=30), Scorer(start=15)
        simulation = Simulation(scenario, seed)
        for estimate in bound(scenario, seed):
            scorer.add(estimate, simulation.truth(estimate.stamp))
        score = scorer.score()
        scores.append([score.position / position, score.velocity / velocity])
        assert 0.4 < score.position_consistency < 2
        assert 0.6 < score.velocity_consistency < 1.5
    np.testing.assert_allclose(np.mean(scores, axis=0), 1, atol=0.25)

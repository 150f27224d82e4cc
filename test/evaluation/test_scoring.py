import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.evaluation.bound import bound
from relkin_ros.evaluation.scoring import Alignment, Scorer, errors_at, mission_scorer, pooled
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


def turned(truth, turn, **changes):
    attitudes = (turn * Rotation.from_quat(truth.attitudes)).as_quat()
    moved = {"positions": turn.apply(truth.positions), "attitudes": attitudes}
    return replace(truth, **moved | changes)


def scored(estimates, **options):
    scorer = Scorer(**options)
    for step, estimate in enumerate(estimates, 1):
        scorer.add(replace(estimate, stamp=step / 10), TRUTH)
    return scorer.score()


def test_seen_forgives_a_common_yaw_but_not_a_robots_own():
    turn = Rotation.from_euler("z", 0.4)
    assert scored([turned(TRUTH, turn)]).seen < 1e-9
    offsets = TRUTH.positions - TRUTH.positions[:, None]
    chords = 2 * math.sin(0.2) * np.linalg.norm(offsets[..., :2], axis=2)
    misled = turned(TRUTH, turn, positions=TRUTH.positions)
    assert scored([misled]).seen == pytest.approx(math.sqrt(np.sum(chords**2) / 56))
    assert scored([misled], alignment=Alignment.SHAPE).position < 1e-9

    misled.attitudes[1:] = np.nan
    score = scored([misled])
    assert score.seen == pytest.approx(math.sqrt(np.sum(chords[0] ** 2) / 7))
    assert score.attitude_share == 1 / 8
    assert math.isnan(scored([replace(TRUTH, frame=Frame.FREE)]).seen)


def test_seen_counts_heights():
    raised = replace(TRUTH, positions=TRUTH.positions + np.outer(np.arange(8) == 0, [0, 0, 1]))
    assert scored([raised]).seen == pytest.approx(math.sqrt(14 / 56))


def misplaced(distance, std, status=Status.OK):
    positions = TRUTH.positions + np.outer(np.arange(8) == 3, [0, 0, distance])
    covariances = np.tile(std**2 * np.eye(9), (8, 1, 1))
    changes = {"positions": positions, "covariances": covariances, "statuses": (status,) * 8}
    return replace(TRUTH, origin="r0", **changes)


@pytest.mark.parametrize(
    ("estimate", "seconds"),
    [
        (misplaced(0.31, 0.07), 0.3),
        (misplaced(0.29, 0.01), 0),
        (misplaced(1.0, 0.26), 0),
        (misplaced(1.0, 0.01, Status.DEGRADED), 0),
        (replace(misplaced(0, 0.01), positions=TRUTH.positions @ MIRROR), 0.3),
        (replace(misplaced(0, 0.01), positions=TRUTH.positions @ MIRROR, frame=Frame.FREE), 0),
        (replace(misplaced(2.0, 0.01), frame=Frame.FREE), 0.3),
    ],
)
def test_confidently_wrong_seconds_count_before_the_scored_span_too(estimate, seconds):
    run = [estimate] * 3 + [misplaced(0, 0.1)] * 7
    score = scored(run, start=0.5, alignment=Alignment.MISSION)
    assert score.confidently_wrong == pytest.approx(seconds)
    assert score.position < 1e-9


def test_a_mission_is_served_only_in_the_imu_frame_and_after_its_start():
    scorer = mission_scorer(duration=34.0, start=100.0)
    locked, free = turned(TRUTH, Rotation.from_euler("z", 1)), misplaced(5, 9)
    for second in range(1, 35):
        estimate = locked if second > 31 else replace(free, frame=Frame.FREE)
        scorer.add(replace(estimate, stamp=100.0 + second), TRUTH)
    score = scorer.score()
    assert (score.served, score.imu_share, score.samples) == (0.75, 0.75, 24)
    assert score.position < 1e-9


def test_pooled_runs_are_scored_as_one_run_of_them_all():
    runs = [[misplaced(1, 0.1)] * 2, [misplaced(3, 0.1), replace(TRUTH, frame=Frame.FREE)]]
    runs.append([replace(TRUTH, frame=Frame.FREE)] * 2)
    together = scored([each for run in runs for each in run], alignment=Alignment.MISSION)
    score = pooled([scored(run, alignment=Alignment.MISSION) for run in runs])
    for name in ("position", "seen", "served", "position_consistency", "samples"):
        assert getattr(score, name) == pytest.approx(getattr(together, name))
    assert (score.confidently_wrong, score.time_to_imu) == (pytest.approx(0.2), math.inf)


def test_a_track_interpolates_attitudes_whatever_their_signs():
    quaternions = Rotation.from_euler("z", [[0.0], [0.2], [0.4], [0.6]]).as_quat()
    rows = np.c_[[0, 0.1, 0.2, 0.3], np.zeros((4, 6)), quaternions * [[1], [-1], [1], [0]]]
    track = Track({"a": rows, "b": rows[:, :7]})
    for time in (0.05, 0.15):
        turn = Rotation.from_quat(track.at(time).attitudes[0]).as_rotvec()
        np.testing.assert_allclose(turn, [0, 0, 2 * time], atol=1e-9)
    assert np.isnan(track.at(0.05).attitudes[1]).all()
    assert track.at(0.25).usable.all() and np.isnan(track.at(0.25).attitudes).all()

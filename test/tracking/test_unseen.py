"""The filter gains no knowledge of what its sensors cannot see."""

from functools import cache

import numpy as np
import pytest
from fused_support import Run, small, sparing
from scipy.spatial.transform import Rotation

from relkin_ros.core.filter.predict import transform
from relkin_ros.core.filter.state import ATTITUDE, POSITION, Kind
from relkin_ros.pipeline.records import Frame

SETTLED, END = 12, 20  # s


@cache
def settled(imu_heading, dimension):
    changes = {"imu_heading": imu_heading, "dimension": dimension, "odometry": dimension == 2}
    run = Run(small("wandering", END, **changes)).go(until=SETTLED)
    return run, run.fork().go()


def displace(belief, shift, yaw):
    """Move the whole state, and own up to a doubt of just that size."""
    state, layout = belief.state, belief.layout
    transform(belief, state.turn(layout, np.full(state.count, yaw)))
    state[POSITION] = state[POSITION] + shift
    directions = np.zeros((2, state.count, layout.size))
    directions[0, :, layout[POSITION]] = shift
    directions[1, :, layout[ATTITUDE].stop - 1] = yaw
    for block, part in layout.slices.items():
        if block.kind is Kind.VECTOR:
            directions[1, :, part.start : part.start + 2] = state[block][:, 1::-1] * [-yaw, yaw]
    belief.covariance += directions.reshape(2, -1).T @ directions.reshape(2, -1)


def displaced_twin(imu_heading, dimension, shift, yaw):
    """Beside a run left alone: gaps in shape, ratios of stated stds, and the yaw undone."""
    start, alone = settled(imu_heading, dimension)
    twin, gaps, ratios, turn, undone = start.fork(), [], [], 0.0, 0.0
    originals = {estimate.stamp: estimate for estimate in alone.estimates}
    for count, estimate in enumerate(twin.follow()):
        original = originals[estimate.stamp]
        left = np.angle(np.vdot(*(e.positions[:, :2] @ [1, 1j] for e in (original, estimate))))
        expected = Rotation.from_rotvec([0, 0, left]).apply(original.positions)
        gaps.append(np.abs(estimate.positions - expected).max())
        ours, its = (np.einsum("nii->", e.covariances[:, :3, :3]) for e in (estimate, original))
        ratios.append(np.sqrt(ours / its))
        undone = turn - left
        if count % 10 == 0 and twin.tracker._work is None:  # a search would bring back the old
            displace(twin.tracker.track.belief, np.full(dimension, shift), yaw)
            turn += yaw
    return np.array(gaps), np.array(ratios), undone / (turn or 1.0)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(("shift", "yaw"), [(3.0, 0.0), (0.0, 0.1)], ids=["shift", "yaw"])
def test_nothing_undoes_a_common_shift_or_yaw_or_is_learnt_from_it(dimension, shift, yaw):
    gaps, ratios, undone = displaced_twin("unknown", dimension, shift, yaw)
    assert len(gaps) > 50
    assert gaps.max() < 0.02
    np.testing.assert_allclose(ratios, 1, atol=0.05)
    assert abs(undone) < 0.2


def test_compasses_do_undo_a_common_yaw():
    assert displaced_twin("shared", 2, 0.0, 0.1)[2] > 0.8


def test_the_common_tilt_is_no_surer_than_a_common_acceleration_allows():

    ratios = []
    for seed in range(2):
        run = Run(small("headings", 20.0, seed, orientation="none", bias_std=0.1))
        for estimate in run.follow():
            if estimate.frame is not Frame.IMU or np.isnan(estimate.attitudes).any():
                continue
            belief, truth = run.tracker.track.belief, run.simulation.truth(estimate.stamp)
            turns = (
                Rotation.from_quat(estimate.attitudes) * Rotation.from_quat(truth.attitudes).inv()
            )
            x, y, _ = turns.apply([0, 0, 1]).mean(axis=0)
            tilt = slice(belief.layout[ATTITUDE].start, belief.layout[ATTITUDE].start + 2)
            covariance = belief.by_robot[:, tilt, :, tilt].mean(axis=(0, 2))
            ratios.append(np.array([-y, x]) @ np.linalg.solve(covariance, [-y, x]) / 2)
        run.assert_honest()
    assert len(ratios) > 150
    assert np.mean(ratios) < 2


@pytest.mark.parametrize("orientation", ["no_compass", "none"])
def test_the_heights_within_a_flat_swarm_stay_as_uncertain_as_they_are(orientation):
    alone = {"odometry": False, "heights": False, "orientation": orientation}
    run = sparing("level", 40.0, robots=6, **alone).go()
    run.assert_honest()
    assert run.trial.score(5).served == 1.0
    for estimate in run.since(5):
        widest = np.linalg.eigvalsh(estimate.covariances[:, :3, :3])[:, -1]
        assert np.sqrt(widest.mean()) > 0.1  # in the plane it is a few centimetres


def test_four_that_hover_are_never_confidently_wrong():
    sparing("hover", 33.0, robots=4).go().assert_honest()

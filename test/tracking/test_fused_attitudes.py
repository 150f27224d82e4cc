"""Whatever an IMU reports of its attitude, and however it is mounted."""

import numpy as np
from fused_support import Run, remounted, small
from scipy.spatial.transform import Rotation

from relkin_ros.core.models.orientation import Tilt
from relkin_ros.pipeline.records import Frame, ImuReading


def test_raw_imus_lock_in_any_mounting():
    simulation = small("headings", 20.0, orientation="none", gyro_bias_std=0.003)
    turns = Rotation.from_quat(np.random.default_rng(0).normal(size=(5, 4)))
    mounts = {robot: turns[row] for row, robot in enumerate(simulation.robots)}
    run = Run(simulation).go(
        lambda r: remounted(r, mounts[r.robot]) if isinstance(r, ImuReading) else r
    )
    run.assert_locked(12, position=0.25)
    assert not run.named
    for estimate in run.since(12):  # each is the IMU's own attitude, up to one common yaw
        true = Rotation.from_quat(simulation.truth(estimate.stamp).attitudes) * turns
        errors = Rotation.from_quat(estimate.attitudes) * true.inv()
        assert (errors * errors.mean().inv()).magnitude().max() < 0.15
        assert errors.apply([0, 0, 1])[:, 2].min() > np.cos(0.1)


def test_an_orientation_needs_no_gyroscope():
    run = Run(small("wandering", 16.0, gyroscope=False)).go()
    assert run.assert_locked(8, position=0.25).attitude_share == 1.0
    assert not run.named


def test_a_default_orientation_is_named_and_the_frame_stays():
    def edit(reading):
        unset = isinstance(reading, ImuReading) and reading.robot == "r2"
        return reading._replace(orientation=(0.0, 0.0, 0.0, 1.0)) if unset else reading

    run = Run(small("wandering", 20.0)).go(edit)
    assert run.named == {("imu_attitude", "r2")}
    run.assert_locked(10, position=0.2)
    assert np.isfinite(run.estimates[-1].attitudes).all()  # its raw IMU is still fused


def learnt_tilt_errors(simulation, since):
    """In degrees, for each epoch and robot."""
    run = Run(simulation)
    variances = [
        run.tracker.track.health[Tilt.name].noise.copy()
        for estimate in run.follow()
        if estimate.stamp > since and estimate.frame is Frame.IMU
    ]
    run.assert_honest()
    return np.degrees(np.sqrt(variances))


def test_an_exact_orientation_is_learnt_to_be_so():
    assert learnt_tilt_errors(small("wandering", 16.0), since=8).max() < 0.2


def test_a_drones_orientation_is_learnt_to_be_degrees_off():
    errors = learnt_tilt_errors(small("roam", 25.0), since=15)
    assert 0.5 < errors.min() < errors.max() < 10

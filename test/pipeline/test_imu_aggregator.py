"""The IMU integrals against motion whose integrals are known."""

import numpy as np
import pytest
from field_support import feed
from scipy.spatial.transform import Rotation

from relkin_ros.pipeline.records import ImuReading
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.settings import Settings

AMPLITUDES, PULSES = np.array([1.0, 0.7, 0.4]), np.array([1.3, 0.9, 0.6])
SPIN = np.array([0.2, -0.1, 0.5])


def swaying(times):
    """Position, velocity and acceleration."""
    phases = np.outer(times, PULSES)
    acceleration = AMPLITUDES * np.sin(phases)
    return -acceleration / PULSES**2, -AMPLITUDES * np.cos(phases) / PULSES, acceleration


def samples(times, accelerations, robot="a", gyro=True):
    attitudes = Rotation.from_rotvec(np.outer(times, SPIN))
    forces = attitudes.inv().apply(accelerations + np.array([0, 0, 9.80665]))
    return [
        ImuReading(time, time, robot, tuple(force), tuple(turn), tuple(SPIN) if gyro else None)
        for time, force, turn in zip(times.tolist(), forces, attitudes.as_quat(), strict=True)
    ]


def summarise(stream, **parameters):
    stage = ImuAggregator(Settings(**parameters))
    summaries = feed(stage, stream)
    assert not stage.health.seen
    return [summary.accelerations() for summary in summaries]


@pytest.mark.parametrize("imu_rate", [2.0, 7.0, 100.0])
def test_constant_acceleration_is_exact_and_not_frozen(imu_rate):
    times, acceleration = np.arange(0.013, 6, 1 / imu_rate), np.array([3.0, -4.0, 0.1])
    stream = samples(times, np.tile(acceleration, (len(times), 1)))
    level = [
        r._replace(
            robot="b", specific_force=(1.0, 0.5, 0.0), orientation=None, angular_velocity=None
        )
        for r in stream
    ]
    for summary in summarise(sorted(stream + level, key=lambda r: r.stamp))[10:]:
        expected = np.array([acceleration, [1.0, 0.5, 0.0]])
        np.testing.assert_allclose(summary.means, expected, atol=1e-9)
        np.testing.assert_allclose(summary.position_increments, expected * 0.005, atol=1e-9)


@pytest.mark.parametrize(("imu_rate", "tolerance"), [(100.0, 2e-4), (23.0, 4e-3), (4.0, 0.1)])
def test_increments_add_up_to_the_true_path(imu_rate, tolerance):
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, round(6 * imu_rate))
    times = np.append(0.0, (np.arange(1, len(jitter) + 1) + jitter) / imu_rate)
    position, velocity, _ = (values[0] for values in swaying([0.0]))
    for summary in summarise(samples(times, swaying(times)[2]))[1:]:
        position = position + 0.1 * velocity + summary.position_increments[0]
        velocity = velocity + summary.velocity_increments[0]
        true = swaying([summary.stamp])
        assert np.abs(position - true[0]).max() < tolerance
        assert np.abs(velocity - true[1]).max() < tolerance


@pytest.mark.parametrize("gyro", [True, False])
def test_attitude_and_angular_velocity_are_in_the_reference_frame(gyro):
    times = np.arange(101) / 100
    summary = summarise(samples(times, swaying(times)[2], gyro=gyro))[-1]
    np.testing.assert_allclose(summary.attitudes[0], Rotation.from_rotvec(SPIN).as_quat())
    np.testing.assert_allclose(summary.angular_velocities[0], SPIN)
    assert summary.samples.tolist() == [10]


@pytest.mark.parametrize("noise", [0.001, 0.05, 1.8])
def test_observed_noise_is_not_inflated_by_smooth_motion(noise):
    times = np.arange(600) / 100
    measured = swaying(times)[2] + noise * np.random.default_rng(0).standard_normal((600, 3))
    observed = [summary.noise_stds[0] for summary in summarise(samples(times, measured))[10:]]
    assert np.mean(observed) == pytest.approx(noise, rel=0.1)


def test_an_aggregator_for_one_robot_agrees_with_one_for_all():
    times = np.arange(200) / 100
    motion = swaying(times)[2]
    stream = sorted(samples(times, motion) + samples(times, -motion, "b"), key=lambda r: r.stamp)
    for both, one in zip(summarise(stream), summarise(stream, robots="b"), strict=True):
        assert one.robots == ("b",)
        np.testing.assert_allclose(one.position_increments, both.position_increments[1:])


def test_a_gap_is_not_integrated_over():
    times = np.arange(300) / 100
    times = times[(times < 1) | (times > 2)]
    summaries = summarise(samples(times, swaying(times)[2]))
    assert not any(summary.robots for summary in summaries[12:21])
    np.testing.assert_allclose(summaries[21].means, swaying([2.05])[2], atol=0.01)


def test_a_stalled_node_loses_none_of_its_backlog():
    times = np.arange(400) / 100
    stream = samples(times, swaying(times)[2])
    stalled = [r._replace(arrival=3.0) if 1 < r.stamp < 3 else r for r in stream]
    assert [summary.samples.tolist() for summary in summarise(stalled)[1:-1]] == [[10]] * 39

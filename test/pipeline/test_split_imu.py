"""A gyroscope and an accelerometer that come on two topics."""

import pytest

from relkin_ros.pipeline.records import ImuReading
from relkin_ros.pipeline.sensors.split_imu import SplitImu

ZERO, FORCE = (0.0, 0.0, 0.0), (0.0, 0.0, 9.8)


def joined(accel_rate, gyro_rate, gyro_until=3.0, gyro_delay=0.0):
    accels = [1 + step / accel_rate for step in range(2 * accel_rate)]
    gyros = [1 + step / gyro_rate for step in range(2 * gyro_rate)]
    stream = [("accel", ImuReading(t, t, "a", FORCE, None, ZERO)) for t in accels]
    stream += [
        ("gyro", ImuReading(t + gyro_delay, t, "a", ZERO, None, (t, 0.0, 0.0)))
        for t in gyros
        if t < gyro_until
    ]
    imu = SplitImu()
    stream.sort(key=lambda each: each[1].arrival)
    return accels, [whole for topic, half in stream for whole in imu.add(topic, half)]


@pytest.mark.parametrize(("accel_rate", "gyro_rate"), [(63, 200), (250, 200), (100, 100)])
def test_each_acceleration_gets_the_rate_at_its_own_time(accel_rate, gyro_rate):
    times, samples = joined(accel_rate, gyro_rate, gyro_delay=0.02)
    assert [each.stamp for each in samples] == times[: len(samples)]
    assert len(samples) >= len(times) - 2
    for sample in (each for each in samples if each.stamp > 1.03):
        assert sample.specific_force == FORCE and sample.arrival - sample.stamp < 0.03
        assert sample.angular_velocity == pytest.approx((sample.stamp, 0, 0))


def test_accelerations_go_on_without_a_rate_once_the_gyroscope_stops():
    _, samples = joined(100, 200, gyro_until=2.0)
    late = [each for each in samples if each.stamp > 2.3]
    assert len(late) > 60 and all(each.angular_velocity is None for each in late)


def test_a_gyroscope_with_no_other_half_is_passed_on_to_be_named():
    _, samples = joined(0, 100)
    assert len(samples) > 90 and {each.specific_force for each in samples} == {ZERO}


def test_zeros_from_another_topic_are_kept_from_a_whole_imu():
    imu, samples = SplitImu(), []
    for time in (step / 100 for step in range(200)):
        samples += imu.add("data", ImuReading(time, time, "a", FORCE, None, (0.1, 0.0, 0.0)))
        samples += imu.add("compass", ImuReading(time, time, "a", ZERO, (0, 0, 0, 1), ZERO))
    assert [each.specific_force for each in samples] == [FORCE] * 200


def test_a_whole_imu_that_reads_no_acceleration_for_a_moment_loses_no_sample():
    imu, forces = SplitImu(), [(0.1, 0.0, 0.0), ZERO] * 20
    readings = [ImuReading(i / 100, i / 100, "a", f, None, FORCE) for i, f in enumerate(forces)]
    assert [whole for each in readings for whole in imu.add("data", each)] == readings

"""IMUs as they go wrong in the field, through the whole pipeline."""

import math

import numpy as np
import pytest
from field_support import clean, feed, is_imu, readings, run, spoil
from scipy.spatial.transform import Rotation

from relkin_ros.evaluation.scoring import Alignment
from relkin_ros.pipeline.records import Frame
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.inputs import open_recording

GRAVITY = np.array([0.0, 0.0, 9.80665])
ON_ITS_SIDE = Rotation.from_euler("x", 90, degrees=True)
UPSIDE_DOWN = Rotation.from_euler("x", 180, degrees=True)
ENU_TO_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])


def remake(change, robot=None, since=0.0, **scenario):
    """The readings, with the IMU columns that `change(forces, attitudes, rates)` returns."""
    stream = readings(**scenario)
    rows = [
        index
        for index, r in enumerate(stream)
        if is_imu(r) and robot in (None, r.robot) and r.stamp > since
    ]
    forces, quaternions, rates = map(
        np.array, zip(*(stream[row][3:6] for row in rows), strict=True)
    )
    forces, attitudes, rates = change(forces, Rotation.from_quat(quaternions), rates)
    quaternions = attitudes.as_quat() if isinstance(attitudes, Rotation) else attitudes
    for row, *values in zip(rows, forces, quaternions, rates, strict=True):
        fields = [None if value is None else tuple(map(float, value)) for value in values]
        stream[row] = type(stream[row])(*stream[row][:3], *fields)
    return stream


def mounted(mount):
    return lambda f, a, w: (mount.inv().apply(f), a * mount, mount.inv().apply(w))


def without_gravity(forces, attitudes, rates):
    return forces - attitudes.inv().apply(GRAVITY), attitudes, rates


def assert_left_out(outcome, code, robot="r2"):
    """The IMU is named, and its robot goes on by ranges alone."""
    assert (code, robot) in outcome.named("imu_aggregator")
    assert {key[1] for key in outcome.named("imu_aggregator")} == {robot}
    score = outcome.score(alignment=Alignment.SHAPE)
    assert score.served == 1
    assert score.position < 0.1


@pytest.mark.parametrize(
    ("change", "robot", "parameters"),
    [
        (without_gravity, "r2", {}),
        (mounted(ON_ITS_SIDE), "r2", {}),
        (mounted(UPSIDE_DOWN), None, {}),
        (lambda f, a, w: (f, ENU_TO_NED * a, w), None, {"imu_reference": "ned"}),
        (lambda f, a, w: (f / 9.80665, a, w), None, {"accel_scale": 9.80665}),
        (lambda f, a, w: (f, -1.005 * a.as_quat(), [None] * len(w)), None, {}),
    ],
    ids=["no gravity", "on its side", "upside down", "ned", "in g", "rounded quaternion"],
)
def test_other_conventions_give_the_right_result(change, robot, parameters):
    outcome = run(remake(change, robot), **parameters)
    outcome.assert_tracks(position=1.2 * clean().score().position)
    assert not outcome.named()


def test_removed_gravity_is_not_mistaken_for_g_when_robots_climb():
    stage = ImuAggregator(Settings())
    summaries = feed(
        stage, filter(is_imu, remake(without_gravity, dimension=3, robots=12, duration=5.0))
    )
    assert not stage.health.seen
    assert {len(summary.robots) for summary in summaries[30:]} == {12}


def test_acceleration_in_g_is_named_and_not_fused():
    outcome = run(remake(lambda f, a, w: (f / 9.80665, a, w)))
    assert "accel_scale" in outcome.named()["imu_units", "r0"]
    assert outcome.count("epochs_left_out") == 420
    assert outcome.estimates[-1].frame is Frame.FREE


def test_ned_without_its_parameter_is_named():
    assert_left_out(run(remake(lambda f, a, w: (f, ENU_TO_NED * a, w), "r2")), "imu_inverted")


@pytest.mark.parametrize("tilt", [30, 90])
def test_an_orientation_that_ignores_the_mount_is_named(tilt):
    mount = Rotation.from_euler("x", tilt, degrees=True)
    assert_left_out(run(remake(lambda f, a, w: (mount.apply(f), a, w), "r2")), "imu_gravity")


@pytest.mark.parametrize(
    ("orientation", "gyro", "gravity", "mount"),
    [
        (None, None, GRAVITY, Rotation.identity()),
        (None, None, 0 * GRAVITY, Rotation.identity()),
        ((0, 0, 0, 0), None, GRAVITY, ON_ITS_SIDE),
        ((0, 0, 3, 4), (0, 0, 0), GRAVITY, UPSIDE_DOWN),
    ],
)
def test_without_orientation_a_steady_imu_keeps_a_fixed_frame(orientation, gyro, gravity, mount):
    def fixed(forces, attitudes, rates):
        common = attitudes.apply(forces) - GRAVITY + gravity
        return mount.inv().apply(common), [orientation] * len(rates), [gyro] * len(rates)

    run(remake(fixed, bias_std=0.0, duration=10.0)).assert_tracks(bias_std=0.0, duration=10.0)


def test_raw_imus_that_began_on_common_axes_give_a_frame_on_those():
    """Less sharply than without gyroscopes, whose biases have to be learnt, and it says so."""

    def raw(forces, attitudes, rates):
        count = len(rates)
        return (
            ON_ITS_SIDE.inv().apply(attitudes.apply(forces)),
            [None] * count,
            [(0.01, 0, -0.01)] * count,
        )

    score = run(remake(raw, bias_std=0.0, duration=10.0)).score(bias_std=0.0, duration=10.0)
    assert (score.served, score.imu_share, score.confidently_wrong) == (1, 1, 0)
    assert score.position < 0.3
    assert score.position_consistency < 2


def random(shape, scale=1.0):
    return scale * np.random.default_rng(0).standard_normal(shape)


@pytest.mark.parametrize(
    ("change", "code"),
    [
        (lambda f, a, w: (f[[0] * len(f)], a[[0] * len(f)], w), "imu_frozen"),
        (lambda f, a, w: (0 * f, a, w), "imu_no_acceleration"),
        (lambda f, a, w: (random(f.shape, 20), a, w), "imu_nonsense"),
        (lambda f, a, w: (f, Rotation.from_quat(random((len(f), 4))), w), "imu_attitude"),
        (lambda f, a, w: (f + np.array([30, 0, 0]), a, w), "imu_gravity"),
        (lambda f, a, w: (f * math.nan, a, w), "dropped_invalid"),
        (lambda f, a, w: (f, np.zeros((len(f), 4)), [None] * len(w)), "imu_gyroscope"),
    ],
    ids=["frozen", "zeros", "noise", "tumbling", "offset", "nan", "orientation lost"],
)
def test_an_imu_that_breaks_is_named_and_left_out(change, code):
    assert_left_out(run(remake(change, "r2", since=3.0)), code)


def test_an_imu_that_recovers_is_taken_back():
    stage = ImuAggregator(Settings(dimension=2))
    stream = spoil(
        filter(is_imu, readings()),
        lambda r: {"specific_force": (0.1, 0.2, 9.8)},
        lambda r: r.robot == "r2" and 3 < r.stamp < 5,
    )
    summaries = feed(stage, stream)
    assert ["r2" in summaries[epoch].robots for epoch in (25, 40, 55)] == [True, False, True]
    assert not stage.health.active


def real_summaries(path, **parameters):
    settings = Settings(**parameters)
    stage = ImuAggregator(settings)
    stream = list(filter(is_imu, open_recording(path, settings).readings()))
    return stream, stage, feed(stage, stream)


def test_a_real_imu_on_its_side_loses_its_gravity(shared_data):
    bag = shared_data / "husky_imu_ros1" / "test1.bag"
    stream, stage, summaries = real_summaries(bag, imu_topics="/imu/data", robots="husky")
    assert np.mean([reading.specific_force[1] for reading in stream]) > 9
    assert {summary.robots for summary in summaries} == {("husky",)}
    assert (
        np.abs(np.mean([summary.accelerations().means for summary in summaries], axis=0)).max()
        < 0.05
    )
    assert not stage.health.seen


def test_real_drone_vibration_is_not_nonsense(shared_data):
    _, stage, summaries = real_summaries(shared_data / "miluv_six")
    assert {len(summary.robots) for summary in summaries} == {6}
    assert 0.3 < np.median([summary.accel_stds for summary in summaries]) < 2
    assert not stage.health.seen

"""The strapdown frame, and which of a gyroscope and an orientation it believes."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.core.errors import SettingsError
from relkin_ros.pipeline.records import SUMMARY_COLUMNS, ImuReading, Summaries
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.inputs import open_recording

GRAVITY = np.array([0.0, 0.0, 9.80665])
UPRIGHT = Rotation.identity()
ON_ITS_SIDE = Rotation.from_euler("x", 90, degrees=True)
ASKEW = Rotation.from_euler("xyz", [140, -35, 60], degrees=True)
ENU_TO_NED = Rotation.from_matrix([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
DEFAULT = np.array([0.0, 0.0, 0.0, 1.0])
ACCEL_STD, GYRO_STD = 0.05, 0.004


def attitudes(times, mount=UPRIGHT, turns_until=np.inf):
    times = np.minimum(times, turns_until)
    angles = np.c_[0.5 * times + 1, 0.2 * np.sin(1.1 * times), 0.15 * np.sin(1.7 * times)]
    return Rotation.from_euler("ZYX", angles) * mount


def accelerations(times):
    return np.sin(np.outer(times, [1.3, 0.9, 0.6])) * [1.0, 0.7, 0.4]


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@dataclass
class Imu:
    """One robot's samples. NaN stands for what is not given."""

    times: np.ndarray
    forces: np.ndarray
    orientations: np.ndarray
    rates: np.ndarray

    def between(self, start, end, **columns):
        during = ((self.times > start) & (self.times < end))[:, None]
        spoilt = {name: np.where(during, new, getattr(self, name)) for name, new in columns.items()}
        return replace(self, **spoilt)

    def always(self, **columns):
        return self.between(-np.inf, np.inf, **columns)

    def turned(self, turn):
        return (turn * Rotation.from_quat(self.orientations)).as_quat()

    def readings(self, robot="a"):
        columns = (self.forces.tolist(), self.orientations.tolist(), self.rates.tolist())
        return [
            ImuReading(t, t, robot, tuple(f), *(None if v[0] != v[0] else tuple(v) for v in rest))
            for t, f, *rest in zip(self.times.tolist(), *columns, strict=True)
        ]


def imu(duration=3.0, noisy=1.0, gravity=GRAVITY, **motion):
    times = np.arange(0.007, duration, 0.02)
    turn, ahead, behind = (attitudes(times + shift, **motion) for shift in (0, 1e-5, -1e-5))
    forces = turn.inv().apply(accelerations(times) + gravity)
    forces += noisy * ACCEL_STD * noise(forces.shape)
    rates = (behind.inv() * ahead).as_rotvec() / 2e-5 + noisy * GYRO_STD * noise(forces.shape, 1)
    return Imu(times, forces, turn.as_quat(), rates)


class Run:
    """The columns of one robot's summaries, over the epochs that list it."""

    def __init__(self, samples, **parameters):
        stage = ImuAggregator(Settings(**parameters))
        readings = samples.readings() if isinstance(samples, Imu) else samples
        self.summaries = [each for reading in readings for each in stage.add(reading)]
        self.named = {code: str(notice) for (code, _), notice in stage.health.seen.items()}
        self.active = {code for code, _ in stage.health.active}
        self.stamps = np.array([each.stamp for each in self.summaries if each.robots])
        self.left_out = np.array([each.stamp for each in self.summaries if not each.robots])
        for name in SUMMARY_COLUMNS:
            setattr(self, name, np.concatenate([getattr(each, name) for each in self.summaries]))

    def lacking(self, column):
        values = getattr(self, column)
        return self.stamps[np.isnan(values.reshape(len(values), -1)[:, 0])]

    def frames(self, **motion):
        """World to strapdown frame. It is constant if the turns are followed."""
        return Rotation.from_quat(self.attitudes) * attitudes(self.stamps, **motion).inv()

    def assert_one_steady_frame(self, tolerance=0.01, **motion):
        frames = self.frames(**motion)
        assert len(set(self.starts)) == 1
        assert (frames * frames[0].inv()).magnitude().max() < tolerance


@pytest.mark.parametrize("mount", [UPRIGHT, ON_ITS_SIDE, ASKEW])
def test_a_raw_imu_gives_the_specific_force_in_a_level_frame(mount):
    run = Run(imu(noisy=0, mount=mount).always(orientations=np.nan))
    run.assert_one_steady_frame(1e-3, mount=mount)
    frame, inner = run.frames(mount=mount)[0], np.linspace(-0.0995, -0.0005, 100)
    assert frame.apply(GRAVITY) == pytest.approx(GRAVITY, abs=0.1)
    forces = np.array([frame.apply(accelerations(t + inner) + GRAVITY) for t in run.stamps])
    once, twice = 0.1 * forces.mean(axis=1), 0.1 * (forces * -inner[:, None]).mean(axis=1)
    np.testing.assert_allclose(run.velocity_increments, once, atol=2e-3)
    np.testing.assert_allclose(run.position_increments, twice, atol=2e-4)
    turns = attitudes(run.stamps) * attitudes(run.stamps - 0.1).inv()
    np.testing.assert_allclose(
        run.angular_velocities, frame.apply(turns.as_rotvec()) * 10, atol=0.01
    )
    assert set(run.gravities) == {GRAVITY[2]}
    assert np.isnan(run.orientations).all()
    assert not run.named
    assert not len(run.left_out)
    assert not run.summaries[-1].accelerations().robots


def test_the_frame_starts_at_the_orientation_and_keeps_the_gyroscopes_bias():
    samples = imu(12.0)
    run = Run(samples.always(rates=samples.rates + 0.05))
    errors = Rotation.from_quat(run.orientations) * attitudes(run.stamps).inv()
    assert errors.magnitude().max() < 2e-3
    np.testing.assert_allclose(run.attitudes[0], run.orientations[0], atol=1e-12)
    assert run.frames()[10].magnitude() == pytest.approx(0.05 * np.sqrt(3), rel=0.1)
    assert np.mean(run.gyro_stds[10:]) == pytest.approx(GYRO_STD, rel=0.15)
    assert np.mean(run.accel_stds[10:]) == pytest.approx(ACCEL_STD, rel=0.15)
    assert not run.named


@pytest.mark.parametrize("rates", [np.nan, 0.0])
def test_without_a_gyroscope_the_frame_follows_the_orientation(rates):
    run = Run(imu().always(rates=rates))
    assert run.frames().magnitude().max() < 2e-3
    assert np.isnan(run.gyro_stds).all()
    assert not run.named


def test_fixed_axes_are_upright_and_a_raw_imu_starts_with_their_yaw():
    still = imu(1.0, noisy=0).always(forces=[0, 9.8, 0], orientations=np.nan, rates=np.nan)
    fixed, raw = Run(still), Run(still.always(rates=1e-6))
    for found in (fixed.attitudes, fixed.orientations, raw.attitudes, raw.reference_attitudes):
        np.testing.assert_allclose(found[-1], ON_ITS_SIDE.as_quat(), atol=1e-5)
    assert np.isnan(fixed.gyro_stds).all()
    assert np.isnan(raw.orientations).all()


def test_removed_gravity_is_put_back_where_up_is_known():
    full, bare = imu(), imu(gravity=0 * GRAVITY)
    for name in ("velocity_increments", "position_increments", "gravities"):
        np.testing.assert_allclose(getattr(Run(bare), name), getattr(Run(full), name), atol=1e-9)
    raw = Run(bare.always(orientations=np.nan))
    assert set(raw.gravities) == {0}
    assert np.abs(raw.velocity_increments).max() < 0.15


def test_lifted_accelerations_are_as_from_an_imu_without_a_gyroscope():
    summary = Run(imu().always(rates=np.nan)).summaries[-1]
    lifted = Summaries.of(summary.accelerations(), GRAVITY[2])
    for name in SUMMARY_COLUMNS.keys() - {"starts"}:
        tolerance = 5e-3 if name in ("attitudes", "orientations") else 1e-9  # not extrapolated
        np.testing.assert_allclose(getattr(lifted, name), getattr(summary, name), atol=tolerance)


def test_robots_of_every_kind_are_summarised_together_as_alone():
    kinds = [{}, {"orientations": np.nan}, {"rates": np.nan}, {"orientations": DEFAULT}]
    streams = [imu(1.5).always(**kind).readings(str(k))[:: k + 1] for k, kind in enumerate(kinds)]
    together = Run(sorted((r for own in streams for r in own), key=lambda r: r.stamp)).summaries[10]
    for row, own in enumerate(streams):
        alone = Run(own).summaries[10]
        for name in SUMMARY_COLUMNS:
            found = getattr(together, name)[row]
            np.testing.assert_allclose(found, getattr(alone, name)[0], atol=1e-12)


WRONG_ORIENTATIONS = {
    "default": lambda samples: DEFAULT,
    "inverse": lambda samples: samples.orientations * [-1, -1, -1, 1],
    "w first": lambda samples: np.roll(samples.orientations, 1, axis=1),
    "jump in yaw": lambda samples: samples.turned(Rotation.from_euler("z", 0.5)),
    "tumbling": lambda samples: Rotation.from_quat(noise((len(samples.times), 4))).as_quat(),
}


@pytest.mark.parametrize("wrong", WRONG_ORIENTATIONS)
def test_a_wrong_orientation_is_set_aside_and_later_taken_back(wrong):
    samples = imu(6.5)
    run = Run(samples.between(1.0, 2.0, orientations=WRONG_ORIENTATIONS[wrong](samples)))
    run.assert_one_steady_frame()
    aside = run.lacking("orientations")
    assert aside[0] == pytest.approx(1.1)
    assert 4.5 < aside[-1] < 5.5
    np.testing.assert_allclose(np.diff(aside), 0.1)
    np.testing.assert_equal(run.lacking("reference_attitudes"), aside)
    assert list(run.named) == ["imu_attitude"]
    assert not run.active
    assert not len(run.left_out)


def test_an_orientation_that_jumps_to_a_tilt_is_not_taken_back():
    samples = imu(6.0)
    run = Run(samples.between(1.0, 9.0, orientations=samples.turned(Rotation.from_euler("x", 0.6))))
    np.testing.assert_equal(run.lacking("orientations"), run.stamps[10:])
    assert not len(run.left_out)
    assert run.active == {"imu_gravity"}


def test_the_default_orientation_is_not_taken_back_while_the_robot_stands():
    run = Run(imu(6.0, turns_until=1.0).always(orientations=DEFAULT))
    run.assert_one_steady_frame(0.02, turns_until=1.0)
    np.testing.assert_equal(run.lacking("orientations")[-50:], run.stamps[-50:])
    assert run.lacking("orientations")[0] < 0.35
    assert run.active == {"imu_attitude"}


@pytest.mark.parametrize(
    ("mount", "wrong", "code"),
    [
        (ON_ITS_SIDE, lambda samples: DEFAULT, "imu_gravity"),
        (UPRIGHT, lambda samples: samples.turned(ENU_TO_NED), "imu_inverted"),
    ],
)
def test_an_orientation_that_contradicts_gravity_does_not_start_the_frame(mount, wrong, code):
    samples = imu(mount=mount, turns_until=0.0)
    run = Run(samples.always(orientations=wrong(samples)))
    assert np.isnan(run.orientations).all()
    assert not len(run.left_out)
    up = run.frames(mount=mount, turns_until=0.0)[-1].apply([0, 0, 1])
    assert up == pytest.approx([0, 0, 1], abs=0.03)
    assert list(run.named) == [code]
    assert "set aside" in run.named[code]


@pytest.mark.parametrize(("gone", "named"), [(np.nan, []), (0.0, []), (2.0, ["imu_quaternion"])])
def test_an_orientation_that_disappears_leaves_a_raw_imu(gone, named):
    run = Run(imu().between(1.05, 2.05, orientations=gone))
    run.assert_one_steady_frame()
    np.testing.assert_allclose(run.lacking("orientations"), np.arange(12, 21) / 10)
    assert list(run.named) == named
    assert not run.active


@pytest.mark.parametrize(
    ("factor", "since", "advice"),
    [(57.3, 0.0, "0.0174533"), (57.3, 1.0, "0.0174533"), (2.0, 0.0, "0.5"), (0.1, 0.0, "10")],
)
def test_a_scaled_gyroscope_is_dropped_before_it_spoils_the_frame(factor, since, advice):
    samples = imu()
    run = Run(samples.between(since, 9.0, rates=factor * samples.rates))
    run.assert_one_steady_frame()
    assert np.isnan(run.gyro_stds[run.stamps > since]).all()
    assert not np.isnan(run.orientations).any()
    assert list(run.named) == ["imu_gyroscope"]
    assert run.named["imu_gyroscope"].endswith(f"set gyro_scale to {advice}")


@pytest.mark.parametrize(
    "wrong",
    [np.degrees, lambda rates: 20 * noise(rates.shape), lambda rates: rates[49]],
    ids=["degrees", "noise", "frozen"],
)
def test_a_gyroscope_that_recovers_is_taken_back(wrong):
    samples = imu(6.5)
    run = Run(samples.between(1.0, 2.0, rates=wrong(samples.rates)))
    run.assert_one_steady_frame(0.05)
    assert np.isfinite(run.gyro_stds[-1])
    assert list(run.named) == ["imu_gyroscope"]
    assert not run.active


def test_a_raw_gyroscope_in_degrees_is_named_and_gyro_scale_mends_it():
    samples = imu().always(orientations=np.nan)
    samples = samples.always(rates=np.degrees(samples.rates))
    wrong, mended = Run(samples), Run(samples, gyro_scale=0.0174533)
    assert "gyro_scale" in wrong.named["imu_gyroscope"]
    assert np.all(wrong.stamps < 1.0)
    mended.assert_one_steady_frame()
    assert not mended.named
    with pytest.raises(SettingsError, match="gyro_scale must not be 0"):
        Settings(gyro_scale=0)


@pytest.mark.parametrize(("factor", "code"), [(1 / 9.80665, "imu_units"), (2.0, "imu_gravity")])
def test_a_raw_imu_needs_gravity_of_the_right_size(factor, code):
    samples = imu(4.0, mount=ASKEW).always(orientations=np.nan)
    run = Run(samples.always(forces=factor * samples.forces))
    assert not len(run.stamps)
    assert list(run.named) == [code]


def test_the_frame_outlasts_a_fault_of_the_accelerometer_alone():
    samples = imu(4.0).always(orientations=np.nan)
    run = Run(samples.between(1.0, 2.0, forces=20 * noise(samples.forces.shape)))
    assert 1.0 < run.left_out[0] < run.left_out[-1] < run.stamps[-1]
    run.assert_one_steady_frame()


@pytest.mark.parametrize("oriented", [True, False])
@pytest.mark.parametrize("fault", ["gap", "frozen"])
def test_a_new_frame_starts_after_turns_that_went_unseen(fault, oriented):
    samples = imu(3.5) if oriented else imu(3.5).always(orientations=np.nan)
    if fault == "gap":
        run = Run([reading for reading in samples.readings() if not 1 < reading.stamp < 2])
    else:
        held = {name: getattr(samples, name)[49] for name in ("forces", "orientations", "rates")}
        run = Run(samples.between(1.0, 2.0, **held))
    np.testing.assert_allclose(run.starts, np.where(run.stamps > 2.0, 2.0, 0.0), atol=1e-9)
    assert np.isfinite(run.orientations[-1]).all() == oriented
    assert list(run.named) == ["imu_frozen"] * (fault == "frozen")
    assert not run.active


@pytest.mark.parametrize(("name", "robots"), [("miluv_raw", 6), ("sample_patrol", 1)])
def test_real_gyroscopes_and_usual_attitude_filters_raise_no_doubt(shared_data, name, robots):
    settings = Settings(robots=[f"r{index}" for index in range(robots)])
    stage, readings = (
        ImuAggregator(settings),
        open_recording(shared_data / name, settings).readings(),
    )
    summaries = [each for r in readings if isinstance(r, ImuReading) for each in stage.add(r)]
    assert np.mean([len(each.robots) for each in summaries]) > 0.99 * robots
    assert np.isfinite(np.concatenate([each.gyro_stds for each in summaries[1:]])).all()
    assert len({pair for s in summaries for pair in zip(s.robots, s.starts, strict=True)}) == robots
    assert not stage.health.seen

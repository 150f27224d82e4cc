from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.core.errors import SettingsError
from relkin_ros.pipeline.records import HeightReading, ImuReading, OdometryReading
from relkin_ros.simulation.drift import Drift
from relkin_ros.simulation.scenarios import MISSIONS, SCENARIOS
from relkin_ros.simulation.swarm import Simulation

UP = np.array([0.0, 0.0, 1.0])


def simulate(name, seed=0, **changes):
    return Simulation(replace(SCENARIOS[name], **changes), seed)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def grid(world, times):
    """Every robot at every time, time by time."""
    count = world.scenario.robots
    return np.tile(np.arange(count), len(times)), np.repeat(times, count)


def states(world, times):
    """(3, times, robots, 3)."""
    return world.motion.at(*grid(world, times)).reshape(3, len(times), -1, 3)


@cache
def measured(name, **changes):
    """A minute's world, and its batches joined."""
    simulation = simulate(name, **changes)
    seconds = [simulation.measure(second + 1.0) for second in range(60)]
    joined = [
        type(kind[0])(*map(np.concatenate, zip(*kind, strict=True)))
        for kind in zip(*seconds, strict=True)
    ]
    return simulation.world, type(seconds[0])(*joined)


def tilt_error(reported, true):
    return rms(np.linalg.norm(reported.inv().apply(UP) - true.inv().apply(UP), axis=1))


def yaw_offsets(world, imu):
    true = world.attitudes(imu.robots, imu.times)[0]
    offsets = (true * Rotation.from_quat(imu.orientations).inv()).as_euler("xyz")[:, 2]
    return offsets.reshape(-1, world.scenario.robots)


def increments(positions, quaternions, steps):
    """Moves over so many steps, on the axes at their start. Both are (times, robots, ...)."""
    moves = (positions[steps:] - positions[:-steps]).reshape(-1, 3)
    return Rotation.from_quat(quaternions[:-steps].reshape(-1, 4)).apply(moves, inverse=True)


def test_a_seed_still_gives_the_wandering_run_that_was_released():
    last_range, last_sample = simulate("headings", 3, slots="together").step(1.5)[-9:-7]
    assert last_range.distance == pytest.approx(8.5747782094, abs=1e-9)
    values = np.concatenate(last_sample[3:6])[[0, 5, 9]]
    np.testing.assert_allclose(values, [0.3107385501, 0.9439202155, 1.1789104099], atol=1e-9)


@pytest.mark.parametrize("changes", [{}, {"orientation": "compass", "odometry_rate": 30.0}])
def test_no_sensor_depends_on_the_steps_or_on_what_was_skipped(changes):
    def numbers(readings):
        return np.hstack([v for r in readings for v in r if not isinstance(v, str | None)])

    whole = simulate("roam", robots=2, **changes).step(5.0)
    stepped, skipping = (simulate("roam", robots=2, **changes) for _ in range(2))
    stepped.truth(300.0)
    parts = [r for until in (0.004, 0.013, 2.0, 3.333, 3.334, 5.0) for r in stepped.step(until)]
    np.testing.assert_allclose(numbers(parts), numbers(whole), atol=1e-9)
    skipping.skip_to(4.21)
    late = [reading for reading in whole if reading.stamp > 4.21]
    np.testing.assert_allclose(numbers(skipping.step(5.0)), numbers(late), atol=1e-9)


@pytest.mark.parametrize(("name", "robots"), list(zip(MISSIONS, [30, 2, 8, 30, 3], strict=True)))
def test_motion_is_smooth_and_keeps_near_home_for_ten_minutes(name, robots):
    world, times = simulate(name, robots=robots).world, np.arange(0, 600, 0.7)
    early = states(world, times[:100])
    before, now, after = (states(world, times + step) for step in (-1e-4, 0, 1e-4))
    np.testing.assert_allclose(now[:, :100], early, atol=1e-12)
    np.testing.assert_allclose((after - before)[:2] / 2e-4, now[1:], atol=1e-3)
    speeds = np.linalg.norm(now[1], axis=2)
    assert not speeds[times < 3].any()
    assert speeds.max() < (0.5 if world.scenario.wheeled else 2.0)
    assert np.linalg.norm(np.diff(now[0], axis=0), axis=2).max() < 0.7 * 1.1 * speeds.max()
    assert np.abs(now[0] - now[0, 0])[..., :2].max() < (8.1 if name == "patrol" else 2.1)
    assert (speeds[times > 550].max() > 0.3) == (name != "rovers_park")


def test_each_mission_has_its_own_shape():
    times = np.arange(40, 90, 0.5)
    roam, level, patrol, _, parked = (states(simulate(name).world, times) for name in MISSIONS)
    assert 2.0 < np.ptp(roam[0, ..., 2]) < 3.1
    assert np.abs(level[0, ..., 2] - 2.5).max() < 0.05
    centroids = patrol[0].mean(axis=1, keepdims=True)
    assert np.ptp(centroids, axis=0).max() > 3
    assert 0.01 < (patrol[0] - centroids).std(axis=0).mean() < 0.03  # only the gusts
    assert not parked[1].any()


def test_quadrotors_tilt_along_their_thrust_and_rovers_drive_ahead():
    for name in ("roam", "rovers"):
        world = simulate(name).world
        where = grid(world, np.arange(0, 40, 0.3))
        attitudes, (_, velocities, accelerations) = (
            world.attitudes(*where)[0],
            world.motion.at(*where),
        )
        along = accelerations + 0.3 * velocities + 9.80665 * UP if name == "roam" else velocities
        own = attitudes.apply(along, inverse=True)
        expected = np.outer(np.linalg.norm(along, axis=1), UP if name == "roam" else [1, 0, 0])
        np.testing.assert_allclose(own, expected, atol=1e-9)


@pytest.mark.parametrize("name", ["roam", "rovers"])
def test_the_true_rates_integrate_to_the_true_attitudes(name):
    world, times = simulate(name, robots=3).world, np.arange(0, 15, 0.01)
    attitudes, rates = world.attitudes(*grid(world, times))
    rates, attitude = rates.reshape(-1, 3, 3), attitudes[:3]
    for turn in (rates[1:] + rates[:-1]) * 0.005:
        attitude = attitude * Rotation.from_rotvec(turn)
    assert (attitude.inv() * attitudes[-3:]).magnitude().max() < 1e-3
    assert (attitudes[:3].inv() * attitudes[-3:]).magnitude().max() > 0.3


def test_imus_read_the_truth_with_its_biases_and_the_stated_noise():
    world, (_, imu, *_) = measured("roam")
    where = imu.robots, imu.times
    attitudes, rates = world.attitudes(*where)
    forces = attitudes.apply(world.motion.at(*where)[2] + 9.80665 * UP, inverse=True)
    forces += world.accel_biases.at(*where)
    assert rms(imu.specific_forces - forces) == pytest.approx(0.3, rel=0.01)
    rates += world.gyro_biases.at(*where)
    assert rms(imu.angular_velocities - rates) == pytest.approx(0.01, rel=0.01)


def test_biases_have_the_stated_spread_and_walk():
    world = simulate("rovers_park", robots=200).world
    for drift, spread, walk in ((world.accel_biases, 0.1, 1e-3), (world.gyro_biases, 3e-3, 1e-4)):
        first, last = (drift.at(*grid(world, [time])) for time in (0.0, 100.0))
        assert (rms(first), rms(last - first)) == pytest.approx((spread, 10 * walk), rel=0.1)


def test_a_drift_has_its_spread_its_memory_and_its_integral():
    drift, robots = (
        Drift.stationary((2000, 1), 0.5, 20.0, np.random.default_rng(0)),
        np.arange(2000),
    )
    first, later = (drift.at(robots, np.full(2000, time))[:, 0] for time in (30.0, 50.0))
    assert later.std() == pytest.approx(0.5, rel=0.05)
    assert np.corrcoef(first, later)[0, 1] == pytest.approx(np.exp(-1), abs=0.05)
    middles = np.arange(0.05, 7.3, 0.1)
    assert drift.integral(7.3)[0, 0] == pytest.approx(
        0.1 * drift.at(0 * robots[:73], middles).sum()
    )


@pytest.mark.parametrize(("orientation", "drifted"), [("no_compass", 0.18), ("compass", 0.05)])
def test_the_onboard_filter_errs_as_the_truths_headings_say(orientation, drifted):
    changes = {} if orientation == "no_compass" else {"orientation": orientation, "odometry": False}
    world, (_, imu, *_) = measured("roam", **changes)
    reported = Rotation.from_quat(imu.orientations)
    assert 0.015 < tilt_error(reported, world.attitudes(imu.robots, imu.times)[0]) < 0.035
    offsets = np.exp(1j * yaw_offsets(world, imu)[-1])
    assert rms(np.angle(offsets / np.exp(1j * world.headings_at(60.0)))) < 0.035
    assert rms(np.angle(offsets / np.exp(1j * world.headings))) == pytest.approx(drifted, rel=0.6)
    assert (rms(reported[:8].as_euler("xyz")[:, 2]) < 0.01) == (orientation == "no_compass")


def body_velocities(name):
    """The true ones, and those that the odometry's poses give: (times, robots, 3)."""
    world, batches = measured(name)
    odometry, times = batches.odometry, np.unique(batches.odometry.times)
    attitudes = world.attitudes(odometry.robots, odometry.times)[0].as_quat()
    return [
        -20 * increments(p.reshape(-1, 8, 3)[::-1], q.reshape(-1, 8, 4)[::-1], 1).reshape(-1, 8, 3)
        for p, q in (
            (states(world, times)[0], attitudes),
            (odometry.positions, odometry.orientations),
        )
    ]


def test_a_drones_odometry_has_noise_scale_and_the_onboard_orientation():
    world, batches = measured("roam")
    true, reported = body_velocities("roam")
    assert rms(reported - true * (1 + world.odometry_scales[:, None])) == pytest.approx(0.051, 0.02)
    scales = np.sum(true * reported, axis=(0, 2)) / np.sum(true**2, axis=(0, 2)) - 1
    np.testing.assert_allclose(scales, world.odometry_scales, atol=0.015)
    onboard = Rotation.from_quat(batches.imu.orientations.reshape(-1, 8, 4)[4::5].reshape(-1, 4))
    assert (
        onboard.inv() * Rotation.from_quat(batches.odometry.orientations)
    ).magnitude().max() < 1e-9


def test_wheels_err_with_their_speed_and_count_nothing_at_rest():
    true, reported = body_velocities("rovers")
    speeds = np.linalg.norm(true, axis=2)
    assert (speeds == 0).mean() > 0.2
    assert not reported[speeds == 0].any()
    errors = reported - true * (1 + measured("rovers")[0].odometry_scales[:, None])
    shares = errors[speeds > 0.01] / speeds[speeds > 0.01, None]
    np.testing.assert_allclose(shares.std(axis=0), [0.051, 0.0102, 0], rtol=0.05, atol=1e-9)


@pytest.mark.parametrize("name", ["roam", "wandering"])
def test_heights_are_above_the_floor(name):
    simulation = simulate(name, heights=True, imus=False, odometry=False)
    heights = [r.height for r in simulation.step(10.0) if isinstance(r, HeightReading)]
    true = states(simulation.world, np.arange(1, 201) / 20)[0, ..., 2] - simulation.world.floor
    assert true.min() >= 0
    assert rms(heights - true.ravel()) == pytest.approx(0.03, rel=0.06)


def test_sensors_can_be_left_out_without_changing_the_others():
    def readings(**changes):
        return simulate("level", robots=2, **changes).step(0.5)

    def without(kinds, run):
        return [reading for reading in run if not isinstance(reading, kinds)]

    full = readings()
    assert len({type(reading) for reading in full}) == 4
    aids = (OdometryReading, HeightReading)
    assert readings(odometry=False, heights=False) == without(aids, full)
    assert readings(imus=False) == without(ImuReading, full)
    for field, changes in (
        ("orientation", {"orientation": "none"}),
        ("angular_velocity", {"gyroscope": False}),
    ):
        blanked = [r._replace(**{field: None}) if isinstance(r, ImuReading) else r for r in full]
        assert readings(**changes) == blanked


def test_a_silent_robots_aids_are_silent_too():
    readings = simulate("level", fault="silent", fault_start=1, fault_duration=1).step(3.0)
    assert {int(np.ceil(r.stamp)) for r in readings if "r7" in r[2:4]} == {1, 3}


def test_drones_cannot_fly_in_a_plane():
    with pytest.raises(SettingsError, match="dimension must be 3"):
        simulate("roam", dimension=2)


def sample(path):
    """The first minute's numbers: (times, robots, columns)."""
    lines = path.read_text().splitlines()[1:]
    rows = np.array([line.split(",")[2:] for line in lines[: len(lines) * 2 // 3 // 8 * 8]], float)
    return rows.reshape(-1, 8, rows.shape[1])


def test_the_motion_tells_no_more_than_an_independent_simulators(shared_data):
    for name, start in (("roam", 10), ("patrol", 40)):
        velocities = sample(shared_data / f"sample_{name}" / "truth.csv")[20 * start :, :, 3:6]
        theirs = np.array([velocities, np.gradient(velocities, 0.05, axis=0)])
        times = np.arange(start, 60, 0.1)
        ours = np.hstack([states(simulate(name, seed).world, times)[1:] for seed in range(4)])
        for our, their in zip(ours, theirs, strict=True):
            relative = [rms(each - each.mean(axis=1, keepdims=True)) for each in (our, their)]
            assert 0.75 < relative[0] / relative[1] < 1.1


def test_the_sensors_are_no_better_than_an_independent_simulators(shared_data):
    folder = shared_data / "sample_patrol"
    truth, odometry = (sample(folder / name)[:1200] for name in ("truth.csv", "odometry.csv"))
    their_drift = increments(odometry[..., :3], odometry[..., 3:], 20)
    their_drift -= increments(truth[..., :3], truth[..., 6:], 20)
    their_tilt = tilt_error(
        *(Rotation.from_quat(q.reshape(-1, 4)) for q in (odometry[..., 3:], truth[..., 6:]))
    )
    world, (_, _, ours, _) = measured("patrol")
    attitudes = world.attitudes(ours.robots, ours.times)[0]
    drift = increments(ours.positions.reshape(-1, 8, 3), ours.orientations.reshape(-1, 8, 4), 20)
    true = states(world, np.unique(ours.times))[0], attitudes.as_quat().reshape(-1, 8, 4)
    assert 0.85 < rms(drift - increments(*true, 20)) / rms(their_drift) < 1.4
    assert 0.85 < tilt_error(Rotation.from_quat(ours.orientations), attitudes) / their_tilt < 1.4

"""Swarms that change under the fused estimator, and what it then claims."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.evaluation.scoring import Alignment, Scorer, errors_at
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import Frame, ImuReading, RangeReading, Status
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

DURATION = 16.0


@cache
def swarm(**changes):
    base = {"dimension": 2, "duration": DURATION, "imu_rate": 50.0}
    simulation = Simulation(replace(SCENARIOS["wandering"], **base | changes), seed=3)
    return simulation, tuple(simulation.readings())


class Run:
    """`edit` gives each reading back, changed or not, or None to drop it."""

    def __init__(self, edit=lambda reading: reading, parameters=None, **changes):
        self.simulation, readings = swarm(**changes)
        pipeline = Pipeline(Settings(**self.simulation.scenario.parameters | (parameters or {})))
        self.estimates = list(pipeline.run(filter(None, map(edit, readings))))
        self.named = set(pipeline.healths["estimator"].seen)
        self.named_by_aggregator = set(pipeline.healths["imu_aggregator"].seen)

    def at(self, time):
        return min(self.estimates, key=lambda estimate: abs(estimate.stamp - time))

    def statuses(self, time):
        return dict(zip(self.at(time).robots, self.at(time).statuses, strict=True))

    def score(self, start, end=DURATION, alignment=Alignment.NONE):
        scorer = Scorer(start, end, alignment)
        for estimate in self.estimates:
            if start < estimate.stamp <= end:
                scorer.add(estimate, self.simulation.truth(estimate.stamp))
        return scorer.score()

    def assert_tracks(self, start, position=0.12, **options):
        score = self.score(start, **options)
        assert (score.served, score.imu_share) == (1.0, 1.0)
        assert score.position < position
        assert score.position_consistency < 3


def involved(reading):
    return {reading.robot} if isinstance(reading, ImuReading) else {reading.source, reading.target}


def imu_of(reading, *robots):
    return isinstance(reading, ImuReading) and reading.robot in robots


def test_robots_join_and_leave_and_the_counter_marks_the_new_centroid():
    def edit(reading):
        absent = "r7" if reading.stamp < 6 else "r0" if reading.stamp > 11 else None
        return None if absent in involved(reading) else reading

    run = Run(edit)
    assert "r7" not in run.statuses(5)
    run.assert_tracks(8, end=11)
    assert run.statuses(11.6)["r0"] is not Status.OK
    assert run.statuses(13.5)["r0"] is Status.LOST
    assert np.isnan(run.at(13.5).positions[0]).all()
    assert run.score(13.5).position < 0.1
    assert run.at(5).frame_counter < run.at(8).frame_counter < run.at(14).frame_counter
    assert ("robot_lost", "r0") in run.named


def test_a_newcomer_with_its_own_heading_has_it_learnt():
    def edit(reading):
        return None if "r7" in involved(reading) and reading.stamp < 7 else reading

    run = Run(edit, random_headings=True, imu_heading="unknown")
    run.assert_tracks(13, alignment=Alignment.HEADING)
    last = run.estimates[-1]
    truth = run.simulation.truth(last.stamp)
    # Each heading is off by one angle: that by which the estimate's frame is turned.
    estimated, true = (each.positions[:, :2] @ [1, 1j] for each in (last, truth))
    turn = np.angle(np.vdot(true - true.mean(), estimated))
    assert np.exp(1j * (last.headings - run.simulation.world.headings - turn)).mean().real > 0.995


@pytest.mark.parametrize("dimension", [2, 3])
def test_robots_without_an_imu_are_carried_into_the_imu_frame(dimension):
    run = Run(lambda r: None if imu_of(r, "r1", "r4", "r6") else r, dimension=dimension)
    run.assert_tracks(11, position=0.2)


@pytest.mark.parametrize(("origin", "kept"), [("", "01234"), ("r6", "567")])
def test_when_the_swarm_splits_one_part_goes_on(origin, kept):
    def edit(reading):
        across = len({robot > "r4" for robot in involved(reading)}) == 2
        return None if across and 6 < reading.stamp < 11 else reading

    run = Run(edit, {"origin": origin})
    assert {name[1] for name, status in run.statuses(10).items() if status.usable} == set(kept)
    assert set(run.statuses(10).values()) - {Status.OK, Status.DEGRADED} == {Status.LOST}
    run.assert_tracks(14, position=0.2)


def test_values_and_covariances_are_relative_to_the_origin():
    run, centred = Run(parameters={"origin": "r2"}), Run().estimates[-1]
    last = run.estimates[-1]
    assert not last.positions[2].any()
    assert not last.covariances[2].any()
    np.testing.assert_allclose(last.positions, centred.positions - centred.positions[2], atol=0.02)
    assert 1 / 3 < run.score(6).position_consistency < 2


def test_an_origin_that_is_never_heard_is_named_and_nothing_is_served():
    run = Run(lambda reading: reading if reading.stamp < 4 else None, {"origin": "base"})
    assert not any(estimate.usable.any() for estimate in run.estimates)
    assert ("origin_missing", "base") in run.named


@pytest.mark.parametrize(("since", "code"), [(0.0, "imu_heading"), (7.0, "imu_attitude")])
def test_an_orientation_that_is_turned_is_named_and_the_frame_stays(since, code):
    """One that jumps contradicts its gyroscope. One that was always so has another north."""

    def edit(reading):
        if not imu_of(reading, "r3") or reading.stamp < since:
            return reading
        turned = Rotation.from_rotvec([0, 0, 2.0]) * Rotation.from_quat(reading.orientation)
        return reading._replace(orientation=tuple(turned.as_quat()))

    run = Run(edit)
    assert (code, "r3") in (run.named_by_aggregator if since else run.named)
    assert {robot for _, robot in run.named | run.named_by_aggregator} == {"r3"}
    assert run.score(4, alignment=Alignment.SHAPE).position < 0.10
    assert run.score(0).confidently_wrong == 0
    assert run.score(6.5).imu_share == 1
    run.assert_tracks(12)


def test_no_wrong_frame_is_served_when_every_orientation_jumps():
    def edit(reading):
        if not isinstance(reading, ImuReading) or reading.stamp < 7:
            return reading
        yaw = Rotation.from_rotvec([0, 0, 2.4 * int(reading.robot[1])])
        turned = yaw * Rotation.from_quat(reading.orientation)
        return reading._replace(orientation=tuple(turned.as_quat()))

    run = Run(edit)
    assert run.named_by_aggregator == {("imu_attitude", f"r{index}") for index in range(1, 8)}
    assert run.at(6.5).frame is Frame.IMU
    assert run.score(6.5).confidently_wrong == 0
    assert run.score(10.5).position < 0.10


def test_two_radios_that_swap_robots_are_followed_to_their_new_places():
    def edit(reading):
        swap = {"r1": "r5", "r5": "r1"} if reading.stamp < 6 else {}
        if isinstance(reading, ImuReading):
            return reading._replace(robot=swap.get(reading.robot, reading.robot))
        source, target = (swap.get(end, end) for end in (reading.source, reading.target))
        return reading._replace(source=source, target=target)

    Run(edit).assert_tracks(12)


def test_the_range_noise_is_learnt_from_a_poor_starting_value():
    for start in (0.005, 2.0):
        Run(parameters={"range_std": start}).assert_tracks(10)


def test_antennas_away_from_the_imu_are_allowed_for():
    simulation = swarm()[0]
    arms = {"a": np.array([0.4, 0.0, 0.2]), "b": np.array([-0.2, 0.3, 0.0])}
    radios = [f"{r}{k}={r}@{x} {y} {z}" for r in simulation.robots for k, (x, y, z) in arms.items()]
    rng = np.random.default_rng(0)

    def edit(reading):
        if not isinstance(reading, RangeReading):
            return reading
        robots = np.array([int(reading.source[1]), int(reading.target[1])])
        times, keys = np.full(2, reading.stamp), rng.choice(list(arms), 2)
        centres = simulation.world.motion.at(robots, times)[0]
        ends = centres + simulation.world.attitudes(robots, times)[0].apply([arms[k] for k in keys])
        longer = np.linalg.norm(ends[0] - ends[1]) - np.linalg.norm(centres[0] - centres[1])
        source, target = reading.source + keys[0], reading.target + keys[1]
        return reading._replace(source=source, target=target, distance=reading.distance + longer)

    Run(edit, {"radios": radios}).assert_tracks(11)


def test_a_wide_swarm_does_not_excuse_an_uncertain_velocity():
    run = Run(parameters={"range_std": 2.0}, size=300.0, range_std=2.0, imus=False)
    statuses = np.array([[s is Status.OK for s in estimate.statuses] for estimate in run.estimates])
    covariances = np.array([estimate.covariances for estimate in run.estimates])
    speed_stds = np.sqrt(np.einsum("tnii->tn", covariances[:, :, 3:6, 3:6]))
    assert (speed_stds > 1.0).any()
    assert (speed_stds[statuses] <= 1.0).all()


def test_a_swarm_that_stops_loses_the_imu_frame_before_it_is_wrong():
    simulation = Simulation(replace(SCENARIOS["formation"], imu_rate=25.0, accel_std=0.1), seed=0)
    pipeline, estimates = Pipeline(Settings(dimension=2)), []
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(simulation.robots), 2))
    for time in np.arange(0.1, 50, 0.1):
        velocities = simulation.world.states(simulation.time)[1]
        for robot, phase, velocity in zip(simulation.robots, phases, velocities, strict=True):
            simulation.command(robot, np.sin(1.2 * time + phase) * (time < 8) - velocity[:2])
        for reading in simulation.step(time):
            estimates += [(e, simulation.truth(e.stamp)) for e in pipeline.add(reading)]

    frames = [estimate.frame for estimate, _ in estimates]
    assert (frames[75], frames[-1]) == (Frame.IMU, Frame.FREE)
    errors = [errors_at(estimate, truth) for estimate, truth in estimates[75:]]
    assert np.mean([np.nanmean(each.position_ratios**2) for each in errors]) < 3
    moves = np.diff([estimate.positions for estimate, _ in estimates[-50:]], axis=0)
    assert np.abs(moves).max() < 0.15

"""Estimates of a neighbourhood, as its members change."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.neighbourhood import judge
from benchmarks.trials import Trial, simulated_trial, tracker_of
from relkin_ros.cli.main import main
from relkin_ros.core.filter.state import POSITION
from relkin_ros.core.math.geometry import centre
from relkin_ros.core.math.least_squares import finish
from relkin_ros.core.models.height import OFFSET
from relkin_ros.core.search.place import Sightings, locate
from relkin_ros.core.tracking import placing
from relkin_ros.evaluation.scoring import Alignment
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.estimator import Estimator
from relkin_ros.pipeline.records import Edm, Frame, ImuReading, RangeReading, Status
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

CROSSING = replace(SCENARIOS["crossing"], robots=50, duration=28.0, imu_rate=20.0)


@pytest.fixture(scope="module")
def crossed():
    simulation = Simulation(CROSSING)
    pipeline = Pipeline(Settings(**CROSSING.parameters | {"neighbourhood": 12}))
    return simulation, pipeline, list(pipeline.run(simulation.readings()))


def test_a_robot_that_crosses_the_swarm_keeps_its_frame(crossed):
    simulation, _, estimates = crossed
    outcome = judge(estimates, simulation, after=8.0)
    assert outcome.entries > 12
    assert outcome.error < 0.15
    assert outcome.served > 0.9
    assert (outcome.breaks, outcome.wrong) == (0, 0.0)
    assert Trial(estimates, None, 0.0, 0.0, Alignment.NONE, []).largest_silent_jump() < 0.6


def test_newcomers_get_their_headings_as_fast_as_the_others_leave():
    scenario = replace(CROSSING, random_headings=True, imu_heading="unknown")
    pipeline = Pipeline(Settings(**scenario.parameters | {"neighbourhood": 12}))
    estimates = list(pipeline.run(Simulation(scenario).readings()))[80:]
    assert all(estimate.frame is Frame.IMU for estimate in estimates)
    assert np.mean([np.isfinite(each.attitudes[:, 3]).mean() for each in estimates]) > 0.6


def test_those_who_leave_take_their_slots_and_their_health_along(crossed):
    _, pipeline, estimates = crossed
    assert max(len(estimate.robots) for estimate in estimates) == 13
    assert tracker_of(pipeline)[0].track.size == 13
    statuses = [status for estimate in estimates for status in estimate.statuses]
    assert statuses.count(Status.LOST) < 0.01 * len(statuses)
    for health in pipeline.healths.values():
        assert len({robot for _, robot in (*health.gauges, *health.counts, *health.seen)}) <= 20
    assert "silent" not in {each.notice.code for each in pipeline.episodes}


def test_a_group_that_hears_only_the_origin_joins_its_frame():
    scenario = replace(SCENARIOS["headings"], robots=13, dimension=2, duration=14.0, imu_rate=20.0)
    simulation, far = Simulation(scenario), set(scenario.names[6:])

    def is_heard(reading):
        ends = set(reading[2:4]) - {"r00"} if isinstance(reading, RangeReading) else set()
        return not ends & far or (ends <= far and reading.arrival > 7.0)

    pipeline = Pipeline(Settings(**scenario.parameters, origin="r00", neighbourhood=12))
    estimates = list(pipeline.run(filter(is_heard, simulation.readings())))
    outcome = judge(estimates[70:], simulation, after=13.0)
    assert estimates[70].frame is Frame.IMU
    assert (outcome.served, outcome.breaks, outcome.wrong) == (1.0, 0, 0.0)
    assert outcome.error < 0.4
    assert estimates[-1].usable.sum() == 13


def test_a_newcomer_that_is_placed_as_a_search_begins_is_not_moved_by_it():
    scenario = replace(SCENARIOS["wandering_2d"], duration=7.0, imu_rate=20.0)
    pipeline = Pipeline(Settings(**scenario.parameters))
    estimates = pipeline.run(Simulation(scenario).readings())
    next(estimate for estimate in estimates if estimate.stamp > 6.0)
    tracker = tracker_of(pipeline)[0]
    track = tracker.track.fork()
    next(estimates)
    track.forget(7, epochs=0)
    track.step(tracker.track.context.observation)
    assert placing.admit(track, 7, epochs=4)

    found = finish(tracker.framing.survey(track, tracker.links.alive, misled=True))
    before, after = (each.belief.state[POSITION][found.placed] for each in (track, found))
    assert len(after) >= 7
    assert np.abs(centre(after) - centre(before)).max() < 0.5


def test_a_drone_that_joins_a_flat_swarm_is_placed_by_three_peers_and_its_height():
    scenario = replace(SCENARIOS["flat"], robots=7, heights=True, duration=12.0, imu_rate=20.0)
    simulation, pipeline = Simulation(scenario), Pipeline(Settings(**scenario.parameters))

    def is_heard(reading):
        ids = set(reading[2:4]) if isinstance(reading, RangeReading) else {reading.robot}
        return "r6" not in ids or (reading.arrival > 9.0 and not ids & {"r0", "r1", "r2"})

    estimates = list(pipeline.run(filter(is_heard, simulation.readings())))
    joined = [estimate for estimate in estimates if estimate.stamp > 9.7]
    assert all(each.frame is Frame.IMU and each.usable.sum() == 7 for each in joined)
    assert max(abs(each.positions[6, 2]) for each in joined) < 0.15
    assert np.abs(tracker_of(pipeline)[0].track.belief.state[OFFSET]).max() < 0.15


@pytest.mark.parametrize("method", ["fused", "algorithm1"])
def test_an_estimator_narrows_the_edms_of_a_whole_swarm(method):
    random = np.random.default_rng(0)
    points, names = random.uniform(-40, 40, (300, 2)), tuple(f"{k:03}" for k in range(300))
    points[:6] = [[0, 0], [1, 0], [0, 1.2], [-1.3, 0.2], [0.3, -1.4], [30, 30]]
    points[6:][np.linalg.norm(points[6:], axis=1) < 3] += 20
    pairs = np.array(np.triu_indices(300, 1))
    stage = Estimator(
        Settings(method, 2, window_size=6, origin="000", neighbourhood=4, imu_topics="")
    )
    estimates = []
    for epoch in range(1, 50):
        if epoch == 20:
            points[[4, 5]] = [8, 8], [0.5, -0.6]
        distances = np.linalg.norm(points[pairs[0]] - points[pairs[1]], axis=1)
        heard = distances < 12
        squares = (distances[heard] + random.normal(0, 0.01, heard.sum())) ** 2
        edm = Edm(epoch / 10, names, *pairs[:, heard], squares, 0 * squares, 0 * squares)
        estimates += stage.add_edm(edm, edm.stamp)
    assert estimates[17].robots == names[:5]
    assert estimates[-1].robots == (*names[:4], "005")
    assert estimates[-1].usable.all()
    assert np.linalg.norm(estimates[-1].positions[-1]) == pytest.approx(0.78, abs=0.1)


def test_the_same_members_come_back_after_the_origin_was_silent():
    scenario = replace(SCENARIOS["silent"], robots=20, dimension=2, size=20.0, neighbours=8)
    scenario = replace(scenario, imus=False, duration=14.0, fault_start=2.0, fault_duration=9.0)
    trial = simulated_trial(scenario, 0, origin="r19", neighbourhood=6, imu_topics="")
    quiet = [estimate for estimate in trial.estimates if 5.0 < estimate.stamp < 11.0]
    assert len({estimate.robots for estimate in quiet}) == 1
    assert not any(estimate.usable.any() for estimate in quiet)
    assert trial.estimates[-1].usable.sum() >= 6
    assert {notice.robot for notice in trial.notices if notice.code == "silent"} == {"r19"}


@pytest.mark.parametrize("kind", ["csv", "bag"])
def test_a_recording_leaves_out_the_imus_that_are_not_wanted(kind, tmp_path):
    size = ["--robots", "4", "--duration", "2", "-p", "imu_rate:=50"]
    assert (
        main(["simulate", "wandering", *size, "--format", kind, "--out", str(tmp_path / "a")]) == 0
    )
    recording, wanted, times = open_recording(tmp_path / "a", Settings()), set(), []
    recording.wants = wanted.__contains__
    for reading in recording.readings():
        if reading.arrival > 1.0:
            wanted.add("r1")
        if isinstance(reading, ImuReading) and reading.robot == "r1":
            times.append(reading.arrival)
    assert 1.0 < times[0] < 1.11
    assert times[-1] == pytest.approx(2.0)
    assert np.diff(times) == pytest.approx(0.02)


def test_the_commands_take_a_swarm_beyond_the_limit(tmp_path, capsys):
    def relkin(*words):
        assert main(list(map(str, words))) == 0
        return capsys.readouterr().out

    size = ("--robots", 300, "--duration", 2.5, "-p", "imu_rate:=10")
    relkin("simulate", "crowd", *size, "--out", tmp_path)
    parameters, out = ("--params", tmp_path / "params.yaml"), tmp_path / "estimates.csv"
    assert "limit of 256" not in relkin("replay", tmp_path, *parameters, "--out", out)
    scores = relkin("evaluate", out, tmp_path, "--neighbourhood", 20, "--skip", 1.5, "--json")
    assert json.loads(scores)["shape"]["served"] > 0.8
    checked = relkin("check", tmp_path, *parameters)
    assert "limit of 256" not in checked
    assert 40 < len(checked.splitlines()) < 100


def test_a_newcomer_is_not_put_on_the_wrong_side_of_a_peer_that_has_just_been_heard():
    seen = """
        7.82 0.99 1.0 7.97   9.13 1.41 0.97 7.78   7.88 1.11 0.9 8.10   9.13 1.39 0.87 7.78
        7.98 1.16 0.8 8.17   9.12 1.31 0.77 7.88   8.08 1.22 0.7 8.13   9.16 1.23 0.67 7.64
        8.18 1.23 0.6 8.14   9.17 1.14 0.57 7.83   8.28 1.27 0.5 8.26   9.18 1.08 0.47 7.98
        8.38 1.27 0.4 8.16   9.21 0.98 0.37 7.87   8.50 1.24 0.3 8.25   9.21 0.91 0.27 7.72
        8.60 1.22 0.2 8.47   9.20 0.85 0.17 7.63   8.68 1.18 0.1 8.32   9.18 0.77 0.07 7.58
        9.94 -6.77 0.0 2.93
    """  # each peer's x and y, the age and the range, from a simulated crossing
    rows = np.array(seen.split(), float).reshape(-1, 4)
    found = locate(Sightings(rows[:, :2], rows[:, 2], rows[:, 3], 0.134))
    assert found is None or np.linalg.norm(found[0][0] - [13.02, -6.02]) < 0.5

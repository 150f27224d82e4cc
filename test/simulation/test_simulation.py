from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.core.errors import InputError, SettingsError
from relkin_ros.pipeline.records import ImuReading, RangeReading
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS, Scenario
from relkin_ros.simulation.swarm import Simulation


def simulate(name="wandering", seed=0, **changes):
    return Simulation(replace(SCENARIOS[name], **changes), seed)


def of_kind(kind, readings):
    return [reading for reading in readings if isinstance(reading, kind)]


def range_errors(simulation, until):
    errors = []
    for reading in of_kind(RangeReading, simulation.step(until)):
        ends = [simulation.robots.index(name) for name in (reading.source, reading.target)]
        one, other = simulation.world.states(reading.stamp)[0, ends]
        errors.append(reading.distance - np.linalg.norm(one - other))
    return np.array(errors)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_run_is_ordered_and_does_not_depend_on_its_steps(name):
    changes = {"duration": 2.3, "fault_start": 0.5, "release": 0.5}
    if SCENARIOS[name].robots > 256:
        changes |= {"robots": 257, "imu_rate": 5.0, "range_rate": 2.0}
    whole, stepped = list(simulate(name, **changes).readings()), simulate(name, **changes)
    parts = [
        reading for until in (0.013, 0.5, 0.5, 1.0, 1.7, 2.3) for reading in stepped.step(until)
    ]
    assert [reading[:3] for reading in parts] == [reading[:3] for reading in whole]
    for kind, field in ((RangeReading, 4), (ImuReading, 3)):
        values = [[reading[field] for reading in of_kind(kind, run)] for run in (parts, whole)]
        np.testing.assert_allclose(*values, atol=1e-9)
    assert (np.diff([reading.arrival for reading in whole]) >= 0).all()
    assert Settings(**stepped.scenario.parameters).dimension == stepped.scenario.dimension


def test_the_manual_lists_every_scenario_and_field():
    page = (Path(__file__).parents[2] / "docs" / "simulation.md").read_text(encoding="utf-8")
    assert [name for name in SCENARIOS if f"`{name}`" not in page] == []
    assert [f.name for f in fields(Scenario) if f.metadata["description"] not in page] == []


def test_seeds_differ():
    assert simulate(seed=1).step(0.1) != simulate(seed=2).step(0.1)


@pytest.mark.parametrize(("slots", "stamps"), [("pair", 28), ("robot", 8), ("together", 1)])
def test_every_pair_ranges_once_a_round(slots, stamps):
    ranges = of_kind(RangeReading, simulate(slots=slots).step(0.1))
    assert len({frozenset((r.source, r.target)) for r in ranges}) == len(ranges) == 28
    assert len({reading.stamp for reading in ranges}) == stamps


@pytest.mark.parametrize(("name", "time"), [("wandering", 3), ("takeoff", 18), ("paper", 2)])
def test_the_truths_derivatives_agree(name, time):
    before, now, after = (simulate(name).truth(time + step) for step in (-1e-4, 0, 1e-4))
    np.testing.assert_allclose(
        (after.positions - before.positions) / 2e-4, now.velocities, atol=1e-6
    )
    change = (after.velocities - before.velocities) / 2e-4
    np.testing.assert_allclose(change, now.accelerations, atol=1e-6)
    turn = Rotation.from_quat(after.attitudes) * Rotation.from_quat(before.attitudes).inv()
    np.testing.assert_allclose(turn.as_rotvec() / 2e-4, now.angular_velocities, atol=1e-6)


def test_an_imu_reads_specific_force_with_its_bias_and_heading():
    simulation = simulate("headings", accel_std=0.0)
    samples, truth = of_kind(ImuReading, simulation.step(1.0))[-8:], simulation.truth(1.0)
    reported = Rotation.from_quat([sample.orientation for sample in samples])
    attitudes = Rotation.from_rotvec(np.outer(truth.headings, [0, 0, 1])) * reported
    forces = [sample.specific_force for sample in samples] - truth.accel_biases
    expected = simulation.world.states(1.0)[2] + [0, 0, 9.80665]
    np.testing.assert_allclose(attitudes.apply(forces), expected, atol=1e-9)
    assert truth.headings.std() > 1


def test_ranges_have_the_stated_noise_loss_outliers_and_delays():
    errors = range_errors(simulate("outliers"), 10.0)
    assert len(errors) / 2800 == pytest.approx(0.7, abs=0.03)
    assert np.mean(errors > 0.4) == pytest.approx(0.05, abs=0.015)
    assert errors[errors < 0.4].std() == pytest.approx(0.1, rel=0.06)
    delayed = simulate("delays", range_std=0.0)
    assert range_errors(delayed, 0.1).mean() == pytest.approx(2 * delayed.world.delays.mean())
    assert 2 * simulate("delays", robots=200).world.delays.mean() == pytest.approx(0.4, abs=0.05)


def test_robots_hear_their_nearest():
    ranges = of_kind(RangeReading, simulate("neighbours").step(0.1))
    counts = np.unique([(r.source, r.target) for r in ranges], return_counts=True)[1]
    assert counts.min() == 8
    assert counts.mean() < 12


def test_a_silent_robot_sends_nothing_and_returns():
    readings = simulate("silent", fault_start=1, fault_duration=1).step(3.0)
    assert {int(np.ceil(r.stamp)) for r in readings if "r7" in r[2:4]} == {1, 3}


def test_broken_imus():
    def last_robots(name):
        samples = of_kind(ImuReading, simulate(name, fault_start=0.5).step(2.0))
        return [sample[3:] for sample in samples if sample.robot == "r7" and sample.stamp > 0.5]

    assert len(set(last_robots("frozen_imu"))) == 1
    assert np.std([sample[0] for sample in last_robots("nonsense_imu")]) > 15


@pytest.mark.parametrize(("name", "rank"), [("line", 1), ("flat", 2), ("takeoff", 2)])
def test_held_swarms_are_degenerate_until_released(name, rank):
    ranks = [np.linalg.matrix_rank(simulate(name).truth(t).positions, 1e-9) for t in (10, 40)]
    assert ranks == [rank, 3]


def test_commands_are_followed_within_the_limits():
    simulation = simulate("formation")
    simulation.step(1.0)
    assert not simulation.truth(1.0).velocities.any()
    simulation.command("r2", (0.0, 30.0, 5.0))
    simulation.step(2.0)
    _, velocities, accelerations = simulation.world.states(2.0)
    np.testing.assert_allclose(accelerations[2], [0, 2, 0], atol=1e-3)
    np.testing.assert_allclose(velocities[2], [0, 1.8, 0], atol=0.02)
    simulation.step(15.0)
    assert simulation.world.states(15.0)[1, 2, 1] < 1.15 * simulation.scenario.max_speed
    with pytest.raises(InputError, match="remembers"):
        simulation.truth(1.0)


@pytest.mark.parametrize(
    ("name", "robot", "command"),
    [
        ("wandering", "r0", (0, 0, 0)),
        ("formation", "nobody", (0, 0, 0)),
        ("formation", "r0", (np.nan, 0, 0)),
        ("formation", "r0", (1,)),
    ],
)
def test_bad_commands_are_refused(name, robot, command):
    with pytest.raises(InputError):
        simulate(name).command(robot, command)


@pytest.mark.parametrize("changes", [{"robots": 11}, {"dimension": 3}, {"loss": 2}, {"seed": -1}])
def test_bad_scenarios_are_refused(changes):
    with pytest.raises(SettingsError):
        simulate("paper", **changes)

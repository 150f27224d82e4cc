"""The robots that take velocities, their pilots, and the verdict on what they did."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.loops import judged
from relkin_ros.client import Frame, Status, seen_by
from relkin_ros.core.errors import InputError
from relkin_ros.evaluation.formation import FormationVerdict
from relkin_ros.nodes.options import FormationOptions
from relkin_ros.pipeline.records import OdometryReading
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation
from relkin_ros.steering.pilots import Command, pilot_for
from relkin_ros.steering.programme import Programme
from relkin_ros.steering.shapes import laid_on, line, ring

ROVERS, DRONES = SCENARIOS["rover_formation"], SCENARIOS["drone_formation"]
TRUTH = Simulation(ROVERS).truth(0.0)


@pytest.mark.parametrize(
    ("scenario", "duration"), [(ROVERS, 30), (DRONES, 24)], ids=["rovers", "drones"]
)
def test_a_shortened_programme_is_carried_out_from_a_cold_start(scenario, duration):
    short = replace(scenario, robots=5, imu_rate=40.0, duration=duration)
    programme = Programme.of(scenario.flying, 3.0, 12.0 if scenario.flying else 16.0, 2.0)
    judge, score, honesty = judged(short, 0, programme)
    assert judge.failure() == ""
    assert judge.held < 0.1
    assert judge.followed > 5 if scenario.flying else judge.changed < 11
    assert score.confidently_wrong == 0
    assert honesty < 3


@pytest.mark.parametrize("scenario", [ROVERS, DRONES])
def test_a_scenario_lasts_as_long_as_its_programme(scenario):
    assert scenario.duration == FormationOptions().programme(scenario).duration


@pytest.mark.parametrize(
    ("scenario", "expected"), [(ROVERS, [0.5, 0, 0]), (DRONES, [0.5, 0.3, 0.4])]
)
def test_a_robot_takes_velocities_on_its_own_axes(scenario, expected):
    simulation = Simulation(replace(scenario, robots=2))
    simulation.drive("r1", (0.5, 0.3, 0.4), 0.2)
    velocities, truth = simulation.world.states(4.0)[1], simulation.truth(4.0)
    own = seen_by(replace(truth, velocities=velocities), "r1").velocities
    assert -own[0] == pytest.approx(expected, abs=0.1)
    assert truth.angular_velocities[1, 2] == pytest.approx(0.2, abs=0.02)
    assert not velocities[0].any()


def test_a_bad_velocity_is_refused():
    with pytest.raises(InputError, match="finite"):
        Simulation(ROVERS).drive("r0", (math.nan, 0, 0))
    with pytest.raises(InputError, match="no simulated robot"):
        Simulation(ROVERS).drive("r9", (0, 0, 0))
    with pytest.raises(InputError, match="take velocities"):
        Simulation(SCENARIOS["rovers"]).drive("r0", (0, 0, 0))


@pytest.mark.parametrize("shape", [ring(6, 3.0), line(6, 1.5)])
def test_all_robots_agree_on_the_places_whichever_way_they_face(shape):
    for places in np.random.default_rng(0).normal(0, 3, (20, 6, 2)) @ [1, 1j]:
        turn, shift = np.exp(1j * places[0].real), places[1]
        seen = laid_on(shape, (places - shift) * turn)
        assert seen / turn + shift == pytest.approx(laid_on(shape, places))


def pose(time, x=0.0):
    return OdometryReading(time, time, "r1", (x, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0))


def test_a_pilot_stops_without_a_sound_view_or_pose_and_later_searches():
    pilot, view = pilot_for("r1", Programme.of(False, 3.0)), seen_by(TRUTH, "r1", 0.0)
    pilot.command(pose(10.0))
    pilot.see(replace(view, stamp=10.0))
    assert pilot.command(pose(10.1)) != Command()
    assert pilot.command(pose(10.2, math.nan)) == Command()
    assert pilot.command(pose(12.0)) == Command()
    pilot.see(replace(seen_by(TRUTH, "r1", heading_std=1.0), stamp=12.0))
    assert pilot.command(pose(12.1)) == Command()
    pilot.see(replace(view, stamp=12.1, statuses=(Status.LOST, *view.statuses[1:])))
    assert pilot.command(pose(12.2)) == Command()
    assert pilot.command(pose(18.0)) != Command()


def test_a_drone_climbs_only_while_it_knows_its_height():
    pilot = pilot_for("r1", Programme.of(True, 3.0))
    assert pilot.command(pose(10.0)).up == 0
    pilot.sound(-math.inf)
    assert pilot.command(pose(10.1)).up > 0
    assert pilot.command(pose(12.0)).up == 0


@pytest.mark.parametrize(
    ("flying", "spoil", "failure"),
    [
        (False, lambda t, z: z, ""),
        (True, lambda t, z: z, ""),
        (False, lambda t, z: z * (0.1 if t == 3 else 1), "two robots came within"),
        (True, lambda t, z: z * (1.04 if t == 40 else 1), "the robots were more than"),
        (False, lambda t, z: z + 0.001 * t, "the rovers did not stand still"),
        (False, lambda t, z: z * (1.05 if t == 128 else 1), "the rovers were more than"),
        (True, lambda t, z: z * (1.1 if t == 56 else 1), "the drones followed more than"),
        (True, lambda t, z: z - 0.9 * z.mean(), "the drones did not come"),
        (True, None, "the frame had to be sought again"),
    ],
)
def test_the_verdict_notices_one_bad_instant(flying, spoil, failure):
    judge = FormationVerdict(programme := Programme.of(flying, 3.0))
    for time in range(round(programme.duration)):
        places = programme.shape(6, time) + flying * max(time - programme.ring_end, 0)
        places = spoil(time, places) if spoil else places
        estimate = TRUTH if spoil or time != 70 else replace(TRUTH, frame=Frame.FREE)
        judge.add(time, estimate, np.column_stack([places.real, places.imag, np.zeros(6)]))
    assert judge.failure().startswith(failure) if failure else judge.failure() == ""

"""Odometry and heights from CSV files and from bags."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import formats
from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.records import (
    SUMMARY_COLUMNS,
    HeightReading,
    OdometryReading,
    RangeReading,
)
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

RANGE = RangeReading(1.0, 1.0, "a", "b", 5.0)
MISSION = replace(SCENARIOS["roam"], robots=2, duration=12.0, imu_rate=50, range_rate=2)
IN_FLIGHT = 9.0  # s


def folder(path, **files):
    for name, text in {"ranges": "t,from,to,range\n1,a,b,5\n", **files}.items():
        (path / f"{name}.csv").write_text(text)
    return open_recording(path, Settings())


@pytest.mark.parametrize(
    "text",
    [
        "t,robot,x,y,z,qx,qy,qz,qw\n3,a,1,2,0,0,0,0.6,0.8\n",
        f"t,robot,x,y,yaw\n3,a,1,2,{2 * math.atan2(0.6, 0.8)}\n",
        f"Time;Robot;X (m);Y (m);Yaw (rad)\n3;a;1;2;{2 * math.atan2(0.6, 0.8)}\n",
    ],
)
def test_both_layouts_are_merged_by_time(tmp_path, text):
    recording = folder(tmp_path, odometry=text, height="t,robot,height\n2,b,1.5\n")
    turn = pytest.approx((0, 0, 0.6, 0.8))
    expected = [HeightReading(2, 2, "b", 1.5), OdometryReading(3, 3, "a", (1, 2, 0), turn)]
    assert list(recording.readings()) == [RANGE, *expected] and not recording.health.seen


def test_a_z_beside_the_yaw_is_kept(tmp_path):
    *_, pose = folder(tmp_path, odometry="t,robot,x,y,z,yaw\n3,a,1,2,4,0\n").readings()
    assert pose.position == (1, 2, 4)


def test_other_columns_are_named_and_passed_over_but_a_bad_cell_stops_the_run(tmp_path):
    recording = folder(tmp_path, odometry="t,robot,left,right\n1,a,2,3\n", height="")
    assert list(recording.readings()) == [RANGE]
    odometry, height = map(str, recording.health.seen.values())
    assert "or t,robot,x,y,yaw" in odometry and "height.csv" in height
    with pytest.raises(InputError, match=r"height\.csv, line 2: column height"):
        folder(tmp_path, height="t,robot,height\n2,b,high\n").readings()


class Summarised:
    def __init__(self, path, write):
        simulation = Simulation(MISSION)
        simulation.skip_to(IN_FLIGHT)
        settings = Settings(**write(path, simulation))
        recording, stage = open_recording(path, settings), ImuAggregator(settings)
        readings = list(recording.readings())
        self.distances = sorted(r.distance for r in readings if isinstance(r, RangeReading))
        own = (reading for reading in readings if not isinstance(reading, RangeReading))
        summaries = [each for reading in own for each in stage.add(reading)][1:]
        assert not recording.health.seen and not stage.health.seen
        assert [each.robots for each in summaries] == [("r0", "r1")] * 28
        for name in SUMMARY_COLUMNS:
            setattr(self, name, np.concatenate([getattr(each, name) for each in summaries]))

    def on_body(self, name):
        turn = Rotation.from_quat(self.mounts) * Rotation.from_quat(self.attitudes).inv()
        return turn.apply(getattr(self, name))


@pytest.fixture(scope="module")
def from_csv(tmp_path_factory):
    return Summarised(tmp_path_factory.mktemp("formats") / "csv", formats.write_csv)


@pytest.mark.parametrize("write", [formats.write_standard_bag, formats.write_px4_bag])
def test_a_mission_gives_the_same_summaries_in_every_format(tmp_path, from_csv, write):
    bag = Summarised(tmp_path / "bag", write)
    assert bag.distances == pytest.approx(from_csv.distances)
    for name in ("velocity_increments", "position_increments", "angular_velocities"):
        np.testing.assert_allclose(bag.on_body(name), from_csv.on_body(name), atol=1e-4)
    for name in SUMMARY_COLUMNS:
        if name.startswith("odometry") or name in ("samples", "height_ages", "height_samples"):
            signs = np.sign(bag.odometry_attitudes[:, 3:] * from_csv.odometry_attitudes[:, 3:])
            values = getattr(bag, name) * (signs if name == "odometry_attitudes" else 1)
            np.testing.assert_allclose(values, getattr(from_csv, name), atol=1e-4, err_msg=name)
    assert np.abs(from_csv.odometry_velocities).max() > 0.5

    bodies = Rotation.from_quat(bag.odometry_attitudes)
    heights = -bag.heights * bodies.apply(bag.height_beams)[:, 2]
    np.testing.assert_allclose(heights, from_csv.heights, atol=0.03)
    if write is formats.write_px4_bag:
        given, expected = map(Rotation.from_quat, (bag.orientations, from_csv.orientations))
        assert (given.inv() * expected).magnitude().max() < 0.01
    else:
        assert np.isnan(bag.orientations).all()

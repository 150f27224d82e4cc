"""Times in other units than seconds, and files on other clocks than the ranges'."""

import numpy as np
import pytest

from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.inputs import open_recording

UNIX = 1.7e9
ROWS = {
    "ranges": ("from,to,range", 10, ["a,b,3", "a,c,4", "b,c,5"]),
    "imu": ("robot,ax,ay,az", 100, ["a,0,0,9.8", "b,0,0,9.8"]),
    "height": ("robot,height", 20, ["a,1", "b,2"]),
    "truth": ("robot,x,y", 50, ["a,1,2"]),
}


def write(folder, name, scale=1, start=0.0, title="t", rate=None, seconds=4):
    header, usual, rows = ROWS[name]
    times = start + np.arange(seconds * (rate or usual)) / (rate or usual)
    lines = [f"{time * scale:.3f},{row}" for time in times for row in rows]
    (folder / f"{name}.csv").write_text("\n".join([f"{title},{header}", *lines]))


def read(folder):
    recording = open_recording(folder, Settings())
    return list(recording.readings()), list(map(str, recording.health.seen.values()))


@pytest.mark.parametrize("start", [0.0, UNIX])
@pytest.mark.parametrize(("unit", "scale"), [("ms", 1e3), ("us", 1e6), ("ns", 1e9)])
@pytest.mark.parametrize("scaled", [["ranges", "imu"], ["ranges"], ["imu"]])
def test_another_unit_is_refused_with_the_header_that_mends_it(
    tmp_path, scaled, unit, scale, start
):
    for name in ("ranges", "imu", "truth"):
        write(tmp_path, name, start=start)
    sound, _ = read(tmp_path)
    for name in scaled:
        write(tmp_path, name, scale, start)
    with pytest.raises(
        InputError, match=rf"{scaled[0]}\.csv .* looks like .*seconds.* 't \({unit}\)'"
    ):
        open_recording(tmp_path, Settings()).readings()
    for name in scaled:
        write(tmp_path, name, scale, start, f"t ({unit})")
    readings, notices = read(tmp_path)
    assert not notices
    assert [each.stamp for each in readings] == pytest.approx([e.stamp for e in sound], abs=1e-6)


@pytest.mark.parametrize("title", ["T [ms]", "time_ms", "#timestamp (msec)", "t/ms"])
def test_a_unit_may_be_spelt_in_many_ways(tmp_path, title):
    write(tmp_path, "ranges", 1e3, title=title)
    assert read(tmp_path)[0][-1].stamp == 3.9


@pytest.mark.parametrize("witness", ["height", "truth", "header", "date"])
def test_slow_ranges_are_believed_where_anything_shows_seconds(tmp_path, witness):
    slow = {"rate": 0.1, "seconds": 60}
    write(tmp_path, "ranges", **slow)
    with pytest.raises(InputError, match=r"if they are seconds, 't \(s\)'"):
        read(tmp_path)
    if witness in ROWS:
        write(tmp_path, witness, rate=5, seconds=60)
    else:
        write(
            tmp_path,
            "ranges",
            **slow,
            **{"title": "t (s)"} if witness == "header" else {"start": UNIX},
        )
    assert not read(tmp_path)[1]


def test_a_file_on_another_clock_is_named_and_the_others_are_used(tmp_path):
    write(tmp_path, "ranges", start=UNIX)
    write(tmp_path, "height", start=UNIX + 2)
    sound, _ = read(tmp_path)
    write(tmp_path, "imu", start=73)
    readings, (notice,) = read(tmp_path)
    assert readings == sound
    assert "two clocks" in notice and "t = 75 s" in notice and "1700000002 s" in notice


def test_one_robots_rows_on_another_clock_cost_only_those(tmp_path):
    write(tmp_path, "ranges", start=UNIX)
    rows = [f"{UNIX + step / 10},a,1\n{step / 10},b,2" for step in range(40)]
    (tmp_path / "height.csv").write_text("\n".join(["t,robot,height", *rows]))
    readings, (notice,) = read(tmp_path)
    assert "the rows of b are" in notice
    assert [each.robot for each in readings if hasattr(each, "robot")] == ["a"] * 40


def test_sensors_that_ran_far_longer_than_the_radios_are_on_the_same_clock(tmp_path):
    write(tmp_path, "ranges", start=UNIX + 500)
    rows = [f"{UNIX + step / 2},r{robot},1" for step in range(2000) for robot in range(30)]
    (tmp_path / "height.csv").write_text("\n".join(["t,robot,height", *rows]))
    assert not read(tmp_path)[1]


def test_a_robot_that_runs_only_after_most_of_the_ranges_keeps_its_rows(tmp_path):
    times = [*np.arange(0, 20, 0.01), *np.arange(100, 104, 0.1)]
    rows = [f"{time:.2f},a,b,3" for time in times]
    (tmp_path / "ranges.csv").write_text("\n".join(["t,from,to,range", *rows]))
    write(tmp_path, "height", start=100)
    readings, notices = read(tmp_path)
    assert not notices and sum(hasattr(each, "robot") for each in readings) == 160

"""One short run of each row of the accuracy table. `benchmarks.accuracy` pools whole ones."""

from dataclasses import replace

import pytest

from benchmarks.accuracy import measure, misses, pool
from benchmarks.targets import ROWS

BY_NAME = {row.name: row for row in ROWS}
SIMULATED = {
    "wandering_3d": 30.0,
    "outliers": 25.0,
    "delays_2d": 25.0,
    "headings": 25.0,
    "neighbours_2d": 20.0,
    "silent_returned_2d": 40.0,
    "two_robots": 40.0,
    "three_robots": 40.0,
    "hover_3d": 25.0,
    "line_2d_held": 20.0,
    "flat_3d_held": 20.0,
    "takeoff_3d_released": 35.0,
    "no_imus": 22.0,
    "headings_shared_2d": 25.0,
}


@pytest.mark.parametrize(("name", "duration"), SIMULATED.items())
def test_a_simulated_row_meets_its_target(name, duration):
    row = BY_NAME[name]
    row = replace(row, source=replace(row.source, duration=duration))
    assert misses(pool([measure(row, 1, None)]), row.limits) == []


@pytest.mark.parametrize("name", ["tiers_moving", "miluv_six", "miluv_sparse"])
def test_a_recording_meets_its_target(name, shared_data):
    row = BY_NAME[name]
    assert misses(pool([measure(row, 0, shared_data)]), row.limits) == []

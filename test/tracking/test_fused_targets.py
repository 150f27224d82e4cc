"""One short run of each row of the accuracy table. `benchmarks.accuracy` pools whole ones."""

from dataclasses import replace
from functools import cache

import pytest

from benchmarks.figures import measure, misses, pool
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
CONSISTENCY = ("position_consistency", "velocity_consistency")


@cache
def figures(name):
    row = BY_NAME[name]
    return measure([replace(row, source=replace(row.source, duration=SIMULATED[name]))], 1, None)[
        name
    ]


@pytest.mark.parametrize("name", SIMULATED)
def test_a_simulated_row_meets_its_target(name):
    limits = BY_NAME[name].limits
    if "position_ratio" in limits:
        limits = {key: limit for key, limit in limits.items() if key not in CONSISTENCY}
    assert misses(pool([figures(name)]), limits) == []


def test_the_stated_uncertainty_is_right_in_the_imu_frame():
    """Pooled, as the target is: one short run holds only a few draws of the orientation's error."""
    pooled = pool([figures(name) for name in SIMULATED if "position_ratio" in BY_NAME[name].limits])
    assert misses(pooled, dict.fromkeys(CONSISTENCY, (1 / 3, 2.0))) == []


@pytest.mark.parametrize("name", ["tiers_moving", "miluv_six", "miluv_sparse"])
def test_a_recording_meets_its_target(name, shared_data):
    row = BY_NAME[name]
    assert misses(pool([measure([row], 0, shared_data)[name]]), row.limits) == []

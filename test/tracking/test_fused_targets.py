"""One short run of each row of the accuracy table. `benchmarks.accuracy` pools whole ones."""

from dataclasses import replace
from functools import cache

import pytest
from fused_support import RUN_WHOLE

from benchmarks.figures import measure, misses, pool
from benchmarks.targets import CONSISTENT, LARGEST_JUMP, ROWS
from relkin_ros.simulation.scenarios import SCENARIOS

BY_NAME = {row.name: row for row in ROWS}
SIMULATED = {
    "wandering_3d": 30.0,
    "outliers": 25.0,
    "delays_2d": 25.0,
    "headings": 25.0,
    "neighbours_2d": 20.0,
    "silent_returned_2d": 40.0,
    "hover_3d": 25.0,
    "line_2d_held": 20.0,
    "flat_3d_held": 20.0,
    "takeoff_3d_released": 35.0,
    "no_imus": 22.0,
    "headings_shared_2d": 25.0,
    "roam_raw": 36.0,
    "rovers_odometry": 36.0,
    "level_aids": 36.0,
} | {row: SCENARIOS[scenario].duration for scenario, row in RUN_WHOLE.items()}
RECORDED = ("tiers_moving", "miluv_six", "miluv_sparse", "tiers_odometry", "miluv_raw")


@cache
def figures(name):
    row = BY_NAME[name]
    return measure([replace(row, source=replace(row.source, duration=SIMULATED[name]))], 1, None)[
        name
    ]


@pytest.mark.parametrize("name", SIMULATED)
def test_a_simulated_row_meets_its_target(name):
    limits = BY_NAME[name].limits
    if CONSISTENT.items() <= limits.items():
        limits = {key: limit for key, limit in limits.items() if key not in CONSISTENT}
    assert misses(pool([figures(name)]), limits) == []


@pytest.mark.parametrize(("scenario", "name"), RUN_WHOLE.items())
def test_a_whole_run_has_no_silent_jump(scenario, name):
    assert BY_NAME[name].source == SCENARIOS[scenario]
    assert 0 < figures(name)["silent_jump"] < LARGEST_JUMP


@pytest.mark.parametrize("kind", ["position_ratio", "seen"], ids=["wandering", "missions"])
def test_the_stated_uncertainty_is_right_in_the_imu_frame(kind):
    """Pooled, as the target is: one short run holds only a few draws of the orientation's error."""
    pooled = pool([figures(name) for name in SIMULATED if kind in BY_NAME[name].limits])
    assert misses(pooled, CONSISTENT) == []


@pytest.mark.parametrize("name", RECORDED)
def test_a_recording_meets_its_target(name, shared_data):
    row = BY_NAME[name]
    assert misses(pool([measure([row], 0, shared_data)[name]]), row.limits) == []

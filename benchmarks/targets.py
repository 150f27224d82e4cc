"""The accuracy table's rows: what is run, what is measured, and the limits."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

from relkin_ros.simulation.scenarios import SCENARIOS, Scenario

Limits = dict[str, tuple[float, float]]  # for each figure, the least and the most allowed


@dataclass(frozen=True)
class Row:
    name: str
    source: Scenario | str  # or the folder of a recording
    limits: Limits
    after: float = 15.0  # s that are not scored
    until: float = math.inf
    without: str = ""
    shape_only: bool = False
    parameters: dict[str, Any] = field(default_factory=dict)


def _most(**limits: float) -> Limits:
    return {figure: (0.0, limit) for figure, limit in limits.items()}


_SERVED: Limits = {"served": (0.97, 1.0)}
_HONEST = _most(position_consistency=2, velocity_consistency=2, non_finite=0)


def _near_bound(ratio: float) -> Limits:
    consistent = dict.fromkeys(("position_consistency", "velocity_consistency"), (1 / 3, 2.0))
    in_imu_frame = {"imu_share": (0.97, 1.0)}
    return _most(position_ratio=ratio, velocity_ratio=ratio) | consistent | in_imu_frame | _SERVED


def _both_dimensions(name: str, scenario: str, limits: Limits, **options: Any) -> list[Row]:
    return [
        Row(f"{name}_{d}d", replace(SCENARIOS[scenario], dimension=d), limits, **options)
        for d in (2, 3)
    ]


def _held_then_released(name: str, dimensions: tuple[int, ...]) -> list[Row]:
    """Honest throughout, and locked from 15 s after the motion is set free."""
    rows = []
    for dimension in dimensions:
        scenario = replace(SCENARIOS[name], dimension=dimension)
        locked = _HONEST | _SERVED | {"imu_share": (0.97, 1.0)}
        rows += [
            Row(f"{name}_{dimension}d_held", scenario, _HONEST, 0.0, scenario.release + 15),
            Row(f"{name}_{dimension}d_released", scenario, locked, scenario.release + 15),
        ]
    return rows


_SILENT = SCENARIOS["silent"]
_BACK = _SILENT.fault_start + _SILENT.fault_duration + 5
_TIERS = {"dimension": 2, "range_topics": "/uwb/tof/n_{from}/n_{to}/distance"}
TIERS_TRUTH = "/vrpn_client_node/turtlebot{robot}/pose"

ROWS = [
    *_both_dimensions("wandering", "wandering", _near_bound(1.25) | _most(time_to_imu=5)),
    Row("outliers", SCENARIOS["outliers"], _near_bound(1.5)),
    *_both_dimensions("delays", "delays", _near_bound(1.5)),
    Row("headings", SCENARIOS["headings"], _near_bound(1.5)),
    *_both_dimensions("neighbours", "neighbours", _near_bound(1.5)),
    *_both_dimensions("silent_returned", "silent", _near_bound(1.5), after=_BACK),
    *_both_dimensions(
        "silent_others", "silent", _near_bound(1.5), until=_BACK, without=f"r{_SILENT.robots - 1}"
    ),
    Row("two_robots", SCENARIOS["two_robots"], _near_bound(2.5), after=20),
    Row("three_robots", SCENARIOS["three_robots"], _near_bound(2.5), after=20),
    *_both_dimensions("hover", "hover", _most(position=0.05, imu_share=0, jumps=0) | _SERVED),
    *_held_then_released("line", (2, 3)),
    *_held_then_released("flat", (3,)),
    *_held_then_released("takeoff", (2, 3)),
    Row("no_imus", SCENARIOS["no_imus"], _most(position=0.08, velocity=0.35) | _SERVED),
    *(
        row
        for name in ("headings_shared", "frozen_imu", "nonsense_imu")
        for row in _both_dimensions(
            name, name, _most(position=0.10) | _SERVED | {"named": (1.0, 1.0)}, shape_only=True
        )
    ),
    Row(
        "tiers_moving",
        "tiers_moving",
        _most(position=0.18, velocity=0.09) | _SERVED,
        after=5,
        parameters=_TIERS,
    ),
    Row(
        "tiers_algorithm1",
        "tiers_moving",
        _most(position=0.30) | {"served": (0.9, 1.0)},
        after=5,
        parameters=_TIERS | {"method": "algorithm1"},
    ),
    Row("miluv_six", "miluv_six", _most(position=0.18, velocity=0.18) | _SERVED),
    Row("miluv_sparse", "miluv_sparse", _most(non_finite=0) | {"ok_within": (0.95, 1.0)}, after=0),
]

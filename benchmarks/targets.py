"""The accuracy table's rows: what is run, what is measured, and the limits."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

from relkin_ros.evaluation.scoring import MISSION_SETTLING, Alignment
from relkin_ros.simulation.scenarios import SCENARIOS, Scenario

Limits = dict[str, tuple[float, float]]  # for each figure, the least and the most allowed
NO_FAULTS = {"no_frame", "flat_swarm"}  # notices of what sound sensors cannot give


@dataclass(frozen=True)
class Row:
    name: str
    source: Scenario | str  # or the folder of a recording
    limits: Limits
    after: float = 15.0  # s that are not scored
    until: float = math.inf
    without: str = ""
    alignment: Alignment | None = None  # in place of the trial's own
    parameters: dict[str, Any] = field(default_factory=dict)
    heights: bool = True  # whether a recording's are read

    @property
    def is_clean(self) -> bool:
        """Whether it is simulated with nothing wrong, so that no fault may be named."""
        if isinstance(source := self.source, str):
            return False
        misled = source.random_headings and source.imu_heading == "shared"
        return source.fault == "none" and source.imus and not misled

    @property
    def run(self) -> tuple[Any, ...]:
        """Rows that agree in this are scored from one run."""
        return self.source, self.heights, *sorted(self.parameters.items())


def _most(**limits: float) -> Limits:
    return {figure: (0.0, limit) for figure, limit in limits.items()}


_SERVED: Limits = {"served": (0.97, 1.0)}
_HONEST = _most(position_consistency=2, velocity_consistency=2, non_finite=0)
_SELDOM_WRONG = _most(confidently_wrong=0.5, non_finite=0)
HONEST_RATIO = (1 / 3, 2.0)  # the mean of (error / stated std)²
CONSISTENT: Limits = dict.fromkeys(("position_consistency", "velocity_consistency"), HONEST_RATIO)
LARGEST_JUMP = 0.9  # m, three times the standard deviation up to which a robot is `ok`


def _near_bound(ratio: float) -> Limits:
    in_imu_frame = {"imu_share": (0.97, 1.0)}
    return _most(position_ratio=ratio, velocity_ratio=ratio) | CONSISTENT | in_imu_frame | _SERVED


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


def _mission(
    name: str, scenario: str, errors: tuple[float, float, float], lock: float, **changes: Any
) -> Row:
    """`errors` are those of position, velocity and what is seen; `lock` is the frame's deadline."""
    position, velocity, seen = errors
    limits = _most(position=position, velocity=velocity, seen=seen, time_to_imu=lock)
    limits |= {"served": (0.95, 1.0)} | _SELDOM_WRONG | CONSISTENT
    source = replace(SCENARIOS[scenario], **changes)
    return Row(name, source, limits, MISSION_SETTLING, alignment=Alignment.MISSION)


def _shape_by_imus(scenario: str, position: float) -> Row:
    """A mission that need not lock."""
    limits = _most(position=position) | {"served": (0.95, 1.0)} | _SELDOM_WRONG | CONSISTENT
    source = replace(SCENARIOS[scenario], **_NO_AIDS)
    return Row(f"{scenario}_imus", source, limits, MISSION_SETTLING, alignment=Alignment.SHAPE)


def _recorded_mission(name: str, position: float, velocity: float, dimension: int) -> Row:
    limits = _most(position=position, velocity=velocity, time_to_imu=30) | _SELDOM_WRONG
    return Row(
        name,
        name,
        limits | {"served": (0.9, 1.0)},
        MISSION_SETTLING,
        alignment=Alignment.MISSION,
        parameters={"dimension": dimension, "imu_heading": "unknown"},
    )


_NO_AIDS: dict[str, Any] = {"odometry": False, "heights": False}
_COMPASS: dict[str, Any] = {"orientation": "compass", "imu_heading": "shared"}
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
            name,
            name,
            _most(position=0.10) | _SERVED | {"named": (1.0, 1.0)},
            alignment=Alignment.SHAPE,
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
    _mission("roam_compass", "roam", (0.30, 0.16, 0.70), 25, **_COMPASS, **_NO_AIDS),
    _mission("roam_no_compass", "roam", (0.36, 0.20, 0.85), 30, **_NO_AIDS),
    _mission("roam_raw", "roam", (0.36, 0.20, 0.85), 30, orientation="none", **_NO_AIDS),
    _shape_by_imus("level", 0.35),
    _shape_by_imus("patrol", 0.25),
    _shape_by_imus("rovers", 0.05),
    _mission("roam_aids", "roam", (0.04, 0.05, 0.14), 18),
    _mission("level_aids", "level", (0.04, 0.05, 0.14), 18),
    _mission("patrol_aids", "patrol", (0.04, 0.05, 0.30), 18),
    _mission("level_heights", "level", (0.08, 0.17, 0.65), 30, orientation="none", odometry=False),
    _mission("rovers_aids", "rovers", (0.025, 0.015, 0.15), 25),
    _mission("rovers_park_aids", "rovers_park", (0.025, 0.008, 0.45), 25),
    _mission("rovers_odometry", "rovers", (0.05, 0.04, 0.35), 25, imus=False),
    _mission("level_three", "level", (0.15, 0.06, 0.45), 30, robots=3),
    _mission("rovers_three", "rovers", (0.15, 0.03, 0.45), 30, robots=3),
    _recorded_mission("tiers_odometry", 0.05, 0.04, dimension=2),
    _recorded_mission("miluv_raw", 0.16, 0.22, dimension=3),
    Row(
        "miluv_raw_no_heights",
        "miluv_raw",
        _most(position=0.18, velocity=0.20) | {"served": (0.95, 1.0)} | _SELDOM_WRONG,
        after=20,
        alignment=Alignment.SHAPE,
        parameters={"imu_heading": "unknown"},
        heights=False,
    ),
]

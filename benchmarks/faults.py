"""Faults of radios, ids and clocks, each beside its right result."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.tables import print_header, print_row, verdict
from benchmarks.targets import NO_FAULTS
from benchmarks.trials import Trial
from benchmarks.workers import Workers
from relkin_ros.evaluation.scoring import Alignment, errors_at
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import Kinematics
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS, Scenario
from relkin_ros.simulation.swarm import Simulation

SWARMS = {"wandering_2d": (20.0, 40.0), "level": (25.0, 45.0)}  # when a fault sets in, and the end
MOST_WRONG = 1.0  # s


@dataclass(frozen=True)
class Case:
    fault: str
    code: str  # of its notice; empty if it has none
    from_start: bool = False
    shape: float = 0.06  # m, of the sound robots
    also: tuple[str, ...] = ()  # what else is then true

    def scenario(self, swarm: str) -> Scenario:
        onset, end = SWARMS[swarm]
        start = 0.0 if self.from_start else onset
        changes: dict[str, Any] = {"fault": self.fault, "fault_start": start, "fault_duration": end}
        return replace(SCENARIOS[swarm], robots=6, duration=end, **changes)


CASES = (
    Case("fading_offset", "radio_offset"),
    Case("growing_offset", "radio_offset"),
    Case("steady_offset", "radio_offset", from_start=True),
    Case("blocked_link", "link_blocked"),
    Case("frozen_radio", "range_frozen", also=("robot_lost",)),
    Case("swapped_ids", "swapped_ids"),
    Case("swapped_ids", "swapped_ids", from_start=True),
    Case("shared_id", "shared_id", also=("robot_lost", "silent", "radio_erratic")),
    Case("smoothed_ranges", "range_lag", from_start=True, shape=0.10),
    Case("long_ranges", "range_scale", from_start=True),
    Case("bearing_bias", "", from_start=True, shape=math.inf),
    Case("late_imu", "imu_lag", from_start=True, shape=0.08),
)


class Outcome(NamedTuple):
    named: float  # s after the onset, or infinity
    shape: float  # m, over the last 10 s
    wrong_before: float  # s confidently wrong before the fault is named
    wrong_after: float
    others: set[str]  # the codes that it does not explain


def suffer(case: Case, swarm: str, seed: int, parameters: dict[str, Any]) -> Outcome:
    scenario = case.scenario(swarm)
    simulation, settings = Simulation(scenario, seed), Settings(**scenario.parameters | parameters)
    pipeline, named, codes = Pipeline(settings), math.inf, set()
    estimates: list[Kinematics] = []
    for estimate in pipeline.run(simulation.readings()):
        estimates.append(estimate)
        codes = {code for health in pipeline.healths.values() for code, _ in health.seen}
        named = min(named, estimate.stamp if case.code in codes else math.inf)
    alignment = Alignment.HEADING if settings.imu_heading == "unknown" else Alignment.NONE
    found = ((e.stamp, errors_at(e, simulation.truth(e.stamp), alignment)) for e in estimates)
    wrong = np.array([stamp for stamp, each in found if each and each.confidently_wrong.any()])
    trial = Trial(estimates, simulation.truth, 0.0, scenario.duration, Alignment.SHAPE, [])
    shape = trial.score(scenario.duration - 10, without=simulation.robots[-1]).position
    before, after = (settings.period * int(each.sum()) for each in (wrong < named, wrong >= named))
    others = codes - {case.code, *case.also} - NO_FAULTS
    return Outcome(named - scenario.fault_start, shape, before, after, others)


def print_faults(pattern: str, seeds: range, parameters: dict[str, Any], workers: Workers) -> bool:
    print_header(
        "fault", "swarm", "named after (s)", "sound robots' shape (m)",
        "confidently wrong (s): before that, after", "other notices", "result",
    )  # fmt: skip
    started = {
        (case, swarm): [workers.start(suffer, case, swarm, seed, parameters) for seed in seeds]
        for case in CASES
        for swarm in SWARMS
        if re.search(pattern, f"{case.fault} {swarm}")
    }
    passed = True
    for (case, swarm), results in started.items():
        runs = [result() for result in results]
        named, shape, before, after = np.max([run[:4] for run in runs], axis=0)
        others = set().union(*(run.others for run in runs))
        wrong = max(run.wrong_before + run.wrong_after for run in runs)
        sound = bool(shape <= case.shape and wrong <= MOST_WRONG and not others)
        sound &= math.isfinite(named) or not case.code
        print_row(
            case.fault + ", from the start" * case.from_start,
            swarm,
            f"{named:.1f}" if case.code else "",
            f"{shape:.3f}",
            f"{before:.1f}, {after:.1f}",
            ", ".join(sorted(others)) or "none",
            verdict(sound),
        )
        passed &= sound
    return passed

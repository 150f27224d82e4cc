"""Many short runs from a cold start, in search of a lock on a wrong frame."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.tables import print_header, print_row, verdict
from benchmarks.workers import Workers
from relkin_ros.core.math.geometry import centre, orthogonal_fit
from relkin_ros.evaluation.scoring import Alignment, errors_at
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import Frame, Kinematics
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS, Scenario
from relkin_ros.simulation.swarm import Simulation

WRONG_FRAME = 0.5  # m RMS; a right frame is several times nearer, and a wrong one metres off
AFTER_LOCK = 2.0  # s for which a mission's lock is watched


class Swarm(NamedTuple):
    scenario: Scenario
    aided: bool  # then no lock may ever be wrong; otherwise none may stay so


SWARMS = {
    "wandering_2d": Swarm(replace(SCENARIOS["wandering_2d"], duration=10.0), aided=False),
    "wandering_3d": Swarm(replace(SCENARIOS["wandering"], duration=10.0), aided=False),
    "rovers_aids": Swarm(replace(SCENARIOS["rovers"], duration=45.0), aided=True),
    "level_aids": Swarm(replace(SCENARIOS["level"], duration=45.0), aided=True),
}


class Start(NamedTuple):
    lock: float  # s, or infinity
    largest_error: float  # m RMS, in the `imu` frame
    was_wrong: bool
    stays_wrong: bool


def is_mirrored(estimate: Kinematics, truth: Kinematics) -> bool:
    """As seen from above."""
    rows = [truth.robots.index(robot) for robot in estimate.robots]
    stated, true = (
        centre(positions[estimate.usable, :2])
        for positions in (estimate.positions, truth.positions[rows])
    )
    return len(stated) > 2 and bool(np.linalg.det(orthogonal_fit(true, stated)) < 0)


def cold_start(swarm: Swarm, seed: int, parameters: dict[str, Any]) -> Start:
    simulation = Simulation(swarm.scenario, seed)
    settings = Settings(**swarm.scenario.parameters | parameters)
    alignment = Alignment.HEADING if settings.imu_heading == "unknown" else Alignment.NONE
    lock, largest, was_wrong, wrong = math.inf, 0.0, False, False
    for estimate in Pipeline(settings).run(simulation.readings()):
        truth, wrong = estimate.frame is Frame.IMU and simulation.truth(estimate.stamp), False
        if truth and (errors := errors_at(estimate, truth, alignment)):
            lock, largest = min(lock, estimate.stamp), max(largest, errors.position_rms)
            wrong = errors.position_rms > WRONG_FRAME or is_mirrored(estimate, truth)
        was_wrong |= wrong
        if swarm.aided and estimate.stamp >= lock + AFTER_LOCK:
            break
    return Start(lock, largest, was_wrong, wrong)


def print_cold_starts(
    pattern: str, seeds: range, parameters: dict[str, Any], workers: Workers
) -> bool:
    print_header(
        "swarm", "starts", "`imu` by (s): median, slowest", "seeds not locked",
        "largest error (m)", "seeds ever wrong", "seeds that stay wrong", "result",
    )  # fmt: skip
    passed = True
    for name, swarm in SWARMS.items():
        if not re.search(pattern, name):
            continue
        results = [workers.start(cold_start, swarm, seed, parameters) for seed in seeds]
        locks, errors, ever, stay = np.array([result() for result in results], float).T
        never, once, still = (
            ", ".join(str(seeds[index]) for index in np.flatnonzero(chosen)) or "none"
            for chosen in (np.isinf(locks), ever, stay)
        )
        sound = bool(np.isfinite(locks).any() and not (ever if swarm.aided else stay).any())
        times, largest = f"{np.median(locks):.1f}, {locks.max():.1f}", f"{errors.max():.2f}"
        print_row(name, len(seeds), times, never, largest, once, still, verdict(sound))
        passed &= sound
    return passed

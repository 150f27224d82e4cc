"""Whether one mission gives the same errors in every format that it can be recorded in."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.formats import WRITERS
from benchmarks.tables import print_header, print_row, verdict
from benchmarks.trials import Trial, run_pipeline
from benchmarks.workers import Workers
from relkin_ros.evaluation.scoring import MISSION_SETTLING, Alignment, Score, pooled
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.simulation.scenarios import SCENARIOS, Scenario
from relkin_ros.simulation.swarm import Simulation

MISSION = "roam"
TOLERANCE = 0.3  # of each error, against that from CSV


def score_as(kind: str, scenario: Scenario, seed: int, parameters: dict[str, Any]) -> Score:
    """A short run is scored over its second half."""
    simulation = Simulation(scenario, seed)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mission")
        settings = Settings(**WRITERS[kind](path, simulation) | parameters)
        estimates, notices = run_pipeline(open_recording(path, settings).readings(), settings)
    trial = Trial(estimates, simulation.truth, 0.0, scenario.duration, Alignment.MISSION, notices)
    return trial.score(min(MISSION_SETTLING, scenario.duration / 2))


def print_formats(
    seconds: float, seeds: range, parameters: dict[str, Any], workers: Workers
) -> bool:
    print_header(
        "format", "position, velocity, seen", "ratio to CSV", "served", "`imu` by (s)", "result"
    )
    scenario = replace(SCENARIOS[MISSION], duration=seconds)
    started = {
        kind: [workers.start(score_as, kind, scenario, seed, parameters) for seed in seeds]
        for kind in WRITERS
    }
    errors, passed = {}, True
    for kind, results in started.items():
        score = pooled([result() for result in results])
        errors[kind] = np.array([score.position, score.velocity, score.seen])
        ratios = errors[kind] / errors["CSV"]
        alike = bool((np.abs(ratios - 1) <= TOLERANCE).all() and score.served >= 0.95)
        print_row(
            kind,
            ", ".join(f"{error:.3f}" for error in errors[kind]),
            ", ".join(f"{ratio:.2f}" for ratio in ratios),
            f"{score.served:.1%}",
            f"{score.time_to_imu:.1f}",
            verdict(alike),
        )
        passed &= alike
    return passed

"""The fused update against GTSAM's fixed-lag smoother, on the same epochs in one process."""

from __future__ import annotations

import argparse
import math
import sys
from dataclasses import replace
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from benchmarks.epochs import Update, epochs_of, time_updates
from benchmarks.inertial_smoother import InertialSmoother
from benchmarks.smoother import LAG, Smoother
from benchmarks.tables import print_header, print_machine, print_row, verdict
from relkin_ros.evaluation.scoring import MISSION_SETTLING, Score
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.methods.fused import FusedMethod
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

ERROR_TARGET = 1.25
SOURCES = {
    "wandering": SCENARIOS["wandering"],
    "roam": replace(SCENARIOS["roam"], orientation="none", odometry=False, heights=False),
}


class Case(NamedTuple):
    scenario: str
    robots: int
    target: float  # times faster
    duration: float = 30.0  # s
    after: float = 15.0  # s; errors and times count from here on
    # The inertial peer is so slow that it is timed only over these last seconds. Until a lag
    # before them it marginalises in batches.
    peer_timed: float = 15.0


CASES = [
    Case("wandering", 10, 5.0),
    Case("wandering", 30, 25.0),
    Case("roam", 10, 10.0, duration=60.0, after=MISSION_SETTLING, peer_timed=10.0),
    Case("roam", 30, 50.0, duration=60.0, after=MISSION_SETTLING, peer_timed=1.0),
]


class Run(NamedTuple):
    """Times are the mean for an epoch, in ms."""

    fused: float
    solver: float
    with_python: float
    in_batches: float
    ours: Score
    peer: Score


def run(case: Case, seed: int) -> Run:
    scenario = replace(SOURCES[case.scenario], robots=case.robots, duration=case.duration)
    simulation, settings = Simulation(scenario, seed), Settings(**scenario.parameters)
    epochs = list(epochs_of(simulation, settings))
    stamps = np.array([epoch.stamp for epoch in epochs]) - 1e-6
    timed_from, batches_until = case.duration - case.peer_timed, 0.0
    smoother: Smoother | InertialSmoother
    if scenario.orientation == "none":
        batches_until = math.floor(timed_from - LAG)
        smoother = InertialSmoother(scenario, seed, batches_until)
    else:
        smoother = Smoother(scenario, seed)
    updates: list[Update] = [FusedMethod(settings, Health()).update, smoother.update]
    ours, peer = time_updates(updates, epochs, simulation, case.after)
    solver, timed = 1e3 * np.array(smoother.solver.seconds), stamps > timed_from
    batched = solver[(stamps > LAG + 1) & (stamps < batches_until)]
    return Run(
        ours.milliseconds[stamps > case.after].mean(),
        solver[timed].mean(),
        peer.milliseconds[timed].mean(),
        batched.mean() if len(batched) else math.nan,
        ours.score,
        peer.score,
    )


def _errors(scores: list[Score]) -> np.ndarray:
    return np.sqrt(np.mean([(score.position**2, score.velocity**2) for score in scores], axis=0))


def compare(case: Case, seeds: int) -> bool:
    """Print one row."""
    runs = [run(case, seed) for seed in range(seeds)]
    fused, solver, with_python, in_batches = np.mean([each[:4] for each in runs], axis=0)
    our_errors = _errors([each.ours for each in runs])
    peer_errors = _errors([each.peer for each in runs])
    locked = all(each.ours.imu_share * each.ours.served > 0.97 for each in runs)
    accurate = bool((our_errors <= ERROR_TARGET * peer_errors).all())
    passed = locked and accurate and bool(solver / fused >= case.target)
    print_row(
        case.scenario,
        case.robots,
        f"{fused:.2f}",
        f"{solver:.1f} ({with_python:.1f})",
        f"{solver / fused:.1f}",
        "" if math.isnan(in_batches) else f"{in_batches:.1f}",
        *("{:.4f}, {:.4f}".format(*errors) for errors in (our_errors, peer_errors)),
        f"≥ {case.target:g} x; errors ≤ {ERROR_TARGET} x",
        verdict(passed) + ("" if locked else ": no frame"),
    )
    return passed


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", nargs="+", choices=SOURCES, default=list(SOURCES))
    parser.add_argument("--robots", type=int, nargs="+", choices=(10, 30), default=(10, 30))
    parser.add_argument("--seeds", type=int, default=1)
    options = parser.parse_args(arguments)
    print_machine()
    print(f"GTSAM {version('gtsam')}")
    print_header(
        "scenario", "robots", "fused (ms)", "GTSAM (ms; with Python)", "times faster",
        "GTSAM in batches (ms)", "fused error (m, m/s)", "GTSAM error", "target", "result",
    )  # fmt: skip
    cases = [c for c in CASES if c.scenario in options.scenarios and c.robots in options.robots]
    results = [compare(case, options.seeds) for case in cases]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())

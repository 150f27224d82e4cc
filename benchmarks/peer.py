"""The fused update against GTSAM's fixed-lag smoother, on the same epochs in one process."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from benchmarks.epochs import epochs_of, time_updates
from benchmarks.smoother import Smoother
from benchmarks.tables import print_header, print_machine, print_row, verdict
from relkin_ros.evaluation.scoring import Score
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.methods.fused import FusedMethod
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

SPEED_TARGETS = {10: 5.0, 30: 25.0}  # times faster, for each size of swarm
ERROR_TARGET = 1.25


def _errors(scores: list[Score]) -> np.ndarray:
    return np.sqrt(np.mean([(score.position**2, score.velocity**2) for score in scores], axis=0))


def compare(robots: int, duration: float, seeds: int) -> bool:
    """Print one row. Times and errors are those of the second half of each run."""
    scenario, settings = (
        replace(SCENARIOS["wandering"], robots=robots, duration=duration),
        Settings(),
    )
    times, our_scores, peer_scores = [], [], []
    for seed in range(seeds):
        simulation = Simulation(scenario, seed)
        epochs, smoother = list(epochs_of(simulation, settings)), Smoother(simulation)
        ours = time_updates(
            FusedMethod(settings, Health()).update, epochs, simulation, duration / 2
        )
        peer = time_updates(smoother.update, epochs, simulation, duration / 2)
        columns = (ours.milliseconds, 1e3 * np.array(smoother.solver_seconds), peer.milliseconds)
        times.append([column[len(epochs) // 2 :].mean() for column in columns])
        our_scores.append(ours.score)
        peer_scores.append(peer.score)

    fused, solver, with_python = np.mean(times, axis=0)
    our_errors, peer_errors = _errors(our_scores), _errors(peer_scores)
    locked = all(score.imu_share * score.served > 0.97 for score in our_scores)
    target = SPEED_TARGETS.get(robots, 1.0)
    passed = (
        locked and solver / fused >= target and (our_errors <= ERROR_TARGET * peer_errors).all()
    )
    print_row(
        robots,
        f"{fused:.2f}",
        f"{solver:.1f} ({with_python:.1f})",
        f"{solver / fused:.1f}",
        *("{:.4f}, {:.4f}".format(*errors) for errors in (our_errors, peer_errors)),
        f"≥ {target:g} x; errors ≤ {ERROR_TARGET} x",
        verdict(bool(passed)),
    )
    return bool(passed)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robots", type=int, nargs="+", default=list(SPEED_TARGETS))
    parser.add_argument("--duration", type=float, default=30.0, help="in s")
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args(arguments)
    print_machine()
    print(f"GTSAM {version('gtsam')}")
    print_header(
        "robots", "fused (ms)", "GTSAM (ms; with Python)", "times faster",
        "fused error (m, m/s)", "GTSAM error", "target", "result",
    )  # fmt: skip
    results = [compare(robots, options.duration, options.seeds) for robots in options.robots]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())

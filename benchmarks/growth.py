"""How one epoch's update grows with the swarm and with the window, in 3-D at 10 Hz."""

from __future__ import annotations

import argparse
import sys
import time
import timeit
from dataclasses import replace

import numpy as np
from scipy.linalg import blas, lapack

from benchmarks.epochs import epochs_of, time_updates
from benchmarks.tables import print_header, print_machine, print_row, verdict
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.methods.closed_form import ClosedFormMethod
from relkin_ros.pipeline.methods.fused import FusedMethod
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

CASES = [
    *(("fused", robots, 20) for robots in (10, 30, 50, 100)),
    ("fused", 10, 100),
    *(("algorithm2", robots, 20) for robots in (10, 30, 100)),
    *(("algorithm2", 10, window_size) for window_size in (50, 100)),
]


def dense_milliseconds(robots: int, states: int) -> float:
    """What no dense filter avoids: F·P·Fᵀ, and a Cholesky update in each position and delay."""
    rng, size, measured = np.random.default_rng(0), robots * states, 4 * robots
    jacobians, covariance = rng.random((robots, states, states)), rng.random((size, size))
    cross = np.asfortranarray(covariance[:measured])
    spread = cross @ cross.T + np.eye(measured)

    def epoch() -> None:
        for _ in range(2):
            np.matmul(jacobians, covariance.reshape(robots, states, -1))
        root = blas.dtrsm(1.0, lapack.dpotrf(spread)[0], cross, trans_a=True)
        blas.dsyrk(-1e-9, root, 1.0, covariance.T, trans=True, overwrite_c=True)

    return 1e3 * float(np.median(timeit.repeat(epoch, timer=time.thread_time, number=1, repeat=15)))


def measure(method: str, robots: int, window_size: int, duration: float) -> bool:
    settings = Settings(method=method, window_size=window_size)
    simulation = Simulation(replace(SCENARIOS["wandering"], robots=robots, duration=duration))
    epochs = list(epochs_of(simulation, settings))
    stage = (FusedMethod if method == "fused" else ClosedFormMethod)(settings, Health())
    [(milliseconds, score)] = time_updates([stage.update], epochs, simulation, duration / 2)
    steady = milliseconds[len(epochs) // 2 :].mean()
    passed = max(steady, milliseconds.mean()) < 1e3 * settings.period and score.served > 0.97
    times = (f"{value:.1f}" for value in (steady, milliseconds.mean(), milliseconds.max()))
    errors = f"{score.position:.3f}, {score.velocity:.3f}"
    floor = ""
    if isinstance(stage, FusedMethod):
        least = dense_milliseconds(robots, stage._tracker.track.belief.layout.size)
        floor = f"{least:.2f} ({steady / least:.1f} x)"
    print_row(method, robots, window_size, *times, floor, errors, verdict(passed))
    return passed


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-robots", type=int, default=100, help="skip larger swarms")
    parser.add_argument("--duration", type=float, default=20.0, help="in s")
    options = parser.parse_args(arguments)
    print_machine()
    print_header(
        "method", "robots", "K", "second half (ms)", "whole run (ms)", "slowest epoch (ms)",
        "dense algebra alone (ms)", "error (m, m/s)", "real time",
    )  # fmt: skip
    cases = [case for case in CASES if case[1] <= options.most_robots]
    results = [measure(*case, options.duration) for case in cases]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())

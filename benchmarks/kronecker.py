"""Time Algorithm 2 against the paper's least squares as written, with its Kronecker products."""

from __future__ import annotations

import argparse
import sys
import timeit
from time import thread_time

import numpy as np

from benchmarks.paper_runs import Measurements, draw
from benchmarks.tables import print_header, print_machine, print_row, verdict
from relkin_ros.core import algorithm2
from relkin_ros.core.arrays import Floats
from relkin_ros.core.math.geometry import centre, grammian

SAMPLES, TARGET = 100, 50.0


def _as_written(times: Floats, samples: Floats, degree: int) -> Floats:
    """(T' T)^-1 T' r, for T = [1 x I, t x I, ...]."""
    identity = np.eye(samples.shape[1])
    design = np.hstack([np.kron(times[:, None] ** k, identity) for k in range(degree + 1)])
    solution = np.linalg.inv(design.T @ design) @ design.T @ samples.ravel()
    return solution.reshape(degree + 1, -1)


def kronecker_coefficients(data: Measurements) -> Floats:
    """The half-vectorised B0 to B3 by (24) and (28): only the first steps of Algorithm 2."""
    times, edms, accelerations = data
    own = _as_written(times, centre(accelerations).reshape(len(times), -1), 0)
    own = own.reshape(accelerations.shape[1:])
    reduced = grammian(edms) - own @ own.T * times[:, None, None] ** 4 / 4
    return _as_written(times, reduced[:, np.tri(len(own), dtype=bool)], 3)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=30, help="to take the median of")
    options = parser.parse_args(arguments)
    data = draw(SAMPLES, np.random.default_rng(0))
    rounds = [
        (
            timeit.timeit(lambda: algorithm2(*data), timer=thread_time, number=20) / 20,
            timeit.timeit(lambda: kronecker_coefficients(data), timer=thread_time, number=1),
        )
        for _ in range(options.rounds)
    ]
    ours, written = 1e3 * np.median(rounds, axis=0)
    passed = written / ours >= TARGET
    print_machine()
    print_header("all of Algorithm 2 (ms)", "Kronecker form (ms)", "ratio", "target", "result")
    print_row(
        f"{ours:.2f}", f"{written:.1f}", f"{written / ours:.0f}", f"≥ {TARGET:g}", verdict(passed)
    )
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())

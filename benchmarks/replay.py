"""Time and memory of whole `relkin replay` processes, on simulated CSV recordings in 3-D."""

from __future__ import annotations

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.tables import print_header, print_machine, print_row, verdict

MEMORY_TARGET = 500.0  # MB


class Case(NamedTuple):
    robots: int
    duration: float = 20.0  # s
    method: str = "fused"
    window_size: int = 20
    target: float = math.inf  # s


CASES = [
    Case(10, target=2.0),
    Case(50, target=10.0),
    Case(100, target=30.0),
    Case(10, duration=200.0),
    *(Case(10, method="algorithm2", window_size=size) for size in (10, 100)),
]


def relkin(*arguments: object) -> tuple[float, float]:
    """Run the command line to its end. Returns its wall time in s and its peak memory in MB."""
    command = [sys.executable, "-m", "relkin_ros.cli", *map(str, arguments)]
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)  # only this call tells one child's memory
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{' '.join(command)} failed:\n{log.read()}")
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure(case: Case, folder: Path, repeats: int) -> bool:
    recording = folder / f"{case.robots}_{case.duration:g}"
    if not recording.exists():
        size = ("--robots", case.robots, "--duration", case.duration)
        relkin("simulate", "wandering", *size, "--out", recording)
    settings = ("-p", f"method:={case.method}", "-p", f"window_size:={case.window_size}")
    command = ("replay", recording, *settings, "--out", folder / "estimates.csv")
    seconds, megabytes = sorted(relkin(*command) for _ in range(repeats))[repeats // 2]
    passed = seconds <= case.target and megabytes < MEMORY_TARGET
    target = f"≤ {case.target:g} s, " * (case.target < math.inf) + f"< {MEMORY_TARGET:g} MB"
    figures = (f"{seconds:.2f}", f"{megabytes:.0f}", target, verdict(passed))
    print_row(case.robots, f"{case.duration:g}", case.method, case.window_size, *figures)
    return passed


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-robots", type=int, default=100, help="skip larger swarms")
    parser.add_argument("--repeats", type=int, default=3, help="to take the median of")
    options = parser.parse_args(arguments)
    print_machine()
    titles = ("robots", "recording (s)", "method", "K", "process (s)", "memory (MB)")
    print_header(*titles, "target", "result")
    with tempfile.TemporaryDirectory() as folder:
        cases = [case for case in CASES if case.robots <= options.most_robots]
        results = [measure(case, Path(folder), options.repeats) for case in cases]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())

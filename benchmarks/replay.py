"""Time and memory of whole `relkin replay` processes, on simulated CSV recordings in 3-D.

The robots of `roam` have IMUs, odometry and heights.
"""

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
    target: float = math.inf  # times the recording's duration
    scenario: str = "wandering"


CASES = [
    Case(10, target=0.1),
    Case(50, target=0.5),
    Case(100, target=1.5),
    Case(10, duration=60.0, target=0.15, scenario="roam"),
    Case(30, duration=60.0, target=0.5, scenario="roam"),
    Case(10, duration=200.0),
    *(Case(10, method="algorithm2", window_size=size) for size in (10, 100)),
]


def relkin(*arguments: object) -> tuple[float, float]:
    """Run the command line to its end. Returns its wall time in s and its peak memory in MB."""
    command = [sys.executable, "-m", "relkin_ros.cli", *map(str, arguments)]
    # An installed package is not compiled again at each start.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        _, status, usage = os.wait4(process.pid, 0)  # only this call tells one child's memory
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{' '.join(command)} failed:\n{log.read()}")
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def measure(case: Case, folder: Path, repeats: int) -> bool:
    recording = folder / f"{case.scenario}_{case.robots}_{case.duration:g}"
    if not recording.exists():
        size = ("--robots", case.robots, "--duration", case.duration)
        relkin("simulate", case.scenario, *size, "--out", recording)
    settings = ("-p", f"method:={case.method}", "-p", f"window_size:={case.window_size}")
    source = (recording, "--params", recording / "params.yaml")
    command = ("replay", *source, *settings, "--out", folder / "estimates.csv")
    seconds, megabytes = sorted(relkin(*command) for _ in range(repeats))[repeats // 2]
    share = seconds / case.duration
    passed = share <= case.target and megabytes < MEMORY_TARGET
    target = f"≤ {case.target:g}, " * (case.target < math.inf) + f"< {MEMORY_TARGET:g} MB"
    head = (case.scenario, case.robots, f"{case.duration:g}", case.method, case.window_size)
    print_row(*head, f"{seconds:.2f}", f"{share:.3f}", f"{megabytes:.0f}", target, verdict(passed))
    return passed


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-robots", type=int, default=100, help="skip larger swarms")
    parser.add_argument("--targets-only", action="store_true", help="skip the rows with no limit")
    parser.add_argument("--repeats", type=int, default=3, help="to take the median of")
    options = parser.parse_args(arguments)
    print_machine()
    titles = ("scenario", "robots", "recording (s)", "method", "K", "process (s)")
    print_header(*titles, "of the recorded time", "memory (MB)", "target", "result")
    with tempfile.TemporaryDirectory() as folder:
        cases = [case for case in CASES if case.robots <= options.most_robots]
        cases = [case for case in cases if case.target < math.inf or not options.targets_only]
        results = [measure(case, Path(folder), options.repeats) for case in cases]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())

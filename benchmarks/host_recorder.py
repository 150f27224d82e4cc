"""Keeps a host's estimates in a file, as pickles, from a process on that host."""

from __future__ import annotations

import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from relkin_ros.msg import RelativeKinematics

from benchmarks.probe import Probe
from relkin_ros.messages import read_kinematics
from relkin_ros.nodes.processes import Processes, stop
from relkin_ros.pipeline.records import Kinematics

LONGEST_RUN = 3600.0  # s


def record(processes: Processes, prefix: Sequence[str], robot: str, path: Path) -> None:
    command = [*prefix, sys.executable, "-m", __name__, f"/{robot}/relative_kinematics", str(path)]
    processes.callback(stop, subprocess.Popen(command, env=processes.environment))


def recorded(path: Path, start: float) -> Iterator[Kinematics]:
    """With stamps that count from `start`."""
    with path.open("rb") as file:
        while file.peek(1):
            estimate = pickle.load(file)
            yield replace(estimate, stamp=round(estimate.stamp - start, 3))


if __name__ == "__main__":
    signals: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _frame: signals.append(number))
    with Probe() as probe, open(sys.argv[2], "ab") as file:
        probe.listen(
            RelativeKinematics, sys.argv[1], lambda m: pickle.dump(read_kinematics(m), file)
        )
        probe.wait(LONGEST_RUN, lambda: signals)

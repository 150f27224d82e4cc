"""The three nodes as separate processes over DDS: load, memory and latency.

scripts/with-ros python -m benchmarks.live
"""

from __future__ import annotations

import argparse
import gc
import math
import struct
import subprocess
import sys
import time
from collections import deque
from dataclasses import replace

import numpy as np
import psutil
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message
from relkin_ros.msg import RelativeKinematics

from benchmarks.player import Player
from benchmarks.probe import Probe, values_of
from benchmarks.tables import print_header, print_machine, print_row, verdict
from relkin_ros.core.arrays import Floats
from relkin_ros.messages import read_kinematics
from relkin_ros.nodes.processes import STAGES, Processes
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS

WARM_UP = 0.2  # the share of a run before memory is first read
FLAT = 5.0  # MB of growth, over the three nodes, that count as none
MOST_CORES = 1.2
LONGEST_LATENCY = 20.0  # ms


class Run:
    """One run of a scenario, from its first reading to its last."""

    def __init__(self, name: str, robots: int, duration: float) -> None:
        self.player = Player(replace(SCENARIOS[name], robots=robots, duration=duration))
        self._arrivals: dict[int, float] = {}  # by epoch
        self._reports: deque[bytes] = deque(maxlen=5 * len(STAGES))
        gc.freeze()
        with Processes() as processes, Probe(processes.domain) as probe:
            # Raw, so that the probe's own work is not in the latency.
            probe.listen(
                DiagnosticArray, "/diagnostics", lambda m: self._reports.append(m), raw=True
            )
            probe.listen(RelativeKinematics, "relative_kinematics", self._note, raw=True)
            pids = [
                processes.start(stage, {"scenario": name}, output=subprocess.DEVNULL).pid
                for stage in STAGES
            ]
            self.player.connect(probe)
            probe.wait(60.0, lambda: len(self._values()) == len(STAGES))
            before = warm = _usage(pids)
            for second in self.player.play(probe):
                if second == round(WARM_UP * duration):
                    warm = _usage(pids)
            after = _usage(pids)
            probe.wait(3.0)
        # Over the simulated time, so that a player that falls behind cannot flatter it.
        self.cores = (after[0] - before[0]) / duration
        self.memory_before, self.memory_after = warm[1], after[1]

    def _note(self, data: bytes) -> None:
        now, (sec, nanosec) = time.time(), struct.unpack_from("<iI", data, 4)
        epoch = round((sec - self.player.start + nanosec / 1e9) * Settings.rate)
        self._arrivals[epoch] = now
        if epoch <= len(self.player.closings[0]):
            self._last = data

    def _values(self) -> dict[str, list[tuple[str, str]]]:
        """What each node last reported."""
        reports = (deserialize_message(data, DiagnosticArray).status for data in self._reports)
        return {
            statuses[0].name: [pair for each in statuses for pair in values_of(each).items()]
            for statuses in reports
        }

    def count(self, prefix: str) -> int:
        pairs = (pair for pairs in self._values().values() for pair in pairs)
        return sum(int(value) for key, value in pairs if key.startswith(prefix))

    def outcome(self) -> str:
        last = read_kinematics(deserialize_message(self._last, RelativeKinematics))
        return f"{last.usable.sum()} served in `{last.frame.value}`"

    def latencies(self) -> Floats:
        """For each epoch, ms from the sending of the message that closes it to its estimate."""
        closed = [max(pair) for pair in zip(*self.player.closings, strict=False)]
        arrivals = [self._arrivals.get(epoch + 1, np.inf) for epoch in range(len(closed))]
        return 1e3 * (np.array(arrivals) - closed)

    def lag(self) -> float:
        """The last ten seconds' median ms from an epoch's end to its estimate, less `wait`."""
        epochs = np.arange(len(self.latencies()))[-100:] + 1
        arrivals = np.array([self._arrivals.get(epoch, np.inf) for epoch in epochs])
        ends = self.player.start + epochs / Settings.rate
        return 1e3 * float(np.median(arrivals - ends) - Settings.wait)


def _usage(pids: list[int]) -> Floats:
    """Each process's CPU seconds, and its resident megabytes."""
    processes = [psutil.Process(pid) for pid in pids]
    return np.array([(sum(p.cpu_times()[:2]), p.memory_info().rss / 1e6) for p in processes]).T


def load(robots: int, duration: float) -> list[bool]:
    run = Run("roam", robots, duration)
    sent, cores, lag = run.player.sent, run.cores.sum(), run.lag()
    used = (run.count("readings") - run.count("dropped_")) / sent
    memory = f"{run.memory_before.sum():.0f} MB, then {run.memory_after.sum():.0f} MB"
    each = " + ".join(f"{share:.2f}" for share in run.cores)
    subject = f"`roam`, {robots} robots, {duration:g} s"
    return [
        _row(f"{subject}: used of {sent} readings", f"{used:.3%}", "≥ 99.9 %", used >= 0.999),
        _row("memory", memory, "flat", (run.memory_after - run.memory_before).sum() < FLAT),
        _row("cores", f"{cores:.2f} = {each}", f"< {MOST_CORES}", cores < MOST_CORES),
        _row("at the end", f"{run.outcome()}, {lag:.0f} ms late", "real time", lag < 100),
    ]


def latency(name: str, duration: float) -> bool:
    latencies = Run(name, 10, duration).latencies()
    median, high, worst = np.sort(latencies)[
        [math.ceil(q * len(latencies)) - 1 for q in (0.5, 0.99, 1)]
    ]
    first = latencies[: round(Settings.rate)].max()
    return _row(
        f"`{name}`, 10 robots, {duration:g} s: latency, 99th percentile",
        f"{high:.1f} ms (median {median:.1f}, worst {worst:.0f}, in the first second {first:.0f})",
        f"≤ {LONGEST_LATENCY:g} ms",
        high <= LONGEST_LATENCY,
    )


def _row(measure: str, figure: str, target: str, passed: bool) -> bool:
    print_row(measure, figure, target, verdict(passed))
    return bool(passed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["load", "latency"])
    parser.add_argument("--robots", type=int, default=30, help="in the load run")
    parser.add_argument("--duration", type=float, help="s of each run; by default 300 and 60")
    options = parser.parse_args()
    print_machine()
    print_header("measure", "result", "target", "")
    passed = []
    if options.only != "latency":
        passed += load(options.robots, options.duration or 300.0)
    if options.only != "load":
        passed += [latency(name, options.duration or 60.0) for name in ("wandering", "roam")]
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())

"""The three nodes as separate processes over DDS: load, memory and latency.

scripts/with-ros python -m benchmarks.live
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import psutil
from rclpy.serialization import deserialize_message
from relkin_ros.msg import RelativeKinematics

from benchmarks.probe import DEPTH, Probe, values_of
from benchmarks.tables import print_header, print_machine, print_row, verdict
from relkin_ros.core.arrays import Floats
from relkin_ros.messages import read_kinematics
from relkin_ros.nodes.base import best_effort
from relkin_ros.nodes.processes import STAGES, Processes
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

WARM_UP = 0.2  # the share of a run before CPU and memory are first read
FLAT = 5.0  # MB of growth, over the three nodes, that count as none


class Run:
    """One run of the wandering swarm, from its first reading to its last."""

    def __init__(self, robots: int, duration: float, slots: str, tick: float = 0.01) -> None:
        changes = {"robots": robots, "duration": duration, "slots": slots}
        self.scenario = replace(
            SCENARIOS["wandering"], robots=robots, duration=duration, slots=slots
        )
        self._received: list[tuple[float, bytes]] = []
        with Processes() as processes, Probe(processes.domain) as probe:
            self._statuses = probe.diagnostics()
            # Raw, so that the probe's own work is not in the latency.
            probe.node.create_subscription(
                RelativeKinematics, "relative_kinematics", self._note, best_effort(DEPTH), raw=True
            )
            pids = [processes.start(name, output=subprocess.DEVNULL).pid for name in STAGES]
            probe.wait(30.0, lambda: len(self._statuses) == len(STAGES))
            simulator = processes.start(
                "simulator", {"tick": tick} | {f"sim.{k}": v for k, v in changes.items()}
            )
            probe.wait(
                30.0 + duration, lambda: len(self._received) > WARM_UP * duration * Settings.rate
            )
            before = _usage(pids)
            probe.wait(30.0 + 2 * duration, lambda: simulator.poll() is not None)
            after = _usage(pids)
            probe.wait(3.0)
        # Over the simulated time, so that a simulator that falls behind cannot flatter it.
        self.cores = (after[0] - before[0]) / ((1 - WARM_UP) * duration)
        self.memory_before, self.memory_after = before[1], after[1]

    def _note(self, data: bytes) -> None:
        self._received.append((time.time(), data))

    def count(self, prefix: str) -> int:
        pairs = [pair for status in self._statuses.values() for pair in values_of(status).items()]
        return sum(int(value) for key, value in pairs if key.startswith(prefix))

    def delays(self) -> Floats:
        """From each epoch's end to its estimate's arrival, less the configured wait."""
        stamps = np.array(
            [
                read_kinematics(deserialize_message(data, RelativeKinematics)).stamp
                for _, data in self._received
            ]
        )
        delays = np.array([arrival for arrival, _ in self._received]) - stamps - Settings.wait
        # The last epochs close only once the silence after them has lasted.
        return delays[stamps < stamps[0] + self.scenario.duration - 3 / Settings.rate]


def _usage(pids: list[int]) -> Floats:
    """Each process's CPU seconds, and its resident megabytes."""
    processes = [psutil.Process(pid) for pid in pids]
    return np.array([(sum(p.cpu_times()[:2]), p.memory_info().rss / 1e6) for p in processes]).T


def load(robots: int, duration: float, slots: str) -> list[bool]:
    run = Run(robots, duration, slots)
    sent = sum(1 for _ in Simulation(run.scenario).readings())
    used = (run.count("readings") - run.count("dropped_")) / sent
    lag = float(np.median(run.delays()[-100:]))
    memory = f"{run.memory_before.sum():.0f} MB, then {run.memory_after.sum():.0f} MB"
    each = " + ".join(f"{cores:.2f}" for cores in run.cores)
    subject = f"{robots} robots, {duration:g} s"
    return [
        _row(f"{subject}: used of {sent} readings", f"{used:.3%}", "≥ 99.9 %", used >= 0.999),
        _row("memory", memory, "flat", (run.memory_after - run.memory_before).sum() < FLAT),
        _row("cores", f"{run.cores.sum():.2f} = {each}", "< 1", run.cores.sum() < 1),
        _row("lag at the end", f"{1e3 * lag:.0f} ms", "real time", lag < 1 / Settings.rate),
    ]


def latency(duration: float, slots: str) -> bool:
    run = Run(10, duration, slots, tick=0.004)  # the simulator's batching counts as latency
    median, high, worst = 1e3 * np.percentile(run.delays(), [50, 99, 100])
    figures = f"{high:.1f} ms (median {median:.1f}, worst {worst:.0f})"
    return _row("10 robots: latency beyond `wait`, 99th percentile", figures, "≤ 20 ms", high <= 20)


def _row(measure: str, figure: str, target: str, passed: bool) -> bool:
    print_row(measure, figure, target, verdict(passed))
    return bool(passed)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", choices=["load", "latency"])
    parser.add_argument("--robots", type=int, default=30, help="in the load run")
    parser.add_argument("--duration", type=float, default=300.0, help="s of each run")
    parser.add_argument(
        "--slots",
        choices=["pair", "robot"],
        default="pair",
        help="a message for each range, or one for each robot's round",
    )
    options = parser.parse_args()
    print_machine()
    print_header("measure", "result", "target", "")
    passed = []
    if options.only != "latency":
        passed += load(options.robots, options.duration, options.slots)
    if options.only != "load":
        passed.append(latency(options.duration, options.slots))
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())

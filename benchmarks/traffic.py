"""What one robot's host receives as its swarm grows, with a neighbourhood and without.

scripts/with-ros python -m benchmarks.traffic    (as root, with iproute2 and nftables)
"""

from __future__ import annotations

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from benchmarks.host_recorder import record, recorded
from benchmarks.network import Network, is_possible
from benchmarks.tables import print_header, print_machine, print_row, verdict
from relkin_ros.core.arrays import Floats
from relkin_ros.evaluation.scoring import errors_at
from relkin_ros.nodes.launch_parameters import file_text
from relkin_ros.nodes.onboard import Onboard
from relkin_ros.nodes.processes import Processes
from relkin_ros.pipeline.records import Kinematics
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

NEIGHBOURHOOD = 6
BOOTING, SETTLING = 1.5, 15.0  # s for each new host to start, and then for all to find each other
# What runs in place of `simulated_pipeline`, on its arguments.
OTHERS = {"senders": [sys.executable, "-m", "benchmarks.sender"], "nodes": []}
LEAST_SERVED = 0.9  # a deaf host's traffic would be flat too
FLAT = 1.25  # times the smallest swarm's bytes on topics


class Stage(NamedTuple):
    hosts: int
    start: float  # s into the run
    end: float
    rates: Floats  # bytes a second on topics and for discovery; with a neighbourhood, and without


class Swarm:
    """A crowd whose robots are switched on from the middle outwards, each on a host of its own."""

    def __init__(self, robots: int, rate: float, others: str) -> None:
        self._others = others
        changes: dict[str, Any] = {"robots": robots, "slots": "robot", "duration": 3600.0}
        changes |= {"range_rate": rate, "imu_rate": 5 * rate}
        self.simulation = Simulation(replace(SCENARIOS["crowd"], **changes))
        places = np.mean([self.simulation.truth(t).positions for t in range(0, 300, 5)], axis=0)
        middle = places[np.linalg.norm(places, axis=1).argmin()]
        order = np.linalg.norm(places - middle, axis=1).argsort()
        self.robots = [self.simulation.robots[index] for index in order]
        self.start = float(round(time.time()))
        self._common: dict[str, Any] = {"dimension": 2, "rate": rate, "wait": 1 / rate}
        self._drivers = {f"sim.{name}": value for name, value in changes.items()}
        self._drivers |= {"scenario": "crowd", "start_time": self.start, "tick": 0.1}

    def boot(self, host: int, processes: Processes, network: Network, log: IO[str]) -> None:
        """The first host runs what a launch would start. The others must be cheap."""
        robot = self.robots[host]
        onboard = Onboard(robot)
        common = self._common | self._drivers | onboard.defaults | {"neighbourhood": NEIGHBOURHOOD}
        nodes = {**onboard.nodes, "simulator": {"robots": robot}}
        file = Path(log.name).with_name(f"{robot}.yaml")
        file.write_text(file_text({f"/**/{name}": fixed for name, fixed in nodes.items()}))
        arguments = [*onboard.arguments, "--params-file", str(file)]
        prefix = network.on(host)
        if host:
            common["method"] = "algorithm1"
            prefix += OTHERS[self._others]
        for name in ["simulated_pipeline"] if host else nodes:
            processes.start(name, common, arguments, log, prefix)

    def boot_listener(self, processes: Processes, network: Network, log: IO[str]) -> None:
        """One more host, whose nodes have no neighbourhood. It has no sensors of its own."""
        onboard = Onboard("listener")
        parameters = self._common | {"method": "algorithm1", "window_size": 3}
        for name in ("ranging_aggregator", "estimator"):
            processes.start(name, parameters, onboard.arguments, log, network.on(len(self.robots)))


def run(swarm: Swarm, sizes: list[int], duration: float, folder: Path) -> list[Stage]:
    stages, measured = [], (0, len(swarm.robots))
    with (
        Network(len(swarm.robots) + 1, loss=0.0) as network,
        (folder / "log").open("w") as log,
        Processes() as processes,
    ):
        swarm.boot_listener(processes, network, log)
        record(processes, network.on(0), swarm.robots[0], folder / "estimates")
        for before, size in zip([0, *sizes], sizes, strict=False):
            for host in range(before, size):
                swarm.boot(host, processes, network, log)
                time.sleep(BOOTING)
                if any(process.poll() for process in processes.started):
                    raise SystemExit(f"a node has failed:\n{(folder / 'log').read_text()}")
            time.sleep(SETTLING * (1 if before else 2))  # the estimator must find its frame, too
            start, counts = time.time(), np.array([*map(network.bytes_received, measured)])
            time.sleep(duration)
            end, counts = time.time(), [*map(network.bytes_received, measured)] - counts
            stages.append(
                Stage(size, start - swarm.start, end - swarm.start, counts / (end - start))
            )
    return stages


def quality(
    stage: Stage, estimates: list[Kinematics], swarm: Swarm, rate: float
) -> tuple[float, float]:
    """The share of the neighbourhood that was served, and its RMS error."""
    estimates = [each for each in estimates if stage.start < each.stamp <= stage.end]
    served = sum(each.usable.sum() for each in estimates) / (1 + NEIGHBOURHOOD)
    errors = (errors_at(each, swarm.simulation.truth(each.stamp)) for each in estimates)
    error = np.sqrt(np.mean([each.position_rms**2 for each in errors if each]))
    return served / round((stage.end - stage.start) * rate), float(error)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hosts", type=int, nargs="+", default=[14, 21, 28])
    parser.add_argument(
        "--others",
        choices=OTHERS,
        default="senders",
        help="what the other hosts run: drivers and imu_aggregator, or all nodes in one process",
    )
    parser.add_argument("--rate", type=float, default=2.0, help="epochs and ranges a second")
    parser.add_argument("--duration", type=float, default=24.0, help="s measured at each size")
    parser.add_argument("--keep", type=Path, help="a new folder for the log and the estimates")
    options = parser.parse_args()
    if not is_possible():
        parser.error("this needs root, and the commands ip and nft")
    print_machine()
    swarm = Swarm(max(options.hosts), options.rate, options.others)
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary, "run")
        folder.mkdir()
        stages = run(swarm, sorted(options.hosts), options.duration, folder)
        estimates = list(recorded(folder / "estimates", swarm.start))
    titles = ("topics (kB/s)", "discovery", "without: topics", "without: discovery")
    print_header("hosts", *titles)
    for stage in stages:
        print_row(stage.hosts, *(f"{each / 1e3:.1f}" for each in stage.rates.ravel()))
    is_flat = max(stage.rates[0, 0] for stage in stages) <= FLAT * stages[0].rates[0, 0]
    print(f"\nTopics within {FLAT} times the smallest swarm's: {verdict(is_flat)}")
    # Earlier, robots that are still off answer ranges but report none, which spoils the estimate.
    served, error = quality(stages[-1], estimates, swarm, options.rate)
    works = served >= LEAST_SERVED
    print(f"With all hosts on, {served:.0%} served, within {error:.2f} m RMS: {verdict(works)}")
    return int(not (is_flat and works))


if __name__ == "__main__":
    sys.exit(main())

"""Five drones, each its own host, through packet loss, a partition and a host's death.

scripts/with-ros python -m benchmarks.hosts    (as root, with iproute2 and nftables)
"""

from __future__ import annotations

import argparse
import itertools
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.host_recorder import record, recorded
from benchmarks.network import Network, is_possible
from benchmarks.tables import print_header, print_machine, print_row, verdict
from relkin_ros.client import Frame, Kinematics, relative
from relkin_ros.evaluation.scoring import Alignment, Scorer
from relkin_ros.nodes.onboard import Onboard
from relkin_ros.nodes.processes import STAGES, Processes
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

SCENARIO, HOSTS, LOSS = "roam", 5, 0.2
RECOVERY = 2.0  # s from the end of the split
HONEST = 4.0  # mean (error / std)^2, of the worst host: errors of twice the stated size
CUT_OFF, VICTIM = (3, 4), HOSTS - 1
START_UP = 20.0  # s for the processes to start and find each other
DRAINING = 5.0  # s for estimators that share too few cores to catch up
SPLIT, HEAL, KILL, RETURN, END = 35.0, 40.0, 55.0, 65.0, 95.0  # s into the run
COMMON = {"scenario": SCENARIO}
# A dead robot answers no ranges either.
CHANGES = {"robots": HOSTS, "duration": END, "fault": "silent"}
CHANGES |= {"fault_start": KILL, "fault_duration": RETURN - KILL}


class Phase(NamedTuple):
    name: str
    start: float
    end: float
    hosts: int  # the first so many are judged, as estimators and as robots
    least_served: float = 0.97


PHASES = [
    Phase("20 % loss", 20.0, SPLIT, HOSTS),
    # A host can serve only its own side of the partition.
    Phase("partition, 3 and 2", SPLIT, HEAL, HOSTS, least_served=len(CUT_OFF) / HOSTS),
    # What the victim has not yet published when it is killed never comes.
    Phase("from 2 s after it", HEAL + RECOVERY, KILL - 2, HOSTS),
    Phase("one host dead", KILL, RETURN, HOSTS - 1),
    Phase("from 15 s after its restart", RETURN + 15, END - 1, HOSTS),
]


def run(folder: Path, seed: int) -> tuple[float, float]:
    """Record each host's estimates. Returns the start time, and a host's bytes a second."""
    start = float(math.ceil(time.time() + START_UP))

    def wait_until(moment: float) -> None:
        time.sleep(max(0.0, start + moment - time.time()))

    with Network(HOSTS, LOSS) as network, Processes() as processes:

        def boot(host: int, drivers: bool) -> dict[str, subprocess.Popen[bytes]]:
            onboard, prefix = Onboard(f"r{host}"), network.on(host)
            nodes: dict[str, Mapping[str, object]] = {
                name: onboard.defaults | fixed for name, fixed in onboard.nodes.items()
            }
            if drivers:
                own = {"robots": f"r{host}", "seed": seed, "start_time": start, "tick": 0.1}
                nodes["simulator"] = {f"sim.{k}": value for k, value in CHANGES.items()} | own
            with (folder / f"{host}.log").open("a") as log:
                return {
                    name: processes.start(name, {**COMMON, **given}, onboard.arguments, log, prefix)
                    for name, given in nodes.items()
                }

        booted = [boot(host, drivers=True) for host in range(HOSTS)]
        for host in range(HOSTS):
            record(processes, network.on(host), f"r{host}", folder / str(host))
        wait_until(PHASES[0].start)
        before = network.bytes_sent()
        wait_until(SPLIT)
        sent = np.mean(network.bytes_sent()) - np.mean(before)
        network.split_off(CUT_OFF)
        wait_until(HEAL)
        network.split_off(())
        wait_until(KILL)
        for name in STAGES:  # a new simulator would take many seconds to work out the flight so far
            booted[VICTIM][name].kill()
        wait_until(RETURN)
        boot(VICTIM, drivers=False)
        wait_until(END + DRAINING)
    return start, float(sent / (SPLIT - PHASES[0].start))


def disagreements(one: Kinematics, other: Kinematics) -> Iterator[float]:
    """For each robot that both place relative to the first's origin: the largest gap, in stds.

    Each host has a yaw of its own, so only the level distance and the height can be compared.
    """
    shared = set(np.array(one.robots)[one.usable]) & set(np.array(other.robots)[other.usable])
    if one.frame is other.frame is Frame.IMU and one.origin in shared:
        for robot in shared - {one.origin}:
            gaps, variances = np.zeros(2), np.zeros(2)
            for estimate, sign in ((one, 1), (other, -1)):
                seen = relative(estimate, robot, to=one.origin)
                level = seen.position * [1, 1, 0]
                axes = np.array([level / np.linalg.norm(level), [0, 0, 1]])
                gaps += sign * axes @ seen.position
                variances += np.diag(axes @ seen.covariance[:3, :3] @ axes.T)
            yield float(np.max(np.abs(gaps) / np.sqrt(variances)))


def recovery(estimates: list[Kinematics]) -> float:
    """Seconds after the split, from which every robot has a place and an attitude in the frame."""
    whole = {
        each.stamp
        for each in estimates
        if each.frame is Frame.IMU
        and each.usable.sum() == HOSTS
        and np.isfinite(each.attitudes).all()
    }
    stamps = np.arange(10 * HEAL, 10 * (KILL - 2)) / 10
    return max((stamp for stamp in stamps if stamp not in whole), default=HEAL - 0.1) + 0.1 - HEAL


def judge(phase: Phase, hosts: list[list[Kinematics]], simulation: Simulation) -> bool:
    hosts = [[e for e in own if phase.start < e.stamp <= phase.end] for own in hosts[: phase.hosts]]
    scores = []
    for estimates in hosts:
        scorer = Scorer(phase.start, phase.end, Alignment.HEADING)
        for estimate in estimates:
            truth = simulation.truth(estimate.stamp)
            robots, statuses = truth.robots[: phase.hosts], truth.statuses[: phase.hosts]
            scorer.add(estimate, replace(truth, robots=robots, statuses=statuses))
        scores.append(scorer.score())
    by_stamp = [{estimate.stamp: estimate for estimate in estimates} for estimates in hosts]
    gaps = [
        gap
        for one, other in itertools.combinations(by_stamp, 2)
        for stamp in one.keys() & other.keys()
        for gap in disagreements(one[stamp], other[stamp])
    ]
    agreeing = float(np.mean(np.array(gaps) <= 3)) if gaps else 0.0
    served = min(score.served for score in scores)
    consistency = np.max([score.position_consistency for score in scores])
    passed = bool(served >= phase.least_served and agreeing >= 0.97 and consistency <= HONEST)
    print_row(
        phase.name,
        f"{served:.0%}",
        f"{np.min([score.imu_share for score in scores]):.0%}",
        f"{np.max([score.position for score in scores]):.2f} m",
        f"{consistency:.1f}",
        f"{agreeing:.1%}",
        verdict(passed),
    )
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a new folder for the logs and the estimates")
    options = parser.parse_args()
    if not is_possible():
        parser.error("this needs root, and the commands ip and nft")
    print_machine()
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.keep or Path(temporary, "run")
        folder.mkdir()
        start, rate = run(folder, options.seed)
        (folder / "start_time").write_text(f"{start}\n")
        hosts = [list(recorded(folder / str(host), start)) for host in range(HOSTS)]
    simulation = Simulation(replace(SCENARIOS[SCENARIO], robots=HOSTS), options.seed)
    titles = ("served", "in `imu`", "position error", "(error / std)²", "agree within 3 std")
    print_header("phase (the worst host)", *titles, "")
    passed = [judge(phase, hosts, simulation) for phase in PHASES]
    whole = [e.stamp for e in hosts[0] if e.stamp > RETURN and e.usable.sum() == HOSTS]
    back = min(whole, default=math.inf) - RETURN
    times = [recovery(estimates) for estimates in hosts]
    passed.append(max(times) <= RECOVERY)
    each = ", ".join(f"{seconds:.1f}" for seconds in times)
    print(f"\nAfter the split, the hosts had all in the frame in {each} s: {verdict(passed[-1])}")
    print(f"The first host had the dead one back {back:.1f} s after its restart.")
    print(f"Each host sent {rate / 1e3:.1f} kB/s, to {HOSTS - 1} peers, headers included.")
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())

"""Rovers and drones that steer by `seen_by`, through the simulator and all three stages.

python -m benchmarks.loops
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

from benchmarks.seen_by import squared_ratios
from benchmarks.tables import print_header, print_row, verdict
from benchmarks.workers import Workers
from relkin_ros.client import Kinematics, seen_by
from relkin_ros.evaluation.formation import FormationVerdict
from relkin_ros.evaluation.scoring import Alignment, Score, Scorer
from relkin_ros.evaluation.verdict import LONGEST_WRONG
from relkin_ros.nodes.options import FormationOptions
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.estimator import Estimator
from relkin_ros.pipeline.records import HeightReading, OdometryReading
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS, Scenario
from relkin_ros.simulation.swarm import Simulation
from relkin_ros.steering.pilots import pilot_for
from relkin_ros.steering.programme import Programme

NAMES = [name for name, scenario in SCENARIOS.items() if scenario.driven]


def steer(simulation: Simulation, programme: Programme) -> Iterator[Kinematics]:
    """Closes the loop as the nodes do, and yields each estimate."""
    scenario = simulation.scenario
    settings = Settings(**scenario.parameters)
    estimator = Estimator(settings)
    estimator.demand.observers = simulation.robots
    pipeline = Pipeline(settings, estimator)
    pilots = {robot: pilot_for(robot, programme) for robot in simulation.robots}
    for tick in range(1, round(scenario.duration * scenario.odometry_rate) + 1):
        for reading in simulation.step(tick / scenario.odometry_rate):
            for estimate in pipeline.add(reading):
                for robot in estimate.seen_covariances or ():
                    pilots[robot].see(seen_by(estimate, robot))
                yield estimate
            if isinstance(reading, HeightReading):
                pilots[reading.robot].sound(reading.height)
            elif isinstance(reading, OdometryReading):
                *linear, turn = pilots[reading.robot].command(reading)
                simulation.drive(reading.robot, linear, turn)


class Run(NamedTuple):
    judge: FormationVerdict
    score: Score  # of the estimates, from the start
    honesty: float  # the mean (error / std)² of the positions in `seen_by`


def judged(scenario: Scenario, seed: int, programme: Programme) -> Run:
    simulation, judge = Simulation(scenario, seed), FormationVerdict(programme)
    scorer, ratios = Scorer(alignment=Alignment.MISSION), []
    for index, estimate in enumerate(steer(simulation, programme)):
        judge.add(estimate.stamp, estimate, simulation.world.states(estimate.stamp)[0])
        scorer.add(estimate, truth := simulation.truth(estimate.stamp))
        if index % 20 == 0:
            ratios += squared_ratios(estimate, truth, shared=False)["position"]
    return Run(judge, scorer.score(), fmean(ratios or [math.nan]))


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenarios", nargs="+", default=NAMES, choices=NAMES)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    options, failed = parser.parse_args(arguments), False
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    with Workers(options.jobs) as workers:
        for name in options.scenarios:
            scenario = SCENARIOS[name]
            programme = FormationOptions().programme(scenario)
            runs = {seed: workers.start(judged, scenario, seed, programme) for seed in seeds}
            print_header(
                *(name, "frame by (s)", "ring by (s)", "ring (m)"),
                *(
                    ("followed (m)", "following (m)")
                    if scenario.flying
                    else ("line after (s)", "line (m)")
                ),
                *("nearest (m)", "seen (m)", "(error / std)²", "confidently wrong (s)", "result"),
            )
            for seed, run in runs.items():
                judge, score, honesty = run()
                failure = judge.failure() or "confidently wrong" * (
                    score.confidently_wrong > LONGEST_WRONG
                )
                failed |= bool(failure)
                print_row(
                    f"seed {seed}",
                    *(f"{judge.locked:.1f}", f"{judge.formed:.1f}", f"{judge.held:.3f}"),
                    f"{judge.followed if scenario.flying else judge.changed:.1f}",
                    *(f"{judge.afterwards:.3f}", f"{judge.nearest:.2f}"),
                    *(f"{score.seen:.2f}", f"{honesty:.2f}", f"{score.confidently_wrong:.1f}"),
                    f"{verdict(not failure)} {failure}".strip(),
                )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())

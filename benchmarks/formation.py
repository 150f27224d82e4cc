"""The example controller in closed loop, through the simulator and all three stages.

python -m benchmarks.formation
"""

from __future__ import annotations

import argparse
import math
import sys
from dataclasses import dataclass

import numpy as np

from benchmarks.tables import print_header, print_row, verdict
from relkin_ros.formation import PERIOD, TOLERANCE, CircleFormation, circle_error
from relkin_ros.nodes.options import FormationOptions
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import Frame
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS, Scenario
from relkin_ros.simulation.swarm import Simulation

HELD_FROM = 30.0  # s


@dataclass(frozen=True)
class Flight:
    locked: float  # s until the `imu` frame
    formed: float  # s after which the circle stayed within the tolerance
    rms: float  # m from the circle, from HELD_FROM on
    worst: float  # m, at the worst of those instants


def fly(seed: int, duration: float, scenario: Scenario = SCENARIOS["formation"]) -> Flight:
    simulation, pipeline = Simulation(scenario, seed), Pipeline(Settings(**scenario.parameters))
    radius = FormationOptions.radius
    law, estimate, locked = CircleFormation(radius), None, math.inf
    times, errors = PERIOD * np.arange(1, round(duration / PERIOD) + 1), []
    for now in times.tolist():
        fresh = [result for reading in simulation.step(now) for result in pipeline.add(reading)]
        estimate = fresh[-1] if fresh else estimate
        if estimate and estimate.frame is Frame.IMU:
            locked = min(locked, now)
        for robot, command in law.commands(estimate, now).items() if estimate else ():
            simulation.command(robot, command.tolist())
        errors.append(circle_error(simulation.world.states(now)[0], radius))
    held = np.array(errors)[times >= HELD_FROM]
    formed = times[np.array(errors) > TOLERANCE].max(initial=0.0)
    return Flight(locked, formed, math.sqrt(np.mean(held**2)), held.max())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--duration", type=float, default=60.0, help="s of each flight")
    options = parser.parse_args()
    print_header("seed", "locked", "formed", f"RMS error from {HELD_FROM:g} s", "worst instant", "")
    worst = 0.0
    for seed in range(options.seeds):
        flight = fly(seed, options.duration)
        worst = max(worst, flight.worst)
        times = f"{flight.locked:.1f} s", f"{flight.formed:.1f} s"
        errors = f"{flight.rms:.3f} m", f"{flight.worst:.3f} m"
        print_row(seed, *times, *errors, verdict(flight.worst <= TOLERANCE))
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())

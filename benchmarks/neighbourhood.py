"""One robot's 20 nearest, in large swarms whose robots each hear only a few others."""

from __future__ import annotations

import argparse
import math
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.replay import relkin
from benchmarks.tables import print_header, print_machine, print_row, verdict
from relkin_ros.evaluation.scoring import Alignment, errors_at
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.estimator import Estimator
from relkin_ros.pipeline.records import Edm, Frame, Kinematics, Summaries
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import NEIGHBOURHOOD, SCENARIOS, Scenario
from relkin_ros.simulation.swarm import Simulation

NEAREST, MOST_ERROR, LEAST_SERVED = 6, 0.15, 0.95  # robots; m; their share
MOST_WRONG = 2.0  # s of a run
MOST_SPREAD = 1.2  # of the slowest swarm's epoch over the quickest's
SIZES, TIMED_ORIGINS = (100, 400, 1000), 6
CROWD = SCENARIOS["crowd"]
_FIELD = replace(SCENARIOS["crossing"], loss=0.1, outliers=0.01, delay=0.2, delay_std=0.05)
# Each with the seconds before it is scored, and its origins.
ROWS = {
    "crowd": (replace(CROWD, duration=30.0), 10.0, 3),
    "crossing": (SCENARIOS["crossing"], 10.0, 1),
    "crossing_faults": (_FIELD, 10.0, 1),
    "crowd_3d": (replace(CROWD, dimension=3, neighbours=16, duration=30.0), 10.0, 3),
    "roam": (replace(SCENARIOS["roam"], robots=100, neighbours=8, duration=60.0), 30.0, 2),
}


class Outcome(NamedTuple):
    """Of the origin's truly nearest, from the origin. Only the `imu` frame counts as served."""

    error: float  # m RMS
    served: float
    entries: int  # robots that joined while it was scored
    breaks: int  # epochs after the lock that are `free`, or raise the frame counter
    wrong: float  # s of the whole run in which any member was confidently wrong


class TimedEstimator(Estimator):
    seconds = 0.0  # of this thread's CPU

    def add_edm(self, edm: Edm, arrival: float) -> list[Kinematics]:
        self.seconds -= time.thread_time()
        return self._stop(super().add_edm(edm, arrival))

    def add_summaries(self, summaries: Summaries, arrival: float) -> list[Kinematics]:
        self.seconds -= time.thread_time()
        return self._stop(super().add_summaries(summaries, arrival))

    def advance(self, now: float) -> list[Kinematics]:
        self.seconds -= time.thread_time()
        return self._stop(super().advance(now))

    def _stop(self, estimates: list[Kinematics]) -> list[Kinematics]:
        self.seconds += time.thread_time()
        return estimates


class Run:
    """One simulation, with a pipeline for each of some robots, evenly spread over the names."""

    def __init__(self, scenario: Scenario, seed: int, origins: int) -> None:
        self.simulation = Simulation(scenario, seed)
        names = [
            scenario.names[scenario.robots * k * 4 // (4 * origins + 1)] for k in range(origins)
        ]
        shared = Settings(**scenario.parameters)
        settings = [replace(shared, origin=name, neighbourhood=NEIGHBOURHOOD) for name in names]
        self.estimators = [TimedEstimator(each) for each in settings]
        self._pipelines = list(map(Pipeline, settings, self.estimators))
        self.estimates: list[list[Kinematics]] = [[] for _ in names]

    def step(self) -> None:
        readings = self.simulation.step(self.simulation.time + 1.0)
        for pipeline, estimates in zip(self._pipelines, self.estimates, strict=True):
            for reading in readings:
                estimates += pipeline.add(reading)


def judge(estimates: list[Kinematics], simulation: Simulation, after: float) -> Outcome:
    shared = simulation.scenario.imu_heading == "shared"
    squares, wanted, entries, breaks, wrong, is_locked = [], 0, 0, 0, 0.0, False
    for before, estimate in zip([estimates[0], *estimates], estimates, strict=False):
        truth, has_frame = simulation.truth(estimate.stamp), estimate.frame is Frame.IMU
        errors = errors_at(estimate, truth, Alignment.NONE if shared else Alignment.HEADING)
        wrong += (estimate.stamp - before.stamp) * bool(errors and errors.confidently_wrong.any())
        breaks += is_locked and (not has_frame or estimate.frame_counter != before.frame_counter)
        is_locked |= has_frame
        if estimate.stamp <= after:
            continue
        wanted += NEAREST
        entries += len(set(estimate.robots) - set(before.robots))
        if errors and has_frame:
            offsets = truth.positions - truth.positions[truth.robots.index(estimate.origin)]
            rows = np.linalg.norm(offsets, axis=1).argsort()[1 : 1 + NEAREST]
            of = dict(zip(errors.robots, errors.positions, strict=True))
            near = of.keys() & {truth.robots[row] for row in rows}
            squares += [((of[robot] - of[estimate.origin]) ** 2).sum() for robot in near]
    error = math.sqrt(np.mean(squares)) if squares else math.nan
    return Outcome(error, len(squares) / wanted, entries, breaks, wrong)


def measure_accuracy(name: str, seeds: int, duration: float | None) -> bool:
    scenario, after, origins = ROWS[name]
    duration, outcomes = duration or scenario.duration, []
    for seed in range(seeds):
        run = Run(scenario, seed, origins)
        while run.simulation.time < duration:
            run.step()
        outcomes += [
            judge(each, run.simulation, min(after, duration / 2)) for each in run.estimates
        ]
    errors, served, entries, breaks, wrong = np.transpose(outcomes)
    passed = errors.max() <= MOST_ERROR and served.min() >= LEAST_SERVED
    passed = bool(passed and not breaks.any() and wrong.max() <= MOST_WRONG)
    print_row(
        *(name, scenario.robots, len(outcomes), f"{entries.mean():.0f}"),
        f"{math.sqrt(np.mean(errors**2)):.3f}, {errors.max():.3f}",
        f"{served.mean():.1%}, {served.min():.1%}",
        f"{np.count_nonzero(breaks)}",
        f"{wrong.mean():.1f}, {wrong.max():.1f}",
        verdict(passed),
    )
    return passed


def measure_cost(sizes: tuple[int, ...], duration: float) -> bool:
    """The swarms take turns second by second, so that a busy spell slows them alike."""
    runs = [Run(replace(CROWD, robots=size), 0, TIMED_ORIGINS) for size in sizes]
    totals: list[list[list[list[float]]]] = []
    for until in (duration / 2, duration):
        while runs[0].simulation.time < until:
            for run in runs:
                run.step()
        totals.append(
            [[[e.seconds for e in run.estimators], [*map(len, run.estimates)]] for run in runs]
        )
    seconds, epochs = np.subtract(totals[1], totals[0]).swapaxes(0, 1)
    by_origin = 1e3 * seconds / epochs
    ratios = by_origin.mean(axis=1) / by_origin.mean(axis=1).min()
    for size, own, ratio in zip(sizes, by_origin, ratios, strict=True):
        figures = (f"{own.mean():.1f}", f"{own.min():.1f} to {own.max():.1f}", f"{ratio:.2f}")
        print_row(size, *figures, verdict(ratio <= MOST_SPREAD))
    return bool(ratios.max() <= MOST_SPREAD)


def measure_replay(robots: int, duration: float) -> bool:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name) / "crowd"
        relkin("simulate", "crowd", "--robots", robots, "--duration", duration, "--out", folder)
        options = ("--params", folder / "params.yaml", "--out", folder / "estimates.csv")
        seconds, megabytes = relkin("replay", folder, *options)
    figures = (f"{duration:g}", f"{seconds:.1f}", f"{megabytes:.0f}")
    print_row(robots, *figures, verdict(seconds < duration))
    return seconds < duration


def main(arguments: list[str] | None = None) -> int:
    parts = [*ROWS, "cost", "replay"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", type=int, default=3, help="for each row of accuracy")
    parser.add_argument("--duration", type=float, help="in s, in place of each part's own")
    options = parser.parse_args(arguments)
    print_machine()
    results = []
    if rows := [name for name in ROWS if name in options.parts]:
        print_header(
            "scenario", "robots", "runs", "entries in a run", "six nearest: RMS, worst run (m)",
            "served: mean, worst", "runs with a jump or a lost frame",
            "confidently wrong: mean, worst (s)", "result",
        )  # fmt: skip
        results += [measure_accuracy(name, options.seeds, options.duration) for name in rows]
    if "cost" in options.parts:
        print_header(
            "robots", "estimator (ms an epoch)", "by origin", "over the quickest", "result"
        )
        results.append(measure_cost(SIZES, options.duration or 20.0))
    if "replay" in options.parts:
        print_header("robots", "recording (s)", "replay (s)", "memory (MB)", "result")
        results.append(measure_replay(CROWD.robots, options.duration or 20.0))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())

"""Rovers that park for long: no jump, and headings as wrong as the filter believes, no more."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.figures import Figures, misses
from benchmarks.tables import print_header, print_row, verdict
from benchmarks.targets import HONEST_RATIO, LARGEST_JUMP, Limits
from benchmarks.trials import Trial, tracker_of
from benchmarks.workers import Workers
from relkin_ros.core.arrays import Floats
from relkin_ros.core.filter import gauge
from relkin_ros.core.filter.state import ATTITUDE
from relkin_ros.core.math.geometry import centre
from relkin_ros.evaluation.scoring import Alignment
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import Frame, Kinematics
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

PARKED_FROM = 40.0  # s
EACH_RUN: Limits = {
    "time_to_imu": (0.0, PARKED_FROM),
    "jumps": (0.0, 0.0),
    "silent_jump": (0.0, LARGEST_JUMP),
    "confidently_wrong": (0.0, 0.5),
}


def heading_errors(pipeline: Pipeline, estimate: Kinematics, truth: Kinematics) -> Floats:
    """(n, 2): squared error and stated variance of each known heading, for the latest estimate.

    Headings are taken against the swarm's shape, as a turn of both together is no error.
    """
    tracker, slots = tracker_of(pipeline)
    belief, rows = tracker.track.belief, [truth.robots.index(name) for name in estimate.robots]
    stated, true = (
        centre(positions[estimate.usable, :2]) @ [1, 1j]
        for positions in (estimate.positions, truth.positions[rows])
    )
    turn, pairs = np.angle(np.vdot(true, stated)), []
    shape = gauge.shape_yaw(belief, tracker.track.placed).reader[0]
    for row in np.flatnonzero(np.isfinite(estimate.attitudes[:, 0])):
        both = Rotation.from_quat([estimate.body_attitudes[row], truth.attitudes[rows[row]]])
        ours, its = both.apply([1, 0, 0])[:, :2] @ [1, 1j]
        reader = -shape
        reader[belief.rows(np.array([slots[estimate.robots[row]]]), (ATTITUDE,))[2]] += 1.0
        error = np.angle(ours / its * np.exp(-1j * turn))
        pairs.append((error**2, reader @ belief.covariance @ reader))
    return np.array(pairs).reshape(-1, 2)


def park(seconds: float, seed: int, parameters: dict[str, Any], **changes: Any) -> Figures:
    scenario = replace(SCENARIOS["rovers_park"], duration=PARKED_FROM + seconds, **changes)
    simulation, estimates, headings = Simulation(scenario, seed), [], []
    pipeline = Pipeline(Settings(**scenario.parameters | parameters))
    for reading in simulation.readings():
        if new := pipeline.add(reading):
            estimates += new
            if (last := new[-1]).stamp > PARKED_FROM and last.frame is Frame.IMU:
                headings.append(heading_errors(pipeline, last, simulation.truth(last.stamp)))
    estimates += pipeline.flush()
    trial = Trial(estimates, simulation.truth, 0.0, scenario.duration, Alignment.MISSION, [])
    score = trial.score(PARKED_FROM)
    squares, variances = np.concatenate(headings or [np.full((1, 2), math.nan)]).T
    return {
        "served": score.served,
        "time_to_imu": score.time_to_imu,
        "jumps": score.jumps,
        "confidently_wrong": score.confidently_wrong,
        "silent_jump": trial.largest_silent_jump(),
        "heading": math.sqrt(squares.mean()),
        "stated": math.sqrt(variances.mean()),
        "heading_consistency": float(np.mean(squares / variances)),
    }


def print_parked(
    seconds: float, seeds: range, parameters: dict[str, Any], workers: Workers
) -> bool:
    print_header(
        "seed", "time in the `imu` frame", "heading: error, stated (rad)", "(error / std)²",
        "counted jumps", "silent jump (m)", "wrong (s)", "result",
    )  # fmt: skip
    results = [workers.start(park, seconds, seed, parameters) for seed in seeds]
    passed = True
    for seed, result in zip(seeds, results, strict=True):
        run = result()
        missed = misses(run, EACH_RUN)
        print_row(
            seed,
            f"{run['served']:.1%}",
            f"{run['heading']:.4f}, {run['stated']:.4f}",
            f"{run['heading_consistency']:.2f}",
            run["jumps"],
            f"{run['silent_jump']:.2f}",
            f"{run['confidently_wrong']:.1f}",
            "; ".join([verdict(not missed), *missed]),
        )
        passed &= not missed
    # One run holds too few draws of a slow error to be judged by itself.
    ratio = float(np.mean([result()["heading_consistency"] for result in results]))
    honest = HONEST_RATIO[0] <= ratio <= HONEST_RATIO[1]
    print_row("pooled", "", "", f"{ratio:.2f}", "", "", "", verdict(honest))
    return passed and honest

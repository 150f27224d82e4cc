"""One run of the whole pipeline, on a simulation or on a recording, ready to be scored."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from relkin_ros.core.tracking.tracker import Tracker
from relkin_ros.evaluation.bound import bound
from relkin_ros.evaluation.scoring import Alignment, Score, Scorer
from relkin_ros.evaluation.track import Track
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.health import Notice
from relkin_ros.pipeline.records import HeightReading, Kinematics, Reading, Status
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.inputs import open_recording
from relkin_ros.recordings.recording import ReadOptions
from relkin_ros.simulation.scenarios import Scenario
from relkin_ros.simulation.swarm import Simulation


@dataclass(frozen=True)
class Trial:
    estimates: list[Kinematics]
    truth: Callable[[float], Kinematics]
    start: float
    end: float
    alignment: Alignment
    notices: list[Notice]

    def score(self, after: float = 0.0, until: float = math.inf, without: str = "") -> Score:
        """Times count from the start. `without` leaves one robot out."""
        scorer = Scorer(self.start + after, min(self.start + until, self.end), self.alignment)
        for estimate in self.estimates:
            truth = self.truth(estimate.stamp)
            if without:
                pairs = zip(truth.robots, truth.statuses, strict=True)
                statuses = tuple(Status.LOST if name == without else old for name, old in pairs)
                truth = replace(truth, statuses=statuses)
            scorer.add(estimate, truth)
        return scorer.score()

    def largest_silent_jump(self) -> float:
        """The largest move, in m, that neither the velocities nor the frame counter explain.

        It is taken over the robots that are `ok` in two successive estimates, and is 0 if none is.
        """
        largest = 0.0
        for before, after in pairwise(self.estimates):
            if before.frame_counter != after.frame_counter:
                continue
            old, new = _ok_rows(before), _ok_rows(after)
            for robot in old.keys() & new.keys():
                move = after.positions[new[robot]] - before.positions[old[robot]]
                velocity = (after.velocities[new[robot]] + before.velocities[old[robot]]) / 2
                jump = np.linalg.norm(move - velocity * (after.stamp - before.stamp))
                largest = max(largest, float(np.nan_to_num(jump, nan=math.inf)))
        return largest


def simulated_trial(scenario: Scenario, seed: int, **parameters: Any) -> Trial:
    """`parameters` go on top of the settings that the scenario needs."""
    simulation = Simulation(scenario, seed)
    settings = Settings(**scenario.parameters | parameters)
    estimates, notices = run_pipeline(simulation.readings(), settings)
    alignment = Alignment.HEADING if settings.imu_heading == "unknown" else Alignment.NONE
    return Trial(estimates, simulation.truth, 0.0, scenario.duration, alignment, notices)


def bound_trial(scenario: Scenario, seed: int) -> Trial:
    """The bound, on the same measurements."""
    alignment = Alignment.HEADING if scenario.imu_heading == "unknown" else Alignment.NONE
    truth = Simulation(scenario, seed).truth
    return Trial(list(bound(scenario, seed)), truth, 0.0, scenario.duration, alignment, [])


def recorded_trial(
    path: Path, options: ReadOptions | None = None, heights: bool = True, **parameters: Any
) -> Trial:
    settings = Settings(**parameters)
    recording = open_recording(path, settings, options)
    readings = [r for r in recording.readings() if heights or not isinstance(r, HeightReading)]
    stamps = [reading.stamp or reading.arrival for reading in readings]
    estimates, notices = run_pipeline(readings, settings)
    truth = Track(recording.truth()).at
    return Trial(estimates, truth, min(stamps), max(stamps), Alignment.SHAPE, notices)


def tracker_of(pipeline: Pipeline) -> tuple[Tracker, dict[str, int]]:
    """The fused method's tracker and each robot's slot in it, for what no output states."""
    stage: Any = pipeline._estimator
    return stage._method._tracker, stage._method._feed.slots


def _ok_rows(estimate: Kinematics) -> dict[str, int]:
    rows = enumerate(zip(estimate.robots, estimate.statuses, strict=True))
    return {robot: row for row, (robot, status) in rows if status is Status.OK}


def run_pipeline(
    readings: Iterable[Reading], settings: Settings
) -> tuple[list[Kinematics], list[Notice]]:
    pipeline = Pipeline(settings)
    estimates = list(pipeline.run(readings))
    return estimates, [n for health in pipeline.healths.values() for n in health.seen.values()]

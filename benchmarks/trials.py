"""One run of the whole pipeline, on a simulation or on a recording, ready to be scored."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from relkin_ros.evaluation.bound import bound
from relkin_ros.evaluation.scoring import Alignment, Score, Scorer, errors_at
from relkin_ros.evaluation.track import Track
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.health import Notice
from relkin_ros.pipeline.records import Frame, Kinematics, Reading, Status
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

    def imu_frame_errors(self) -> dict[float, float]:
        """The position RMS at each stamp that claims the `imu` frame."""
        locked = (estimate for estimate in self.estimates if estimate.frame is Frame.IMU)
        errors = {e.stamp: errors_at(e, self.truth(e.stamp), self.alignment) for e in locked}
        return {stamp: error.position_rms for stamp, error in errors.items() if error}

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
    estimates, notices = _run(simulation.readings(), settings)
    alignment = Alignment.HEADING if settings.imu_heading == "unknown" else Alignment.NONE
    return Trial(estimates, simulation.truth, 0.0, scenario.duration, alignment, notices)


def bound_trial(scenario: Scenario, seed: int) -> Trial:
    """The bound, on the same measurements."""
    alignment = Alignment.HEADING if scenario.imu_heading == "unknown" else Alignment.NONE
    truth = Simulation(scenario, seed).truth
    return Trial(list(bound(scenario, seed)), truth, 0.0, scenario.duration, alignment, [])


def recorded_trial(path: Path, options: ReadOptions | None = None, **parameters: Any) -> Trial:
    settings = Settings(**parameters)
    recording = open_recording(path, settings, options)
    readings = list(recording.readings())
    stamps = [reading.stamp or reading.arrival for reading in readings]
    estimates, notices = _run(readings, settings)
    truth = Track(recording.truth()).at
    return Trial(estimates, truth, min(stamps), max(stamps), Alignment.SHAPE, notices)


def _ok_rows(estimate: Kinematics) -> dict[str, int]:
    rows = enumerate(zip(estimate.robots, estimate.statuses, strict=True))
    return {robot: row for row, (robot, status) in rows if status is Status.OK}


def _run(readings: Iterable[Reading], settings: Settings) -> tuple[list[Kinematics], list[Notice]]:
    pipeline = Pipeline(settings)
    estimates = list(pipeline.run(readings))
    return estimates, [n for health in pipeline.healths.values() for n in health.seen.values()]

"""A simulation as the estimator receives it, so that a method can be timed by itself."""

from __future__ import annotations

import gc
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.evaluation.scoring import Alignment, Score, Scorer
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.records import Epoch, Kinematics, RangeReading
from relkin_ros.pipeline.sensors.imu.aggregator import ImuAggregator
from relkin_ros.pipeline.sensors.ranging import RangingAggregator
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.joiner import EpochJoiner
from relkin_ros.simulation.swarm import Simulation

TURN = 10  # epochs
Update = Callable[[Epoch], Kinematics]


class Timed(NamedTuple):
    milliseconds: Floats  # of this thread's CPU, for each epoch
    score: Score


def epochs_of(simulation: Simulation, settings: Settings) -> Iterator[Epoch]:
    ranging, imu = RangingAggregator(settings), ImuAggregator(settings)
    joiner = EpochJoiner(settings, Health())
    for reading in simulation.readings():
        if isinstance(reading, RangeReading):
            for edm in ranging.add(reading):
                yield from joiner.add_edm(edm, reading.arrival)
        else:
            for summary in imu.add(reading):
                yield from joiner.add_summaries(summary, reading.arrival)


def time_updates(
    updates: list[Update], epochs: list[Epoch], simulation: Simulation, after: float
) -> list[Timed]:
    """Time every epoch, and score those after `after` seconds.

    The methods take turns, so that a slow spell of the machine slows them alike.
    """
    gc.freeze()  # as the nodes do
    runs: list[list[tuple[float, Kinematics]]] = [[] for _ in updates]
    for first in range(0, len(epochs), TURN):
        for update, run in zip(updates, runs, strict=True):
            for epoch in epochs[first : first + TURN]:
                start = time.thread_time()
                estimate = update(epoch)
                run.append((time.thread_time() - start, estimate))
    gc.unfreeze()
    return [_timed(run, simulation, after) for run in runs]


def _timed(run: list[tuple[float, Kinematics]], simulation: Simulation, after: float) -> Timed:
    seconds, estimates = zip(*run, strict=True)
    unknown = simulation.scenario.imu_heading == "unknown"
    scorer = Scorer(after, estimates[-1].stamp, Alignment.HEADING if unknown else Alignment.NONE)
    for estimate in estimates:
        scorer.add(estimate, simulation.truth(estimate.stamp))
    return Timed(1e3 * np.array(seconds), scorer.score())

"""A simulation as the estimator receives it, so that a method can be timed by itself."""

from __future__ import annotations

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
    update: Callable[[Epoch], Kinematics], epochs: list[Epoch], simulation: Simulation, after: float
) -> Timed:
    """Time every epoch, and score those after `after` seconds."""
    seconds, estimates = [], []
    for epoch in epochs:
        start = time.thread_time()
        estimates.append(update(epoch))
        seconds.append(time.thread_time() - start)
    shared = simulation.scenario.imu_heading == "shared"
    scorer = Scorer(after, epochs[-1].stamp, Alignment.NONE if shared else Alignment.HEADING)
    for estimate in estimates:
        scorer.add(estimate, simulation.truth(estimate.stamp))
    return Timed(1e3 * np.array(seconds), scorer.score())

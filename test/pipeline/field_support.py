"""A small wandering swarm to spoil, and what the stages make of it."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from relkin_ros.evaluation.scoring import Alignment, Scorer
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import ImuReading, RangeReading
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

DURATION = 7.0
YEAR = 3.15e7


@cache
def swarm(**changes):
    small = {"robots": 6, "dimension": 2, "duration": DURATION, "imu_rate": 50.0}
    simulation = Simulation(replace(SCENARIOS["wandering"], **small | changes), seed=1)
    return simulation, tuple(simulation.readings())


def readings(**changes):
    return list(swarm(**changes)[1])


def opening():
    """The first 3 s, for faults that must leave the result as it is."""
    return [reading for reading in readings() if reading.stamp <= 3.0]


def is_range(reading):
    return isinstance(reading, RangeReading)


def is_imu(reading):
    return isinstance(reading, ImuReading)


def sender(reading):
    return reading.source if is_range(reading) else reading.robot


def spoil(stream, change, where=lambda reading: True):
    """`change` gives the fields to replace in each reading that `where` picks."""
    return [r._replace(**change(r)) if where(r) else r for r in stream]


def by_arrival(stream):
    return sorted(stream, key=lambda reading: reading.arrival)


def feed(stage, stream):
    """Run one aggregator as its node would."""
    closed = []
    for reading in stream:
        closed += stage.advance(reading.arrival) + stage.add(reading)
    return closed + stage.flush()


@dataclass
class Outcome:
    estimates: list
    healths: dict

    def named(self, stage=None):
        """(code, robot) -> text, from one stage or from all."""
        healths = [self.healths[stage]] if stage else self.healths.values()
        return {key: str(notice) for health in healths for key, notice in health.seen.items()}

    def count(self, name):
        counts = [health.counts for health in self.healths.values()]
        return sum(amount for own in counts for key, amount in own.items() if key[0] == name)

    def score(self, shift=0.0, alignment=Alignment.NONE, **changes):
        """Over the last 2 s of the swarm that `changes` describe."""
        simulation = swarm(**changes)[0]
        end = simulation.scenario.duration
        scorer = Scorer(end - 2.0, end, alignment)
        for estimate in self.estimates:
            stamp = estimate.stamp - shift
            if end - 2.0 < stamp <= end:
                scorer.add(replace(estimate, stamp=stamp), simulation.truth(stamp))
        return scorer.score()

    def assert_tracks(self, position=0.1, **options):
        score = self.score(**options)
        assert score.served > 0.97
        assert score.imu_share > 0.97
        assert score.position < position


def run(stream, **parameters):
    pipeline = Pipeline(Settings(**{"dimension": 2} | parameters))
    return Outcome(list(pipeline.run(stream)), pipeline.healths)


@cache
def clean():
    return run(readings())


def assert_opens_as_clean(outcome, shift=0.0, tolerance=1e-9):
    for estimate, expected in zip(outcome.estimates, clean().estimates[:30], strict=True):
        assert abs(estimate.stamp - shift - expected.stamp) < 1e-6
        assert estimate.frame_counter == expected.frame_counter
        np.testing.assert_allclose(estimate.positions, expected.positions, atol=tolerance)
        np.testing.assert_allclose(estimate.covariances, expected.covariances, atol=tolerance)

"""Small simulated swarms through the whole pipeline, which can be forked to share a clean start."""

import copy
import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.targets import LARGEST_JUMP
from benchmarks.trials import Trial, tracker_of
from relkin_ros.evaluation.scoring import Alignment
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import Frame, ImuReading, RangeReading
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

# Scenarios whose one whole run serves both for a row of targets and for continuity.
RUN_WHOLE = {"two_robots": "two_robots", "three_robots": "three_robots"}


def small(name, duration, seed=0, **changes):
    changes = {"robots": 5, "imu_rate": 50.0, "duration": duration} | changes
    return Simulation(replace(SCENARIOS[name], **changes), seed)


def sparing(name, duration, **changes):
    """A run at half the usual rates, for what takes long to happen."""
    return Run(small(name, duration, imu_rate=25.0, **changes), rate=5.0)


def unchanged(reading):
    return reading


def involved(reading):
    is_range = isinstance(reading, RangeReading)
    return {reading.source, reading.target} if is_range else {reading.robot}


def remounted(reading: ImuReading, mount: Rotation):
    """As from an IMU whose axes `mount` turns into the body's. Nothing tells the pipeline so."""
    force, rate = np.array([reading.specific_force, reading.angular_velocity]) @ mount.as_matrix()
    if orientation := reading.orientation:
        orientation = tuple((Rotation.from_quat(orientation) * mount).as_quat())
    return reading._replace(
        specific_force=tuple(force), angular_velocity=tuple(rate), orientation=orientation
    )


class Run:
    """An `edit` gives each reading back, changed or not, or None to drop it."""

    def __init__(self, simulation, **parameters):
        self.simulation, self._readings = simulation, tuple(simulation.readings())
        self.pipeline = Pipeline(Settings(**simulation.scenario.parameters | parameters))
        self.estimates, self._fed = [], 0

    def follow(self, edit=unchanged, until=math.inf):
        """Yields the latest estimate whenever there is one, while the tracker is still at it."""
        while self._fed < len(self._readings) and self._readings[self._fed].stamp <= until:
            reading, self._fed = edit(self._readings[self._fed]), self._fed + 1
            if reading and (new := self.pipeline.add(reading)):
                self.estimates += new
                yield new[-1]
        if until == math.inf:
            self.estimates += self.pipeline.flush()

    def go(self, edit=unchanged, until=math.inf):
        for _ in self.follow(edit, until):
            pass
        return self

    def fork(self):
        while self.tracker._work is not None:  # a search under way cannot be copied
            next(self.follow())
        other = copy.copy(self)
        other.pipeline, other.estimates = copy.deepcopy(self.pipeline), list(self.estimates)
        return other

    @property
    def tracker(self):
        return tracker_of(self.pipeline)[0]

    @property
    def named(self):
        """Every (code, robot) that a stage has ever named."""
        return {key for health in self.pipeline.healths.values() for key in health.seen}

    @property
    def trial(self):
        scenario = self.simulation.scenario
        alignment = Alignment.HEADING if scenario.imu_heading == "unknown" else Alignment.NONE
        return Trial(self.estimates, self.simulation.truth, 0.0, scenario.duration, alignment, [])

    def since(self, time):
        return [estimate for estimate in self.estimates if estimate.stamp > time]

    def assert_honest(self, without=""):
        """Over the whole run."""
        score = self.trial.score(without=without)
        assert score.confidently_wrong <= 0.5, score
        assert score.position_consistency < 2, score
        assert self.trial.largest_silent_jump() < LARGEST_JUMP
        assert ("breakdown", "") not in self.named

    def assert_locked(self, since, position, without=""):
        """Honest throughout, and in one unbroken `imu` frame from `since` on. Gives that score."""
        self.assert_honest(without)
        assert {estimate.frame for estimate in self.since(since)} == {Frame.IMU}
        score = self.trial.score(since, without=without)
        assert (score.served, score.jumps) == (1.0, 0), score
        assert score.position < position, score
        return score

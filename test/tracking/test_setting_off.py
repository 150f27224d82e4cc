"""A rover that has stood since the start sets off, nearly in line with the only two others."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.trials import Trial
from relkin_ros.client import seen_by
from relkin_ros.evaluation.scoring import Alignment
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import Frame
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation


def following(estimate):
    """Speed and turn of r1: a circle until it has a heading, and then towards r0."""
    if estimate.frame is Frame.FREE or np.isnan(estimate.attitudes[1]).any():
        return 0.25, 0.6
    x, y, _ = seen_by(estimate, "r1").positions[0]
    bearing = math.atan2(y, x)
    speed = np.clip(math.hypot(x, y) - 1.5, -0.5, 0.5) * max(math.cos(bearing), 0.0)
    return speed, np.clip(1.5 * bearing, -1, 1)


@pytest.mark.parametrize(("starts", "leads"), [(0.3, 15.8), (3.0, 21.0)], ids=["heading", "side"])
def test_it_is_given_neither_the_opposite_heading_nor_the_wrong_side(starts, leads):
    scenario = replace(SCENARIOS["rover_formation"], robots=3, imu_rate=50.0)
    simulation, pipeline = Simulation(scenario), Pipeline(Settings(**scenario.parameters))
    estimates, truths = [], {}
    for time in np.arange(0.1, leads + 10, 0.1):
        for reading in simulation.step(time):
            estimates += (new := pipeline.add(reading))
            truths |= {each.stamp: simulation.truth(each.stamp) for each in new}
        if time >= starts:
            speed, turn = following(estimates[-1]) if estimates else (0.25, 0.6)
            simulation.drive("r1", [speed, 0, 0], turn)
        if time > leads:
            simulation.drive("r0", [0.3, 0, 0], 0.1)
    trial = Trial(estimates, truths.get, 0.0, estimates[-1].stamp, Alignment.HEADING, [])
    assert trial.score(leads).imu_share == 1
    assert trial.score().confidently_wrong < 1
    assert trial.score(leads + 9).seen < 0.8

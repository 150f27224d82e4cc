from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from relkin_ros.evaluation.verdict import Verdict, settling_time
from relkin_ros.pipeline.records import Frame
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

YAW, MIRROR = Rotation.from_euler("z", 1.0).as_matrix(), np.diag([1.0, -1.0, 1.0])
CASES = SCENARIOS | {"level_unaided": replace(SCENARIOS["level"], odometry=False, heights=False)}
COVARIANCES = np.tile(0.04 * np.eye(9), (8, 1, 1))


@pytest.mark.parametrize(
    ("name", "duration", "locks_at", "matrix", "failure"),
    [
        ("roam", 60, 30, YAW, ""),
        ("roam", 60, 40, YAW, "estimates were served in the imu frame for less"),
        ("roam", 60, 30, 1.2 * YAW, "the position error"),
        ("roam", 20, 99, YAW, ""),
        ("level_unaided", 60, 99, MIRROR, ""),
        ("level_unaided", 60, 55, MIRROR, "the estimates were confidently wrong"),
        ("rovers", 60, 99, YAW, "estimates were served in the imu frame for less"),
        ("rovers", 20, 99, 1.2 * YAW, "the position error"),
        ("rover_formation", 60, 30, YAW, "estimates were served in the imu frame for less"),
        ("wandering", 30, 0, YAW, "the position error"),
        ("headings", 30, 0, YAW, ""),
    ],
)
def test_what_each_scenario_is_held_to(name, duration, locks_at, matrix, failure):
    scenario = replace(CASES[name], duration=duration, robots=8)
    verdict = Verdict(scenario, Settings(**scenario.parameters), settling_time(scenario))
    truth = Simulation(scenario).truth(15.0)
    estimate = replace(truth, positions=truth.positions @ matrix, covariances=COVARIANCES)
    for second in range(1, duration + 1):
        frame = Frame.IMU if second >= locks_at else Frame.FREE
        verdict.add(replace(estimate, stamp=second, frame=frame), truth)
    assert verdict.failure().startswith(failure) if failure else verdict.failure() == ""

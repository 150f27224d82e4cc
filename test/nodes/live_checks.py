"""The assertions that the process tests and the launch tests share."""

import time

import numpy as np
from live_support import START, as_messages, expect, play

from relkin_ros.evaluation.scoring import Alignment, errors_at
from relkin_ros.formation import TOLERANCE, circle_error
from relkin_ros.pipeline.records import Frame
from relkin_ros.pipeline.settings import Settings
from relkin_ros.simulation.scenarios import SCENARIOS
from relkin_ros.simulation.swarm import Simulation

JUDGED_EPOCHS = 10


class Watch:
    """Collects the estimates and the simulator's truth."""

    def __init__(self, probe, estimates="/relative_kinematics", truth="/truth", shape_error=0.15):
        self.probe, self.shape_error = probe, shape_error
        self.estimates, self.truths = probe.kinematics(estimates), probe.kinematics(truth)

    def truth_at(self, stamp):
        return next((t for t in reversed(self.truths) if abs(t.stamp - stamp) < 1e-3), None)

    def assert_tracks(self, frame=Frame.IMU):
        """Once every robot is `ok` in `frame`, the estimates are right, and honest."""
        self.estimates.clear()

        def served():
            newest = self.estimates[-JUDGED_EPOCHS:]
            return len(newest) == JUDGED_EPOCHS and all(
                (truth := self.truth_at(estimate.stamp))
                and estimate.statuses == truth.statuses
                and frame in (None, estimate.frame)
                for estimate in newest
            )

        expect(self.probe, served, "estimates of every robot")
        pairs = [(e, self.truth_at(e.stamp)) for e in self.estimates[-JUDGED_EPOCHS:]]
        shape_error = np.mean([errors_at(*pair, Alignment.SHAPE).position_rms for pair in pairs])
        assert shape_error < self.shape_error
        assert np.nanmean([errors_at(*pair).position_ratios ** 2 for pair in pairs]) < 10
        return self.estimates[-1]

    def assert_flies_into_a_circle(self, radius):
        expect(self.probe, lambda: self.truths, "the simulator")
        assert circle_error(self.truths[0].positions, radius) > 1.0

        def held():
            newest = self.truths[-30:]
            return all(circle_error(truth.positions, radius) < TOLERANCE for truth in newest)

        expect(self.probe, held, "the circle to be held for 3 s")


def assert_same_positions(live, offline, share=0.95):
    by_stamp = {round(estimate.stamp, 3): estimate for estimate in live}
    pairs = [(by_stamp[key], e) for e in offline if (key := round(e.stamp, 3)) in by_stamp]
    assert sum(estimate.usable.any() for _, estimate in pairs) > len(offline) / 2
    assert len(pairs) >= share * len(offline)
    for heard, computed in pairs:
        where = f"{computed.stamp - offline[0].stamp:.1f} s in; heard {len(live)} of {len(offline)}"
        assert (heard.robots, heard.statuses) == (computed.robots, computed.statuses), where
        np.testing.assert_allclose(heard.positions, computed.positions, atol=1e-3, err_msg=where)


def assert_serves_drivers(probe):
    """Nodes that run with dimension 2 and use_sim_time track a swarm from its drivers."""
    simulation = Simulation(SCENARIOS["wandering_2d"])
    live, _ = play(probe, as_messages(simulation.step(5.0)), Settings(dimension=2))
    assert (live[-1].dimension, live[-1].frame) == (2, Frame.IMU)
    assert_right_shape(live[-1], simulation)


def assert_right_shape(estimate, simulation):
    errors = errors_at(estimate, simulation.truth(estimate.stamp - START), Alignment.SHAPE)
    assert errors.robots == simulation.robots
    assert errors.position_rms < 0.15


def assert_serves_one_robot(probe, processes):
    """The onboard nodes of r1, with dimension 2, take the swarm's ranges but only its own IMU."""
    processes.start(
        "simulator",
        {
            "scenario": "wandering_2d",
            "sim.robots": 4,
            "sim.duration": 900,
            "start_time": round(time.time()),
        },
    )
    estimate = Watch(probe, "/r1/relative_kinematics", shape_error=0.2).assert_tracks(frame=None)
    assert (estimate.origin, *estimate.positions[1]) == ("r1", 0, 0, 0)
    expect(probe, lambda: probe.node.count_subscribers("/r1/imu"), "the subscription to its IMU")
    assert [probe.node.count_subscribers(f"/r{index}/imu") for index in range(4)] == [0, 1, 0, 0]
    assert [probe.node.count_publishers(topic) for topic in ("/summaries", "/accelerations")] == [
        1,
        1,
    ]

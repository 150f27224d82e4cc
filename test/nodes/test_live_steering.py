"""Robots that steer by `seen_by` and `cmd_vel`, over real DDS and on the simulator's clock."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from geometry_msgs.msg import Twist, Vector3
from live_support import expect
from relkin_ros.msg import RelativeKinematics

from relkin_ros.client import seen_by
from relkin_ros.evaluation.formation import FOLLOWING, NEAREST
from relkin_ros.nodes.processes import stop
from relkin_ros.steering.shapes import ring, shape_error

PAGE = Path(__file__).parents[2] / "docs" / "controllers.md"
FAST = {"use_sim_time": True, "clock_speed": 5.0, "sim.duration": 900, "sim.imu_rate": 50}


def after(probe, truths, seconds):
    """The truth over so many more seconds of the simulator's clock."""
    first = len(truths) - 1
    expect(probe, lambda: truths[-1].stamp >= truths[first].stamp + seconds, "the clock")
    return truths[first:]


def test_the_manuals_follower_reaches_its_leader_and_keeps_up(swarm, tmp_path):
    program = tmp_path / "follower.py"
    program.write_text(re.search(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)[1])
    command = [sys.executable, str(program), "--ros-args", "-p", "use_sim_time:=true"]
    follower = subprocess.Popen(command, env=swarm.processes.environment)
    swarm.callback(stop, follower)
    probe, truths = swarm.probe, swarm.probe.kinematics("/world_truth")
    swarm.start(["pipeline", "simulator"], {"scenario": "rover_formation", "sim.robots": 5, **FAST})

    def leader(truth):
        return seen_by(truth, "r1").positions[0]

    def is_behind():
        assert follower.poll() is None
        return truths and np.linalg.norm(leader(truths[-1]) - [1.5, 0, 0]) < 0.3

    expect(probe, is_behind, "the follower to face its leader from 1.5 m")
    assert np.linalg.norm(leader(truths[0])) > 2.5

    wheels = probe.node.create_publisher(Twist, "/r0/cmd_vel", 10)
    expect(probe, wheels.get_subscription_count, "the simulator to listen")
    twists = [Twist(linear=Vector3(x=0.3), angular=Vector3(z=0.1))]
    probe.listen(RelativeKinematics, "/truth", lambda _: [wheels.publish(t) for t in twists])
    start = truths[-1].positions
    expect(probe, lambda: np.linalg.norm(truths[-1].positions[0] - start[0]) > 3, "the leader")
    assert np.linalg.norm(leader(truths[-1])) < 2.5
    twists.clear()  # the last command lapses
    assert not np.abs(after(probe, truths, 3.0)[-1].velocities[0]).max() > 1e-3
    expect(probe, is_behind, "the follower to close up")
    assert np.linalg.norm(truths[-1].positions[1] - start[1]) > 1
    assert min(np.linalg.norm(leader(truth)) for truth in truths) > NEAREST


def test_the_controller_flies_drones_into_a_ring_and_the_monitor_follows_it(swarm):
    probe, truths = swarm.probe, swarm.probe.kinematics("/world_truth")
    parameters = {"scenario": "drone_formation", "sim.robots": 4, "radius": 2, "form_time": 1}
    nodes = ["monitor", "formation_controller", "pipeline", "simulator"]
    swarm.start(nodes, parameters | FAST | {"hold_time": 900})

    def is_formed(truth, tolerance):
        is_level = np.abs(truth.positions[:, 2] - 2.5).max() < tolerance
        return is_level and shape_error(ring(4, 2.0), truth.positions) < tolerance

    expect(probe, lambda: truths and is_formed(truths[-1], FOLLOWING / 2), "the ring")
    assert all(is_formed(truth, FOLLOWING) for truth in after(probe, truths, 3.0))
    expect(probe, lambda: "imu       4/4" in swarm.log("monitor"), "the monitor")
    # The ring was due after one second, which no swarm can meet.
    stop(swarm.running["simulator"])
    expect(probe, lambda: swarm.running["monitor"].poll() is not None, "the verdict")
    assert swarm.running.pop("monitor").returncode == 1
    assert re.search(r"Ring formed after .*\nFAILED", swarm.log("monitor"))
    swarm.interrupt()

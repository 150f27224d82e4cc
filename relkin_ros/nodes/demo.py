"""Runs the real nodes on a simulated swarm, and exits with the monitor's verdict."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import time
from collections.abc import Callable

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from relkin_ros.nodes.base import best_effort, make_executor
from relkin_ros.nodes.processes import STAGES, Processes
from relkin_ros.simulation.scenarios import SCENARIOS

# s; long enough to settle, where nothing happens later
DURATIONS = {"wandering": 30, "wandering_2d": 30, "formation": 40}
# For the long programmes. A machine that cannot keep up slows this clock, and not the robots' view.
OWN_CLOCK = ("use_sim_time:=true", "clock_speed:=2.0", "tick:=0.025")
LINK_TIMEOUT = 60.0  # s for the nodes to start and find each other


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("scenario", nargs="?", default="wandering", choices=SCENARIOS)
    parser.add_argument("-p", action="append", default=[], metavar="name:=value", dest="extra")
    options = parser.parse_args()
    scenario = options.scenario
    driven = SCENARIOS[scenario].driven
    duration = DURATIONS.get(scenario, SCENARIOS[scenario].duration)
    usual = [f"scenario:={scenario}", f"sim.duration:={duration}", *OWN_CLOCK * driven]
    arguments = [word for parameter in (*usual, *options.extra) for word in ("-p", parameter)]
    central = SCENARIOS[scenario].motion == "commanded"  # its controller reads the estimate too
    users = ["monitor", *["formation_controller"] * (central or driven)]

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Processes() as processes:
            print(f"Running {scenario!r} in ROS_DOMAIN_ID={processes.domain}", flush=True)
            own = _own_node(processes)
            if driven:  # tells the stages that a clock will come, so that they do not warn of it
                own.create_publisher(Clock, "/clock", 1)
            nodes = {name: processes.start(name, arguments=arguments) for name in (*STAGES, *users)}

            def failures() -> list[str]:
                return [name for name, process in nodes.items() if process.poll()]

            # The simulator waits only for the aggregators, and the run is judged from its start.
            if _wait_for_links(own, 1 + central, failures):
                nodes["simulator"] = processes.start("simulator", arguments=arguments)
            elif not failures():
                print("FAILED: the nodes did not find each other", file=sys.stderr)
                return 1
            monitor = nodes.pop("monitor")
            while monitor.poll() is None:
                if failed := failures():
                    print(f"FAILED: {failed[0]} stopped with an error", file=sys.stderr)
                    return 1
                time.sleep(0.1)
            return monitor.returncode
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def _own_node(processes: Processes) -> Node:
    os.environ.clear()  # it must keep to the same domain, and to loopback
    os.environ.update(processes.environment)
    context = rclpy.Context()
    context.init(args=[])
    processes.callback(context.try_shutdown)
    node = Node("demo", context=context)
    processes.callback(node.destroy_node)
    return node


def _wait_for_links(node: Node, users: int, failed: Callable[[], object]) -> bool:
    """Whether each stage came to report that its output is heard, the estimator's by `users`."""
    awaited = {f"{stage}: swarm": users if stage == "estimator" else 1 for stage in STAGES}

    def note(report: DiagnosticArray) -> None:
        status = report.status[0]
        values = {pair.key: pair.value for pair in status.values}
        heard = int(values["listeners"]) >= awaited.get(status.name, 0)
        if heard and values.get("edm_sources") != "0":
            awaited.pop(status.name, None)

    executor = make_executor(node.context)
    reports = node.create_subscription(DiagnosticArray, "/diagnostics", note, best_effort(100))
    try:
        executor.add_node(node)
        deadline = time.monotonic() + LINK_TIMEOUT
        while awaited and not failed() and time.monotonic() < deadline:
            executor.spin_once(timeout_sec=0.1)
    finally:
        executor.shutdown()
        node.destroy_subscription(reports)
    return not awaited


if __name__ == "__main__":
    sys.exit(main())

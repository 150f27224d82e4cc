"""Runs the real nodes on a simulated swarm, and exits with the monitor's verdict."""

from __future__ import annotations

import argparse
import signal
import sys
import time

from relkin_ros.nodes.processes import STAGES, Processes
from relkin_ros.simulation.scenarios import SCENARIOS

# s; long enough to settle, where nothing happens later
DURATIONS = {"wandering": 30, "wandering_2d": 30, "formation": 40}


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/demo", description=__doc__)
    parser.add_argument("scenario", nargs="?", default="wandering", choices=SCENARIOS)
    parser.add_argument("-p", action="append", default=[], metavar="name:=value", dest="extra")
    options = parser.parse_args()
    scenario = options.scenario
    duration = DURATIONS.get(scenario, SCENARIOS[scenario].duration)
    given = [f"scenario:={scenario}", f"sim.duration:={duration}", *options.extra]
    arguments = [word for parameter in given for word in ("-p", parameter)]
    helpers = [*STAGES, *["formation_controller"] * (SCENARIOS[scenario].motion == "commanded")]

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with Processes() as processes:
            print(f"Running {scenario!r} in ROS_DOMAIN_ID={processes.domain}", flush=True)
            nodes = {name: processes.start(name, arguments=arguments) for name in helpers}
            monitor = processes.start("monitor", arguments=arguments)
            nodes["simulator"] = processes.start("simulator", arguments=arguments)
            while monitor.poll() is None:
                if failed := [name for name, process in nodes.items() if process.poll()]:
                    print(f"FAILED: {failed[0]} stopped with an error", file=sys.stderr)
                    return 1
                time.sleep(0.1)
            return monitor.returncode
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


if __name__ == "__main__":
    sys.exit(main())

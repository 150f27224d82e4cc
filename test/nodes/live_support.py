"""Runs the executables as processes over real DDS, and plays messages to them."""

import itertools
import math
import signal
import time
from collections import Counter, deque
from contextlib import ExitStack
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.utilities import get_rmw_implementation_identifier
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Range

from benchmarks.probe import DEPTH, Probe, values_of
from relkin_ros.nodes.base import make_builder
from relkin_ros.nodes.processes import STAGES, STOP_TIMEOUT, Processes
from relkin_ros.pipeline.chain import Pipeline
from relkin_ros.pipeline.records import ImuReading
from relkin_ros.pipeline.sensors.drivers import Drivers
from relkin_ros.pipeline.settings import Settings

PATIENCE = 60.0  # s; only a failing test waits this long
CLOCK_STEP = 0.025  # s
START = 1000.0  # s
BUILDER = make_builder()
_PROFILE = str(Path(__file__).resolve().parents[2] / "config" / "loopback_udp.xml")
# ROS's own ways to stay on loopback would bring shared memory back.
LOOPBACK_UDP = {
    "FASTRTPS_DEFAULT_PROFILES_FILE": _PROFILE,
    "FASTDDS_DEFAULT_PROFILES_FILE": _PROFILE,
    "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
}


class LiveSwarm(ExitStack):
    def __init__(self, folder, shared_memory=True):
        super().__init__()
        self._folder = folder
        self.processes = self.enter_context(Processes())
        if not shared_memory and "fastrtps" in get_rmw_implementation_identifier():
            self.processes.environment.pop("ROS_LOCALHOST_ONLY", None)
            self.processes.environment |= LOOPBACK_UDP
        self.probe = self.enter_context(Probe(self.processes.domain))
        self.running = {}

    def start(self, executables, parameters=None, arguments=()):
        for name in executables:
            with (self._folder / name).open("a") as log:
                self.running[name] = self.processes.start(name, parameters, arguments, log)

    def log(self, executable):
        return (self._folder / executable).read_text()

    def interrupt(self):
        """Press Ctrl-C on everything, and check that each ends cleanly."""
        for process in self.running.values():
            process.send_signal(signal.SIGINT)
        for name, process in self.running.items():
            assert process.wait(STOP_TIMEOUT) == 0, self.log(name)
            assert "Traceback" not in self.log(name)

    def expect_line(self, executable, words):
        expect(self.probe, lambda: words in self.log(executable), f"{executable} to say {words!r}")

    def replay(self, messages, parameters, executables=STAGES, **options):
        """Start the three nodes, and play to them."""
        self.start(executables, {**parameters, "use_sim_time": True})
        return play(self.probe, messages, Settings(**parameters), **options)


def expect(probe, condition, what):
    assert probe.wait(PATIENCE, condition), f"waited in vain for {what}"


def call(probe, kind, name, request):
    client = probe.node.create_client(kind, name)
    expect(probe, client.service_is_ready, name)
    probe.wait(0.3)  # for the server to find the client
    answer = client.call_async(request)
    expect(probe, answer.done, f"an answer from {name}")
    return answer.result()


def as_messages(readings):
    """(arrival, topic, message) for each reading, on a clock that begins at START."""
    for reading in readings:
        stamped = reading._replace(stamp=reading.stamp and START + reading.stamp)
        if isinstance(reading, ImuReading):
            yield START + reading.arrival, f"/{reading.robot}/imu", BUILDER.imu(stamped)
        else:
            yield START + reading.arrival, f"/{reading.source}/ranges", BUILDER.ranges([stamped])


def play(probe, messages, settings, qos=DEPTH, readings=None, to_the_end=False, step=CLOCK_STEP):
    """Publish messages and /clock. Returns the estimates of the nodes, and of the same offline.

    A message in bytes is a serialised `Range`. The offline run takes `readings`, or else decodes
    the messages. With `to_the_end`, /clock then loses its publisher, as when a bag has ended.

    The offline run sets the pace, so that the nodes are never flooded, however busy the machine.
    """
    messages = list(messages)
    live, offline = probe.kinematics("/relative_kinematics"), []
    types = {topic: Range if isinstance(m, bytes) else type(m) for _, topic, m in messages}
    publishers = {t: probe.node.create_publisher(cls, t, qos) for t, cls in types.items()}
    clock = probe.node.create_publisher(Clock, "/clock", 1)
    _connect(probe, publishers.values(), lambda: clock.publish(_clock(messages[0][0])))

    drivers, pipeline = Drivers(settings), Pipeline(settings)
    decoders = {topic: drivers.decoder(topic, _type_name(cls)) for topic, cls in types.items()}
    missed = stalls = 0
    pending = deque(readings or ())
    for _, batch in itertools.groupby(messages, lambda item: math.floor(item[0] / step)):
        due = len(offline) - missed
        for arrival, topic, message in batch:
            publishers[topic].publish(message)
            if readings is None:
                pending += decoders[topic](message, arrival)
        while pending and pending[0].arrival <= arrival + 1e-6:
            offline += pipeline.add(pending.popleft())
        clock.publish(_clock(arrival))
        stalls = 0 if probe.wait(0.5, lambda due=due: len(live) >= due) else stalls + 1
        if stalls > 5:
            missed, stalls = len(offline) - len(live), 0
            assert missed < 30, "the nodes have stopped publishing"
    if to_the_end:
        offline += pipeline.flush()
        probe.node.destroy_publisher(clock)
        expect(probe, lambda: live[-1].stamp > offline[-1].stamp - 1e-3, "the last epoch")
    probe.wait(1.0, lambda: len(live) + missed >= len(offline))
    return live, offline


def _connect(probe, publishers, tick):
    """Wait until all topics are linked, the nodes' own too, and each node reports the time."""
    expect(probe, lambda: all(p.get_subscription_count() for p in publishers), "subscribers")
    reports = probe.collect(DiagnosticArray, "/diagnostics")

    def is_ready(report):
        values = values_of(report.status[0])
        return report.header.stamp.sec and "0" not in (
            values["listeners"],
            values.get("edm_sources"),
        )

    def reported():
        tick()
        time.sleep(0.01)
        heard = Counter(report.status[0].name for report in reports if is_ready(report))
        return len(heard) == len(STAGES) and min(heard.values()) > 1

    expect(probe, reported, "the nodes to link up and follow /clock")


def _clock(now):
    return Clock(clock=BUILDER.header(now).stamp)


def _type_name(cls):
    return f"{cls.__module__.split('.')[0]}/msg/{cls.__name__}"

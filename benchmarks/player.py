"""A scenario's drivers, for timing the nodes. The simulator's node would take a core from them."""

from __future__ import annotations

import math
import pickle
import struct
import tempfile
import time
from collections.abc import Iterator

from rclpy.serialization import serialize_message

from benchmarks.probe import Probe
from relkin_ros.aid_messages import AidBuilder, driver_message
from relkin_ros.nodes.base import make_builder
from relkin_ros.pipeline.records import Reading
from relkin_ros.pipeline.settings import STAMP_RESOLUTION, Settings
from relkin_ros.pipeline.time.grid import NANO
from relkin_ros.simulation.scenarios import Scenario
from relkin_ros.simulation.swarm import Simulation

_STAMP = struct.Struct("<iI")  # follows the 4 bytes that name the encoding
Packet = tuple[float, str, bytes]  # when it is due, its topic, and the message


class Player:
    """Serialises the whole run beforehand, each reading as a message of its own."""

    def __init__(self, scenario: Scenario) -> None:
        self.start, self.sent = 0, 0
        # When the ranges, and the other sensors, each sent the message that closes an epoch.
        self.closings: tuple[list[float], list[float]] = ([], [])
        self._types: dict[str, type] = {}
        self._builder = make_builder()
        self._aids = AidBuilder(self._builder)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (`play` closes it)
        simulation = Simulation(scenario)
        while simulation.time < scenario.duration:
            readings = simulation.step(min(simulation.time + 1, scenario.duration), slanted=True)
            packets = [self._packet(reading) for reading in readings]
            for first in range(0, len(packets), 100):  # small, so that loading makes no pause
                pickle.dump(packets[first : first + 100], self._file)

    def connect(self, probe: Probe) -> None:
        self._publishers = {
            topic: probe.node.create_publisher(cls, topic, Settings.queue_depth)
            for topic, cls in self._types.items()
        }
        publishers = self._publishers.values()
        if not probe.wait(60.0, lambda: all(each.get_subscription_count() for each in publishers)):
            raise TimeoutError("the nodes did not subscribe")

    def play(self, probe: Probe) -> Iterator[int]:
        """Publish in real time, while the probe listens. Yields each whole second that passes."""
        self.start, second = math.ceil(time.time()) + 1, 0
        for due, topic, data in self._packets():
            if due > second + 1:
                second += 1
                yield second
            if (early := self.start + due - time.time()) > 0:
                probe.wait(max(early, 0.001))
            closings = self.closings[not topic.endswith("ranges")]
            while due >= (len(closings) + 1) / Settings.rate + Settings.wait - STAMP_RESOLUTION:
                closings.append(time.time())
            stamp = _STAMP.pack(*divmod(self.start * NANO + round(due * NANO), NANO))
            self._publishers[topic].publish(data[:4] + stamp + data[12:])
            self.sent += 1

    def _packets(self) -> Iterator[Packet]:
        with self._file as file:
            file.seek(0)
            while file.peek(1):
                yield from pickle.load(file)

    def _packet(self, reading: Reading) -> Packet:
        topic, message = driver_message(reading, self._builder, self._aids)
        self._types[topic] = type(message)
        return reading.arrival, topic, serialize_message(message)

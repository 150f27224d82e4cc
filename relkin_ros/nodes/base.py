"""What all the nodes share."""

from __future__ import annotations

import array
import time
from collections.abc import Callable
from importlib import import_module
from typing import Any

from numpy.typing import NDArray
from rclpy.clock import Clock, ClockType
from rclpy.context import Context
from rclpy.exceptions import ParameterException
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from relkin_ros.core.errors import SettingsError
from relkin_ros.messages import Builder, Message
from relkin_ros.nodes.parameters import Parameters

OUTPUT_DEPTH = 100


def message_class(type_name: str) -> Any:
    """The class for a name such as `sensor_msgs/msg/Imu`."""
    *module, name = type_name.split("/")
    return getattr(import_module(".".join(module)), name)


def make_builder(**options: Any) -> Builder:
    return Builder(message_class, _sequence, **options)


def make_executor(context: Context | None = None) -> Executor:
    """The events executor costs half as much for each message, but Humble lacks it."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor(context=context)
    return EventsExecutor(context=context)


def best_effort(depth: int) -> QoSProfile:
    """For subscriptions: it hears reliable publishers too, and never waits for a lost packet."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class BaseNode(Node):
    def __init__(self, name: str) -> None:
        try:
            super().__init__(name)
        except ParameterException as error:  # in one of ROS's own, such as use_sim_time
            raise SettingsError(str(error.args[0])) from None
        self.exit_status: int | None = None  # set it to end the process
        self.given = Parameters(self)
        self.settings = self.given.settings()
        self.builder = make_builder(frame_id=self.settings.frame_id, rate=self.settings.rate)
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        # Asking rclpy is slow, and `now` runs for every message.
        self.is_simulated = bool(self.get_clock().ros_time_is_active)

    def now(self) -> float:
        """Seconds on the node's clock, which follows /clock under `use_sim_time`."""
        return self.get_clock().now().nanoseconds / 1e9 if self.is_simulated else time.time()

    def every(self, period: float, callback: Callable[[], None]) -> None:
        """A timer in real time, which runs even while /clock stands still."""
        self.create_timer(period, callback, clock=self._steady_clock)

    def listen(
        self, cls: type, topic: str, callback: Callable[[Message], None], raw: bool = False
    ) -> Any:
        qos = best_effort(self.settings.queue_depth)
        return self.create_subscription(cls, topic, callback, qos, raw=raw)

    def advertise(self, cls: type, topic: str) -> Any:
        return self.create_publisher(cls, topic, OUTPUT_DEPTH)

    def in_namespace(self, patterns: str) -> list[str]:
        """Topic patterns, with the relative ones put under the node's namespace."""
        namespace = self.get_namespace().rstrip("/")
        return [
            f"{namespace}/{pattern}" if namespace and not pattern.startswith("/") else pattern
            for pattern in patterns.replace(",", " ").split()
        ]


def _sequence(values: NDArray[Any]) -> array.array[Any]:
    return array.array(values.dtype.char, values.tobytes())

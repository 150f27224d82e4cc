"""The example controllers: one commands `cmd_vel`, and the other accelerations."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import Accel, Twist, Vector3
from nav_msgs.msg import Odometry
from rclpy.exceptions import InvalidTopicNameException
from sensor_msgs.msg import Range

from relkin_ros.client import Kinematics, read_kinematics
from relkin_ros.core.errors import SettingsError
from relkin_ros.formation import PERIOD, CircleFormation
from relkin_ros.msg import RelativeKinematics
from relkin_ros.nodes.base import BaseNode
from relkin_ros.nodes.onboard import topic_token
from relkin_ros.nodes.options import FormationOptions
from relkin_ros.pipeline.records import OdometryReading
from relkin_ros.simulation.scenarios import Scenario
from relkin_ros.steering.pilots import Pilot, pilot_for


class FormationNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("formation_controller")
        options = self.given.read(FormationOptions)
        scenario = self.given.read(Scenario, self.given.scenario_defaults())
        if not scenario.driven:
            _Circle(self, options.radius)
            return
        programme = options.programme(scenario)
        for robot in self.settings.robots or scenario.names:
            _Cockpit(self, pilot_for(robot, programme))


class _Cockpit:
    """Wires one pilot to its own robot's topics. Each pose of the odometry brings a command."""

    def __init__(self, node: BaseNode, pilot: Pilot) -> None:
        self._node, self._pilot, token = node, pilot, topic_token(pilot.robot)
        self._output = node.advertise(Twist, f"{token}/cmd_vel")
        node.listen(RelativeKinematics, f"seen_by/{token}", lambda m: pilot.see(read_kinematics(m)))
        self._listen(Odometry, "odometry_topics", self._command)
        if pilot.programme.flying:
            self._listen(Range, "height_topics", lambda message: pilot.sound(message.range))

    def _listen(self, cls: type, setting: str, callback: Any) -> None:
        patterns = self._node.in_namespace(getattr(self._node.settings, setting))
        if not patterns:
            raise SettingsError(f"{setting} is empty, but the robots steer by that sensor")
        try:
            self._node.listen(cls, patterns[0].replace("{robot}", self._pilot.robot), callback)
        except (InvalidTopicNameException, RuntimeError, ValueError):
            cause = f"the controller can fill in only {{robot}}, so it cannot use {patterns[0]!r}"
            raise SettingsError(f"{setting}: {cause}") from None

    def _command(self, message: Odometry) -> None:
        p, q, stamp = (
            message.pose.pose.position,
            message.pose.pose.orientation,
            message.header.stamp,
        )
        reading = OdometryReading(
            self._node.now(),
            stamp.sec + stamp.nanosec / 1e9,
            self._pilot.robot,
            (p.x, p.y, p.z),
            (q.x, q.y, q.z, q.w),
        )
        *linear, turn = self._pilot.command(reading)
        twist = Twist(linear=self._node.builder.vector(linear), angular=Vector3(z=float(turn)))
        self._output.publish(twist)


class _Circle:
    """Commands all the robots' accelerations in the frame that their IMUs share."""

    def __init__(self, node: BaseNode, radius: float) -> None:
        self._node, self._law = node, CircleFormation(radius)
        self._estimate: Kinematics | None = None
        self._outputs: dict[str, Any] = {}
        node.listen(RelativeKinematics, "relative_kinematics", self._remember)
        # A timer, not the estimates, drives the commands: the robots need them most when
        # the estimates stop.
        node.create_timer(PERIOD, self._command)

    def _remember(self, message: RelativeKinematics) -> None:
        if message.robots:  # a restarted estimator has heard of no robot yet
            self._estimate = read_kinematics(message)

    def _command(self) -> None:
        if self._estimate is None:
            return
        node = self._node
        for robot, acceleration in self._law.commands(self._estimate, node.now()).items():
            if robot not in self._outputs:
                self._outputs[robot] = node.advertise(Accel, f"{topic_token(robot)}/cmd_accel")
            self._outputs[robot].publish(Accel(linear=node.builder.vector(acceleration)))

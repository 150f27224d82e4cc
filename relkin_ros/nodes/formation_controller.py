"""An example controller: it reads the published estimates, and commands accelerations."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import Accel

from relkin_ros.client import Kinematics, read_kinematics
from relkin_ros.formation import PERIOD, CircleFormation
from relkin_ros.msg import RelativeKinematics
from relkin_ros.nodes.base import BaseNode, topic_token
from relkin_ros.nodes.options import FormationOptions


class FormationNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("formation_controller")
        self._law = CircleFormation(self.given.read(FormationOptions).radius)
        self._estimate: Kinematics | None = None
        self._outputs: dict[str, Any] = {}
        self.listen(RelativeKinematics, "relative_kinematics", self._remember)
        # A timer, not the estimates, drives the commands: the robots need them most when
        # the estimates stop.
        self.create_timer(PERIOD, self._command)

    def _remember(self, message: RelativeKinematics) -> None:
        if message.robots:  # a restarted estimator has heard of no robot yet
            self._estimate = read_kinematics(message)

    def _command(self) -> None:
        if self._estimate is None:
            return
        for robot, acceleration in self._law.commands(self._estimate, self.now()).items():
            if robot not in self._outputs:
                self._outputs[robot] = self.advertise(Accel, f"{topic_token(robot)}/cmd_accel")
            self._outputs[robot].publish(Accel(linear=self.builder.vector(acceleration)))

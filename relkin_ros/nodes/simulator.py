"""The simulator's node: a scenario's sensors and truth, in real time."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any

from geometry_msgs.msg import Accel, Twist
from nav_msgs.msg import Odometry
from rclpy.exceptions import InvalidTopicNameException
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, Range

from relkin_ros.aid_messages import AidBuilder
from relkin_ros.core.errors import InputError, SettingsError
from relkin_ros.msg import Ranges, RelativeKinematics
from relkin_ros.nodes.base import BaseNode
from relkin_ros.nodes.options import SimulatorOptions
from relkin_ros.nodes.pacing import Pacer
from relkin_ros.pipeline.records import HeightReading, ImuReading, OdometryReading, RangeReading
from relkin_ros.simulation.scenarios import AID_TOPICS, Scenario
from relkin_ros.simulation.swarm import Simulation

LONGEST_STEP = 0.5  # s of simulation in one tick, when catching up
PATIENCE = 10.0  # s to wait for listeners
SETTLING = 0.5  # s from the last listener's arrival to the start, and from the end to the exit
LATE_JOIN = 0.1  # s
COMMAND_LIFETIME = 0.5  # s


class SimulatorNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("simulator")
        self._options = self.given.read(SimulatorOptions)
        scenario = self.given.read(Scenario, self.given.scenario_defaults())
        self._simulation = Simulation(scenario, self._options.seed)
        everyone = self._simulation.robots
        robots = [robot for robot in everyone if robot in (self.settings.robots or everyone)]
        if not robots:
            raise SettingsError(f"robots must name some of the simulated {', '.join(everyone)}")
        self._radios = self._publishers_for(robots, Ranges, "range_topics")
        self._imus = self._publishers_for(robots if scenario.imus else [], Imu, "imu_topics")
        self._odometers = self._publishers_for(
            robots * scenario.odometry, Odometry, "odometry_topics"
        )
        self._rangefinders = self._publishers_for(robots * scenario.heights, Range, "height_topics")
        self._aids = AidBuilder(self.builder)
        self._truth = self.advertise(RelativeKinematics, "truth")
        self._clock_out = self.advertise(Clock, "/clock") if self._options.clock_speed else None
        self._commanded_at: dict[str, float] = {}
        if scenario.motion == "commanded":
            for robot in everyone:
                self.listen(Accel, f"{robot}/cmd_accel", partial(self._accelerate, robot))
        self._world_truth = None
        if scenario.driven:
            self._world_truth = self.advertise(RelativeKinematics, "world_truth")
            for robot in everyone:
                self.listen(Twist, f"{robot}/cmd_vel", partial(self._drive, robot))
        # Robots that steer by late estimates would show the machine's faults, and not ours.
        is_steered = scenario.driven or scenario.motion == "commanded"
        self._pacer = Pacer(self) if is_steered and self._clock_out else None
        self._begin_by = time.monotonic() + PATIENCE
        self._start = self._options.start_time
        self._end_at = 0.0
        self._joining = bool(self._start)
        self.every(self._options.tick, self._tick)

    def _publishers_for(self, robots: list[str], cls: type, setting: str) -> dict[str, Any]:
        patterns = self.in_namespace(getattr(self.settings, setting) or AID_TOPICS.get(setting, ""))
        try:
            return {
                robot: self.create_publisher(
                    cls, pattern.replace("{robot}", robot), self.settings.queue_depth
                )
                for pattern in patterns[:1]
                for robot in robots
            }
        except (InvalidTopicNameException, RuntimeError, ValueError):
            cause = f"the simulator can fill in only {{robot}}, so it cannot use {patterns[0]!r}"
            raise SettingsError(f"{setting}: {cause}") from None

    def _tick(self) -> None:
        simulation = self._simulation
        duration = simulation.scenario.duration
        if not self._start and not self._begin():
            return
        if self._pacer and not self._pacer.allows_step(self._start, simulation.time):
            return
        elapsed = self._elapsed()
        if self._joining:  # a run that may be under way
            simulation.skip_to(min(elapsed, duration))
            self._joining = not self._clock_out and self._elapsed() - elapsed > LATE_JOIN
            if self._joining:  # that took so long that these readings would be late
                return
        before, until = simulation.time, min(elapsed, simulation.time + LONGEST_STEP, duration)
        if until <= before < duration:
            return
        if self._clock_out:
            self._clock_out.publish(Clock(clock=self.builder.header(self._start + until).stamp))
        self._expire_commands()
        self._publish_readings(until)
        rate = self.settings.rate
        for epoch in range(math.floor(before * rate) + 1, math.floor(until * rate) + 1):
            self._publish_truth(epoch / rate)
        if until < duration:
            self._end_at = time.monotonic() + SETTLING
        elif time.monotonic() > self._end_at:
            self.exit_status = 0

    def _begin(self) -> bool:
        """Start on an epoch's boundary once someone listens, so that nothing is missed."""
        sensors = [*self._radios.values(), *self._imus.values()]
        if self.settings.odometry_topics:
            sensors += self._odometers.values()
        if self.settings.height_topics:
            sensors += self._rangefinders.values()
        enough = any if self.settings.neighbourhood else all
        if enough(publisher.get_subscription_count() for publisher in sensors):
            self._begin_by = min(self._begin_by, time.monotonic() + SETTLING)
        if time.monotonic() >= self._begin_by:
            now = time.time() if self._clock_out else self.now()
            self._start = self.settings.epoch_of(now) / self.settings.rate
        return bool(self._start)

    def _elapsed(self) -> float:
        if self._clock_out:  # steps of one size: a busy machine slows the clock
            return self._simulation.time + self._options.tick * self._options.clock_speed
        return self.now() - self._start

    def _publish_truth(self, elapsed: float) -> None:
        is_centred = self._truth.get_subscription_count()
        is_plain = self._world_truth and self._world_truth.get_subscription_count()
        if not (is_centred or is_plain):
            return
        truth = replace(self._simulation.truth(elapsed), stamp=self._start + elapsed)
        if is_centred:
            self._truth.publish(self.builder.kinematics(truth))
        if self._world_truth and is_plain:
            positions, velocities, accelerations = self._simulation.world.states(elapsed)
            truth = replace(
                truth,
                origin="world",
                positions=positions,
                velocities=velocities,
                accelerations=accelerations,
            )
            self._world_truth.publish(self.builder.kinematics(truth))

    def _publish_readings(self, until: float) -> None:
        readings = [
            reading._replace(stamp=self._start + reading.arrival)
            for reading in self._simulation.step(until, slanted=True)
        ]
        for reading in readings:
            if isinstance(reading, ImuReading) and reading.robot in self._imus:
                self._imus[reading.robot].publish(self.builder.imu(reading))
            elif isinstance(reading, OdometryReading) and reading.robot in self._odometers:
                self._odometers[reading.robot].publish(self._aids.odometry(reading))
            elif isinstance(reading, HeightReading) and reading.robot in self._rangefinders:
                self._rangefinders[reading.robot].publish(self._aids.range(reading))
        ranges = (reading for reading in readings if isinstance(reading, RangeReading))
        for (_, source), together in groupby(ranges, lambda r: (r.stamp, r.source)):
            if source in self._radios:
                self._radios[source].publish(self.builder.ranges(list(together)))

    def _accelerate(self, robot: str, message: Accel) -> None:
        linear = message.linear
        self._obey(robot, (linear.x, linear.y, linear.z))

    def _drive(self, robot: str, message: Twist) -> None:
        linear = message.linear
        self._obey(robot, (linear.x, linear.y, linear.z), message.angular.z)

    def _obey(self, robot: str, linear: Sequence[float], turn: float = 0.0) -> None:
        simulation = self._simulation
        try:
            if simulation.scenario.driven:
                simulation.drive(robot, linear, turn)
            else:
                simulation.command(robot, linear)
            self._commanded_at[robot] = simulation.time
        except InputError as error:
            self.get_logger().warning(f"robot {robot}: {error}", throttle_duration_sec=5.0)

    def _expire_commands(self) -> None:
        for robot, given in list(self._commanded_at.items()):
            if self._simulation.time - given > COMMAND_LIFETIME:
                self._obey(robot, (0.0, 0.0, 0.0))
                del self._commanded_at[robot]

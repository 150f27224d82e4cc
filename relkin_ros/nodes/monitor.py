"""Prints the live estimates' errors against the simulator's truth, and a verdict at its end."""

from __future__ import annotations

import math
import time
from collections import deque

from relkin_ros.evaluation.formation import FormationVerdict
from relkin_ros.evaluation.scoring import errors_at
from relkin_ros.evaluation.verdict import Verdict, settling_time
from relkin_ros.formation import TOLERANCE, circle_error
from relkin_ros.messages import read_kinematics
from relkin_ros.msg import RelativeKinematics
from relkin_ros.nodes.base import BaseNode
from relkin_ros.nodes.options import FormationOptions
from relkin_ros.pipeline.records import Kinematics
from relkin_ros.simulation.scenarios import Scenario

TIMEOUT = 30.0  # s without the truth
LONGEST_LAG = 2.0  # s by which the last estimate may precede the last truth


class MonitorNode(BaseNode):
    def __init__(self) -> None:
        super().__init__("monitor")
        self._scenario = scenario = self.given.read(Scenario, self.given.scenario_defaults())
        options = self.given.read(FormationOptions)
        self._radius = options.radius if scenario.motion == "commanded" else 0.0
        self._formation = FormationVerdict(options.programme(scenario)) if scenario.driven else None
        self._truths: deque[Kinematics] = deque(maxlen=round(10 * self.settings.rate) + 1)
        self._unpaired: deque[Kinematics] = deque(maxlen=self._truths.maxlen)  # estimates
        self._verdict = Verdict(scenario, self.settings, math.inf)
        self._start = self._next_line = self._last_estimate = 0.0
        self._deadline = time.monotonic() + TIMEOUT
        # Whether robots stand or travel shows only in the world. Scores centre the truth anyway.
        topic = "world_truth" if self._formation else "truth"
        self._truth_input = self.listen(RelativeKinematics, topic, self._add_truth)
        self.listen(RelativeKinematics, "relative_kinematics", self._add_estimate)
        self.every(0.1, self._end_with_simulator)

    def _add_truth(self, message: RelativeKinematics) -> None:
        truth = read_kinematics(message)
        if not self._truths:
            # The estimates tell when the run began, if the simulator was discovered after that.
            first = min(each.stamp for each in (truth, *self._unpaired))
            self._start = first - self.settings.period
            settled = self._start + settling_time(self._scenario)
            scored_from = max(settled, truth.stamp - self.settings.period)
            self._verdict = Verdict(self._scenario, self.settings, scored_from)
            heading = "   time  frame  usable  position error  velocity error"
            heading += "  circle error" * bool(self._radius)
            print(heading + "   shape error" * bool(self._formation), flush=True)
        self._truths.append(truth)
        self._deadline = time.monotonic() + TIMEOUT
        self._pair_up()

    def _add_estimate(self, message: RelativeKinematics) -> None:
        self._unpaired.append(read_kinematics(message))
        self._pair_up()

    def _pair_up(self) -> None:
        """An estimate can overtake its truth, when a simulator that was held up catches up."""
        newest = self._truths[-1].stamp if self._truths else -math.inf
        while self._unpaired and self._unpaired[0].stamp < newest + 1e-3:
            self._score(self._unpaired.popleft())

    def _score(self, estimate: Kinematics) -> None:
        truth = next((t for t in self._truths if abs(t.stamp - estimate.stamp) < 1e-3), None)
        if truth is None or self.exit_status is not None:
            return
        self._verdict.add(estimate, truth)
        self._last_estimate = estimate.stamp
        elapsed = estimate.stamp - self._start
        if self._formation:
            self._formation.add(elapsed, estimate, truth.positions)
        if elapsed + 1e-3 < self._next_line:
            return
        self._next_line = round(elapsed) + 1.0
        errors = errors_at(estimate, truth, self._verdict.alignment)
        usable = f"{estimate.usable.sum()}/{len(truth.robots)}"
        line = f"{elapsed:5.1f} s  {estimate.frame.value:5}  {usable:>6}"
        if errors:
            line += f"  {errors.position_rms:12.3f} m  {errors.velocity_rms:10.3f} m/s"
            if self._radius:
                line += f"  {circle_error(truth.positions, self._radius):10.3f} m"
            if self._formation:
                line += f"  {self._formation.error:10.3f} m"
        print(line, flush=True)

    def _end_with_simulator(self) -> None:
        gone = self._truths and not self.count_publishers(self._truth_input.topic_name)
        if self.exit_status is None and (gone or time.monotonic() > self._deadline):
            failure = self._judge() if self._truths else "no simulator was heard"
            print(f"FAILED: {failure}" if failure else "OK", flush=True)
            self.exit_status = int(bool(failure))

    def _judge(self) -> str:
        print(self._verdict.figures())
        if self._formation:
            print(self._formation.figures())
        if failure := self._verdict.failure():
            return failure
        if self._truths[-1].stamp - self._last_estimate > LONGEST_LAG:
            return "the estimates stopped before the end"
        if self._radius and circle_error(self._truths[-1].positions, self._radius) > TOLERANCE:
            return f"the robots are more than {TOLERANCE:g} m from their circle"
        return self._formation.failure() if self._formation else ""

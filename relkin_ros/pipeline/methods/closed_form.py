"""`method: algorithm1` and `algorithm2`: the paper's closed forms over a sliding window.

The frame is always `free`. Algorithm 2 finds the accelerometers' frame only roughly, and only
while accelerations are constant, which is too little to rule out the mirror image.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import RelkinError
from relkin_ros.core.math.geometry import orthogonal_fit, without_spin
from relkin_ros.core.paper.closed_form import algorithm1, algorithm2
from relkin_ros.core.paper.shape_fit import ShapeFit, fit_shape
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.limits import FORGET_AFTER
from relkin_ros.pipeline.methods.alignment import Aligned, RangeWindow
from relkin_ros.pipeline.methods.output import Output, Solution
from relkin_ros.pipeline.records import Accelerations, Edm, Epoch, Kinematics, Links, Status
from relkin_ros.pipeline.settings import Settings

OK_SPEED_STD = 0.3  # m/s

_USE_FUSED = "the fused method has no such limit"


class ClosedFormMethod:
    def __init__(self, settings: Settings, health: Health) -> None:
        self._settings, self._health = settings, health
        self._ranges = RangeWindow(settings)
        self._accelerations: deque[Accelerations] = deque(maxlen=settings.window_size)
        self._last_heard: dict[str, float] = {}
        self._output = Output(settings, OK_SPEED_STD)

    def use_idle_time(self) -> None:
        """The closed forms have nothing to do between epochs."""

    def update(self, epoch: Epoch) -> Kinematics:
        self._ranges.add(epoch.edm)
        self._accelerations.append(epoch.accelerations)
        self._roll_call(epoch)
        window = self._ranges.aligned()
        if window is None:
            self._health.gauge("state", SWARM, "not tracking: no ranges, or none to the origin")
            return self._estimate(epoch.edm, None)

        extra_variances = window.bridged_variances + _antenna_variance(epoch.edm)
        shape = fit_shape(
            window.times,
            window.edms,
            self._settings.dimension,
            window.noise_variance,
            extra_variances,
        )
        values, as_asked = self._solve(window, shape)
        estimate = self._estimate(epoch.edm, self._solution(window.robots, values, shape, as_asked))
        sharp = estimate.statuses.count(Status.OK)
        self._explain(as_asked and sharp < len(window.robots) / 2, window)
        return estimate

    def _roll_call(self, epoch: Epoch) -> None:
        self._last_heard |= dict.fromkeys(epoch.edm.robots, epoch.stamp)
        patience = max(FORGET_AFTER, self._settings.lost_after)
        for robot, time in list(self._last_heard.items()):
            has_left = epoch.members is not None and robot not in epoch.members
            if has_left or epoch.stamp - time > patience:
                del self._last_heard[robot]
                self._ranges.forget(robot)
                self._health.clear("robot_unplaced", robot)

    def _solve(self, window: Aligned, shape: ShapeFit) -> tuple[Floats, bool]:
        """The (3, N, D) kinematics on the shape's axes, and whether the chosen method gave them."""
        accelerations = self._measured_accelerations(window)
        try:
            if accelerations is None:
                motion = algorithm1(window.times, window.edms, self._settings.dimension)
            else:
                motion = algorithm2(window.times, window.edms, accelerations)
        except RelkinError as error:
            if not self._starting:
                cause = f"only the shape and its change are estimated ({error})"
                self._health.notice("closed_form_unfit", SWARM, cause, _USE_FUSED)
            return shape.values, False
        self._health.clear("closed_form_unfit")
        values = motion.derivatives @ orthogonal_fit(motion.position, shape.values[0])
        values[1] = without_spin(values[1], values[0])  # the free frame turns with the swarm
        return values, accelerations is not None or self._settings.method == "algorithm1"

    @property
    def _starting(self) -> bool:
        return len(self._accelerations) < self._settings.window_size

    def _measured_accelerations(self, window: Aligned) -> Floats | None:
        """(K, N, D) for Algorithm 2. A robot's mean stands in for the epochs that it missed."""
        if self._settings.method != "algorithm2":
            return None
        epochs, rows = len(window.times), {robot: row for row, robot in enumerate(window.robots)}
        values = np.full((epochs, len(rows) + 1, 3), np.nan)  # the last row takes the strangers
        for index, summary in enumerate(list(self._accelerations)[-epochs:]):
            values[index, [rows.get(robot, -1) for robot in summary.robots]] = summary.means
        values = values[:, :-1, : self._settings.dimension]
        missed = np.isnan(values)
        lacking = [robot for robot, row in rows.items() if missed[:, row].mean() > 0.5]
        if not lacking and self._settings.imu_heading == "shared":
            self._health.clear("algorithm2_unfit")
            return np.where(missed, np.nanmean(values, axis=0), values)
        if not self._starting:
            why = f"{', '.join(lacking[:5])} lack an IMU" if lacking else "headings are unknown"
            cause = f"Algorithm 1 runs in place of Algorithm 2, as {why}"
            self._health.notice("algorithm2_unfit", SWARM, cause, _USE_FUSED)
        return None

    def _solution(
        self, robots: tuple[str, ...], values: Floats, shape: ShapeFit, as_asked: bool
    ) -> Solution:
        """An error is the shape fit's own, plus the distance from it."""
        values, gaps, variances = (
            np.hstack(list(each)) for each in (values, values - shape.values, shape.variances)
        )
        if self._settings.origin:
            origin = robots.index(self._settings.origin)
            values, gaps = values - values[origin], gaps - gaps[origin]
            variances = variances + variances[origin]
            variances[origin] = 0.0
        covariances = (
            variances[:, None] * np.eye(values.shape[1]) + gaps[:, None] * gaps[:, :, None]
        )
        return Solution(robots, values, covariances, np.full(len(robots), as_asked))

    def _explain(self, vague: bool, window: Aligned) -> None:
        self._health.gauge("state", SWARM, "tracking in the free frame, as the closed forms do")
        self._health.gauge("range_std", SWARM, window.noise_variance**0.5)
        if vague and not self._starting:
            cause = "the closed form is imprecise, as accelerations vary or ranges are noisy"
            self._health.notice("closed_form_vague", SWARM, cause, "set method to fused")
        else:
            self._health.clear("closed_form_vague")

    def _estimate(self, edm: Edm, solution: Solution | None) -> Kinematics:
        robots, placed = tuple(sorted(self._last_heard)), set(solution.robots if solution else ())
        for robot in robots:
            if robot in placed or self._starting:
                self._health.clear("robot_unplaced", robot)
            else:
                cause = "a closed form needs its ranges to every other robot, for a whole window"
                self._health.notice("robot_unplaced", robot, cause, _USE_FUSED)
        rows = {robot: row for row, robot in enumerate(robots)}
        ends = np.array([rows[robot] for robot in edm.robots], np.intp)
        links = Links(ends[edm.first], ends[edm.second], np.sqrt(edm.squared_distances))
        estimate = self._output.estimate(edm.stamp, robots, solution, links)
        offsets = estimate.positions[links.first] - estimate.positions[links.second]
        links.residuals[:] -= np.linalg.norm(offsets, axis=1)
        return estimate


def _antenna_variance(edm: Edm) -> float:
    """The closed forms take antennas for their robots, which errs along a range by this much."""
    if edm.first_antennas is None or edm.second_antennas is None or not len(edm.first):
        return 0.0
    return float(np.mean(edm.first_antennas**2 + edm.second_antennas**2))

"""What the page shows of a run, gathered in memory that does not grow with its length."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relkin_ros.core.arrays import Floats, Indices
from relkin_ros.evaluation.report.pairs import Pairs
from relkin_ros.evaluation.scoring import Alignment, Errors, body_yaws
from relkin_ros.pipeline.records import Fits, Frame, Kinematics, Status
from relkin_ros.pipeline.settings import Settings
from relkin_ros.pipeline.time.arrival import RunTime

MAX_MOMENTS = 1000
MAX_ROBOT_MOMENTS = 20_000
STATUSES = (Status.OK, Status.DEGRADED, Status.INITIALIZING, Status.LOST)  # best to worst
# Over several epochs, residuals are taken by their RMS and learnt values by their mean.
_POWERS = np.array([1 + name.endswith("residuals") for name in Fits._fields])


@dataclass(frozen=True)
class Moment:
    """One estimate, standing for the epochs until the next moment."""

    time: float
    frame_counter: int
    robots: Indices
    # For each robot: position, velocity, true position, position std, status, yaw and true yaw.
    states: Floats
    # Over those epochs, so that thinning hides no outage and no error:
    worst_statuses: dict[int, int]
    ever_free: bool
    squared_errors: Floats  # shape or direct, position or velocity, sum or count
    fit_sums: Floats  # by the robot's index and the field of Fits: sum of powers, or count

    def followed_by(self, later: Moment) -> Moment:
        worst = self.worst_statuses | {
            robot: max(status, self.worst_statuses.get(robot, 0))
            for robot, status in later.worst_statuses.items()
        }
        newcomers = len(later.fit_sums) - len(self.fit_sums)
        fits = np.pad(self.fit_sums, [(0, newcomers), (0, 0), (0, 0)]) + later.fit_sums
        return replace(
            self,
            fit_sums=fits,
            worst_statuses=worst,
            ever_free=self.ever_free or later.ever_free,
            squared_errors=self.squared_errors + later.squared_errors,
        )


class History:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.direct = Alignment.HEADING if settings.imu_heading == "unknown" else Alignment.NONE
        self._robots: dict[str, int] = {}
        self._moments: list[Moment] = []
        self._stride = 1
        self._epochs = 0
        self._clock, self._pairs = RunTime(settings), Pairs(settings.range_std)
        self._biases = np.zeros((0, 4))  # the accelerometer's, and the antenna's delay

    def add(self, estimate: Kinematics, errors: Mapping[Alignment, Errors | None]) -> None:
        robots = self._indices(estimate.robots)
        if (links := estimate.links) is not None:
            self._pairs.add(robots[links.first], robots[links.second], links.residuals)
        learnt = np.column_stack([estimate.accel_biases, estimate.antenna_delays])
        self._biases[robots] = np.where(np.isfinite(learnt), learnt, self._biases[robots])
        moment = self._moment(estimate, robots, errors)
        if self._epochs % self._stride:
            moment = self._moments.pop().followed_by(moment)
        self._moments.append(moment)
        self._epochs += 1
        if len(self._moments) > min(MAX_MOMENTS, MAX_ROBOT_MOMENTS // max(len(self._robots), 1)):
            self._halve()

    def as_json(self) -> dict[str, Any]:
        count, moments = len(self._robots), self._moments
        names = sorted(self._robots)
        order = [self._robots[name] for name in names]
        states = np.full((len(moments), count, 13), np.nan)
        fits = np.zeros((count, len(Fits._fields), 2, len(moments)))
        statuses = np.full((count, len(moments)), np.nan)
        for index, moment in enumerate(moments):
            states[index, moment.robots] = moment.states
            fits[: len(moment.fit_sums), ..., index] = moment.fit_sums
            statuses[list(moment.worst_statuses), index] = list(moment.worst_statuses.values())
        errors = np.array([moment.squared_errors for moment in moments]).reshape(-1, 2, 2, 2)
        maps = self._pairs.maps(order, self._epochs)
        with np.errstate(invalid="ignore"):
            return {
                "robots": names,
                "dimension": self._settings.dimension,
                "statusNames": [status.value for status in STATUSES],
                "epochsPerMoment": self._stride,
                "times": [round(moment.time, 3) for moment in moments],
                "frameCounters": [moment.frame_counter for moment in moments],
                "free": [moment.ever_free for moment in moments],
                "states": _rounded(states[:, order], 3),
                "statuses": _rounded(statuses[order], 0),
                "errors": _rounded(np.sqrt(errors[..., 0] / errors[..., 1]).transpose(1, 2, 0), 5),
                **{name: _rounded(values, 4) for name, values in maps.items()},
                "fits": _fit_series(fits[order, :, 0] / fits[order, :, 1]),
                "biases": _rounded(self._biases[order].T, 4),
            }

    def _indices(self, names: tuple[str, ...]) -> Indices:
        indices = [self._robots.setdefault(name, len(self._robots)) for name in names]
        if new := len(self._robots) - len(self._biases):
            self._pairs.grow(new)
            self._biases = np.pad(self._biases, [(0, new), (0, 0)], constant_values=np.nan)
        return np.array(indices, np.intp)

    def _moment(
        self, estimate: Kinematics, robots: Indices, errors: Mapping[Alignment, Errors | None]
    ) -> Moment:
        shape = errors.get(Alignment.SHAPE)
        direct = errors.get(self.direct) if estimate.frame is Frame.IMU else None
        squared = np.zeros((2, 2, 2))
        for kind, found in enumerate((shape, direct)):
            if found:
                squared[kind] = [[found.position_rms**2, 1], [found.velocity_rms**2, 1]]
        true = np.full_like(estimate.positions, np.nan)
        if shape:
            rows = [estimate.robots.index(robot) for robot in shape.robots]
            true[rows] = estimate.positions[rows]
            true[rows, : estimate.dimension] -= shape.positions
        yaws = np.column_stack([body_yaws(estimate.body_attitudes), np.full(len(robots), np.nan)])
        # The best fit may mirror a small swarm, and would mirror its headings too.
        if turned := errors.get(Alignment.HEADING) if estimate.frame is Frame.IMU else None:
            yaws[[estimate.robots.index(robot) for robot in turned.robots], 1] = turned.true_yaws
        fits = np.zeros((len(self._robots), len(Fits._fields), 2))
        if estimate.fits:
            values = np.transpose(estimate.fits) ** _POWERS
            fits[robots] = np.dstack([np.nan_to_num(values), np.isfinite(values)])
        stds = np.sqrt(np.abs(np.trace(estimate.covariances[:, :3, :3], axis1=1, axis2=2)))
        statuses = [STATUSES.index(status) for status in estimate.statuses]
        return Moment(
            time=self._clock.tick(estimate.stamp),
            frame_counter=estimate.frame_counter,
            robots=robots,
            states=np.column_stack(
                [estimate.positions, estimate.velocities, true, stds, statuses, yaws]
            ),
            worst_statuses=dict(zip(robots.tolist(), statuses, strict=True)),
            ever_free=estimate.frame is Frame.FREE,
            squared_errors=squared,
            fit_sums=fits,
        )

    def _halve(self) -> None:
        moments = self._moments
        merged = [a.followed_by(b) for a, b in zip(moments[::2], moments[1::2], strict=False)]
        self._moments = merged + moments[2 * len(merged) :]
        self._stride *= 2


def _fit_series(means: Floats) -> dict[str, Any]:
    """From (robots, fields, moments). A field that no robot ever had is left out."""
    return {
        name: _rounded(means[:, field] ** (1 / _POWERS[field]), 4)
        for field, name in enumerate(Fits._fields)
        if np.isfinite(means[:, field]).any()
    }


def _rounded(values: Floats, decimals: int) -> list[Any]:
    """Nested lists with None for what is unknown, as JSON has no NaN."""
    cells = np.round(values, decimals).astype(object)
    cells[~np.isfinite(values)] = None
    return list(cells.tolist())

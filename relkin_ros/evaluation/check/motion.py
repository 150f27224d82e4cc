"""How the robots moved, as far as their raw sensors show it. No estimator is needed."""

from __future__ import annotations

from collections import defaultdict, deque
from statistics import median

import numpy as np

from relkin_ros.core.arrays import Floats, times
from relkin_ros.core.math import quaternions
from relkin_ros.pipeline.records import Edm, Summaries
from relkin_ros.pipeline.sensors.imu.gravity import STANDARD_GRAVITY
from relkin_ros.pipeline.settings import Settings

BLOCK = 1.0  # s over which the sensors' noise is averaged
WINDOW = 20  # blocks: motion that is spread over longer does not add up to a frame
BATCH = 7  # ranges of a pair, whose median no outlier moves
LEAST_STEP = 0.1  # m in a block, below which odometry's direction is noise


class Motion:
    """Each figure is a robot's greatest in any window, so memory does not grow with time."""

    def __init__(self, settings: Settings) -> None:
        self._epochs_in_block = max(round(BLOCK * settings.rate), 1)
        self._seconds = self._epochs_in_block * settings.period
        self._epochs = 0
        self._batches: dict[tuple[str, str], list[float]] = defaultdict(list)
        self._extremes: dict[tuple[str, str], tuple[float, float]] = {}
        self._forces: dict[str, list[Floats]] = defaultdict(list)
        self._last_forces: dict[str, Floats] = {}
        self._noises: dict[str, float] = {}  # (m/s²)², of one epoch's mean force
        self._velocities: dict[str, list[Floats]] = defaultdict(list)
        self._changes: dict[str, deque[Floats]] = defaultdict(lambda: deque(maxlen=WINDOW))
        self._steps: dict[str, deque[Floats]] = defaultdict(lambda: deque(maxlen=WINDOW))
        self.with_height: set[str] = set()
        self.driven: dict[str, float] = {}  # m, of each robot with sound odometry
        self.bends: dict[str, float] = defaultdict(float)  # m driven across its main direction
        self.climbs: dict[str, float] = defaultdict(float)  # m up or down, unlike the others
        # m/s², RMS change from block to block: along the calmer level axis, and upward.
        self.accelerations: dict[str, Floats] = {}

    def add_edm(self, edm: Edm) -> None:
        rows = zip(edm.first.tolist(), edm.second.tolist(), edm.squared_distances, strict=True)
        for first, second, square in rows:
            names = edm.robots[first], edm.robots[second]
            batch = self._batches[pair := (min(names), max(names))]
            batch.append(float(square) ** 0.5)
            if len(batch) == BATCH:
                middle = median(self._batches.pop(pair))
                low, high = self._extremes.get(pair, (middle, middle))
                self._extremes[pair] = min(low, middle), max(high, middle)

    def add_summaries(self, summaries: Summaries) -> None:
        forces = summaries.velocity_increments / summaries.duration
        bodies = quaternions.to_matrices(summaries.odometry_attitudes)
        velocities = times(bodies, summaries.odometry_velocities)
        for sums, values in ((self._forces, forces), (self._velocities, velocities)):
            for row in np.flatnonzero(np.isfinite(values).all(axis=1)):
                sums[summaries.robots[row]].append(values[row])
        noises = np.nan_to_num(summaries.accel_stds) ** 2 / np.maximum(summaries.samples, 1)
        self._noises.update(zip(summaries.robots, noises.tolist(), strict=True))
        rows = np.flatnonzero(np.isfinite(summaries.heights))
        self.with_height.update(summaries.robots[row] for row in rows)
        self._epochs += 1
        if self._epochs % self._epochs_in_block == 0:
            self._close_forces()
            self._close_steps()

    @property
    def range_change(self) -> float:
        """The m by which most ranges of the most restless robot have changed."""
        spans: dict[str, list[float]] = defaultdict(list)
        for pair, (low, high) in self._extremes.items():
            for robot in pair:
                spans[robot].append(high - low)
        return max(map(median, spans.values()), default=0.0)

    def _close_forces(self) -> None:
        """Differences of blocks are rid of gravity, of biases, and of the gyroscope's drift."""
        means = {robot: np.mean(forces, axis=0) for robot, forces in self._forces.items()}
        changes = {
            robot: _on_level_axes(mean - last, (mean + last) / 2)
            for robot, mean in means.items()
            if (last := self._last_forces.get(robot)) is not None
        }
        self._last_forces = means
        self._forces.clear()
        for robot, change in _unlike_upward(changes).items():
            self._changes[robot].append(change)
            recent = np.array(self._changes[robot])
            squares = recent.T @ recent
            sums = np.array([np.linalg.eigvalsh(squares[:2, :2])[0], squares[2, 2]])
            sums -= 2 * len(recent) * self._noises[robot] / self._epochs_in_block
            found = np.sqrt(sums.clip(0.0) / max(len(recent), WINDOW / 4))
            self.accelerations[robot] = np.maximum(found, self.accelerations.get(robot, found))

    def _close_steps(self) -> None:
        steps = {
            robot: self._seconds * np.mean(velocities, axis=0)
            for robot, velocities in self._velocities.items()
        }
        self._velocities.clear()
        for robot, step in _unlike_upward(steps).items():
            length = float(np.linalg.norm(steps[robot]))
            self.driven[robot] = self.driven.get(robot, 0.0) + length * (length > LEAST_STEP)
            self._steps[robot].append(step)
            recent = np.array(self._steps[robot])
            lengths, rises = np.hypot(recent[:, 0], recent[:, 1]), np.abs(recent[:, 2])
            level, lengths = recent[lengths > LEAST_STEP, :2], lengths[lengths > LEAST_STEP]
            across = np.linalg.eigvalsh((level.T / lengths) @ level)[0]
            self.bends[robot] = max(self.bends[robot], float(across))
            self.climbs[robot] = max(self.climbs[robot], float(rises[rises > LEAST_STEP].sum()))


def _on_level_axes(change: Floats, force: Floats) -> Floats:
    """A strapdown frame tilts as it drifts, and gravity shows how far."""
    if force[2] < STANDARD_GRAVITY / 2:  # the driver has removed gravity
        return change
    up = force / np.linalg.norm(force)
    rise = change @ up
    return np.append(change[:2] - up[:2] * (rise + change[2]) / (1 + up[2]), rise)


def _unlike_upward(vectors: dict[str, Floats]) -> dict[str, Floats]:
    """Up is the one axis that all share, so what they do in common along it can be taken out."""
    common = np.array([0.0, 0.0, median([each[2] for each in vectors.values()] or [0.0])])
    return {robot: vector - common for robot, vector in vectors.items()}

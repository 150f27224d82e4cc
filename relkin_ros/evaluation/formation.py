"""Whether a simulated swarm truly carried out its programme."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import pdist

from relkin_ros.core.arrays import Floats
from relkin_ros.pipeline.records import Frame, Kinematics
from relkin_ros.steering.programme import CHANGE_TIME, FOLLOWED, FOLLOWING_TIME, Programme
from relkin_ros.steering.shapes import shape_error

HELD, FOLLOWING = 0.10, 0.25  # m RMS from the shape, at any instant
NEAREST = 0.4  # m between two robots
STANDING = 0.01  # m that a rover may move while the ring is held


class FormationVerdict:
    """Times count from the run's start. What a run ends too early for is not judged."""

    def __init__(self, programme: Programme) -> None:
        self.programme = programme
        self.error = math.nan  # m, at the newest instant
        self.locked = math.inf  # s
        self.formed = self.changed = 0.0  # s until the ring stayed formed; and the line, after it
        self.held = self.afterwards = (
            math.nan
        )  # m: the worst error of the ring, and of what follows
        self.nearest = math.inf
        self.stirred = self.followed = (
            0.0  # m: the most that one moved in the ring; the least after
        )
        self.frames_lost = (
            0  # epochs in which the frame was `free` or jumped, once the ring was due
        )
        self._time, self._counter = 0.0, 0
        self._stood: Floats = np.zeros((0, 3))  # where the robots were when the ring was due
        self._left: Floats = self._stood  # and when its time was over

    def add(self, time: float, estimate: Kinematics, positions: Floats) -> None:
        """The true `positions` are in the world, and not about the centroid."""
        self._add_truth(time, positions)
        self._add_estimate(time, estimate)

    def _add_truth(self, time: float, positions: Floats) -> None:
        programme, self._time = self.programme, time
        self.error = error = shape_error(programme.shape(len(positions), time), positions)
        self.nearest = min(self.nearest, pdist(positions).min())
        if time <= programme.ring_end:
            self.formed, self._left = time if error > HELD else self.formed, positions
            if time < programme.form_time or not len(self._stood):
                self._stood = positions
            else:
                self.held = float(np.fmax(self.held, error))
                self.stirred = max(
                    self.stirred, np.linalg.norm(positions - self._stood, axis=1).max()
                )
            return
        since = time - programme.ring_end
        self.changed = since if error > HELD else self.changed
        if len(self._left):
            self.followed = np.linalg.norm(positions - self._left, axis=1).min()
        if programme.flying or since >= CHANGE_TIME:
            self.afterwards = float(np.fmax(self.afterwards, error))

    def _add_estimate(self, time: float, estimate: Kinematics) -> None:
        in_frame = estimate.frame is Frame.IMU
        self.locked = min(self.locked, time) if in_frame else self.locked
        if time > self.programme.form_time:
            self.frames_lost += not in_frame or estimate.frame_counter != self._counter
        self._counter = estimate.frame_counter

    def figures(self) -> str:
        if math.isnan(self.held):
            return f"The run ended before the ring was due; nearest robots {self.nearest:.2f} m"
        line = f"Ring formed after {self.formed:.1f} s, and held within {self.held:.3f} m"
        if self.programme.flying and not math.isnan(self.afterwards):
            line += f"; followed for {self.followed:.1f} m within {self.afterwards:.3f} m"
        elif not math.isnan(self.afterwards):
            line += (
                f"; line formed in {self.changed:.1f} s, and held within {self.afterwards:.3f} m"
            )
        return f"{line}; nearest robots {self.nearest:.2f} m"

    def failure(self) -> str:
        """Empty if all is well."""
        flying = self.programme.flying
        flown = flying and self._time >= self.programme.ring_end + FOLLOWING_TIME
        failures = {
            f"two robots came within {NEAREST:g} m": self.nearest < NEAREST,
            f"the robots were more than {HELD:g} m from their ring": self.held > HELD,
            "the rovers did not stand still in their ring": not flying and self.stirred > STANDING,
            f"the rovers were more than {HELD:g} m from their line": not flying
            and self.afterwards > HELD,
            f"the drones followed more than {FOLLOWING:g} m out of shape": flying
            and self.afterwards > FOLLOWING,
            f"the drones did not come {FOLLOWED:g} m": flown and self.followed < FOLLOWED,
            "the frame had to be sought again": self.frames_lost > 0,
        }
        return next((failure for failure, failed in failures.items() if failed), "")

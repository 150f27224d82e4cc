"""Whose IMU may drive the filter."""

from __future__ import annotations

import math
from enum import Enum, auto

import numpy as np

from relkin_ros.core.arrays import Floats, Mask
from relkin_ros.core.tracking.filter import BIAS_STD, SwarmFilter
from relkin_ros.core.tracking.observations import pad

STRAY_MEMORY = 3.0  # s
MOST_STRAYS = 3.5  # within that memory
USELESS_DENSITY = 0.01  # m²/s³: an IMU with errors this large adds nothing to the ranges
USELESS_LEVEL = 5.5  # logarithm of the learnt noise over the observed, for a whole swarm
ODD_LEVEL = 3.5  # likewise, of one robot over its fellows


class FrameIs(Enum):
    SOUND = auto()
    SUSPECT = auto()
    WRONG = auto()


class Trust:
    def __init__(self) -> None:
        self.trusted: Mask = np.zeros(0, bool)  # whose IMU is taken to agree with our frame
        self.disagrees: Mask = np.zeros(0, bool)  # whose IMU was tried and failed
        self._strays = np.zeros(0)
        self._resting_biases: dict[int, tuple[Floats, Floats]] = {}

    def grow(self, size: int, trusted: bool) -> None:
        self.trusted, self.disagrees = pad(self.trusted, size, trusted), pad(self.disagrees, size)
        self._strays = pad(self._strays, size)

    def renew(self, robot: int, trusted: bool) -> None:
        self.trusted[robot], self.disagrees[robot] = trusted, False
        self._resting_biases.pop(robot, None)

    def leave_frame(self) -> None:
        self._resting_biases.clear()
        self._strays[:] = 0.0

    def drive(self, swarm: SwarmFilter, wanted: Mask) -> None:
        """Switch placed robots to or from their IMUs. A bias is kept over a gap in the samples."""
        bias = swarm.layout.bias
        for robot in np.flatnonzero(swarm.placed & (wanted != swarm.driven)).tolist():
            if wanted[robot]:
                mean, spread = self._resting_biases.pop(robot, (0.0, BIAS_STD**2))
                swarm.reset(np.array([robot]), bias, mean, spread)
                swarm.driven[robot] = True
                continue
            if self.trusted[robot]:
                covariance = swarm.blocks[robot, bias, robot, bias]
                self._resting_biases[robot] = (swarm.state[robot, bias].copy(), 2 * covariance)
            swarm.undrive(np.array([robot]))

    def judge(
        self, driven: Mask, strayed: Mask, levels: Floats, densities: Floats, period: float
    ) -> FrameIs:
        """If one IMU keeps misleading the filter, give it up. If many do, the frame is to blame."""
        self._strays = self._strays * math.exp(-period / STRAY_MEMORY) + (driven & strayed)
        useless = driven & (densities * np.exp(levels) > USELESS_DENSITY)
        if not (strayed.any() or useless.any()):
            return FrameIs.SOUND
        usual, strays = np.median(levels[driven]), self._strays[driven]
        widespread = (strays > 0.5).sum() > len(strays) / 2.5 and strays.sum() > MOST_STRAYS / 1.5
        all_useless = usual > USELESS_LEVEL and useless.sum() > len(strays) / 2
        if all_useless or (widespread and strays.sum() > MOST_STRAYS):
            return FrameIs.WRONG
        failed = driven & ((self._strays > MOST_STRAYS) | (useless & (levels > usual + ODD_LEVEL)))
        self.trusted &= ~failed
        self.disagrees |= failed
        return FrameIs.SUSPECT if widespread else FrameIs.SOUND

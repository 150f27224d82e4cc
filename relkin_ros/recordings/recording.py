"""What CSV folders and bags have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from relkin_ros.evaluation.track import Samples
from relkin_ros.pipeline.health import Health
from relkin_ros.pipeline.records import Reading

Truth = dict[str, Samples]  # by robot


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None  # of files that are not Unicode
    truth_topics: str = ""
    message_folders: tuple[Path, ...] = ()


def as_truth(rows: Mapping[str, ArrayLike]) -> Truth:
    """From each robot's rows of time, position and velocity."""
    tables = {robot: np.reshape(rows[robot], (-1, 7)) for robot in sorted(rows)}
    return {robot: Samples(t[:, 0], t[:, 1:4], t[:, 4:]) for robot, t in tables.items()}


class Recording(ABC):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        self.path = path
        self.options = options
        self.health = Health()
        self.progress = 0.0  # the share of `readings()` given so far

    @abstractmethod
    def readings(self) -> Iterator[Reading]:
        """Ranges and IMU samples in order of arrival. Memory does not grow with their number."""

    @abstractmethod
    def truth(self) -> Truth:
        """Empty if there is none."""

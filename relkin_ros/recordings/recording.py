"""What CSV folders and bags have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from relkin_ros.core.arrays import Floats
from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.pipeline.records import Reading
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.channel import Channel

Truth = dict[str, Floats]  # for each robot, rows of time, position, velocity and attitude


@dataclass(frozen=True)
class ReadOptions:
    encoding: str | None = None  # of files that are not Unicode
    truth_topics: str = ""
    message_folders: tuple[Path, ...] = ()


class Recording(ABC):
    def __init__(
        self, path: Path, files: list[Path], settings: Settings, options: ReadOptions
    ) -> None:
        self.path = path
        self.files = files
        self.settings = settings
        self.options = options
        self.channels: Mapping[Channel, int] | None = None  # a bag's, with their message counts
        self.health = Health()
        # Whose own sensors are of use at present. The others' readings may be left out unread.
        self.wants: Callable[[str], bool] | None = None
        self.progress = 0.0  # the share of `readings()` given so far

    @abstractmethod
    def readings(self) -> Iterator[Reading]:
        """Every sensor's readings in order of arrival. Memory does not grow with their number."""

    @abstractmethod
    def truth(self) -> Truth:
        """Empty if there is none."""

    def truth_if_readable(self) -> Truth:
        """For work that can do without it: a fault is named in `health`, and not raised."""
        try:
            return self.truth()
        except InputError as error:
            self.health.notice("truth", SWARM, str(error), "the truth is not used")
            return {}

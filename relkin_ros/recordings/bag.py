"""A rosbag2 or ROS 1 bag, read with the same settings as live topics."""

from __future__ import annotations

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.serde import SerdeError

from relkin_ros.pipeline.health import SWARM
from relkin_ros.pipeline.records import Reading
from relkin_ros.pipeline.sensors.drivers import Drivers
from relkin_ros.pipeline.sensors.frames import is_static_tf
from relkin_ros.pipeline.settings import Settings
from relkin_ros.recordings.bag_files import BagFile, merged_records
from relkin_ros.recordings.channel import Channel
from relkin_ros.recordings.definitions import deserializer
from relkin_ros.recordings.recording import ReadOptions, Recording, Truth
from relkin_ros.recordings.truth_topics import truth_decoder


class Bag(Recording):
    def __init__(
        self, path: Path, files: list[Path], settings: Settings, options: ReadOptions
    ) -> None:
        super().__init__(path, files, settings, options)
        self._files = [BagFile(file, self.health) for file in files]
        self._counts: Counter[Channel] = sum((file.counts for file in self._files), Counter())
        self.channels = self._counts
        self._notice_missing_files(files)

    def readings(self) -> Iterator[Reading]:
        drivers = Drivers(self.settings, self.health)
        # Read ahead, so that a mount holds from the first sample. They are usually at the start.
        static = [each for each in self._counts if is_static_tf(each.topic, each.type_name)]
        for _, channel, message in islice(self._messages(static), self._count(static)):
            with self._skipping_misfits(channel):
                drivers.frames.add(channel.topic, message)
        decoders = {
            channel: decoder
            for channel in self._counts
            if (decoder := drivers.decoder(channel.topic, channel.type_name))
        }
        owners = {each: drivers.robot_of(each.topic, each.type_name) for each in decoders}

        def is_spare(channel: Channel) -> bool:
            return bool(self.wants and owners[channel] and not self.wants(owners[channel]))

        for arrival, channel, message in self._messages(decoders, self.wants and is_spare):
            yield from decoders[channel](message, arrival)

    def truth(self) -> Truth:
        decoders = {
            channel: decoder
            for channel in self._counts
            if (decoder := truth_decoder(channel, self.options.truth_topics))
        }
        rows: dict[str, array[float]] = defaultdict(lambda: array("d"))
        for arrival, channel, message in self._messages(decoders):
            with self._skipping_misfits(channel):
                for robot, row in decoders[channel](message, arrival):
                    rows[robot].extend(array("d", row))
        return {robot: np.array(rows[robot]).reshape(-1, 11) for robot in sorted(rows)}

    def _count(self, channels: Collection[Channel]) -> int:
        return sum(self._counts[channel] for channel in channels)

    def _messages(
        self, channels: Collection[Channel], is_spare: Callable[[Channel], bool] | None = None
    ) -> Iterator[tuple[float, Channel, Any]]:
        """Each message with its record time. One that cannot be read is counted."""
        folders = self.options.message_folders
        readers = {channel: deserializer(channel, folders) for channel in channels}
        total = self._count(channels)
        for index, (time, channel, data) in enumerate(merged_records(self._files, readers), 1):
            self.progress = index / total
            if is_spare and is_spare(channel):
                continue
            try:
                message = readers[channel](data)
            except SerdeError:
                self._name_misfit(channel)
            else:
                yield time / 10**9, channel, message

    @contextmanager
    def _skipping_misfits(self, channel: Channel) -> Iterator[None]:
        """A bag's own definition of a standard type may have other fields."""
        try:
            yield
        except (AttributeError, TypeError, ValueError):
            self._name_misfit(channel)

    def _name_misfit(self, channel: Channel) -> None:
        self.health.count("dropped_unreadable")
        cause = f"messages on {channel.topic} do not fit {channel.type_name}"
        remedy = "they are skipped; check the definition's version"
        self.health.notice(f"unreadable {channel.type_name}", SWARM, cause, remedy)

    def _notice_missing_files(self, files: list[Path]) -> None:
        metadata = self.path / "metadata.yaml"
        if metadata.is_file():
            listed = re.findall(
                r"([^\s/\"']+\.(?:mcap|db3))\b", metadata.read_text("utf-8", errors="replace")
            )
            missing = {name for name in listed if not any(name in file.name for file in files)}
            if missing:
                cause = f"{metadata} lists {', '.join(sorted(missing))}, which is not there"
                self.health.notice("missing_file", SWARM, cause, "the other files are used")

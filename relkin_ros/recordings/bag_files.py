"""The files of a bag, each opened on its own, and their records merged in time order.

metadata.yaml is not relied on: it is missing after a crash, and `rosbags` silently skips a topic
whose description there differs from that in the file.
"""

from __future__ import annotations

import heapq
import re
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Collection, Iterator
from operator import itemgetter
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from relkin_ros.core.errors import InputError
from relkin_ros.pipeline.health import SWARM, Health
from relkin_ros.recordings import salvage
from relkin_ros.recordings.channel import Channel, Record
from relkin_ros.recordings.salvage_sqlite import has_log, is_whole, scan_sqlite

_FORMATS = {b"\x89MCAP": ".mcap", b"SQLite format 3": ".db3", b"#ROSBAG V2.0": ".bag"}
_SCANNERS = {".mcap": salvage.scan_mcap, ".db3": scan_sqlite, ".bag": salvage.scan_ros1}


class BagFile:
    def __init__(self, path: Path, health: Health) -> None:
        self._name = path
        self._health = health
        self._format, self._path = self._prepare(path)
        self.counts: Counter[Channel] = Counter()
        self._indexed = not has_log(path) and self._read_index()
        if not self._indexed:
            self.start = 0
            self.counts = Counter(channel for _, channel, _ in self._scan())
            count = self.counts.total()
            if not (count and self._format == ".db3" and is_whole(self._path.resolve())):
                self._warn(f"was cut short or never closed, and holds {count} messages")

    def records(self, wanted: Collection[Channel]) -> Iterator[Record]:
        if not any(self.counts[channel] for channel in wanted):
            return
        given = 0
        if self._indexed:
            try:
                for given, record in enumerate(self._indexed_records(wanted), 1):  # noqa: B007
                    yield record
            except Exception as error:  # damage surfaces as the errors of many libraries
                if given:
                    self._warn(f"is damaged after {given} messages ({str(error)[:80]!r})")
        if not given:  # an index can be there and yet be of no use
            for given, record in enumerate(r for r in self._scan() if r[1] in wanted):  # noqa: B007
                yield record
            if given + 1 < sum(self.counts[channel] for channel in wanted):
                self._warn("is damaged, and holds fewer messages than its index says")

    def _prepare(self, path: Path, is_unpacked: bool = False) -> tuple[str, Path]:
        """The format, by content, and a path under which `rosbags` will open the file."""
        with path.open("rb") as file:
            start = file.read(16)
        if start.startswith(salvage.ZSTD_MAGIC) and not is_unpacked:
            unpacked = self._scratch() / path.stem
            salvage.unpack_zstd(path, unpacked)
            return self._prepare(unpacked, is_unpacked=True)
        suffix = next((s for magic, s in _FORMATS.items() if start.startswith(magic)), None)
        if suffix is None and start:
            raise InputError(f"{self._name} is not a bag: neither MCAP, SQLite nor ROS 1")
        suffix = suffix or ".mcap"  # an empty file holds nothing, in any format
        if path.suffix == suffix and not re.search("[?#%]", str(path)):  # it makes a URI of it
            return suffix, path
        link = self._scratch() / f"bag{suffix}"
        link.symlink_to(path.resolve())
        return suffix, link

    def _scratch(self) -> Path:
        folder = tempfile.mkdtemp(prefix="relkin-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _reader(self) -> Any:
        return (rosbag1 if self._format == ".bag" else rosbag2).Reader(self._path)

    def _scan(self) -> Iterator[Record]:
        return _SCANNERS[self._format](self._path.resolve())

    def _channel(self, connection: Any) -> Channel:
        ros1 = self._format == ".bag"
        texts = connection.topic, connection.msgtype, connection.msgdef.data
        if not all(isinstance(text, str) for text in texts):  # SQLite's cells may be of any type
            raise ValueError("a topic's description is no text")
        return Channel(*texts, ros1)

    def _read_index(self) -> bool:
        try:
            with self._reader() as reader:
                self.start = reader.start_time
                for connection in reader.connections:
                    self.counts[self._channel(connection)] += connection.msgcount
        except Exception:  # as in records()
            return False
        return True

    def _indexed_records(self, wanted: Collection[Channel]) -> Iterator[Record]:
        with self._reader() as reader:
            channels = {each.id: self._channel(each) for each in reader.connections}
            chosen = [each for each in reader.connections if channels[each.id] in wanted]
            for connection, time, data in reader.messages(chosen):
                if not isinstance(time, int) or not isinstance(data, bytes | memoryview):
                    raise ValueError("a message's time or content is missing")
                if channels[connection.id] in wanted:  # a damaged index may mix them up
                    yield time, channels[connection.id], bytes(data)

    def _warn(self, cause: str) -> None:
        code = f"cut_short {self._name.name}"
        self._health.notice(code, SWARM, f"{self._name} {cause}", "what could be read is used")


def merged_records(files: list[BagFile], wanted: Collection[Channel]) -> Iterator[Record]:
    def opened_when_due(file: BagFile) -> Iterator[Any]:
        yield file.start, None, None
        yield from file.records(wanted)

    for time, channel, data in heapq.merge(*map(opened_when_due, files), key=itemgetter(0)):
        if channel:
            yield time, channel, data if channel.ros1 else salvage.unpacked_message(data)

"""Writing MCAP bags, for Foxglove and `ros2 bag play`."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from relkin_ros.aid_messages import AidBuilder, driver_message
from relkin_ros.core.errors import InputError
from relkin_ros.markers import marker_array
from relkin_ros.messages import DEFAULT_FRAME_ID, Builder
from relkin_ros.pipeline.records import Kinematics, Reading
from relkin_ros.pipeline.time.grid import nanoseconds
from relkin_ros.recordings.definitions import own_typestore
from relkin_ros.recordings.outputs import staging


class BagWriter:
    """Writes to the topics that the nodes use."""

    def __init__(self, writer: Writer, frame_id: str, rate: float | None) -> None:
        self._writer = writer
        self._types = own_typestore()
        self._builder = Builder(self._types.types.__getitem__, frame_id=frame_id, rate=rate)
        self._aids = AidBuilder(self._builder)
        self._connections: dict[str, Any] = {}

    def add_estimate(self, estimate: Kinematics) -> None:
        self._write("/relative_kinematics", estimate.stamp, self._builder.kinematics(estimate))
        self._write("/markers", estimate.stamp, marker_array(estimate, self._builder))

    def add_truth(self, truth: Kinematics) -> None:
        self._write("/truth", truth.stamp, self._builder.kinematics(truth))

    def add_reading(self, reading: Reading) -> None:
        topic, message = driver_message(reading, self._builder, self._aids)
        self._write(topic, reading.arrival, message)

    def _write(self, topic: str, time: float, message: Any) -> None:
        if time < 0:
            raise InputError(f"a bag cannot hold the negative time {time:g} s")
        type_name = message.__msgtype__
        if topic not in self._connections:
            connection = self._writer.add_connection(topic, type_name, typestore=self._types)
            self._connections[topic] = connection
        data = self._types.serialize_cdr(message, type_name)
        self._writer.write(self._connections[topic], nanoseconds(time, self._builder.rate), data)


@contextmanager
def writing_bag(
    path: Path, frame_id: str = DEFAULT_FRAME_ID, rate: float | None = None
) -> Iterator[BagWriter]:
    """A bare file if `path` ends in .mcap, and otherwise a folder with its metadata.yaml."""
    bare = path.suffix == ".mcap"
    own_files = {"metadata.yaml", "params.yaml", f"{path.resolve().name}.mcap"}
    if not bare and path.is_dir() and {file.name for file in path.iterdir()} - own_files:
        raise InputError(f"{path} holds other files; give the bag a folder of its own")
    with (
        staging(path, folder=not bare) as staged,
        tempfile.TemporaryDirectory(dir=staged.parent) as scratch,
    ):
        folder = Path(scratch, staged.name)
        writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
        writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
        with writer:
            yield BagWriter(writer, frame_id, rate)
        (next(folder.glob("*.mcap")) if bare else folder).replace(staged)

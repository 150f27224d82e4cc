"""Reading an SQLite bag page by page (https://www.sqlite.org/fileformat.html).

The pages that lead to a table's rows are often the last in the file, so SQL finds nothing in a
file that was cut short. The rows themselves are still there, in the leaf pages.
"""

from __future__ import annotations

import shutil
import sqlite3
import struct
import tempfile
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import BinaryIO

from relkin_ros.recordings.channel import Channel, Record

Value = int | str | bytes | None

_TABLE_LEAF = 0x0D
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_CONSTANTS = {0: None, 8: 0, 9: 1}
_MAX_COLUMNS = 32


def has_log(path: Path) -> bool:
    """A recorder that was killed can leave its newest rows in a write-ahead log."""
    log = Path(f"{path}-wal")
    return log.exists() and log.stat().st_size > 0


def is_whole(path: Path) -> bool:
    """Older versions of `rosbags` refuse some sound files, for their types' hashes."""
    address = f"{path.resolve().as_uri()}?immutable=1"
    with (
        suppress(sqlite3.Error, ValueError),
        closing(sqlite3.connect(address, uri=True)) as database,
    ):
        return not has_log(path) and database.execute("PRAGMA quick_check(1)").fetchone() == ("ok",)
    return False


def scan_sqlite(path: Path) -> Iterator[Record]:
    with tempfile.TemporaryDirectory() as folder:
        if has_log(path):
            path = _with_log_applied(path, Path(folder, "bag.db3"))
        topics, definitions = {}, {}
        for key, row in _rows(path):
            match row:
                case [None, str(topic), str(type_name), "cdr", *_]:
                    topics[key] = (topic, type_name)
                case [None, str(type_name), "ros2msg" | "ros2idl", str(definition), *_]:
                    definitions[type_name] = definition
        channels = {key: Channel(*t, definitions.get(t[1], "")) for key, t in topics.items()}
        for _, row in _rows(path):
            match row:
                case [None, int(key), int(time), bytes(data)] if key in channels:
                    yield time, channels[key], data


def _with_log_applied(path: Path, copy: Path) -> Path:
    shutil.copyfile(path, copy)
    shutil.copyfile(f"{path}-wal", f"{copy}-wal")
    with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA wal_checkpoint")
    return copy


def _rows(path: Path) -> Iterator[tuple[int, list[Value]]]:
    """Every whole row of every table, with its key."""
    with path.open("rb") as file:
        size = int.from_bytes(file.read(18)[16:], "big")
        size = size if size >= 512 else 1 << 16
        # Damaged rows may share their pages, and so add up to far more than the file holds.
        allowance = 4 * path.stat().st_size
        for start in range(size, path.stat().st_size - size + 1, size):
            file.seek(start)
            page = file.read(size)
            if page[0] != _TABLE_LEAF:
                continue
            with suppress(IndexError, ValueError, struct.error):
                (count,) = struct.unpack_from(">H", page, 3)
                for cell in struct.unpack_from(f">{count}H", page, 8):
                    length, cell = _varint(page, cell)
                    key, cell = _varint(page, cell)
                    if length > allowance / 2:
                        break
                    allowance -= length
                    yield key, _values(_payload(file, page, cell, length))


def _payload(file: BinaryIO, page: bytes, start: int, length: int) -> bytes:
    """A long row keeps its beginning in the page, and the rest in a chain of other pages."""
    size = len(page)
    if length <= size - 35:
        return page[start : start + length]
    least = (size - 12) * 32 // 255 - 23
    local = least + (length - least) % (size - 4)
    local = local if local <= size - 35 else least
    payload = bytearray(page[start : start + local])
    (following,) = struct.unpack_from(">I", page, start + local)
    visited = {0}
    while len(payload) < length:
        if following in visited:
            raise ValueError("the chain is broken")
        visited.add(following)
        file.seek((following - 1) * size)
        following, part = struct.unpack(f">I{size - 4}s", file.read(size))
        payload += part
    return bytes(payload[:length])


def _values(payload: bytes) -> list[Value]:
    body, position = _varint(payload, 0)
    header_end = body
    values: list[Value] = []
    while position < header_end and len(values) < _MAX_COLUMNS:
        kind, position = _varint(payload, position)
        size = (kind - 12) // 2 if kind >= 12 else _INTEGER_BYTES.get(kind, 0)
        data, body = payload[body : body + size], body + size
        if kind >= 12:
            values.append(data.decode() if kind % 2 else data)
        else:
            values.append(_CONSTANTS.get(kind, int.from_bytes(data, "big", signed=True)))
    return values


def _varint(data: bytes, position: int) -> tuple[int, int]:
    value, last = 0, position + 8
    while data[position] & 0x80 and position < last:
        value = (value | data[position] & 0x7F) << 7
        position += 1
    return value << (position == last) | data[position], position + 1

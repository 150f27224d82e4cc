"""Reading a bag file from its first byte until it breaks off.

A recorder writes its index last, and `rosbags` opens no file without one.
"""

from __future__ import annotations

import bz2
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

from lz4.frame import LZ4FrameDecompressor
from rosbags.rosbag1 import ReaderError
from rosbags.rosbag1.reader import Header, RecordType, normalize
from rosbags.typesys.msg import normalize_msgtype

from relkin_ros.recordings.channel import Channel, Record

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
# Each returns what it can of a stream that has no end.
_DECOMPRESSORS = {
    "zstd": zstd.ZstdDecompressor,
    "lz4": LZ4FrameDecompressor,
    "bz2": bz2.BZ2Decompressor,
}
_BROKEN = (struct.error, ValueError, KeyError, OSError, RuntimeError, zstd.ZstdError, ReaderError)
_MAX_RECORD_BYTES = 1 << 28
_MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = 3, 4, 5, 6


def unpack_zstd(source: Path, target: Path) -> None:
    with (
        zstd.open(source) as packed,
        target.open("wb") as file,
        suppress(EOFError, zstd.ZstdError),  # what was unpacked is salvaged in its turn
    ):
        while block := packed.read1(1 << 16):
            file.write(block)


def unpacked_message(data: bytes) -> bytes:
    """rosbag2 can compress each message. No CDR message begins as zstd does."""
    if data[:4] == ZSTD_MAGIC:
        with suppress(zstd.ZstdError):
            return zstd.ZstdDecompressor().decompress(data, _MAX_RECORD_BYTES)
    return data


def _decompress(compression: str, data: bytes) -> BytesIO:
    if compression in ("", "none"):
        return BytesIO(data)
    return BytesIO(_DECOMPRESSORS[compression]().decompress(data, _MAX_RECORD_BYTES))


def _integer(file: BinaryIO, code: str) -> int:
    return int(struct.unpack("<" + code, file.read(struct.calcsize(code)))[0])


def _sized(file: BinaryIO, code: str = "I", whole: bool = True) -> bytes:
    size = _integer(file, code)
    data = file.read(min(size, _MAX_RECORD_BYTES))
    if whole and len(data) < size:
        raise ValueError("the record is cut short")
    return data


def _mcap_records(file: BinaryIO, in_chunk: bool = False) -> Iterator[tuple[int, BytesIO]]:
    while (opcode := file.read(1)).strip(b"\0"):  # a power cut can leave a tail of zeros
        body = BytesIO(_sized(file, "Q", whole=opcode[0] != _MCAP_CHUNK))
        if opcode[0] == _MCAP_CHUNK and not in_chunk:
            body.seek(28)  # past its times, size and checksum
            compression = _sized(body).decode()
            chunk = _decompress(compression, _sized(body, "Q", whole=False))
            yield from _mcap_records(chunk, in_chunk=True)
        else:
            yield opcode[0], body


def scan_mcap(path: Path) -> Iterator[Record]:
    schemas = {0: ("", "")}
    channels: dict[int, Channel] = {}
    with path.open("rb") as file, suppress(*_BROKEN):
        file.seek(8)
        for opcode, body in _mcap_records(file):
            if opcode == _MCAP_SCHEMA:
                key = _integer(body, "H")
                name, _, definition = (_sized(body).decode() for _ in range(3))
                schemas[key] = (name, definition)
            elif opcode == _MCAP_CHANNEL:
                key, schema = _integer(body, "H"), _integer(body, "H")
                channels[key] = Channel(_sized(body).decode(), *schemas[schema])
            elif opcode == _MCAP_MESSAGE:
                key, _, time, _ = struct.unpack("<HIQQ", body.read(22))
                yield time, channels[key], body.read()


def _ros1_header(data: bytes) -> Header:
    return Header.read(BytesIO(struct.pack("<I", len(data)) + data))


def _ros1_records(file: BinaryIO, in_chunk: bool = False) -> Iterator[tuple[Header, bytes]]:
    while file.read(1):
        file.seek(-1, 1)
        header = _ros1_header(_sized(file))
        if in_chunk or header.get_uint8("op") != RecordType.CHUNK:
            yield header, _sized(file)
            continue
        # The chunk that was being written still has a length of zero.
        data = _sized(file, whole=False) or file.read(_MAX_RECORD_BYTES)
        yield from _ros1_records(_decompress(header.get_string("compression"), data), in_chunk=True)


def scan_ros1(path: Path) -> Iterator[Record]:
    channels: dict[int, Channel] = {}
    with path.open("rb") as file, suppress(*_BROKEN):
        file.readline()
        for header, data in _ros1_records(file):
            if header.get_uint8("op") == RecordType.MSGDATA:
                yield header.get_time("time"), channels[header.get_uint32("conn")], data
            elif header.get_uint8("op") == RecordType.CONNECTION:
                fields = _ros1_header(data)
                channels[header.get_uint32("conn")] = Channel(
                    normalize(header.get_string("topic")),
                    normalize_msgtype(fields.get_string("type")),
                    fields.get_string("message_definition"),
                    ros1=True,
                )

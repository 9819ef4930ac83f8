"""The messages of a bag file, read from its start with no index, until it ends or breaks off.

`rosbags` reads through the index, which a recorder writes last. Each reader here yields topic,
type and serialised message, and raises EOFError or its library's error where the file is damaged.
"""

import bz2
import io
import sqlite3
import struct
import sys
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

Record = tuple[str, str, bytes]
_MAX_RECORD_BYTES = 2**31
_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    b"zstd": zstd.ZstdDecompressor,
    b"lz4": lz4.frame.LZ4FrameDecompressor,
    b"bz2": bz2.BZ2Decompressor,
}


def _exactly(stream: BinaryIO, count: int) -> bytes:
    data = stream.read(count) if count <= _MAX_RECORD_BYTES else b""
    if len(data) < count:
        raise EOFError("it ends in the middle of a record")
    return data


def _number(stream: BinaryIO, form: str) -> int:
    return struct.unpack(form, _exactly(stream, struct.calcsize(form)))[0]


def _sized(stream: BinaryIO) -> bytes:
    return _exactly(stream, _number(stream, "<I"))


def _chunk(stream: BinaryIO, size: int, compression: bytes) -> BinaryIO:
    """As much of a chunk as is there."""
    data = stream.read(min(size, _MAX_RECORD_BYTES))
    if compression in _DECOMPRESSORS:
        data = _DECOMPRESSORS[compression]().decompress(data)
    return io.BytesIO(data)


def mcap_records(path: Path) -> Iterator[Record]:
    schemas: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}

    def records(stream: BinaryIO) -> Iterator[Record]:
        while opcode := stream.read(1):
            length = _number(stream, "<Q")
            if opcode == b"\x0f":  # the end of the data
                return
            if opcode == b"\x06":
                _exactly(stream, 28)  # times, size and checksum
                compression = _sized(stream)
                yield from records(_chunk(stream, _number(stream, "<Q"), compression))
                continue
            body = io.BytesIO(_exactly(stream, length))
            if opcode == b"\x03":
                number = _number(body, "<H")
                schemas[number] = _sized(body).decode()
            elif opcode == b"\x04":
                number, schema = _number(body, "<H"), _number(body, "<H")
                channels[number] = _sized(body).decode(), schemas.get(schema, "")
            elif opcode == b"\x05":
                yield *channels[_number(body, "<H")], body.read()[20:]
        if stream is file:
            raise EOFError("it has no end mark")

    with path.open("rb") as file:
        _exactly(file, 8)
        yield from records(file)


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _sized(stream).partition(b"=")
        fields[name] = value
    return fields


def ros1_records(path: Path) -> Iterator[Record]:
    connections: dict[bytes, tuple[str, str]] = {}

    def records(stream: BinaryIO) -> Iterator[Record]:
        while stream.read(1):
            stream.seek(-1, io.SEEK_CUR)
            header = _ros1_fields(_sized(stream))
            if header[b"op"] == b"\x05":  # a chunk, whose size is 0 while it is being written
                size = _number(stream, "<I") or _MAX_RECORD_BYTES
                yield from records(_chunk(stream, size, header[b"compression"]))
                continue
            data = _sized(stream)
            if header[b"op"] == b"\x06":  # the index at the end
                return
            if header[b"op"] == b"\x07":
                kind = _ros1_fields(data)[b"type"].decode().replace("/", "/msg/")
                connections[header[b"conn"]] = header[b"topic"].decode(), kind
            elif header[b"op"] == b"\x02":
                yield *connections[header[b"conn"]], data
        if stream is file:
            raise EOFError("it has no index")

    with path.open("rb") as file:
        file.readline(64)
        yield from records(file)


def sqlite_records(path: Path) -> Iterator[Record]:
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # lets a file shorter than it claims open
        topics = {
            number: about
            for number, *about in database.execute("SELECT id, name, type FROM topics")
        }
        for topic, data in database.execute("SELECT topic_id, data FROM messages NOT INDEXED"):
            yield topics[topic][0], topics[topic][1], data


def reader_for(path: Path) -> Callable[[Path], Iterator[Record]] | None:
    """By the file's first bytes."""
    with path.open("rb") as file:
        start = file.read(16)
    readers = {
        b"\x89MCAP": mcap_records,
        b"#ROSBAG V2": ros1_records,
        b"SQLite format 3": sqlite_records,
    }
    return next((reader for mark, reader in readers.items() if start.startswith(mark)), None)

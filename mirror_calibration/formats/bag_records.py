"""The messages of a bag file, read from its start with no index, until it ends or breaks off.

`rosbags` reads through the index, which a recorder writes last. Each reader here passes over a
damaged chunk, and raises EOFError or its library's error once it has given all that it can.
`known` are the channels that an index lists, since a lost chunk may have held their definitions.
"""

import bz2
import io
import os
import sqlite3
import struct
import sys
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, BinaryIO

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

Channel = tuple[str, str]  # topic and type
Record = tuple[Channel, int, bytes]  # with the time of recording in nanoseconds, and the message
Reader = Callable[[Path, Mapping[int, Channel]], Iterator[Record]]
ZSTD_MARK = b"\x28\xb5\x2f\xfd"
_MAX_RECORD_BYTES = 2**30
_BLOCK_BYTES = 2**17  # zstd's largest, so that a file cut short loses no more than one
_MESSAGES = (
    "SELECT rowid, topic_id, CAST(timestamp AS INTEGER), data FROM messages WHERE rowid >= ?"
)
_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
    b"zstd": zstd.ZstdDecompressor,
    b"lz4": lz4.frame.LZ4FrameDecompressor,
    b"bz2": bz2.BZ2Decompressor,
}


def unpacked_message(data: bytes) -> bytes:
    """A ROS 2 message begins with a zero, unless the recorder compressed each one."""
    if data[:4] != ZSTD_MARK:
        return data
    return zstd.ZstdDecompressor().decompress(data, _MAX_RECORD_BYTES)


def unpack_file(packed: Path, plain: Path) -> str:
    """As much of a zstd file as is there. Returns what damage stopped it, if any."""
    with zstd.open(packed, "rb") as source, plain.open("wb") as destination:
        try:
            while block := source.read1(_BLOCK_BYTES):
                destination.write(block)
        except (EOFError, zstd.ZstdError) as error:
            return f"zstd: {error}"
    return ""


def _at_most(stream: BinaryIO, count: int) -> bytes:
    """A damaged length must not be allocated."""
    if count > _BLOCK_BYTES and not isinstance(stream, io.BytesIO):
        count = min(count, os.fstat(stream.fileno()).st_size - stream.tell())
    return stream.read(min(count, _MAX_RECORD_BYTES))


def _exactly(stream: BinaryIO, count: int) -> bytes:
    if len(data := _at_most(stream, count)) < count:
        raise EOFError("it ends in the middle of a record")
    return data


def _number(stream: BinaryIO, form: str) -> int:
    return struct.unpack(form, _exactly(stream, struct.calcsize(form)))[0]


def _sized(stream: BinaryIO) -> bytes:
    return _exactly(stream, _number(stream, "<I"))


class _Chunks:
    """Reads each as far as it goes, and keeps the first error for the end of the file."""

    def __init__(self, records: Callable[[BinaryIO], Iterator[Record]]) -> None:
        self._records = records
        self._errors: list[Exception] = []

    def read(self, data: bytes, compression: bytes, checksum: int = 0) -> Iterator[Record]:
        try:
            if compression in _DECOMPRESSORS:
                data = _DECOMPRESSORS[compression]().decompress(data, _MAX_RECORD_BYTES)
            elif compression not in (b"", b"none"):
                raise ValueError(f"the compression {compression[:20]!r} is not supported")
            records = self._records(io.BytesIO(data))
            if checksum and zlib.crc32(data) != checksum:
                self._errors.append(ValueError("a chunk fails its checksum"))
                for _ in records:  # for the channels that it defines
                    pass
            yield from records
        except Exception as error:  # each compression has errors of its own
            self._errors.append(error)

    def finish(self) -> None:
        if self._errors:
            raise self._errors[0]


def mcap_records(path: Path, known: Mapping[int, Channel]) -> Iterator[Record]:
    schemas: dict[int, str] = {}
    channels = dict(known)

    def records(stream: BinaryIO) -> Iterator[Record]:
        while opcode := stream.read(1):
            length = _number(stream, "<Q")
            if opcode == b"\x0f":  # the end of the data
                return
            if opcode == b"\x00":  # as a file system leaves what it had no time to write
                raise EOFError("it goes on with zeros")
            if opcode == b"\x06" and stream is file:
                checksum = struct.unpack("<24xI", _exactly(stream, 28))[0]
                compression, size = _sized(stream), _number(stream, "<Q")
                data = _at_most(stream, size)
                yield from chunks.read(data, compression, checksum if len(data) == size else 0)
                continue
            body = io.BytesIO(_exactly(stream, length))
            if opcode == b"\x03":
                number = _number(body, "<H")
                schemas[number] = _sized(body).decode()
            elif opcode == b"\x04":
                number, schema = _number(body, "<H"), _number(body, "<H")
                channels.setdefault(number, (_sized(body).decode(), schemas.get(schema, "")))
            elif opcode == b"\x05":
                number, time = struct.unpack("<H4xQ8x", _exactly(body, 22))
                if number in channels:
                    yield channels[number], time, body.read()
        if stream is file:
            raise EOFError("it has no end mark")

    chunks = _Chunks(records)
    with path.open("rb") as file:
        _exactly(file, 8)
        yield from records(file)
    chunks.finish()


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(data), {}
    while stream.tell() < len(data):
        name, _, value = _sized(stream).partition(b"=")
        fields[name] = value
    return fields


def ros1_records(path: Path, known: Mapping[int, Channel]) -> Iterator[Record]:
    channels = dict(known)

    def records(stream: BinaryIO) -> Iterator[Record]:
        while stream.read(1):
            stream.seek(-1, io.SEEK_CUR)
            header = _ros1_fields(_sized(stream))
            if b"op" not in header:
                raise EOFError("a record has no kind")
            if header[b"op"] == b"\x05" and stream is file:
                size = _number(stream, "<I") or _MAX_RECORD_BYTES  # 0 while it is being written
                yield from chunks.read(_at_most(stream, size), header[b"compression"])
                continue
            data, number = _sized(stream), int.from_bytes(header.get(b"conn", b""), "little")
            if header[b"op"] == b"\x06":  # the index at the end
                return
            if header[b"op"] == b"\x07":
                kind = _ros1_fields(data)[b"type"].decode().replace("/", "/msg/")
                channels.setdefault(number, (header[b"topic"].decode(), kind))
            elif header[b"op"] == b"\x02" and number in channels:
                whole, nanoseconds = struct.unpack("<II", header[b"time"])
                yield channels[number], whole * 10**9 + nanoseconds, data
        if stream is file:
            raise EOFError("it has no index")

    chunks = _Chunks(records)
    with path.open("rb") as file:
        file.readline(64)
        yield from records(file)
    chunks.finish()


def sqlite_records(path: Path, known: Mapping[int, Channel]) -> Iterator[Record]:
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
        database.execute("PRAGMA writable_schema = ON")  # lets a file shorter than it claims open
        channels = known or {
            number: (str(name), str(kind))
            for number, name, kind in database.execute("SELECT id, name, type FROM topics")
        }
        errors, last, step = [], -1, 1
        while step < 2**32:  # ever longer steps over damaged pages
            try:
                for row, number, time, data in database.execute(_MESSAGES, (last + step,)):
                    if row > last and number in channels:
                        last, step = row, 1
                        yield channels[number], time or 0, data
                break
            except (sqlite3.DatabaseError, OverflowError) as error:
                errors.append(error)
                step *= 2
        if errors:
            raise errors[0]


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def reader_for(path: Path) -> Reader | None:
    """By the file's first bytes."""
    readers: dict[bytes, Reader] = {
        b"\x89MCAP": mcap_records,
        b"#ROSBAG V2": ros1_records,
        b"SQLite format 3": sqlite_records,
    }
    start = first_bytes(path)
    return next((reader for mark, reader in readers.items() if start.startswith(mark)), None)

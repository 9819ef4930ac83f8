"""Opening a bag in whatever state its recorder left it."""

import logging
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import cache, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from mirror_calibration.errors import InputError, shortlist
from mirror_calibration.formats.bag_files import METADATA, bag_files, plain_name
from mirror_calibration.formats.bag_records import (
    ZSTD_MARK,
    Channel,
    Reader,
    Record,
    first_bytes,
    reader_for,
    ros1_records,
    unpack_file,
    unpacked_message,
)
from mirror_calibration.formats.text import naming

_FOXGLOVE = "builtin_interfaces/Time timestamp\nstring frame_id\nuint8[] data\nstring format"
# Types that are not in the standard stores, for bags that do not define them.
_DEFINITIONS = {
    "foxglove_msgs/msg/CompressedImage": _FOXGLOVE,
    "foxglove_msgs/msg/CompressedVideo": _FOXGLOVE,
    "ffmpeg_image_transport_msgs/msg/FFMPEGPacket": "std_msgs/Header header\nint32 width\n"
    "int32 height\nstring encoding\nuint64 pts\nuint8 flags\nbool is_bigendian\nuint8[] data",
}
_log = logging.getLogger(__name__)


@cache
def _standard_types(ros1: bool) -> Any:
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for kind in ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage") if ros1 else ():
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", kind))
    return store


@lru_cache(16)
def _with_type(ros1: bool, kind: str, definition: str) -> Any:
    store = get_typestore(Stores.EMPTY)
    store.register({**_standard_types(ros1).fielddefs, **get_types_from_msg(definition, kind)})
    return store


class BagFile:
    """Read through its index while that works, and otherwise from its start.

    `name` is the user's, and `path` holds it unpacked. `counts` are the messages of each channel.
    """

    def __init__(self, name: Path, path: Path, scan: Reader, cleanup: ExitStack) -> None:
        self.name, self._path, self._scan = name, path, scan
        self.damage = ""
        self._ros1 = scan is ros1_records
        self._index: Any = None
        self._connections: list[Any] = []
        journal = path.with_name(f"{path.name}-wal")  # which the index's reader ignores
        with suppress(Exception):  # the scan tells what is wrong
            if not (journal.exists() and journal.stat().st_size):
                self._index = cleanup.enter_context(
                    (rosbag1 if self._ros1 else rosbag2).Reader(path)
                )
                self._connections = list(self._index.connections)
        self.counts = Counter[Channel]()
        for each in self._connections:
            self.counts[str(each.topic), str(each.msgtype)] += each.msgcount
        if not self.counts.total():
            self._index, self._connections = None, []
            self.counts = Counter(channel for channel, _, _ in self._scanned())

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        wanted = {channel: n for channel, n in self.counts.items() if channel[0] in topics and n}
        given, damaged = Counter[Channel](), bool(self.damage)
        if wanted and self._index:
            try:
                connections = [c for c in self._connections if (c.topic, c.msgtype) in wanted]
                for each, time, data in self._index.messages(connections):
                    if (channel := (each.topic, each.msgtype)) in wanted:  # an index may be wrong
                        given[channel] += 1
                        yield channel, time, data
            except Exception as error:  # each storage and compression has errors of its own
                self.damage = self.damage or _cause(error)
        if given.total() >= sum(wanted.values()):
            return
        found = Counter[Channel]()
        for record in self._scanned():
            if (channel := record[0]) in wanted:
                found[channel] += 1
                if found[channel] > given[channel]:
                    yield record
        if self.damage and not damaged:
            self.warn_of_damage()
        read = _by_topic(given | found)
        _compare_counts(self.name, "index", _by_topic(wanted), read)

    def message(self, kind: str, data: bytes) -> Any:
        try:
            if self._ros1:
                return self._store(kind).deserialize_ros1(data, kind)
            return self._store(kind).deserialize_cdr(unpacked_message(data), kind)
        except Exception as error:
            raise InputError(f"not a readable {kind} ({_cause(error)})") from None

    def warn_of_damage(self) -> None:
        _log.warning("%s: damaged or cut short (%s); using the rest", self.name, self.damage)

    def _store(self, kind: str) -> Any:
        """The standard types, or else one with the bag's own definition."""
        standard = _standard_types(self._ros1)
        if kind in standard.fielddefs:
            return standard
        own = (c.msgdef for c in self._connections if c.msgtype == kind)
        text = next((d.data for d in own if d.format.name == "MSG"), _DEFINITIONS.get(kind))
        if not text:
            raise InputError("the bag does not define it")
        return _with_type(self._ros1, kind, text)

    def _scanned(self) -> Iterator[Record]:
        known = {c.id: (c.topic, c.msgtype) for c in self._connections}
        try:
            yield from self._scan(self._path, known)
        except Exception as error:
            self.damage = self.damage or _cause(error)


def open_bag(path: Path, cleanup: ExitStack) -> list[BagFile]:
    """Its files in order, open until `cleanup` closes. Whatever is missing gets a warning."""
    path = path.parent if path.name == METADATA else path
    names, metadata = bag_files(path)
    opened: dict[str, BagFile] = {}
    refused: dict[Path, str] = {}
    for name in names:
        try:
            file = _open_file(name, cleanup)
        except InputError as error:
            refused[name] = str(error)
            continue
        # A player unpacks a file beside itself, and a recorder packs it there. Either may stop.
        twin = opened.get(plain_name(name))
        if not twin or file.counts.total() > twin.counts.total():
            opened[plain_name(name)] = file
    files = list(opened.values())
    if refused and not any(file.counts for file in files):
        name, cause = next(iter(refused.items()))
        raise InputError(cause if name == path else f"{name.name}: {cause}")
    for name, cause in refused.items():
        if plain_name(name) not in opened:
            _log.warning("passed over %s: %s", name, cause)
    for file in files:
        if file.damage:
            file.warn_of_damage()
    _compare_counts(path, METADATA, metadata.counts, _by_topic(message_counts(files)))
    return files


def message_counts(files: Sequence[BagFile]) -> Counter[Channel]:
    counts = Counter[Channel]()
    for file in files:
        counts.update(file.counts)
    return counts


def _open_file(name: Path, cleanup: ExitStack) -> BagFile:
    path, damage = name, ""
    if first_bytes(name).startswith(ZSTD_MARK):
        with naming("cannot unpack this zstd file in the temporary folder (TMPDIR)"):
            path = Path(cleanup.enter_context(TemporaryDirectory()), plain_name(name))
            damage = unpack_file(name, path)
    if scan := reader_for(path):
        file = BagFile(name, path, scan, cleanup)
        damage = file.damage = damage or file.damage
        if file.counts or not damage:
            return file
    if damage:
        raise InputError(f"damaged or cut short before its first message ({damage})")
    raise InputError(f"not a bag: {_what_else(first_bytes(path))}")


def _what_else(start: bytes) -> str:
    if not start:
        return "the file is empty"
    if start.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xfd7zXZ", b"BZh", b"7z\xbc")):
        return "it is a compressed archive; unpack it first"
    if start.startswith(b"version https://"):
        return "it is a Git LFS pointer; run `git lfs pull`"
    return f"expected MCAP, sqlite3 or ROS 1 files, plain or zstd, but it begins with {start[:8]!r}"


def _by_topic(counts: Mapping[Channel, int]) -> Counter[str]:
    topics = Counter[str]()
    for (topic, _), count in counts.items():
        topics[topic] += count
    return topics


def _compare_counts(
    path: Path, source: str, declared: Mapping[str, int], found: Counter[str]
) -> None:
    short = [f"{found[t]} of {count} on {t}" for t, count in declared.items() if found[t] < count]
    if short:
        _log.warning("%s: fewer messages than its %s counts: %s", path, source, shortlist(short))


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__

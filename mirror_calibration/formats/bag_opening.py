"""Opening a bag in whatever state its recorder left it."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from mirror_calibration.errors import InputError
from mirror_calibration.formats.bag_records import Record, reader_for, ros1_records

_SUFFIXES = (".mcap", ".db3", ".bag", ".active")
_log = logging.getLogger(__name__)


def open_bag(path: Path, cleanup: ExitStack) -> Any:
    """An `AnyReader`, open until `cleanup` closes, or what stands in for it on a damaged bag."""
    path = path.parent if path.name == "metadata.yaml" else path
    # Each storage and compression fails in a way of its own, and all lead to the same remedy.
    with suppress(Exception):
        return cleanup.enter_context(
            AnyReader([path], default_typestore=get_typestore(Stores.ROS2_HUMBLE))
        )
    files = (
        [file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES]
        if path.is_dir()
        else [path]
    )
    files.sort(key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(12), file.name))
    if not (files := [file for file in files if reader_for(file)]):
        raise InputError("not a bag: expected MCAP, sqlite3 or ROS 1 files")
    return _Unindexed(files)


@dataclass(frozen=True)
class _Connection:
    topic: str
    msgtype: str
    msgcount: int


class _Unindexed:
    """The part of `AnyReader` that `Bag` uses, for standard message types."""

    def __init__(self, files: Sequence[Path]) -> None:
        self._files = files
        self._damage: dict[Path, Exception] = {}
        counts = Counter((topic, kind) for topic, kind, _ in self._records())
        self.connections = [_Connection(*key, count) for key, count in counts.items()]
        if self._damage and not counts:
            raise InputError(
                f"damaged or cut short before its first message ({self._damage.popitem()[1]})"
            )
        for file, error in self._damage.items():
            _log.warning("%s: damaged or cut short (%s); using what came before", file, error)
        if reader_for(files[0]) is ros1_records:
            store = get_typestore(Stores.ROS1_NOETIC)
            for name in ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage"):
                store.register(
                    get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name)
                )
            self.deserialize = store.deserialize_ros1
        else:
            self.deserialize = get_typestore(Stores.ROS2_HUMBLE).deserialize_cdr

    def messages(
        self, connections: Sequence[_Connection]
    ) -> Iterator[tuple[_Connection, int, bytes]]:
        wanted = {(connection.topic, connection.msgtype): connection for connection in connections}
        return (
            (wanted[topic, kind], 0, data)
            for topic, kind, data in self._records()
            if (topic, kind) in wanted
        )

    def _records(self) -> Iterator[Record]:
        for file in self._files:
            try:
                yield from reader(file) if (reader := reader_for(file)) else ()
            except Exception as error:
                self._damage[file] = error

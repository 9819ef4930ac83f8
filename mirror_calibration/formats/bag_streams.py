"""A bag's topics as streams, from which a message that cannot be used is skipped."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from math import inf
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar

from mirror_calibration.errors import InputError
from mirror_calibration.formats.image_codecs import MAX_PIXELS
from mirror_calibration.formats.messages import is_unset, seconds
from mirror_calibration.formats.skipped import Skipped
from mirror_calibration.formats.text import naming
from mirror_calibration.formats.video_packets import decoded_video, video_codec

if TYPE_CHECKING:
    from mirror_calibration.formats.bag_opening import BagFile

_FRAME_PERIOD = 1 / 30  # seconds, where nothing tells it
_ALIKE = ({"Image", "CompressedImage"}, {"TFMessage", "tfMessage"})  # may share a topic
Value = TypeVar("Value")
_log = logging.getLogger(__name__)


class BagStreams:
    """A subclass opens the `_files`, and sums their `_counts` by topic and type.

    `keeps_repeats` is for a reader that tells apart the images which share a stamp.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.keeps_repeats = False
        self._files: list[BagFile] = []
        self._counts = Counter[tuple[str, str]]()

    def messages(self, *topics: str) -> Iterator[tuple[str, Any]]:
        """Topic and message, in the order recorded, of all that can be read."""
        return ((topic, message) for topic, _, message in self._recorded(*topics))

    def stamped(self, topic: str) -> Iterator[Any]:
        """A stream of measurements: each has a stamp of its own, and video has become images."""
        messages = self._with_stamps(topic)
        if (first := next(messages, None)) is None:
            return
        messages = chain([first], messages)
        if not (codec := video_codec(first)):
            yield from self._each_stamp_once(topic, messages)
            return
        count = 0
        with naming(f"{self.path}: {topic}"):
            for image in self._each_stamp_once(topic, decoded_video(messages, codec, MAX_PIXELS)):
                count += 1
                yield image
            if not count:
                raise InputError(f"its {codec} video has no key frame that can be decoded")
        if count < self._count(topic):
            _log.warning(
                "%s: %s: %d of %d video packets gave no image: damaged, or ahead of a key frame",
                *(self.path, topic, self._count(topic) - count, self._count(topic)),
            )

    def values(
        self, topic: str, convert: Callable[[Any], Value], max_failures: float = inf
    ) -> Iterator[Value]:
        """Of the `stamped` messages. Those that `convert` refuses are skipped, unless all are,
        or the first `max_failures`."""
        skipped, used = Skipped(f"{self.path}: {topic}"), False
        for message in self.stamped(topic):
            try:
                value = convert(message)
            except InputError as error:
                skipped.add(seconds(message.header.stamp), str(error))
                if not used and skipped.count >= max_failures:
                    break
            else:
                used = True
                yield value
        if not used:
            raise InputError(f"{self.path}: {topic}: {skipped.cause}")
        skipped.warn()

    @cached_property
    def _types(self) -> dict[str, str]:
        """Each topic's, without its package: that of most of its messages."""
        rising = reversed(self._counts.most_common())
        return {topic: kind.rpartition("/")[2] for (topic, kind), count in rising if count}

    def _count(self, topic: str) -> int:
        return sum(count for (name, _), count in self._counts.items() if name == topic)

    def _recorded(self, *topics: str) -> Iterator[tuple[str, float, Any]]:
        """With the time at which each was recorded."""
        skipped = {topic: Skipped(f"{self.path}: {topic}") for topic in topics}
        for file in self._files:
            for (topic, kind), nanoseconds, data in file.records(topics):
                time = nanoseconds / 10**9
                types = {kind.rpartition("/")[2], self._types[topic]}
                try:
                    if len(types) > 1 and types not in _ALIKE:
                        raise InputError(f"it is a {kind}, among {self._types[topic]} messages")
                    message = file.message(kind, data)
                except InputError as error:
                    skipped[topic].add(time, str(error))
                    continue
                if kind.startswith("foxglove_msgs/") and hasattr(message, "frame_id"):
                    message.header = SimpleNamespace(
                        stamp=message.timestamp, frame_id=message.frame_id
                    )
                yield topic, time, message
        for tally in skipped.values():
            tally.warn()

    def _with_stamps(self, topic: str) -> Iterator[Any]:
        """Where a driver never sets them, the times of recording stand in."""
        stamps, times = set[float](), set[float]()
        for _, time, message in self._recorded(topic):
            if not hasattr(message, "header"):
                raise InputError(f"{self.path}: {topic}: its messages have no header")
            stamps.add(seconds(message.header.stamp))
            times.add(time)
            if len(stamps) > 1:
                break
        if frozen := len(stamps) == 1 and self._count(topic) > 1:
            _log.warning(
                "%s: %s: every stamp is %.9g; using the times of recording, which are later than "
                "those of measuring",
                *(self.path, topic, *stamps),
            )
        skipped, latest = Skipped(f"{self.path}: {topic}"), max(stamps, default=0.0)
        for number, (_, time, message) in enumerate(self._recorded(topic)):
            if frozen:
                stamp = time + (number * _FRAME_PERIOD if len(times) == 1 else 0)
                whole, nanoseconds = divmod(round(stamp * 1e9), 10**9)
                message.header.stamp = SimpleNamespace(sec=whole, nanosec=nanoseconds)
            elif is_unset(seconds(message.header.stamp), latest):
                skipped.add(time, "its stamp is 0")
                continue
            yield message
        skipped.warn()

    def _each_stamp_once(self, topic: str, messages: Iterator[Any]) -> Iterator[Any]:
        """Images are named by their stamps. Poses are left to their trajectory."""
        skipped, seen = Skipped(f"{self.path}: {topic}"), set[float]()
        for message in messages:
            stamp = seconds(message.header.stamp)
            if stamp in seen and not (self.keeps_repeats or hasattr(message, "pose")):
                skipped.add(stamp, "an earlier one has the same stamp")
            else:
                seen.add(stamp)
                yield message
        skipped.warn()

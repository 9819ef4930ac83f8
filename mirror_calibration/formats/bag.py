"""ROS 1 and ROS 2 bags, read through `rosbags` with no ROS installed."""

import logging
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import chain, groupby, islice, takewhile
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import camera_from_info, is_rectified_topic
from mirror_calibration.formats.image_codecs import MAX_PIXELS, check_size, quiet_codecs
from mirror_calibration.formats.images import Frame, Frames
from mirror_calibration.formats.messages import (
    PoseStream,
    image_from_message,
    is_unset,
    rectified_by_name,
    seconds,
)
from mirror_calibration.formats.skipped import Skipped
from mirror_calibration.formats.text import naming
from mirror_calibration.formats.video_packets import VIDEO_TYPES, decoded_video, video_codec
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import image_name
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.tracking.detection import Image

IMAGE_TYPES = ("Image", "CompressedImage", *VIDEO_TYPES)
_MAX_FAILURES = 300  # in a row from a topic's start: then the fault is not one message's
_MIN_REPEATS = 5  # of a camera_info, for a lone one that differs to count as a slip
_FRAME_PERIOD = 1 / 30  # seconds, where nothing tells it
Value = TypeVar("Value")
_log = logging.getLogger(__name__)


def _shared_depth(first: str, second: str) -> int:
    pairs = zip(first.strip("/").split("/"), second.strip("/").split("/"), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))


class Bag:
    """A context manager. Message types are named without their package, as in `Odometry`.

    `chosen` are the topics that `choose` has returned, each with its type.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.chosen: dict[str, str] = {}
        self._cleanup = ExitStack()

    def __enter__(self) -> "Bag":
        with naming(self.path):
            self.path.stat()
            try:
                from mirror_calibration.formats.bag_opening import message_counts, open_bag
            except ImportError:
                raise InputError(
                    "reading bags needs the rosbags package: pip install rosbags (for a system "
                    "Python: PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip install --user rosbags)"
                ) from None
            with ExitStack() as cleanup:
                self._files = open_bag(self.path, cleanup)
                self._cleanup = cleanup.pop_all()
        self._counts = message_counts(self._files)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def topics(self, *types: str) -> list[str]:
        """Those of these types that hold a message."""
        held = (channel for channel, count in self._counts.items() if count)
        return sorted({topic for topic, kind in held if kind.split("/")[-1] in types})

    @property
    def image_topics(self) -> list[str]:
        return self.preferred(self.topics(*IMAGE_TYPES))

    def preferred(self, topics: list[str]) -> list[str]:
        """Without those of video packets, if there are others."""
        video = self.topics(*VIDEO_TYPES)
        return [topic for topic in topics if topic not in video] or topics

    def observation_topics(self) -> dict[str, bool]:
        """The point clouds that a tracker made, each with whether its images were rectified."""
        found = {}
        for topic in self.topics("PointCloud2"):
            described = (cloud.fields for _, cloud in self.messages(topic) if cloud.width)
            names = {field.name for field in next(described, ())}
            if "feature" in names or not names:
                found[topic] = "rectified" in names
        return found

    def choose(self, types: Sequence[str], given: str | None, option: str) -> str:
        """The topic `given`, or else the only one of these types. `option` is the flag to give it by."""
        topics = self.topics(*types)
        matching = [
            topic for topic in topics if not given or topic.lstrip("/") == given.lstrip("/")
        ]
        if len(matching := self.preferred(matching)) == 1:
            self.chosen[matching[0]] = next(t for t in types if matching[0] in self.topics(t))
            return matching[0]
        kind = " or ".join(name for name in types if name not in VIDEO_TYPES)
        if not topics:
            present = ", ".join(sorted({topic for topic, _ in self._counts})) or "none"
            raise InputError(
                f"{self.path}: no topic holds {kind} messages; its topics are {present}"
            )
        problem = (
            f"{given} holds no {kind} messages" if given else f"several topics hold {kind} messages"
        )
        raise InputError(f"{self.path}: {problem}; choose with {option} from {', '.join(topics)}")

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

    def values(self, topic: str, convert: Callable[[Any], Value]) -> Iterator[Value]:
        """Of the `stamped` messages. Those that `convert` refuses are skipped, unless all are."""
        skipped, used = Skipped(f"{self.path}: {topic}"), False
        for message in self.stamped(topic):
            try:
                value = convert(message)
            except InputError as error:
                skipped.add(seconds(message.header.stamp), str(error))
                if not used and skipped.count >= _MAX_FAILURES and topic in self.image_topics:
                    break
            else:
                used = True
                yield value
        if not used:
            raise InputError(f"{self.path}: {topic}: {skipped.cause}")
        skipped.warn()

    def is_rectified(self, topic: str, given: bool | None, info_topic: str | None = None) -> bool:
        """As `given`, or else by the topic's name, with a warning if that drops a distortion."""
        if given is not None or not is_rectified_topic(topic):
            return bool(given)
        with suppress(InputError):
            if any(self.camera(topic, info_topic, rectified=False).distortion):
                _log.warning(rectified_by_name(topic, "pass --no-rectified"))
        return True

    def info_topic(self, image_topic: str, given: str | None) -> str:
        """The CameraInfo topic `given`, or else the one that is named most like `image_topic`."""
        topics = self.topics("CameraInfo")
        shared = [_shared_depth(topic, image_topic) for topic in topics]
        if not given and topics and shared.count(max(shared)) == 1:
            given = topics[shared.index(max(shared))]
        return self.choose(["CameraInfo"], given, "--camera-info-topic")

    def camera(
        self, image_topic: str, info_topic: str | None = None, *, rectified: bool | None = None
    ) -> Camera:
        """From the valid messages on its CameraInfo topic."""
        topic = self.info_topic(image_topic, info_topic)
        rectified = is_rectified_topic(image_topic) if rectified is None else rectified
        skipped, told = Skipped(f"{self.path}: {topic}"), []
        for _, time, info in self._recorded(topic):
            with skipped.on_error(time):
                told.append((time, camera_from_info(info, rectified=rectified)))
        counts, cameras = Counter(camera for _, camera in told), set()
        repeated = max(counts.values(), default=0) >= _MIN_REPEATS
        for camera, run in groupby(told, key=lambda pair: pair[1]):
            times = [time for time, _ in run]
            if repeated and len(times) == 1 and counts[camera] < _MIN_REPEATS:
                skipped.add(times[0], "its intrinsics differ from those before and after")
            else:
                cameras.add(camera)
        if len(cameras) != 1:
            problem = "the intrinsics change during the bag" if cameras else skipped.cause
            raise InputError(f"{self.path}: {topic}: {problem}; or give them with --camera")
        skipped.warn()
        return cameras.pop()

    def camera_info(self, image_topic: str, info_topic: str | None = None) -> Any:
        """The last message on its CameraInfo topic, or None if the bag has none."""
        if not info_topic and not self.topics("CameraInfo"):
            return None
        last = deque(self.messages(self.info_topic(image_topic, info_topic)), maxlen=1)
        return last[0][1] if last else None

    def image_size(self, topic: str) -> tuple[int, int] | None:
        """That of most of its first images."""
        sizes = Counter(image.shape[:2] for image in islice(self.values(topic, _quiet_image), 3))
        height, width = sizes.most_common(1)[0][0]
        return width, height

    def frame_id(self, topic: str) -> str:
        return next((m.header.frame_id.lstrip("/") for _, m in self.messages(topic)), "")

    def frames(self, topic: str, camera: Camera) -> Frames:
        def frame(message: Any) -> Frame:
            image, stamp = _quiet_image(message), seconds(message.header.stamp)
            check_size(image, camera)
            return Frame(image_name(stamp), image, stamp)

        return Frames(self.values(topic, frame), self._count(topic), sequence=True)

    def trajectory(self, topic: str) -> Trajectory:
        """From Odometry, PoseWithCovarianceStamped or PoseStamped messages."""
        stamps, poses, covariances = zip(*self.values(topic, PoseStream().read), strict=True)
        if len(set(stamps)) < 2:
            raise InputError(
                f"{self.path}: {topic}: a trajectory needs poses at two stamps or more"
            )
        covariance = np.array(covariances) if np.any(covariances) else None
        return Trajectory.ordered(np.array(stamps), Pose.stack(poses), covariance)

    def _count(self, topic: str) -> int:
        return sum(count for (name, _), count in self._counts.items() if name == topic)

    def _recorded(self, *topics: str) -> Iterator[tuple[str, float, Any]]:
        """With the time at which each was recorded."""
        skipped = {topic: Skipped(f"{self.path}: {topic}") for topic in topics}
        for file in self._files:
            for (topic, kind), nanoseconds, data in file.records(topics):
                time = nanoseconds / 10**9
                try:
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
            if (stamp := seconds(message.header.stamp)) in seen and not hasattr(message, "pose"):
                skipped.add(stamp, "an earlier one has the same stamp")
            else:
                seen.add(stamp)
                yield message
        skipped.warn()


def _quiet_image(message: Any) -> Image:
    with quiet_codecs():
        return image_from_message(message)

"""ROS 1 and ROS 2 bags, read through `rosbags` with no ROS installed."""

import logging
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import groupby, islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.bag_streams import BagStreams
from mirror_calibration.formats.camera import camera_from_info, is_rectified_topic
from mirror_calibration.formats.image_codecs import check_size, quiet_codecs
from mirror_calibration.formats.images import Frame, Frames
from mirror_calibration.formats.messages import (
    PoseStream,
    image_from_message,
    rectified_by_name,
    seconds,
)
from mirror_calibration.formats.skipped import Skipped
from mirror_calibration.formats.text import naming
from mirror_calibration.formats.video_packets import VIDEO_TYPES
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import image_name
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.tracking.detection import Image

IMAGE_TYPES = ("Image", "CompressedImage", *VIDEO_TYPES)
_MAX_FAILURES = 300  # of a topic's first images: then the fault is not one message's
_MIN_REPEATS = 5  # of a camera_info, for a lone one that differs to count as a slip
_log = logging.getLogger(__name__)


def _shared_depth(first: str, second: str) -> int:
    pairs = zip(first.strip("/").split("/"), second.strip("/").split("/"), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))


class Bag(BagStreams):
    """A context manager. Message types are named without their package, as in `Odometry`.

    `chosen` are the topics that `choose` has returned, each with its type.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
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
        return sorted(topic for topic, kind in self._types.items() if kind in types)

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
        sizes = Counter(
            image.shape[:2] for image in islice(self.values(topic, _quiet_image, _MAX_FAILURES), 3)
        )
        height, width = sizes.most_common(1)[0][0]
        return width, height

    def frame_id(self, topic: str) -> str:
        return next((m.header.frame_id.lstrip("/") for _, m in self.messages(topic)), "")

    def frames(self, topic: str, camera: Camera) -> Frames:
        def frame(message: Any) -> Frame:
            image, stamp = _quiet_image(message), seconds(message.header.stamp)
            check_size(image, camera)
            return Frame(image_name(stamp), image, stamp)

        return Frames(self.values(topic, frame, _MAX_FAILURES), self._count(topic), sequence=True)

    def trajectory(self, topic: str) -> Trajectory:
        """From Odometry, PoseWithCovarianceStamped or PoseStamped messages."""
        stamps, poses, covariances = zip(*self.values(topic, PoseStream().read), strict=True)
        if len(set(stamps)) < 2:
            raise InputError(
                f"{self.path}: {topic}: a trajectory needs poses at two stamps or more"
            )
        covariance = np.array(covariances) if np.any(covariances) else None
        return Trajectory.ordered(np.array(stamps), Pose.stack(poses), covariance)


def _quiet_image(message: Any) -> Image:
    with quiet_codecs():
        return image_from_message(message)

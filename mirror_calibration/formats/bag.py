"""ROS 1 and ROS 2 bags, read through `rosbags` with no ROS installed."""

import logging
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import camera_from_info, is_rectified_topic
from mirror_calibration.formats.image_codecs import check_size
from mirror_calibration.formats.images import Frame, Frames
from mirror_calibration.formats.messages import (
    image_from_message,
    seconds,
    stamped_pose,
)
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import image_name
from mirror_calibration.model.trajectory import Trajectory

IMAGE_TYPES = ("Image", "CompressedImage")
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
        self._warned_of_damage = False

    def __enter__(self) -> "Bag":
        with naming(self.path):
            self.path.stat()
            try:
                from mirror_calibration.formats.bag_opening import open_bag
            except ImportError:
                raise InputError(
                    "reading bags needs the rosbags package: pip install rosbags (for a system "
                    "Python: PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip install --user rosbags)"
                ) from None
            self._reader = open_bag(self.path, self._cleanup)
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def topics(self, *types: str) -> list[str]:
        """Those of these types that hold a message."""
        connections = self._reader.connections
        return sorted(
            {c.topic for c in connections if c.msgcount and c.msgtype.split("/")[-1] in types}
        )

    @property
    def image_topics(self) -> list[str]:
        return self.topics(*IMAGE_TYPES)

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
        if len(matching) == 1:
            self.chosen[matching[0]] = next(t for t in types if matching[0] in self.topics(t))
            return matching[0]
        kind = " or ".join(types)
        if not topics:
            present = ", ".join(sorted({c.topic for c in self._reader.connections})) or "none"
            raise InputError(
                f"{self.path}: no topic holds {kind} messages; its topics are {present}"
            )
        problem = (
            f"{given} holds no {kind} messages" if given else f"several topics hold {kind} messages"
        )
        raise InputError(f"{self.path}: {problem}; choose with {option} from {', '.join(topics)}")

    def messages(self, *topics: str) -> Iterator[tuple[str, Any]]:
        """Topic and message, in the order recorded, as far as the bag can be read."""
        connections = [c for c in self._reader.connections if c.topic in topics]
        try:
            for connection, _, data in self._reader.messages(connections) if connections else ():
                yield connection.topic, self._reader.deserialize(data, connection.msgtype)
        except Exception as error:  # each storage and compression has errors of its own
            if not self._warned_of_damage:
                _log.warning(
                    "%s: damaged or cut short (%s); using what came before", self.path, error
                )
            self._warned_of_damage = True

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
        cameras, problem = set(), "no message can be read"
        for _, info in self.messages(topic):
            try:
                cameras.add(camera_from_info(info, rectified=rectified))
            except InputError as error:
                problem = str(error)
            if len(cameras) > 1:
                problem = "the intrinsics change during the bag"
                break
        if len(cameras) != 1:
            raise InputError(f"{self.path}: {topic}: {problem}; or give them with --camera")
        return cameras.pop()

    def camera_info(self, image_topic: str, info_topic: str | None = None) -> Any:
        """The last message on its CameraInfo topic, or None if the bag has none."""
        if not info_topic and not self.topics("CameraInfo"):
            return None
        last = deque(self.messages(self.info_topic(image_topic, info_topic)), maxlen=1)
        return last[0][1] if last else None

    def image_size(self, topic: str) -> tuple[int, int] | None:
        for _, message in self.messages(topic):
            with naming(f"{self.path}: {topic}"):
                height, width = image_from_message(message).shape[:2]
            return width, height
        return None

    def frame_id(self, topic: str) -> str:
        return next((m.header.frame_id.lstrip("/") for _, m in self.messages(topic)), "")

    def frames(self, topic: str, camera: Camera) -> Frames:
        def frames() -> Iterator[Frame]:
            for _, message in self.messages(topic):
                with naming(f"{self.path}: {topic}"):
                    image = image_from_message(message)
                    check_size(image, camera)
                stamp = seconds(message.header.stamp)
                yield Frame(image_name(stamp), image, stamp)

        count = sum(c.msgcount for c in self._reader.connections if c.topic == topic)
        return Frames(frames(), count, sequence=True)

    def trajectory(self, topic: str) -> Trajectory:
        """From Odometry, PoseWithCovarianceStamped or PoseStamped messages."""
        with naming(f"{self.path}: {topic}"):
            samples = [stamped_pose(message) for _, message in self.messages(topic)]
            if len({stamp for stamp, _, _ in samples}) < 2:
                raise InputError("a trajectory needs poses at two stamps or more")
        stamps, poses, covariances = zip(*samples, strict=True)
        covariance = np.array(covariances) if np.any(covariances) else None
        return Trajectory.ordered(np.array(stamps), Pose.stack(poses), covariance)

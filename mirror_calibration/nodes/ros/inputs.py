"""Subscriptions that match their publishers, and say so when nothing arrives."""

import time
from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, PointCloud2
from std_msgs.msg import Header

from mirror_calibration.errors import InputError
from mirror_calibration.formats.camera import camera_from_info, first_camera_frames
from mirror_calibration.formats.documents import Section
from mirror_calibration.formats.video_packets import REPUBLISH, VIDEO_TYPES
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.camera_frame import Labels
from mirror_calibration.nodes.ros.base import BaseNode
from mirror_calibration.nodes.ros.suggestions import likely_topics
from mirror_calibration.sources.views import View

_PATIENCE_SECONDS = 5.0
_NOT_CALIBRATED = (
    "the camera is not calibrated: its matrix is all zeros. Run camera_calibration first, or with "
    "a mirror, set estimate_intrinsics:=true on the tracker and the solver"
)


class TopicInput:
    """A guarded subscription to `topic`.

    It is reliable unless a publisher is best-effort, and latched where all publishers are and
    `latched` allows. `alternatives` are other (suffix, type) to take if only those are published.
    With `once`, silence after the first message is no problem; with `patient`, no silence is.
    """

    def __init__(
        self,
        node: BaseNode,
        message_type: type,
        topic: str,
        callback: Callable[[Any], None],
        *,
        depth: int = 10,
        latched: bool = False,
        once: bool = False,
        patient: bool = False,
        alternatives: Sequence[tuple[str, type]] = (),
    ) -> None:
        self._node, self._depth, self._latched, self._once = node, depth, latched, once or patient
        self.topic: str = node.resolve_topic_name(topic)
        self._forms = [
            (self.topic + suffix, kind) for suffix, kind in [("", message_type), *alternatives]
        ]
        self._name = self.topic.rpartition("/")[2]
        unusable = "" if patient else f"Cannot use {self._name}: see the terminal."
        self._callback = node.guarded(self.topic, callback, unusable)
        wanted = node.parameter(
            "reliability", "auto", "of subscriptions: auto, reliable or best_effort"
        )
        options = ("auto", "reliable", "best_effort")
        self._reliability = Section({"reliability": wanted}).choice("reliability", options)
        self._heard_at, self._heard = time.monotonic(), patient
        self._subscription: Any = None
        self._settings: tuple[str, type, bool, bool] | None = None
        self._subscribe(self.topic, message_type, [])
        node.every(0.25, self._watch)

    def _receive(self, message: Any) -> None:
        self._heard_at, self._heard = time.monotonic(), True
        self._callback(message)

    def _subscribe(self, topic: str, kind: type, offers: Sequence[Any]) -> None:
        lossy = any(offer.reliability == ReliabilityPolicy.BEST_EFFORT for offer in offers)
        reliable = self._reliability == "reliable" or (self._reliability == "auto" and not lossy)
        kept = [offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers]
        latched = self._latched and bool(kept) and all(kept)
        if self._settings != (topic, kind, reliable, latched):
            self._settings = topic, kind, reliable, latched
            if self._subscription:
                self._node.destroy_subscription(self._subscription)
            qos = QoSProfile(depth=self._depth)  # reliable and volatile
            if not reliable:
                qos.reliability = ReliabilityPolicy.BEST_EFFORT
            if latched:
                qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
            self._subscription = self._node.create_subscription(kind, topic, self._receive, qos)

    def _watch(self) -> None:
        for topic, kind in self._forms:
            publishers = self._node.get_publishers_info_by_topic(topic)
            if offers := [
                p.qos_profile for p in publishers if p.topic_type.endswith(f"/{kind.__name__}")
            ]:
                self._subscribe(topic, kind, offers)
                break
        silent = time.monotonic() - self._heard_at > _PATIENCE_SECONDS and not (
            self._once and self._heard
        )
        what = "images" if self._name == "observations" else self._name
        self._node.problem(
            f"silence on {self.topic}",
            self._explain_silence() if silent else None,
            f"Waiting for {what}: see the terminal.",
        )

    def _explain_silence(self) -> str:
        assert self._settings is not None
        topic, kind, reliable, _ = self._settings
        publishers = [
            f"{p.node_name} ({p.topic_type}, {p.qos_profile.reliability.name}, "
            f"{p.qos_profile.durability.name})"
            for p in self._node.get_publishers_info_by_topic(topic)
        ]
        for packets in (topic, f"{topic}/ffmpeg", f"{topic}/foxglove"):
            offered = {p.topic_type for p in self._node.get_publishers_info_by_topic(packets)}
            video = [name for name in offered if name.rpartition("/")[2] in VIDEO_TYPES]
            if video and (packets == topic or not publishers):
                return f"Nothing arrives on {topic}: {packets} has {video[0]} video; {REPUBLISH}."
        if publishers:
            return (
                f"Nothing arrives on {topic}, subscribed as {kind.__name__}, "
                f"{'RELIABLE' if reliable else 'BEST_EFFORT'}. Its publishers: {', '.join(publishers)}."
            )
        others = likely_topics(self._node, topic, kind)
        advice = f"Remap it to one of {', '.join(others)}." if others else "Is its source running?"
        return f"Nothing arrives on {topic}: it has no publisher. {advice}"


class CameraInput:
    """The latest valid `camera_info`, whatever its stamp.

    `spare` is for a node that has the intrinsics from a file. It is called with each camera told,
    and neither silence nor an uncalibrated driver is then a problem. `latest` is the last message,
    valid or not.
    """

    def __init__(
        self,
        node: BaseNode,
        topic: str = "camera_info",
        spare: Callable[[Camera], None] | None = None,
    ) -> None:
        self._node, self._spare = node, spare
        self._info: Any = None
        self.latest: CameraInfo | None = None
        self._cameras: dict[bool, Camera] = {}
        self._waiting: list[Callable[[], None]] = []
        self.frame_id = ""
        self._topic = TopicInput(
            node,
            CameraInfo,
            topic,
            self._receive,
            depth=1,
            latched=True,
            once=True,
            patient=bool(spare),
        ).topic
        self._others: dict[str, CameraInfo | None] = {}
        node.every(1.0, self._look_for_first_camera)

    def labels(self, given: str, image_frame: str) -> Labels:
        others = [info for info in self._others.values() if info]
        firsts = first_camera_frames(self._info, others) if self._info else []
        return Labels(given, image_frame, self.frame_id, self._topic, firsts)

    def camera(self, *, rectified: bool = False) -> Camera:
        """Only inside `when_known`. The same object for as long as the intrinsics stay the same."""
        camera = camera_from_info(self._info, rectified=rectified)
        if rectified not in self._cameras or astuple(camera) != astuple(self._cameras[rectified]):
            self._cameras[rectified] = camera
        return self._cameras[rectified]

    def camera_if_known(self, *, rectified: bool) -> Camera | None:
        return None if self._info is None else self.camera(rectified=rectified)

    def when_known(
        self, callback: Callable[[Any], None], backlog: int = 500
    ) -> Callable[[Any], None]:
        """`callback`, with the latest `backlog` messages held back until there are intrinsics."""

        def call(message: Any) -> None:
            if not self._is_known:
                self._waiting.append(
                    partial(self._node.guarded("an early message", callback), message)
                )
                del self._waiting[:-backlog]
            else:
                callback(message)

        return call

    @property
    def _is_known(self) -> bool:
        return self._info is not None

    def _look_for_first_camera(self) -> None:
        """A stereo pair's other camera tells whether the two share a frame."""
        if self._info is None or not any(camera_from_info(self._info).offset):
            return
        for topic, types in self._node.get_topic_names_and_types():
            if types[0].endswith("/CameraInfo") and topic not in (self._topic, *self._others):
                self._others[topic] = None
                keep = partial(self._others.__setitem__, topic)
                TopicInput(self._node, CameraInfo, topic, keep, depth=1, latched=True, patient=True)

    def _receive(self, info: CameraInfo) -> None:
        self.frame_id = info.header.frame_id or self.frame_id
        self.latest = info
        self._take(info)
        while self._waiting and self._is_known:
            self._waiting.pop(0)()

    def _take(self, info: CameraInfo) -> None:
        if any(info.k):
            told, self._info = camera_from_info(info), info
            if self._spare:
                self._spare(told)
        elif not self._spare:
            raise InputError(_NOT_CALIBRATED)


class ViewInput:
    """A tracker's `observations`, each as a `View` with the intrinsics of `camera_info`.

    `rectified` says whether the latest view with a target was of a rectified image.
    """

    def __init__(
        self,
        node: BaseNode,
        callback: Callable[[View, Header], None],
        *,
        depth: int,
        latched: bool = False,
    ) -> None:
        self._callback = callback
        self._given_frame = node.parameter("camera_frame", "")
        self.rectified = False
        receive = self._listen_to_camera(node)
        TopicInput(node, PointCloud2, "observations", receive, depth=depth, latched=latched)

    def labels(self, frame_id: str) -> Labels:
        return self.info.labels(self._given_frame, frame_id)

    def _listen_to_camera(self, node: BaseNode) -> Callable[[PointCloud2], None]:
        """Set `info`, and return the callback for `observations`."""
        self.info = CameraInput(node)
        return self.info.when_known(self._receive)

    def _camera(self, cloud: PointCloud2) -> Camera:
        return self.info.camera(rectified=self.rectified)

    def _receive(self, cloud: PointCloud2) -> None:
        def lens(rectified: bool) -> Camera:
            self.rectified = rectified
            return self._camera(cloud)

        view = View.of_message(cloud, lens)
        frame_id = (view.frame_id or self.info.frame_id).lstrip("/")
        self._callback(replace(view, frame_id=frame_id), cloud.header)

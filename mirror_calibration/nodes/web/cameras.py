"""Whose overlay the page shows. Only that tracker is asked to draw, and only while a page is open."""

import time
from functools import partial
from typing import Any

from rclpy.node import NodeNameNonExistentError
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CompressedImage, PointCloud2

from mirror_calibration.nodes import compressed_overlay
from mirror_calibration.nodes.ros.base import BaseNode
from mirror_calibration.nodes.web.session import Picture, Session

_LATEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_LOST_SECONDS = 1.0


class Sightings:
    """Of the cameras that see the target, the last to find it. If none does, the last that did."""

    def __init__(self) -> None:
        self._found: dict[str, float] = {}
        self._seen: dict[str, float] = {}

    def add(self, camera: str, now: float) -> None:
        if not self._sees(camera, now):
            self._found[camera] = now
        self._seen[camera] = now

    def choose(self, cameras: list[str], now: float) -> str:
        def rank(camera: str) -> tuple[bool, float]:
            sees = self._sees(camera, now)
            return sees, (self._found if sees else self._seen).get(camera, float("-inf"))

        return max(cameras, key=rank, default="")

    def _sees(self, camera: str, now: float) -> bool:
        return camera in self._seen and now - self._seen[camera] < _LOST_SECONDS


class Cameras:
    """The trackers that feed the solver are found in the ROS graph, whatever their names."""

    def __init__(self, node: BaseNode, session: Session) -> None:
        self._node, self._session, self._sightings = node, session, Sightings()
        self._trackers: dict[str, str] = {}
        self._subscriptions: dict[str, Any] = {}
        node.every(1.0, self.find_trackers)
        node.every(0.2, self.follow_target)

    def find_trackers(self) -> None:
        guidance = self._session.guidance
        namespace, _, name = (guidance.node if guidance else "").rpartition("/")
        if not name:
            return
        try:
            topics = self._node.get_subscriber_names_and_types_by_node(name, namespace or "/")
        except NodeNameNonExistentError:
            return
        found = {
            f"{source.node_namespace.rstrip('/')}/{source.node_name}": topic
            for topic, kinds in topics
            if "sensor_msgs/msg/PointCloud2" in kinds
            for source in self._node.get_publishers_info_by_topic(topic)
            if source.node_name.isidentifier() and source.node_namespace.startswith("/")
        }
        self._trackers = {
            tracker: topic
            for tracker, topic in sorted(found.items())
            if self._node.count_publishers(f"{tracker}/{compressed_overlay.TOPIC}")
        }

    def follow_target(self) -> None:
        trackers = self._trackers if self._session.clients else {}
        shown = self._sightings.choose(list(trackers), time.monotonic())
        wanted: dict[str, tuple[type, Any]] = {}
        if shown:
            topic = f"{shown}/{compressed_overlay.TOPIC}"
            wanted[topic] = CompressedImage, partial(self._on_picture, shown)
        if len(trackers) > 1:
            for tracker, topic in trackers.items():
                wanted[topic] = PointCloud2, partial(self._on_observations, tracker)
        for topic in self._subscriptions.keys() - wanted:
            self._node.destroy_subscription(self._subscriptions.pop(topic))
        for topic in wanted.keys() - self._subscriptions:
            kind, callback = wanted[topic]
            self._subscriptions[topic] = self._node.create_subscription(
                kind, topic, self._node.guarded(topic, callback), _LATEST
            )

    def _on_observations(self, tracker: str, cloud: PointCloud2) -> None:
        if cloud.width:
            self._sightings.add(tracker, time.monotonic())

    def _on_picture(self, tracker: str, message: CompressedImage) -> None:
        number = self._session.picture.number + 1
        self._session.picture = Picture(bytes(message.data), number, time.monotonic())
        name = (tracker.rpartition("/")[0] or tracker)[1:]
        self._session.camera = name if len(self._trackers) > 1 else ""

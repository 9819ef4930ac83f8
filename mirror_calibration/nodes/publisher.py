"""Hangs a calibration on the tf tree, without giving any frame a second parent."""

import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from tf2_msgs.msg import TFMessage

from mirror_calibration.errors import InputError
from mirror_calibration.formats.messages import pose_from_message
from mirror_calibration.formats.result import read_result
from mirror_calibration.nodes.ros.base import LATCHED, OK, BaseNode
from mirror_calibration.nodes.ros.inputs import Input
from mirror_calibration.nodes.ros.messages import transform_message
from mirror_calibration.nodes.ros.tf import TfBuffer, listen
from mirror_calibration.report.attachment import Edge, attach
from mirror_calibration.report.summary import notes


class PublisherNode(BaseNode):
    """It publishes /tf_static itself, always every transform in one message. `tf2_ros`'s static
    broadcaster ignores a recalibration on Jazzy, and keeps only the last camera on Humble."""

    def __init__(self) -> None:
        super().__init__("publisher")
        self._wanted: dict[str, Edge] = {}
        if path := self.optional_path("result", "a result.yaml to broadcast from the start"):
            result = read_result(path)
            usable = [t for t in result.transforms if not t.unobserved and t.image is None]
            if not usable:
                unobserved = sorted({axis for t in result.transforms for axis in t.unobserved})
                cause = (
                    f"{', '.join(unobserved)} was not observed"
                    if unobserved
                    else f"{result.method}, {result.verdict}"
                )
                raise InputError(f"{path}: holds no fixed transform to broadcast ({cause})")
            self._wanted = {t.child: Edge(t.parent, t.child, t.pose) for t in usable}
            for reason in result.reasons:
                self.get_logger().warning(f"{path} is weak: {reason}")
            for note in notes(result):
                self.get_logger().warning(f"{path}: {note}")
        wait = self.parameter(
            "listen_seconds", 2.0, "how long to hear the others' tf before the first broadcast"
        )
        self._quiet_until = time.monotonic() + wait
        self._others = TfBuffer()
        self._sent: deque[Any] = deque(maxlen=2000)
        self._edges: list[Edge] = []
        self._static = self.create_publisher(TFMessage, "/tf_static", LATCHED)
        listen(self, self._on_tf)
        Input(self, TFMessage, "calibration", self._on_calibration, latched=True, patient=True)
        self.every(0.5, self._broadcast)

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        names = ", ".join(f"{edge.parent} -> {edge.child}" for edge in self._edges)
        return OK, f"Broadcasting {names}." if names else "Nothing to broadcast.", {}

    def _on_tf(self, transform: Any, static: bool) -> None:
        if not static or transform not in self._sent:
            self._others.add(transform, static=static)

    def _on_calibration(self, message: TFMessage) -> None:
        edges = [
            Edge(
                t.header.frame_id.lstrip("/"),
                t.child_frame_id.lstrip("/"),
                pose_from_message(t.transform),
            )
            for t in message.transforms
        ]
        if any(not edge.parent or not edge.child or edge.parent == edge.child for edge in edges):
            raise InputError("a transform needs two different frames")
        self._wanted |= {edge.child: edge for edge in edges}
        self._broadcast()

    def _broadcast(self) -> None:
        if time.monotonic() < self._quiet_until:
            return
        edges: dict[str, Edge] = {}
        for wanted in self._wanted.values():
            attached = attach(self._others.tree, self._others.lookup, wanted)
            self.problem(wanted.child, attached if isinstance(attached, str) else None)
            if isinstance(attached, Edge):
                edges[attached.child] = attached
        if len(edges) == len(self._edges) and all(map(Edge.matches, edges.values(), self._edges)):
            return
        self._edges, stamp = list(edges.values()), self.get_clock().now().to_msg()
        transforms = [
            transform_message(edge.parent, edge.child, edge.pose, stamp) for edge in self._edges
        ]
        self._sent.extend(transforms)
        self._static.publish(TFMessage(transforms=transforms))
        self.get_logger().info(self.status()[1])

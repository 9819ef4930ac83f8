"""Hangs calibrations on the tf tree, without giving any frame a second parent."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from builtin_interfaces.msg import Time
from tf2_msgs.msg import TFMessage

from mirror_calibration.errors import InputError
from mirror_calibration.formats.default_folders import default_answers, home_folder
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.result_folder import complete_swap
from mirror_calibration.model.camera_frame import Labels, optical_frame
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.nodes.ros.base import LATCHED, OK, BaseNode
from mirror_calibration.nodes.ros.inputs import TopicInput
from mirror_calibration.nodes.ros.messages import transform_message
from mirror_calibration.nodes.ros.robot import RobotListener, edge_from_message
from mirror_calibration.report.attachment import attach, fixed_edges
from mirror_calibration.report.mounting import Edge
from mirror_calibration.report.on_robot import find_mounting, is_optical
from mirror_calibration.report.snippets import mounting_lines
from mirror_calibration.report.summary import notes


@dataclass(frozen=True, eq=False)
class _Calibration:
    """Of two for one frame, here or in another publisher, the one taken up later holds.

    With `optical`, the pose is an optical frame's even if the child is the body frame above that.
    """

    edge: Edge
    since: int  # nanoseconds, by the wall clock
    optical: bool = False


class PublisherNode(BaseNode):
    """It publishes /tf_static itself, always every transform in one message. `tf2_ros`'s static
    broadcaster ignores a recalibration on Jazzy, and keeps only the last camera on Humble."""

    def __init__(self) -> None:
        super().__init__("publisher")
        self._wanted: dict[str, _Calibration] = {}
        self._sent: list[_Calibration] = []
        self._robot = RobotListener(self)
        restore = self.parameter("restore", False, "with no result, those of the default folders")
        if path := self.optional_path("result", "a result.yaml to broadcast from the start"):
            complete_swap(path if path.is_dir() else path.parent)
            self._load(path, read_result(path))
        elif restore:
            self._restore()
        wait = self.parameter(
            "listen_seconds", 2.0, "how long to hear the others' tf before the first broadcast"
        )
        self._quiet_until = time.monotonic() + wait
        self._static = self.create_publisher(TFMessage, "/tf_static", LATCHED)
        self._claims = self.create_publisher(TFMessage, self._robot.calibrated_topic, LATCHED)
        TopicInput(self, TFMessage, "calibration", self._on_calibration, latched=True, patient=True)
        self.every(0.5, self._broadcast)

    def status(self) -> tuple[bytes, str, Mapping[str, object]]:
        names = ", ".join(f"{sent.edge.parent} -> {sent.edge.child}" for sent in self._sent)
        return OK, f"Broadcasting {names}." if names else "Nothing to broadcast.", {}

    def _load(self, path: Path, result: Result) -> None:
        if not (edges := fixed_edges(result)):
            unobserved = sorted({axis for t in result.transforms for axis in t.unobserved})
            cause = (
                f"{', '.join(unobserved)} was not observed"
                if unobserved
                else f"{result.method}, {result.verdict}"
            )
            raise InputError(f"{path}: holds no fixed transform to broadcast ({cause})")
        self._want(edges, optical=is_optical(result))
        for reason in result.reasons:
            self.get_logger().warning(f"{path} is weak: {reason}")
        for note in notes(result):
            self.get_logger().warning(f"{path}: {note}")

    def _restore(self) -> None:
        """One folder that is of no use does not cost the other cameras theirs."""
        for answer in default_answers(self.get_namespace()):
            try:
                result = answer.result or read_result(answer.folder)
                topic = result.details.get("broadcast", {}).get("topic", "/tf_static")
                if topic not in ("/tf_static", self._robot.static_topic):
                    raise InputError(f"{answer.folder}: is for {topic}; see tf_namespace")
                self._load(answer.folder, result)
                self.get_logger().info(f"Restoring {answer.folder}")
            except InputError as error:
                self.get_logger().warning(f"Not restoring {error}")
        if not self._wanted:
            raise InputError(
                f"{home_folder()}: holds no calibration to broadcast; calibrate first, or give result"
            )

    def _want(self, edges: list[Edge], *, optical: bool = False) -> None:
        for edge in edges:
            latest = max((wanted.since for wanted in self._wanted.values()), default=0)
            self._wanted[edge.child] = _Calibration(edge, max(time.time_ns(), latest + 1), optical)

    def _on_calibration(self, message: TFMessage) -> None:
        edges = [edge_from_message(transform) for transform in message.transforms]
        if any(not edge.parent or not edge.child or edge.parent == edge.child for edge in edges):
            raise InputError("a transform needs two different frames")
        self._want(edges)
        self._broadcast()

    def _attached(self, wanted: _Calibration) -> Edge | None:
        others, edge = self._robot.others, wanted.edge
        if wanted.optical:
            edge = replace(edge, child=optical_frame(Labels(given=edge.child), others.tree).name)
        attached = attach(others.tree, edge, others.lookup)
        if isinstance(attached, Edge):
            self.problem(wanted.edge.child, None)
            return attached
        robot = replace(self._robot.robot(), earlier=())
        transform = Transform(edge.parent, edge.child, edge.pose, np.zeros((6, 6)))
        entry = find_mounting("", transform, robot, optical=wanted.optical).entry
        entry.pop("change", None)  # it would fill the log, on a joint that moves
        advice = (
            " ".join(map(str.strip, mounting_lines(entry)))
            if "origin" in entry and "advice" not in entry
            else "Use `mirror-calibration urdf`."
        )
        self.problem(wanted.edge.child, f"Not broadcasting {edge.child}: {attached}. {advice}")
        return None

    def _broadcast(self) -> None:
        if time.monotonic() < self._quiet_until:
            return
        by_child: dict[str, _Calibration] = {}
        for wanted in sorted(self._wanted.values(), key=lambda wanted: wanted.since):
            if edge := self._attached(wanted):
                own = _Calibration(edge, wanted.since)
                heard = _Calibration(*self._robot.calibrated.get(edge.child, (edge, 0)))
                by_child[edge.child] = heard if heard.since > own.since else own
        sent = list(by_child.values())
        if len(sent) == len(self._sent) and all(
            new.edge.matches(old.edge) for new, old in zip(sent, self._sent, strict=True)
        ):
            return
        self._sent, now = sent, self.get_clock().now().to_msg()

        def message(stamps: list[Time]) -> TFMessage:
            pairs = zip((each.edge for each in sent), stamps, strict=True)
            transforms = [transform_message(e.parent, e.child, e.pose, at) for e, at in pairs]
            return TFMessage(transforms=transforms)

        claim = message([Time(sec=s.since // 10**9, nanosec=s.since % 10**9) for s in sent])
        self._robot.claim(claim.transforms)
        self._claims.publish(claim)
        self._static.publish(message([now] * len(sent)))
        self.get_logger().info(self.status()[1])

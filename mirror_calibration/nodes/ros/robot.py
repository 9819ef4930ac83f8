"""The robot's frames as a node hears them: tf, with our own calibrations apart, and its URDF."""

from collections.abc import Callable, Sequence
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage

from mirror_calibration.formats.messages import CALIBRATED_TOPIC, pose_from_message
from mirror_calibration.formats.urdf import Urdf, parse_urdf
from mirror_calibration.model.transform_tree import TransformTree
from mirror_calibration.nodes.ros.base import LATCHED, BaseNode
from mirror_calibration.nodes.ros.tf import TfBuffer, listen
from mirror_calibration.report.mounting import Edge, Robot


def edge_from_message(transform: Any) -> Edge:
    parent, child = transform.header.frame_id.lstrip("/"), transform.child_frame_id.lstrip("/")
    return Edge(parent, child, pose_from_message(transform.transform))


class RobotListener:
    """Nothing on /tf_static tells who sent it, so our publishers repeat theirs on `calibrated_topic`.

    `others` holds the rest. `calibrated` holds our newest transform of each child, with its stamp
    in nanoseconds. `on_transform(transform, static)` is called for each one that arrives.
    """

    def __init__(
        self, node: BaseNode, on_transform: Callable[[Any, bool], None] = lambda *_: None
    ) -> None:
        self.static_topic: str = node.resolve_topic_name("/tf_static")
        beside_tf = self.static_topic.rpartition("/")[0]
        self.calibrated_topic = f"{beside_tf}/{CALIBRATED_TOPIC}"
        self.others = TfBuffer()
        self.calibrated: dict[str, tuple[Edge, int]] = {}
        self._ours: set[tuple[Any, ...]] = set()
        self._static: dict[tuple[Any, ...], Any] = {}
        self._urdfs: dict[str, Urdf] = {}
        self._on_transform = on_transform
        listen(node, self._on_tf)
        kept = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        claim = node.guarded(self.calibrated_topic, lambda message: self.claim(message.transforms))
        node.create_subscription(TFMessage, self.calibrated_topic, claim, kept)
        own = node.resolve_topic_name("robot_description")
        self._descriptions = list(dict.fromkeys([own, f"{beside_tf}/robot_description"]))
        for topic in self._descriptions:
            node.create_subscription(
                String, topic, node.guarded(topic, self._description_reader(topic)), LATCHED
            )

    def robot(self) -> Robot:
        """As it is now; a copy, which another thread may read."""
        tree = TransformTree()
        tree.update(self.others.tree)
        urdf = next(filter(None, map(self._urdfs.get, self._descriptions)), None)
        return Robot(tree, urdf, [edge for edge, _ in self.calibrated.values()])

    def claim(self, transforms: Sequence[Any]) -> None:
        """These are ours, whether they have arrived on /tf_static yet or not."""
        for transform in transforms:
            edge, stamp = edge_from_message(transform), transform.header.stamp
            nanoseconds = stamp.sec * 10**9 + stamp.nanosec
            if nanoseconds >= self.calibrated.get(edge.child, (edge, 0))[1]:
                self.calibrated[edge.child] = edge, nanoseconds
        keys = set(map(_key, transforms))
        self._ours |= keys
        if keys & self._static.keys():
            self._static = {key: t for key, t in self._static.items() if key not in keys}
            self.others = TfBuffer()  # a buffer cannot forget; what moves fills in again
            for transform in self._static.values():
                self.others.add(transform, static=True)

    def _on_tf(self, transform: Any, static: bool) -> None:
        if not static:
            self.others.add(transform, static=False)
        elif (key := _key(transform)) not in self._ours:
            self.others.add(transform, static=True)
            # The latest two of a child are enough: one of them may turn out to be ours.
            same_child = [old for old in self._static if old[0] == key[0] and old != key]
            for old in [*same_child[:-1], key]:
                self._static.pop(old, None)
            self._static[key] = transform
        self._on_transform(transform, static)

    def _description_reader(self, topic: str) -> Callable[[String], None]:
        def read(message: String) -> None:
            self._urdfs[topic] = parse_urdf(message.data.encode())

        return read


def _key(transform: Any) -> tuple[Any, ...]:
    shift, turn = transform.transform.translation, transform.transform.rotation
    frames = transform.child_frame_id, transform.header.frame_id
    return (*frames, shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w)

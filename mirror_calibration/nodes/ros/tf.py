"""Listening to tf: lookups through `tf2_ros` where it is installed, else through our own tree."""

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.duration import Duration
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from mirror_calibration.formats.messages import add_transform, pose_from_message, seconds
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.transform_tree import TransformTree, TransformUnavailableError
from mirror_calibration.nodes.ros.base import BaseNode

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

_HISTORY_SECONDS = 30


class TfBuffer:
    """`tree` also tells each frame's parent, which `tf2_ros` only prints."""

    def __init__(self, *, use_tf2: bool = True) -> None:
        self.tree = TransformTree(_HISTORY_SECONDS)
        self._tf2 = (
            tf2_ros.Buffer(Duration(seconds=_HISTORY_SECONDS)) if tf2_ros and use_tf2 else None
        )
        self._newest: dict[str, float] = {}

    def add(self, transform: Any, *, static: bool) -> None:
        add_transform(self.tree, transform, static=static)
        if self._tf2 and static:
            self._tf2.set_transform_static(transform, "listener")
        elif self._tf2:
            stamp, child = seconds(transform.header.stamp), transform.child_frame_id
            if stamp < self._newest.get(child, stamp) - _HISTORY_SECONDS:  # the clock restarted
                self._tf2.clear()
                self._newest.clear()
            self._newest[child] = max(stamp, self._newest.get(child, stamp))
            self._tf2.set_transform(transform, "listener")

    def lookup(self, parent: str, child: str, stamp: Any = None) -> Pose:
        """`parent_T_child` at a message's stamp, or the newest. Raises TransformUnavailableError."""
        parent, child = parent.lstrip("/"), child.lstrip("/")
        if not self._tf2 or parent == child:
            return self.tree.lookup(parent, child, seconds(stamp) or None if stamp else None)
        try:
            found = self._tf2.lookup_transform(
                parent, child, Time.from_msg(stamp) if stamp else Time()
            )
        except tf2_ros.TransformException as error:
            raise TransformUnavailableError(str(error)) from None
        return pose_from_message(found.transform)


def listen(node: BaseNode, receive: Callable[[Any, bool], None]) -> None:
    """Call `receive(transform, static)` for everything on /tf and /tf_static."""

    def each(static: bool, message: TFMessage) -> None:
        for transform in message.transforms:  # one bad transform does not cost the others
            node.guarded(f"tf of {transform.child_frame_id!r}", lambda t: receive(t, static))(
                transform
            )

    kept = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    lossy = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(
        TFMessage, "/tf_static", node.guarded("/tf_static", partial(each, True)), kept
    )
    node.create_subscription(TFMessage, "/tf", node.guarded("/tf", partial(each, False)), lossy)


def listening_buffer(node: BaseNode) -> TfBuffer:
    buffer = TfBuffer()
    listen(node, lambda transform, static: buffer.add(transform, static=static))
    return buffer

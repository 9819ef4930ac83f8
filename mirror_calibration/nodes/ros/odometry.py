"""A robot's odometry: the topic `odom`, or tf where nothing publishes that."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry

from mirror_calibration.formats.messages import PoseStream, seconds
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.transform_tree import TransformUnavailableError
from mirror_calibration.nodes.ros.inputs import TopicInput
from mirror_calibration.nodes.ros.solving import SolvingNode
from mirror_calibration.sources.odometry import CollectedDrive

_CLOCKS_APART = 10.0  # seconds


class OdometrySource:
    """Gives `add` each sample's stamp, pose and covariance, and the frame that it moves."""

    def __init__(
        self, node: SolvingNode, base_frame: str, add: Callable[[float, Pose, Floats, str], None]
    ) -> None:
        self._node, self._base_frame, self._receive = node, base_frame, add
        self._odom_frame = node.parameter("odom_frame", "odom", "in tf, without a topic")
        self._from_topic, self._stream = False, PoseStream()
        self._topic = TopicInput(
            node, Odometry, "odom", self._on_odometry, depth=2000, patient=True
        ).topic

    def on_transform(self, transform: Any, static: bool) -> None:
        """Odometry is read at the stamps at which tf has it, and later at each image's."""
        header, base = transform.header, self._base_frame
        if header.frame_id.lstrip("/") != self._odom_frame or static or self._from_topic:
            return
        if not self._node.count_publishers(self._topic):
            with suppress(TransformUnavailableError):
                pose = self._node.listener.others.lookup(self._odom_frame, base, header.stamp)
                self._stream.check(seconds(header.stamp), pose)
                self._receive(seconds(header.stamp), pose, np.zeros((3, 3)), base)

    def _on_odometry(self, message: Odometry) -> None:
        self._from_topic = True
        self._receive(*self._stream.read(message), message.child_frame_id.lstrip("/"))


class OdometryInput(OdometrySource):
    """Adds each sample to the present `drive()`, and resets the node when another drive begins."""

    def __init__(
        self, node: SolvingNode, base_frame: str, drive: Callable[[], CollectedDrive]
    ) -> None:
        super().__init__(node, base_frame, self._add)
        self._drive = drive
        self._stamp: float | None = None

    def check(self, stamp: float) -> None:
        """Raise or clear the node's problem that no odometry goes with an image of this stamp."""
        problem = None
        if self._stamp is None:
            problem = (
                f"No odometry: nothing has arrived on {self._topic}, and tf does not move "
                f"{self._base_frame} in {self._odom_frame}."
            )
        elif abs(stamp - self._stamp) > _CLOCKS_APART:
            problem = (
                f"The images' stamps are over {_CLOCKS_APART:g} s from the odometry's. It has "
                "stopped, or they are on different clocks: give every node the same use_sim_time."
            )
        self._node.problem("odometry", problem, "Waiting for odometry: see the terminal.")

    def _add(self, stamp: float, pose: Pose, covariance: Floats, moving: str) -> None:
        drive = self._drive()
        if drive.odometry.contradicts(stamp, pose):
            self._node.reset("The clock went back, and the odometry is of another drive")
        elif drive.odometry.stamps and moving != drive.moving:
            self._node.reset(f"The odometry now follows {moving!r}")
        self._stamp = stamp
        self._drive().add_odometry(stamp, pose, covariance, moving)

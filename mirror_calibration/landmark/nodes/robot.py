"""Where the camera was on the robot at each image, from tf, and the recent views to fuse."""

from collections import deque
from dataclasses import dataclass, replace
from typing import Any

from mirror_calibration.errors import InputError
from mirror_calibration.formats.messages import seconds
from mirror_calibration.formats.robot_poses import read_pose_file
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark import Chain
from mirror_calibration.landmark.chain import mount_of
from mirror_calibration.model.camera_frame import CameraFrame, Labels, identify_frame
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import BASE_FRAME
from mirror_calibration.nodes.ros.base import BaseNode
from mirror_calibration.nodes.ros.tf import listening_buffer
from mirror_calibration.report.mounting import Robot

_MAX_FUSED = 100
_NEW_PLACE = 0.02  # metres that the camera must move for a view to add something


@dataclass(frozen=True, eq=False)
class Shot:
    stamp: float
    camera: Camera
    observations: Observations
    base_T_hand: Pose
    odom_T_base: Pose


class TfChain:
    """With no calibration file, the camera's own frame stands for the hand."""

    def __init__(self, node: BaseNode) -> None:
        self._base = node.parameter("base_frame", BASE_FRAME, "the frame whose pose is published")
        self._odom = node.parameter("odom_frame", "odom", "for fusing; the base if it stands still")
        file = node.optional_path("camera_pose", "a result.yaml, in place of tf to the camera")
        self._given = read_pose_file(file) if file else None
        sigma = node.numbers("camera_pose_sigma", 2, "metres and radians, added to the chain")
        self._mount = mount_of(
            self._given, "", sigma.tolist() if sigma is not None and sigma.any() else None
        )
        self._no_mount = mount_of(None, "", (0.0, 0.0) if sigma is None else sigma.tolist())
        views = node.parameter("fuse_views", 1, "how many recent views make one pose")
        if not 1 <= views <= _MAX_FUSED:
            raise InputError(f"fuse_views must be from 1 to {_MAX_FUSED}, not {views}")
        self._oldest = node.parameter("fuse_seconds", 10.0, "older views are not fused")
        self._earlier: deque[Shot] = deque(maxlen=views - 1)
        self._tf = listening_buffer(node)

    def shots(self, stamp: Any, frame: str, camera: Camera, rows: Observations) -> list[Shot]:
        """The views to solve, this one last. Raises TransformUnavailableError."""
        hand = (self._given.parent or self._base) if self._given else frame
        fusing = bool(self._earlier.maxlen)
        shot = Shot(
            seconds(stamp), camera, rows, self._tf.lookup(self._base, hand, stamp),
            self._tf.lookup(self._odom, self._base, stamp) if fusing else Pose.identity(),
        )  # fmt: skip
        # A stamp that runs backwards means that the clock, and so the odometry, started again.
        earlier = [
            old
            for old in self._earlier
            if old.camera == camera and 0 < shot.stamp - old.stamp <= self._oldest
        ]
        self._earlier.clear()
        self._earlier.extend(earlier)
        if not earlier or norm(self._place(shot) - self._place(earlier[-1])) > _NEW_PLACE:
            self._earlier.append(shot)
        return [*earlier, shot]

    def identify(self, camera: Camera, labels: Labels) -> CameraFrame:
        """A calibration file has the optical frame's pose, whatever the images call that."""
        frame = identify_frame(camera, labels, self._tf.tree)
        return replace(frame, body_finding=None) if self._given else frame

    def robot(self) -> Robot:
        return Robot(self._tf.tree)

    def chain(self, shots: list[Shot]) -> Chain:
        named = {str(shot.observations.image[0]): shot for shot in shots}
        hands = {image: shot.base_T_hand for image, shot in named.items()}
        odometry = {image: shot.odom_T_base for image, shot in named.items()}
        is_camera = not self._given and not shots[-1].base_T_hand.minus(Pose.identity()).any()
        return Chain(self._base, self._no_mount if is_camera else self._mount, hands, odometry)

    def explain(self, frame: str, error: Exception) -> str:
        return (
            f"No pose of {self._base} is published, because tf fails at the image's stamp: "
            f"{str(error).rstrip('. ')}. Check base_frame, and that every node has the same "
            f"use_sim_time. For the camera's own pose, set base_frame to {frame!r}."
        )

    def _place(self, shot: Shot) -> Floats:
        return (shot.odom_T_base @ shot.base_T_hand @ self._mount.pose).xyz

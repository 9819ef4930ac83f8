"""The trajectories that the `motion` command takes from a bag, each with the frame that moves."""

from argparse import Namespace
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.model.transform_tree import TransformTree, TransformUnavailableError

if TYPE_CHECKING:
    from mirror_calibration.formats.bag import Bag

_POSE_TYPES = ("Odometry", "PoseStamped", "PoseWithCovarianceStamped")


def robot_topic(bag: "Bag", args: Namespace) -> str:
    """A topic that tells which of the bag's robots is meant."""
    given = args.odometry_topic or args.camera_poses_topic or args.image_topic
    kinds = (bag.topics("Odometry"), bag.image_topics, bag.topics("PointCloud2"))
    return given or next((topics[0] for topics in kinds if len(topics) == 1), "")


def bag_camera_poses(bag: "Bag", topic: str) -> tuple[Trajectory, str]:
    return _on_topic(bag, bag.choose(_POSE_TYPES, topic, "--camera-poses-topic"))


def bag_odometry(bag: "Bag", tf: TransformTree, args: Namespace) -> tuple[Trajectory, str]:
    """From an Odometry topic, or where there is none from tf."""
    taken = (args.camera_poses_topic or "").lstrip("/")
    topics = [topic for topic in bag.topics("Odometry") if topic.lstrip("/") != taken]
    if topics or args.odometry_topic:
        wanted = args.odometry_topic or (topics[0] if len(topics) == 1 else None)
        return _on_topic(bag, bag.choose(["Odometry"], wanted, "--odometry-topic"))
    poses: dict[float, Pose] = {}
    for stamp in tf.stamps_beneath(args.odometry_frame):
        with suppress(TransformUnavailableError):
            poses[stamp] = tf.lookup(args.odometry_frame, args.base_frame, stamp)
    if len(poses) < 2:
        raise InputError(
            f"{bag.path}: no topic holds Odometry messages, and tf does not move {args.base_frame!r} "
            f"in {args.odometry_frame!r}; give --odometry, or --odometry-frame and --base-frame"
        )
    return Trajectory.ordered(np.array(list(poses)), Pose.stack(list(poses.values()))), ""


def _on_topic(bag: "Bag", topic: str) -> tuple[Trajectory, str]:
    frame = next((getattr(message, "child_frame_id", "") for _, message in bag.messages(topic)), "")
    return bag.trajectory(topic), frame.lstrip("/")

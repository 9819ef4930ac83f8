"""The odometry that a command takes, from a file or a bag, with the frame that it moves."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from mirror_calibration.cli.arguments import path
from mirror_calibration.errors import InputError
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.odometry_frames import ODOMETRY_FRAME
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.model.transform_tree import TransformTree, TransformUnavailableError

if TYPE_CHECKING:
    from mirror_calibration.formats.bag import Bag


def add_odometry_arguments(parser: ArgumentParser, **of_file: Any) -> None:
    """`of_file` are further settings of `--odometry`."""
    group = parser.add_argument_group("odometry")
    group.add_argument("--odometry", type=path, metavar="FILE", **of_file)
    group.add_argument("--odometry-topic", metavar="TOPIC", help="where the bag has several")
    group.add_argument(
        "--odometry-frame", default=ODOMETRY_FRAME, metavar="NAME",
        help="for a bag with odometry only in tf (default %(default)s)",
    )  # fmt: skip


def read_odometry(
    args: Namespace, bag: "Bag | None", tf: TransformTree, taken: str = ""
) -> tuple[Trajectory, str]:
    """`taken` is a topic that holds something else."""
    if not bag or args.odometry not in (None, args.bag):
        return read_trajectory(args.odometry), ""
    return _bag_odometry(bag, tf, args, taken.lstrip("/"))


def robot_topic(bag: "Bag", args: Namespace, other: str = "") -> str:
    """A topic that tells which of the bag's robots is meant."""
    given = args.odometry_topic or other or args.image_topic
    kinds = (bag.topics("Odometry"), bag.image_topics, bag.topics("PointCloud2"))
    return given or next((topics[0] for topics in kinds if len(topics) == 1), "")


def _bag_odometry(
    bag: "Bag", tf: TransformTree, args: Namespace, taken: str
) -> tuple[Trajectory, str]:
    """From an Odometry topic, or where there is none from tf."""
    topics = [topic for topic in bag.topics("Odometry") if topic.lstrip("/") != taken]
    if topics or args.odometry_topic:
        wanted = args.odometry_topic or (topics[0] if len(topics) == 1 else None)
        return on_topic(bag, bag.choose(["Odometry"], wanted, "--odometry-topic"))
    if not (odometry := tf_odometry(tf, args)):
        raise InputError(
            f"{bag.path}: no topic holds Odometry messages, and tf does not move {args.base_frame!r} "
            f"in {args.odometry_frame!r}; give --odometry, or --odometry-frame and --base-frame"
        )
    return odometry, ""


def tf_odometry(tf: TransformTree, args: Namespace) -> Trajectory | None:
    poses: dict[float, Pose] = {}
    for stamp in tf.stamps_beneath(args.odometry_frame):
        with suppress(TransformUnavailableError):
            poses[stamp] = tf.lookup(args.odometry_frame, args.base_frame, stamp)
    if len(poses) < 2:
        return None
    return Trajectory.ordered(np.array(list(poses)), Pose.stack(list(poses.values())))


def on_topic(bag: "Bag", topic: str) -> tuple[Trajectory, str]:
    frame = next((getattr(message, "child_frame_id", "") for _, message in bag.messages(topic)), "")
    return bag.trajectory(topic), frame.lstrip("/")

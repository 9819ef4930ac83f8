"""The `landmark` command's way from the camera to the base: flags, files and a bag's tf."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path, PurePosixPath

import numpy as np

from mirror_calibration.cli.arguments import not_negative, path
from mirror_calibration.errors import InputError
from mirror_calibration.formats.documents import pose_of_six
from mirror_calibration.formats.observations import ids_among
from mirror_calibration.formats.robot_poses import read_image_poses, read_pose_file
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark import Chain
from mirror_calibration.landmark.chain import mount_of
from mirror_calibration.model.result import BASE_FRAME, Transform
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.model.transform_tree import TransformTree, TransformUnavailableError

Lookup = Callable[[str, float], Pose]  # by an image's name and stamp


def add_chain_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("from the camera to the base; a bag's tf by default")
    group.add_argument(
        "--camera-pose", nargs="+", metavar="POSE",
        help="the camera in the base, or in the hand: a result.yaml, or x y z roll pitch yaw",
    )  # fmt: skip
    group.add_argument(
        "--camera-pose-sigma", nargs=2, type=not_negative,
        metavar=("METRES", "RADIANS"),
        help="added to that pose's own uncertainty; with neither, it counts as measured by hand",
    )  # fmt: skip
    group.add_argument(
        "--hand-poses", type=path, metavar="FILE", help="the hand in the base, by image or stamp"
    )
    group.add_argument(
        "--base-frame", default=BASE_FRAME, metavar="NAME", help="default %(default)s"
    )
    group.add_argument(
        "--odometry", type=path, metavar="FILE", help="for --fuse, where the base moved"
    )
    group.add_argument(
        "--odom-frame", default="odom", metavar="NAME", help="in a bag's tf (default %(default)s)"
    )


def pose_argument(words: Sequence[str] | None, flag: str) -> Transform | None:
    if not words:
        return None
    if len(words) == 1:
        return read_pose_file(path(words[0]))
    with naming(flag):
        if len(words) != 6:
            raise InputError(f"expected a file or x y z roll pitch yaw, not {len(words)} values")
        pose = pose_of_six(words)
    return Transform("", "", pose, np.zeros((6, 6)))


class ChainSource:
    """Reads its files at once, so that a bad one is refused before any image is looked at."""

    def __init__(self, args: Namespace, tf: TransformTree | None, camera_frame: str) -> None:
        given = pose_argument(args.camera_pose, "--camera-pose")
        mount = self._mount = mount_of(given, camera_frame, args.camera_pose_sigma)
        self._base = args.base_frame
        self.notes: list[str] = []
        self._hands = _from_file(args.hand_poses, self.notes) or _from_tf(
            tf, self._base, mount.parent
        )
        if given and given.parent and not self._hands and self._base == BASE_FRAME:
            self._base = given.parent
        if args.odometry and not args.fuse:
            raise InputError("--odometry is only used with --fuse")
        self._odometry = _from_file(args.odometry, self.notes)
        if args.fuse and not self._odometry:
            self._odometry = _from_tf(tf, args.odom_frame, self._base)
        self._mount_assumed = bool(args.hand_poses and not given)
        self._known = bool(given or self._hands)
        if args.fuse and not self._known:
            raise InputError(
                "--fuse needs --hand-poses, --camera-pose, or a bag with tf to the base"
            )
        if tf and not self._known:
            self.notes += [
                f"The bag's tf does not connect {self._base} and {camera_frame}, so the poses are "
                "the camera's. See --base-frame and --camera-pose."
            ]

    def chain(self, stamps: Mapping[str, float]) -> Chain | None:
        """For the images with these stamps; None where the camera's place is not known."""
        gaps: dict[str, str] = {}

        def poses(lookup: Lookup) -> dict[str, Pose]:
            found = {}
            for image, stamp in stamps.items():
                try:
                    found[image] = lookup(image, stamp)
                except TransformUnavailableError as error:
                    gaps[image] = f"The robot's pose is not known for it: {error}."
            return found

        hands, odometry = (poses(how) if how else None for how in (self._hands, self._odometry))
        chain = Chain(self._base, self._mount, hands, odometry, gaps, self._mount_assumed)
        return chain if self._known else None


def _from_tf(tf: TransformTree | None, parent: str, child: str) -> Lookup | None:
    if not tf or not child or parent == child or tf.ancestry(parent)[-1] != tf.ancestry(child)[-1]:
        return None
    return lambda _, stamp: tf.lookup(parent, child, stamp)


def _from_file(file: Path | None, notes: list[str]) -> Lookup | None:
    if not file:
        return None
    poses = read_image_poses(file)
    if isinstance(poses, Trajectory):
        notes += [f"In {file}: {finding}" for finding in poses.findings]

    def lookup(image: str, stamp: float) -> Pose:
        if isinstance(poses, Trajectory):
            if np.isnan(stamp):
                raise InputError(f"{file}: its poses go by stamp, and image {image!r} has none")
            if poses.covers(np.array(stamp)):
                return poses.at(np.array([stamp]))[0]
            raise TransformUnavailableError(
                f"{file} runs from {poses.stamps[0]:.3f} to {poses.stamps[-1]:.3f} s, and the image "
                f"is at {stamp:.3f} s; check that both have the same clock"
            )
        for name in (image, PurePosixPath(image).name, PurePosixPath(image).stem):
            if name in poses:
                return poses[name]
        for name in (*ids_among([image], poses), f"{image}.0"):  # either file may be pandas'
            if name in poses:
                return poses[name]
        raise TransformUnavailableError(f"{file} has no row of that name")

    return lookup

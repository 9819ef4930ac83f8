"""The `motion` command."""

import logging
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mirror_calibration.cli.arguments import add_options, finite, options_from, path
from mirror_calibration.cli.inputs import (
    Input,
    add_input_arguments,
    add_seeds_argument,
    open_bag,
    read_input,
)
from mirror_calibration.cli.odometry import (
    add_odometry_arguments,
    on_topic,
    read_odometry,
    robot_topic,
)
from mirror_calibration.cli.outputs import add_output_arguments, finish, with_source
from mirror_calibration.cli.robot import add_robot_arguments, placed, read_robot
from mirror_calibration.errors import InputError
from mirror_calibration.findings import Finding
from mirror_calibration.formats.observations import with_known_ids
from mirror_calibration.formats.result_folder import check_result_folder
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.text import naming
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.model.camera_frame import CameraFrame
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import CAMERA_FRAME
from mirror_calibration.model.target import Target
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion import MotionOptions, calibrate_from_poses, calibrate_from_views
from mirror_calibration.motion.collection import keep_view
from mirror_calibration.motion.frames import with_tf
from mirror_calibration.motion.report.outcome import poses_outcome, views_outcome
from mirror_calibration.motion.views import check_target
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.mounting import Robot
from mirror_calibration.sources.lookout import Lookout

if TYPE_CHECKING:
    from mirror_calibration.formats.bag import Bag

_log = logging.getLogger(__name__)
_POSE_TYPES = ("Odometry", "PoseStamped", "PoseWithCovarianceStamped")
_NOTHING_SEEN = Finding(
    "target_not_found",
    "The target was not found in any image. Check the target file; for a corner, give --corner-hint, "
    "and light it so that its three faces differ in brightness.",
)


def add_arguments(parser: ArgumentParser) -> None:
    add_odometry_arguments(parser, help="a bag's own by default")
    group = parser.add_argument_group("the camera's motion")
    source = group.add_mutually_exclusive_group(required=True)
    source.add_argument("--target", type=path, metavar="YAML", help="seen in the input")
    source.add_argument("--camera-poses", type=path, metavar="FILE", help="from SLAM or the like")
    source.add_argument("--camera-poses-topic", metavar="TOPIC", help="likewise, in the bag")
    group.add_argument("--unknown-scale", action="store_true", help="those poses are not in metres")
    group.add_argument(
        "--corner-hint", type=finite, nargs=2, metavar=("U", "V"),
        help="where the corner's vertex is in the first image",
    )  # fmt: skip
    add_input_arguments(parser, required=False)
    add_seeds_argument(parser)
    add_options(parser, MotionOptions)
    add_robot_arguments(parser)
    add_output_arguments(parser)


def run(args: Namespace) -> int:
    _check_combination(args)
    check_result_folder(args.out)
    options = options_from(args, MotionOptions)
    with open_bag(args) as bag:
        robot = read_robot(
            args, bag, robot_topic(bag, args, args.camera_poses_topic) if bag else ""
        )
        outcome, frame = (_from_views if args.target else _from_poses)(args, bag, robot, options)
    return finish(args, placed(args, outcome, robot, frame), bag)


def _check_combination(args: Namespace) -> None:
    pictures = args.images or args.video or args.observations
    if not args.odometry and not args.bag:
        raise InputError("--odometry is required, unless a --bag holds it")
    if (args.camera_poses_topic or args.odometry_topic) and not args.bag:
        raise InputError("a topic needs a --bag")
    if args.target and not (pictures or args.bag):
        raise InputError("--target needs --images, --video, --bag or --observations")
    if args.target and args.unknown_scale:
        raise InputError("--unknown-scale is for --camera-poses")
    if not args.target and (pictures or args.target_on_floor):
        raise InputError("images, observations and --target-on-floor need --target, not poses")
    if args.observations and not args.camera:
        raise InputError("--camera is required with --observations")


def _from_poses(
    args: Namespace, bag: "Bag | None", robot: Robot, options: MotionOptions
) -> tuple[Outcome, CameraFrame]:
    odometry, moving = read_odometry(args, bag, robot.tf, args.camera_poses_topic or "")
    metric = not args.unknown_scale
    if bag and args.camera_poses_topic:
        topic = bag.choose(_POSE_TYPES, args.camera_poses_topic, "--camera-poses-topic")
        poses, frame = on_topic(bag, topic)
        options = replace(options, camera_frame=args.camera_frame or frame or CAMERA_FRAME)
    else:
        poses = read_trajectory(args.camera_poses)
    odometry, options = with_tf(odometry, moving, options, robot.known_frames().lookup)
    with naming(args.camera_poses or args.bag):
        calibration = calibrate_from_poses(poses, odometry, options, metric=metric)
    outcome = poses_outcome(calibration, poses, odometry, options, metric=metric)
    return outcome, CameraFrame(options.camera_frame)


def _from_views(
    args: Namespace, bag: "Bag | None", robot: Robot, options: MotionOptions
) -> tuple[Outcome, CameraFrame]:
    target = read_target(args.target)
    odometry, moving = read_odometry(args, bag, robot.tf, args.camera_poses_topic or "")
    with naming(args.target):
        check_target(target)
    source = read_input(args, bag, robot)
    source = replace(source, lookout=Lookout(frame_matters=False))
    observations = _observe(args, source, target, odometry)
    camera = source.camera
    options = replace(options, camera_frame=source.frame.name)
    odometry, options = with_tf(odometry, moving, options, robot.known_frames().lookup)
    with naming(source.name):
        calibration = calibrate_from_views(camera, target, observations, odometry, options)
    if not len(observations):
        calibration = replace(
            calibration, result=replace(calibration.result, reasons=[_NOTHING_SEEN])
        )
    calibration = replace(calibration, result=source.lookout.judged(calibration.result))
    outcome = views_outcome(calibration, camera, target, observations, odometry, options)
    return with_source(outcome, "", source.footage, seeded=bool(args.seeds)), source.frame


def _observe(args: Namespace, source: Input, target: Target, odometry: Trajectory) -> Observations:
    if source.table is not None:
        return with_known_ids(source.table, target)
    from mirror_calibration.formats.seeds import read_seeds  # OpenCV is slow to import

    seeds = read_seeds(args.seeds, source.camera, target) if args.seeds else None
    hint = np.array(args.corner_hint) if args.corner_hint else None
    kept: list[Observations] = []
    for number, view in enumerate(source.views(target, args.target, seeds=seeds, corner_hint=hint)):
        if source.frames and np.isnan(view.stamp):
            if source.frames.count != len(odometry):
                raise InputError(
                    f"{source.name}: {view.name} has no stamp; name the photos by their stamps in "
                    "seconds, or give one odometry pose for each "
                    f"({len(odometry)} for {source.frames.count})"
                )
            _log.warning("the photos have no stamps: taking one at each odometry pose, in order")
            view = replace(view, stamp=odometry.stamps[number])
        if view.detection:
            keep_view(kept, view.observations(), lambda: odometry, args.time_offset)
    return Observations.concatenate(kept)

"""The `motion` command."""

from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from dataclasses import replace
from typing import TYPE_CHECKING

from mirror_calibration.cli.arguments import finite, path, positive
from mirror_calibration.cli.inputs import add_input_arguments, open_input
from mirror_calibration.cli.outputs import add_output_arguments, finish, tolerance_of
from mirror_calibration.cli.robot import add_robot_arguments, placed, read_robot
from mirror_calibration.errors import InputError
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.result_folder import check_result_folder
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.text import naming
from mirror_calibration.formats.trajectory import read_trajectory
from mirror_calibration.model.camera_frame import CameraFrame
from mirror_calibration.model.result import CAMERA_FRAME
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion import MotionOptions, calibrate_from_poses, calibrate_from_views
from mirror_calibration.motion.frames import ODOMETRY_FRAME, with_tf
from mirror_calibration.motion.options import TOLERANCE
from mirror_calibration.motion.sightings import check_target
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.motion_outcome import poses_outcome, views_outcome
from mirror_calibration.report.mounting import Robot

if TYPE_CHECKING:
    from mirror_calibration.formats.bag import Bag

_NOTHING_SEEN = (
    "The target was not found in any image. Check the target file; for a corner, give --corner-hint, "
    "and light it so that its three faces differ in brightness."
)


def add_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("odometry")
    group.add_argument("--odometry", type=path, metavar="FILE", help="a bag's own by default")
    group.add_argument("--odometry-topic", metavar="TOPIC", help="where the bag has several")
    group.add_argument(
        "--odometry-frame", default=ODOMETRY_FRAME, metavar="NAME",
        help="for a bag with odometry only in tf (default %(default)s)",
    )  # fmt: skip
    group.add_argument(
        "--time-offset", type=finite, default=0.0, metavar="SECONDS",
        help="add this to the camera's stamps; up to 2 s more is found from the data",
    )  # fmt: skip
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
    group.add_argument(
        "--seeds",
        type=path,
        metavar="CSV",
        help="feature,u,v of plain fiducials in the first frame",
    )
    add_input_arguments(parser, required=False)
    group = parser.add_argument_group("the height, which driving cannot show")
    known = group.add_mutually_exclusive_group()
    known.add_argument(
        "--height", type=finite, metavar="METRES", help="z in the base frame; a bag's tf by default"
    )
    known.add_argument("--target-on-floor", action="store_true", help="or the corner's vertex")
    group.add_argument(
        "--height-sigma", type=positive, default=MotionOptions.height_sigma, metavar="METRES",
        help="default %(default)g",
    )  # fmt: skip
    group.add_argument(
        "--base-height", type=finite, metavar="METRES",
        help="of the base frame above the floor; by default above base_footprint, or 0",
    )  # fmt: skip
    add_robot_arguments(parser)
    add_output_arguments(parser, TOLERANCE)


def run(args: Namespace) -> int:
    _check_combination(args)
    check_result_folder(args.out)
    options = MotionOptions(
        height=args.height,
        height_sigma=args.height_sigma,
        target_on_floor=args.target_on_floor,
        base_height=args.base_height,
        time_offset=args.time_offset,
        tolerance=tolerance_of(args),
        base_frame=args.base_frame,
        camera_frame=args.camera_frame or CAMERA_FRAME,
    )
    with ExitStack() as cleanup:
        bag, topic = None, ""
        if args.bag:
            from mirror_calibration.cli.motion_bag import robot_topic  # OpenCV is slow to import
            from mirror_calibration.formats.bag import Bag

            bag = cleanup.enter_context(Bag(args.bag))
            topic = robot_topic(bag, args)
        robot = read_robot(args, bag, topic)
        outcome, frame = (_from_views if args.target else _from_poses)(args, bag, robot, options)
    return finish(args, placed(args, outcome, robot, frame))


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


def _odometry(args: Namespace, bag: "Bag | None", robot: Robot) -> tuple[Trajectory, str]:
    if args.odometry or not bag:
        return read_trajectory(args.odometry), ""
    from mirror_calibration.cli.motion_bag import bag_odometry

    return bag_odometry(bag, robot.tf, args)


def _from_poses(
    args: Namespace, bag: "Bag | None", robot: Robot, options: MotionOptions
) -> tuple[Outcome, CameraFrame]:
    (odometry, moving), metric = _odometry(args, bag, robot), not args.unknown_scale
    if bag and args.camera_poses_topic:
        from mirror_calibration.cli.motion_bag import bag_camera_poses

        poses, frame = bag_camera_poses(bag, args.camera_poses_topic)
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
    target, (odometry, moving) = read_target(args.target), _odometry(args, bag, robot)
    with naming(args.target):
        check_target(target)
    if args.observations:
        with open_input(args, robot) as source:
            observations = read_observations(args.observations)
    else:
        from mirror_calibration.cli.motion_frames import observe

        source, observations = observe(args, bag, robot, target, odometry)
    camera, options = source.camera, replace(options, camera_frame=source.frame.name)
    odometry, options = with_tf(odometry, moving, options, robot.known_frames().lookup)
    with naming(source.name):
        calibration = calibrate_from_views(camera, target, observations, odometry, options)
    if not len(observations):
        calibration = replace(
            calibration, result=replace(calibration.result, reasons=[_NOTHING_SEEN])
        )
    return views_outcome(calibration, camera, target, observations, odometry, options), source.frame

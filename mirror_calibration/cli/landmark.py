"""The `landmark` command."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from mirror_calibration.cli.arguments import path
from mirror_calibration.cli.inputs import Input, add_input_arguments, open_input
from mirror_calibration.cli.landmark_chain import ChainSource, add_chain_arguments, pose_argument
from mirror_calibration.cli.outputs import add_output_arguments, finish, tolerance_of
from mirror_calibration.cli.robot import add_robot_arguments
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.result_folder import check_result_folder
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark import LandmarkOptions, locate
from mirror_calibration.landmark.options import TOLERANCE
from mirror_calibration.landmark.rows import Model
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import MAP_FRAME
from mirror_calibration.model.target import Features, Target
from mirror_calibration.report.landmark_outcome import landmark_outcome


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--target", type=path, required=True, metavar="YAML")
    add_input_arguments(parser)
    parser.add_argument("--estimate-focal", action="store_true", help="also find fx and fy")
    parser.add_argument(
        "--rough-pose", nargs="+", metavar="POSE",
        help="the camera in the map, roughly: a result.yaml, or x y z roll pitch yaw",
    )  # fmt: skip
    parser.add_argument(
        "--map-frame", default=MAP_FRAME, metavar="NAME",
        help="the target's parent (default %(default)s)",
    )  # fmt: skip
    add_chain_arguments(parser)
    add_robot_arguments(parser, urdf=False)
    add_output_arguments(parser, TOLERANCE)


def run(args: Namespace) -> int:
    target = read_target(args.target)
    with naming(args.target):
        Model(target)
    guess = pose_argument(args.rough_pose, "--rough-pose")
    rough = guess.pose if guess else None
    check_result_folder(args.out)
    with open_input(args) as source:
        frame = source.frame
        robot = ChainSource(args, source.robot.tf if source.bag else None, frame.name)
        observations, missed = _observe(args, source, target, rough)

    notes, unseen = robot.notes, dict.fromkeys(missed, _NOT_FOUND)
    if source.frames and source.frames.sequence and missed:
        notes, unseen = [*notes, f"{len(missed)} frames showed no target."], {}
    chain = robot.chain(dict(zip(observations.image.tolist(), observations.stamp, strict=True)))
    options = LandmarkOptions(
        estimate_focal=args.estimate_focal,
        fuse=args.fuse,
        rough_pose=rough,
        unlabelled=bool(source.frames) and not rough,
        tolerance=tolerance_of(args),
        map_frame=args.map_frame,
        camera_frame=frame.name,
    )
    with naming(source.name):
        location = locate(source.camera, target, observations, chain, options, unseen)
    # A pose that is given is the optical frame's, whatever the images call that.
    result = location.result.with_notes(*notes, *frame.notes)
    location = replace(location, result=result.doubted(*frame.doubts(named=not args.camera_pose)))
    return finish(args, landmark_outcome(location, target, observations, chain))


def _observe(
    args: Namespace, source: Input, target: Target, rough: Pose | None
) -> tuple[Observations, list[str]]:
    if not source.frames:
        return read_observations(args.observations), []
    # OpenCV takes longer to import than a solve from observations takes to run.
    from mirror_calibration.cli.landmark_frames import observe_frames
    from mirror_calibration.tracking.features import FeatureTracker
    from mirror_calibration.tracking.tracker import TargetTracker

    with naming(args.target):
        tracker = (
            FeatureTracker(source.camera, target, rough)
            if isinstance(target.pattern, Features)
            else TargetTracker(source.camera, target, mirrors=0)
        )
    return observe_frames(source.frames, tracker)


_NOT_FOUND = (
    "The target was not found. Check the target file, and that the target is whole, sharp and "
    "large enough in the image."
)

"""The `landmark` command."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from dataclasses import replace

from mirror_calibration.cli.arguments import add_options, options_from, path
from mirror_calibration.cli.inputs import (
    Input,
    add_input_arguments,
    open_bag,
    read_input,
)
from mirror_calibration.cli.outputs import add_output_arguments, finish, with_source
from mirror_calibration.cli.robot import add_robot_arguments
from mirror_calibration.errors import InputError
from mirror_calibration.formats.observations import with_known_ids
from mirror_calibration.formats.result_folder import check_result_folder
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.text import naming
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark import LandmarkOptions, locate
from mirror_calibration.landmark.cli.chain import ChainSource, add_chain_arguments, pose_argument
from mirror_calibration.landmark.options import MAX_IMAGES
from mirror_calibration.landmark.report import landmark_outcome
from mirror_calibration.measurement.feature_rows import Model
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Target
from mirror_calibration.report.target_frame import place_target


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--target", type=path, required=True, metavar="YAML")
    add_input_arguments(parser)
    parser.add_argument(
        "--rough-pose", nargs="+", metavar="POSE",
        help="the camera in the map, roughly: a result.yaml, or x y z roll pitch yaw",
    )  # fmt: skip
    add_options(parser, LandmarkOptions)
    add_chain_arguments(parser)
    add_robot_arguments(parser, urdf=False)
    add_output_arguments(parser)


def run(args: Namespace) -> int:
    target = read_target(args.target)
    with naming(args.target):
        Model(target)
    guess = pose_argument(args.rough_pose, "--rough-pose")
    rough = guess.pose if guess else None
    options = options_from(args, LandmarkOptions, rough_pose=rough)
    check_result_folder(args.out)
    with open_bag(args) as bag:
        source = read_input(args, bag)
        with naming(args.target):
            target = place_target(target, source.robot, options.map_frame)
        frame = source.frame
        robot = ChainSource(args, source.robot.tf if source.bag else None, frame.name)
        observations, missed = _observe(args, source, target, rough)

    notes, unseen = robot.notes, dict.fromkeys(missed, _NOT_FOUND)
    if source.is_sequence and missed:
        notes, unseen = [*notes, f"{len(missed)} frames showed no target."], {}
    chain = robot.chain(dict(zip(observations.image.tolist(), observations.stamp, strict=True)))
    unlabelled = source.table is None and not rough
    options = replace(options, unlabelled=unlabelled, camera_frame=frame.name)
    with naming(source.name):
        location = locate(source.camera, target, observations, chain, options, unseen)
    # A pose that is given is the optical frame's, whatever the images call that.
    result = source.lookout.judged(location.result).with_notes(*notes, *frame.notes)
    location = replace(location, result=result.doubted(*frame.doubts(named=not args.camera_pose)))
    outcome = landmark_outcome(location, target, observations, chain, options)
    poses = {"camera pose": args.camera_pose, "rough pose": args.rough_pose}
    outcome = outcome.with_evidence(inputs=tuple((k, " ".join(v)) for k, v in poses.items() if v))
    return finish(args, with_source(outcome, "", source.footage), bag)


def _observe(
    args: Namespace, source: Input, target: Target, rough: Pose | None
) -> tuple[Observations, list[str]]:
    """The observations, and the images that showed no target. No image is kept."""
    if source.table is not None:
        return with_known_ids(source.table, target), []
    if source.bag:
        source.bag.keeps_repeats = True
    views = source.views(target, args.target, rough_pose=rough)
    if source.frames and (count := source.frames.count or 0) > MAX_IMAGES:
        raise InputError(f"{count:,} images are more than the limit of {MAX_IMAGES:,}")
    seen, missed = [], []
    uses: Counter[str] = Counter()
    for view in views:
        uses[view.name] += 1  # a bag that loops repeats its stamps, which name its images
        name = f"{view.name}#{uses[view.name]}" if uses[view.name] > 1 else view.name
        if view.detection:
            seen.append(replace(view, name=name).observations())
        else:
            missed.append(name)
    return Observations.concatenate(seen), missed


_NOT_FOUND = (
    "The target was not found. Check the target file, and that the target is whole, sharp and "
    "large enough in the image."
)

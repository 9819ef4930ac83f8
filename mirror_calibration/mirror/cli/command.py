"""The `mirror` command."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from functools import partial
from typing import Any

from mirror_calibration.cli.arguments import add_options, options_from, path
from mirror_calibration.cli.inputs import (
    add_input_arguments,
    add_seeds_argument,
    open_bag,
    read_input,
)
from mirror_calibration.cli.outputs import add_output_arguments, finish, with_source
from mirror_calibration.cli.robot import add_robot_arguments, placed
from mirror_calibration.errors import InputError
from mirror_calibration.findings import Finding
from mirror_calibration.formats.documents import to_number
from mirror_calibration.formats.observations import text_if_of_our_form, with_known_ids
from mirror_calibration.formats.result_folder import check_result_folder
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.text import naming
from mirror_calibration.methods import REFINED_CAMERA_FILE
from mirror_calibration.mirror import MirrorCalibration, MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.cli.camera import (
    add_camera_arguments,
    mirror_camera,
    stereo_projection,
)
from mirror_calibration.mirror.cli.drive import add_drive_arguments, is_drive, read_drive
from mirror_calibration.mirror.drive import calibrate_drive
from mirror_calibration.mirror.report.drive import drive_outcome
from mirror_calibration.mirror.report.outcome import mirror_outcome
from mirror_calibration.report.on_robot import NO_TARGET_POSE, lacks_pose
from mirror_calibration.report.target_frame import place_target

_EQUIPMENT = ("glass_thickness", "curvature_sigma", "focal_sigma", "print_sigma", "readout")


def add_arguments(parser: ArgumentParser) -> None:
    known = parser.add_mutually_exclusive_group(required=True)
    known.add_argument("--target", type=path, metavar="YAML")
    known.add_argument(
        "--distance", nargs=3, metavar=("A", "B", "METRES"),
        help="no target: reconstruct the body in the camera's frame, scaled by features A and B",
    )  # fmt: skip
    add_input_arguments(parser)
    add_seeds_argument(parser)
    parser.add_argument(
        "--hold-still", action="store_true", help="take no frames of a moving mirror"
    )
    add_options(parser, MirrorOptions)
    add_drive_arguments(parser)
    add_camera_arguments(parser)
    add_robot_arguments(parser)
    add_output_arguments(parser)


def run(args: Namespace) -> int:
    _check_combination(args)
    driving = is_drive(args)
    target = read_target(args.target) if args.target else None
    if target and len(target.points) < 3:
        raise InputError(
            f"{args.target}: the mirror method needs 3 points or more, not {len(target.points)}"
        )
    options = options_from(args, MirrorOptions, reconstruct=args.reconstruct or not target)
    check_result_folder(args.out)
    with open_bag(args) as bag:
        source = read_input(args, bag, camera_of=mirror_camera)
        options, drive = replace(options, camera_frame=source.frame.name), None
        if driving:
            drive, options = read_drive(args, bag, source.robot, options)
        with naming(args.target):
            target = target and place_target(target, source.robot, options.base_frame)
        projection = stereo_projection(args, source)
        table = text_if_of_our_form(args.observations) if args.observations else None
        colours: dict[str, Any] = {}
        missed: dict[str, str] = {}
        if source.table is None:
            from mirror_calibration.mirror.cli.frames import lens_to_track_with, observe_frames

            observe = partial(
                observe_frames, floor_target=drive.floor_target if drive else None, driving=driving
            )
            observations, colours, missed = observe(args, source, target, options)
            if target and (lens := lens_to_track_with(source, target, observations, options)):
                again = read_input(args, bag, source.robot, lambda *_: lens)
                observations, colours, missed = observe(args, again, target, options)
        else:
            observations = with_known_ids(source.table, target)

    calibration: MirrorCalibration
    if target and drive:
        of_drive = drive.odometry, options, drive.options, drive.floor_target
        with naming(source.name):
            calibration = driven = calibrate_drive(source.camera, target, observations, *of_drive)
    elif target:
        with naming(source.name):
            calibration = calibrate_mirror(source.camera, target, observations, options)
    else:
        from mirror_calibration.mirror.unmarked import Distance, reconstruct_unmarked

        with naming("--distance"):
            distance = Distance(args.distance[0], args.distance[1], to_number(args.distance[2]))
        with naming(source.name):
            calibration = reconstruct_unmarked(source.camera, observations, distance, options)
    result = replace(calibration.result, rejected={**missed, **calibration.result.rejected})
    if not len(observations):
        result = replace(result, reasons=[_NOTHING_SEEN.format(mirrors=args.mirrors)])
    result = source.lookout.judged(result)
    if target and not drive and lacks_pose(target) and options.base_frame in source.robot.frames():
        result = result.doubted(NO_TARGET_POSE)
    if calibration.camera and source.rectified:
        result = result.with_notes(_OF_RECTIFIED_IMAGES)
    if target and drive:
        done = replace(driven, result=result)
        outcome = drive_outcome(
            done, source.camera, target, observations, *of_drive, projection=projection, table=table
        )
    else:
        outcome = mirror_outcome(
            replace(calibration, result=result),
            source.camera,
            target,
            observations,
            colours,
            options,
            distance=args.distance or (),
            projection=projection,
            table=table,
        )
    outcome = with_source(outcome, "", source.footage, seeded=bool(args.seeds))
    return finish(args, placed(args, outcome, source.robot, source.frame), bag)


def _check_combination(args: Namespace) -> None:
    if args.estimate_intrinsics and args.ideal:
        raise InputError("--ideal takes the intrinsics as exact; leave out --estimate-intrinsics")
    if args.estimate_intrinsics and args.distance:
        raise InputError("--estimate-intrinsics needs a --target, not --distance")
    if (args.image_size or args.lens_model) and not args.estimate_intrinsics:
        raise InputError("--image-size and --lens-model are for --estimate-intrinsics")
    if args.hold_still and args.observations:
        raise InputError("--hold-still chooses among frames; --observations are all used")
    check_ideal(args)


def check_ideal(args: Namespace) -> None:
    for name in _EQUIPMENT if args.ideal else ():
        if getattr(args, name) not in (0, getattr(MirrorOptions, name)):
            flag = "--" + name.replace("_", "-")
            raise InputError(f"--ideal takes the equipment as exact; leave out it or {flag}")


_OF_RECTIFIED_IMAGES = (
    f"{REFINED_CAMERA_FILE} describes the rectified images. Do not give it to the camera's driver; "
    "for that, calibrate from the raw ones."
)
_NOTHING_SEEN = Finding(
    "target_not_found",
    "The target was not found in any image. Check the target file (its size and dictionary), the "
    "number of reflections ({mirrors}; markers do not read with the wrong one), and that the "
    "target is sharp and large enough in the image.",
)

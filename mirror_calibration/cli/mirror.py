"""The `mirror` command."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from typing import Any

from mirror_calibration.cli.arguments import path, positive, whole
from mirror_calibration.cli.inputs import add_input_arguments, open_input
from mirror_calibration.cli.outputs import add_output_arguments, finish, tolerance_of
from mirror_calibration.cli.robot import add_robot_arguments, placed
from mirror_calibration.errors import InputError
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.formats.documents import to_number
from mirror_calibration.formats.observations import read_observations
from mirror_calibration.formats.result_folder import check_result_folder
from mirror_calibration.formats.target import read_target
from mirror_calibration.formats.text import naming
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.options import MOST_MIRRORS
from mirror_calibration.report.mirror_outcome import mirror_outcome
from mirror_calibration.report.on_robot import NO_TARGET_POSE, lacks_pose


def add_arguments(parser: ArgumentParser) -> None:
    known = parser.add_mutually_exclusive_group(required=True)
    known.add_argument("--target", type=path, metavar="YAML")
    known.add_argument(
        "--distance", nargs=3, metavar=("A", "B", "METRES"),
        help="no target: reconstruct the body in the camera's frame, scaled by features A and B",
    )  # fmt: skip
    add_input_arguments(parser)
    parser.add_argument(
        "--mirrors",
        type=whole(1, MOST_MIRRORS),
        default=1,
        metavar="N",
        help="reflections on the way (default 1)",
    )
    parser.add_argument(
        "--seeds",
        type=path,
        metavar="CSV",
        help="feature,u,v of plain fiducials in the first frame",
    )
    parser.add_argument("--reconstruct", action="store_true", help="also find points of the body")
    parser.add_argument(
        "--body-radius", type=positive, default=MirrorOptions.body_radius, metavar="METRES",
        help="points further from the target and the camera are the room (default %(default)g)",
    )  # fmt: skip
    add_robot_arguments(parser)
    add_output_arguments(parser, Tolerance())


def run(args: Namespace) -> int:
    target = read_target(args.target) if args.target else None
    if target and len(target.points) < 3:
        raise InputError(
            f"{args.target}: the mirror method needs 3 points or more, not {len(target.points)}"
        )
    check_result_folder(args.out)
    with open_input(args) as source:
        options = MirrorOptions(
            mirrors=args.mirrors,
            reconstruct=args.reconstruct or not target,
            body_radius=args.body_radius,
            tolerance=tolerance_of(args),
            base_frame=args.base_frame,
            camera_frame=source.frame.name,
        )
        colours: dict[str, Any] = {}
        missed: dict[str, str] = {}
        if source.frames:
            from mirror_calibration.cli.mirror_frames import observe_frames

            observations, colours, missed = observe_frames(source, target, options, args.seeds)
        else:
            observations = read_observations(args.observations)

    if target:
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
    if target and lacks_pose(target) and options.base_frame in source.robot.frames():
        result = result.doubted(NO_TARGET_POSE)
    calibration = replace(calibration, result=result)
    outcome = mirror_outcome(calibration, source.camera, target, observations, colours)
    return finish(args, placed(args, outcome, source.robot, source.frame))


_NOTHING_SEEN = (
    "The target was not found in any image. Check the target file (its size and dictionary), the "
    "number of reflections ({mirrors}; markers do not read with the wrong one), and that the "
    "target is sharp and large enough in the image."
)

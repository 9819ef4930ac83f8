"""The `rig` command."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from mirror_calibration.cli.arguments import add_options, options_from, path
from mirror_calibration.cli.inputs import add_rectified_argument
from mirror_calibration.cli.outputs import add_output_arguments, finish
from mirror_calibration.cli.robot import add_robot_arguments, not_broadcast, read_robot
from mirror_calibration.errors import InputError
from mirror_calibration.formats.result_folder import check_result_folder
from mirror_calibration.mirror.cli.command import check_ideal
from mirror_calibration.mirror.cli.rig_file import read_rig_file
from mirror_calibration.mirror.cli.rig_input import observe, solve_rig
from mirror_calibration.mirror.rig import RigOptions


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--rig", type=path, required=True, metavar="YAML", help="targets, cameras and recordings"
    )
    parser.add_argument(
        "--hold-still", action="store_true", help="take no frames of a moving mirror"
    )
    add_rectified_argument(parser)
    add_options(parser, RigOptions)
    add_robot_arguments(parser)
    add_output_arguments(parser)


def run(args: Namespace) -> int:
    check_ideal(args)
    file, options, robot = read_rig_file(args.rig), options_from(args, RigOptions), read_robot(args)
    if file.live:
        raise InputError(f"{args.rig}: a `topic` is recorded live, by rig.launch.xml")
    check_result_folder(args.out)
    flags = ["--hold-still"] if args.hold_still else []
    flags += [f"--tf-namespace={args.tf_namespace}"] if args.tf_namespace is not None else []
    if args.rectified is not None:
        flags.append("--rectified" if args.rectified else "--no-rectified")
    observed = [observe(file, number, options, flags) for number in range(len(file.recordings))]
    for seen in observed:
        robot.tf.update(seen.robot.tf)
        robot = replace(robot, urdf=robot.urdf or seen.robot.urdf)
    outcome = solve_rig(file, observed, robot, options)
    result = outcome.result
    if args.urdf and (
        absent := [t.child for t in result.transforms if t.child not in robot.frames()]
    ):
        result = result.with_notes(
            f"{args.urdf} has no link {', '.join(absent)}. Name each camera's in the rig's file, as "
            "camera_frame, or run `mirror-calibration urdf` with --link CAMERA=LINK."
        )
    return finish(args, replace(outcome, result=not_broadcast(args, result, robot.frames())))

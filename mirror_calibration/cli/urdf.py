"""The `urdf` command."""

from argparse import ArgumentParser, Namespace

from mirror_calibration.cli.arguments import finite, path
from mirror_calibration.cli.outputs import say
from mirror_calibration.errors import InputError
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.text import naming, write_files
from mirror_calibration.formats.urdf import read_urdf
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.report.mounting import new_origin
from mirror_calibration.report.snippets import origin_element
from mirror_calibration.report.summary import notes


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--result", type=path, required=True, help="a result.yaml or its folder")
    parser.add_argument("--urdf", type=path, required=True, metavar="FILE", help="URDF or xacro")
    parser.add_argument(
        "--out", type=path, metavar="FILE", help="the copy; without it, the line is only printed"
    )
    parser.add_argument(
        "--joint", metavar="NAME", help="the joint to change (default the camera's mount)"
    )
    parser.add_argument(
        "--link", metavar="NAME", help="the camera's link, if not the result's child"
    )
    parser.add_argument(
        "--optical-in-link", type=finite, nargs=6, default=[0.0] * 6,
        metavar=("X", "Y", "Z", "ROLL", "PITCH", "YAW"),
        help="the optical frame in --link, where the driver publishes it and the URDF lacks it",
    )  # fmt: skip
    parser.add_argument(
        "--position", type=position, action="append", default=[], metavar="JOINT=VALUE",
        help="where a moving joint stood during the calibration, in radians or metres",
    )  # fmt: skip


def position(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    return name, finite(value)


def run(args: Namespace) -> int:
    result, urdf = read_result(args.result), read_urdf(args.urdf)
    if len(result.transforms) != 1:
        raise InputError(
            f"{args.result}: holds {len(result.transforms)} transforms, and one is needed"
        )
    transform = result.transforms[0]
    if transform.unobserved:
        raise InputError(
            f"{args.result}: {', '.join(transform.unobserved)} was not observed; solve again and give it"
        )
    if args.out and args.out.resolve() == args.urdf.resolve():
        raise InputError(f"{args.out}: is the original; write the copy elsewhere")
    link_T_optical = Pose.from_rpy(args.optical_in_link[:3], args.optical_in_link[3:])
    link, base_T_link = args.link or transform.child, transform.pose @ link_T_optical.inverse()
    with naming(f"{args.urdf} (xacro, its macros not expanded)" if urdf.is_xacro else args.urdf):
        joint, origin = new_origin(
            urdf, transform.parent, link, base_T_link, dict(args.position), args.joint
        )
        edited = urdf.with_origin(joint, origin_element(origin))
    for reason in [*result.reasons, *notes(result)]:
        say(f"! {reason}")
    say(f"In joint {joint.name} ({joint.parent} to {joint.child}):\n  {origin_element(origin)}")
    if urdf.is_xacro:
        say("This is xacro, so no copy is written: paste the line.")
    elif args.out:
        write_files({args.out: edited})
        say(f"Wrote {args.out}")
    return 0

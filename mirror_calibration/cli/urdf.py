"""The `urdf` command."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mirror_calibration.cli.arguments import finite, path
from mirror_calibration.cli.outputs import say
from mirror_calibration.errors import InputError
from mirror_calibration.formats.documents import pose_of_six
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.text import naming, write_files
from mirror_calibration.formats.urdf import Urdf, read_urdf
from mirror_calibration.model.camera_frame import Labels, optical_frame
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.on_robot import NO_TARGET_POSE, find_mounting, is_optical
from mirror_calibration.report.snippets import entry_origin, mounting_lines, origin_element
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
        "--optical-in-link", type=finite, nargs=6,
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
    robot, positions = Robot(urdf=urdf), dict(args.position)
    transform = _only_transform(args.result, result)
    transform = replace(transform, child=args.link or transform.child)
    optical = is_optical(result) and not args.optical_in_link
    if six := args.optical_in_link:
        with naming("--optical-in-link"):
            link_T_optical = pose_of_six(six)
        transform = replace(transform, pose=transform.pose @ link_T_optical.inverse())
    elif optical:
        frame = optical_frame(Labels(given=transform.child), robot.frames())
        if frame.findings:
            raise InputError(f"{args.urdf}: {frame.findings[0].split('. ')[0]}; choose with --link")
        transform, result = replace(transform, child=frame.name), result.with_notes(*frame.notes)
    with naming(f"{args.urdf} (xacro, its macros not expanded)" if urdf.is_xacro else args.urdf):
        link = _check_chain(urdf, transform, positions, args.joint)
        mounting = find_mounting(
            result.method, transform, robot, optical=optical, positions=positions, link=link
        )
        link, element = mounting.entry["child"], origin_element(entry_origin(mounting.entry))
        edited = urdf.with_origin(urdf.joints[link], element)
    if args.out and not urdf.is_xacro:
        _check_copy(args.out, args.urdf, link, element, edited)

    no_pose = result.details.get("target_pose_given") is False
    findings = [NO_TARGET_POSE] if no_pose and mounting.findings else mounting.findings
    for reason in dict.fromkeys([*findings, *result.reasons, *notes(result)]):
        say(f"! {reason}")
    say("\n".join(mounting_lines(mounting.entry)))
    if urdf.is_xacro:
        say("This is xacro, so no copy is written: paste the line.")
    elif args.out:
        write_files({args.out: edited})
        say(f"Wrote {args.out}")
    return 0


def _only_transform(file: Path, result: Result) -> Transform:
    if len(result.transforms) != 1:
        raise InputError(f"{file}: holds {len(result.transforms)} transforms, and one is needed")
    if unobserved := result.transforms[0].unobserved:
        raise InputError(
            f"{file}: {', '.join(unobserved)} was not observed; solve again and give it"
        )
    return result.transforms[0]


def _check_chain(
    urdf: Urdf, transform: Transform, positions: Mapping[str, float], joint: str | None
) -> str | None:
    """That the URDF leads from the base to the camera. Returns the child of `joint`."""
    base, link = transform.parent, transform.child
    down, up = urdf.chain(link), urdf.chain(base)
    if not down:
        optical = [name for name in urdf.joints if "optical" in name] or list(urdf.joints)
        raise InputError(
            f"no joint has the child {link!r}; name the camera's link with --link, "
            f"from {', '.join(optical[:12]) or 'a URDF that has joints'}"
        )
    if (up[-1].parent if up else base) != down[-1].parent:
        raise InputError(f"no joints connect {base!r} and {link!r}")
    down, up = [j for j in down if j not in up], [j for j in up if j not in down]
    if moving := [j.name for j in up + down if j.kind != "fixed" and j.name not in positions]:
        raise InputError(
            "the camera sits on joints that move; give where each stood during the calibration: "
            + " ".join(f"--position {name}=VALUE" for name in moving)
        )
    for each in up + down:
        each.pose()  # names an origin that cannot be read
        if each.kind == "revolute" and abs(positions[each.name]) > 2 * np.pi:
            raise InputError(f"the position of {each.name} looks like degrees; use radians")
    children = {j.name: j.child for j in down}
    if not down or (joint and joint not in children):
        raise InputError(
            f"joint {joint!r} is not between {base!r} and {link!r}; those are {', '.join(children)}"
        )
    return children[joint] if joint else None


def _check_copy(out: Path, original: Path, link: str, element: str, edited: bytes) -> None:
    """Only an earlier copy, which differs in nothing but that origin, may be replaced."""
    if out.resolve() == original.resolve():
        raise InputError(f"{out}: is the original; write the copy elsewhere")
    if not os.path.lexists(out) or (out.is_file() and not out.stat().st_size):
        return
    with suppress(InputError, KeyError):
        earlier = read_urdf(out)
        if earlier.with_origin(earlier.joints[link], element) == edited:
            return
    raise InputError(f"{out}: is no copy of {original}, and would be lost; move it, or use another")

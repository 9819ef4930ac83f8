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
from mirror_calibration.errors import InputError, shortlist
from mirror_calibration.formats.documents import pose_of_six
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.text import naming, write_files
from mirror_calibration.formats.urdf import Joint, Urdf, parse_urdf, read_urdf
from mirror_calibration.methods import method_named
from mirror_calibration.model.camera_frame import CameraFrame, Labels, optical_frame
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.report.mounting import Robot
from mirror_calibration.report.on_robot import (
    NO_TARGET_POSE,
    Mounting,
    find_mounting,
    find_mountings,
    is_optical,
)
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
        "--link", action="append", default=[], metavar="NAME",
        help="the camera's link, if not the result's child; for each of a rig's, CAMERA=LINK",
    )  # fmt: skip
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
    several = result.transforms and method_named(result.method).several_cameras
    result, mountings = (_of_several if several else _of_one)(args, result, urdf)
    origins = {m.entry["child"]: origin_element(entry_origin(m.entry)) for m in mountings}
    with naming(urdf.named(args.urdf)):
        edited = _edited(urdf, origins)
    if args.out and not urdf.is_xacro:
        _check_copy(args.out, args.urdf, origins, edited)

    no_pose = result.details.get("target_pose_given") is False
    findings = [finding for mounting in mountings for finding in mounting.findings]
    findings = [NO_TARGET_POSE] if no_pose and findings else findings
    for reason in dict.fromkeys([*findings, *result.reasons, *notes(result)]):
        say(f"! {reason}")
    say("\n".join(line for mounting in mountings for line in mounting_lines(mounting.entry)))
    if urdf.is_xacro:
        for link in origins:
            say(_where_to_paste(args.urdf, urdf, urdf.joints[link]))
        how = urdf.unexpanded or "xacro, expanded with its default arguments"
        say(f"No copy is written, since this is {how}.")
    elif args.out:
        write_files({args.out: edited})
        say(f"Wrote {args.out}")
    return 0


def _where_to_paste(file: Path, urdf: Urdf, joint: Joint) -> str:
    source, _, line = (joint.source or f"{file}:{urdf.line_of(joint)}").rpartition(":")
    what = "in place of the origin" if "origin" in joint.parts else "into the joint"
    words = f"For {joint.name}, paste it {what} at line {line} of {source}."
    others = [j.name for j in urdf.joints.values() if j.source == joint.source and j is not joint]
    if joint.source and others:
        words += (
            f" That line also makes {shortlist(others)}: pass the origin to its macro instead, "
            "so that only this joint changes."
        )
    if "share" in Path(source).parts:
        words += " If that is an installed copy, change its source and build again."
    return words


def _of_one(args: Namespace, result: Result, urdf: Urdf) -> tuple[Result, list[Mounting]]:
    robot, positions = Robot(urdf=urdf), dict(args.position)
    transform = _only_transform(args.result, result)
    transform = replace(transform, child=args.link[-1] if args.link else transform.child)
    optical = is_optical(result) and not args.optical_in_link
    if six := args.optical_in_link:
        with naming("--optical-in-link"):
            link_T_optical = pose_of_six(six)
        transform = replace(transform, pose=transform.pose @ link_T_optical.inverse())
    elif optical:
        frame = _optical_frame(args, transform.child, robot)
        transform, result = replace(transform, child=frame.name), result.with_notes(*frame.notes)
    with naming(urdf.named(args.urdf)):
        link = _check_chain(urdf, transform, positions, args.joint)
        mounting = find_mounting(
            result.method, transform, robot, optical=optical, positions=positions, link=link
        )
    return result, [mounting]


def _of_several(args: Namespace, result: Result, urdf: Urdf) -> tuple[Result, list[Mounting]]:
    """Their parent is the base, or a camera that stays where the URDF has it."""
    if args.joint or args.optical_in_link:
        raise InputError("--joint and --optical-in-link are for a result of one camera")
    robot, positions, parent = Robot(urdf=urdf), dict(args.position), result.transforms[0].parent
    cameras = [transform.child for transform in result.transforms]
    if any(pair["parent"] == parent for pair in result.details.get("pairs", [])):
        cameras.insert(0, parent)
    links = {name: name for name in cameras}
    for name, _, link in (given.partition("=") for given in args.link):
        if name not in links or not link:
            raise InputError(f"--link {name}: give CAMERA=LINK, for {', '.join(cameras)}")
        links[name] = link
    frames = {name: _optical_frame(args, link, robot) for name, link in links.items()}
    links = {parent: parent} | {name: frame.name for name, frame in frames.items()}
    if len(set(links.values())) < len(links):
        raise InputError("--link gives two frames the same link")
    transforms = [replace(t, parent=links[parent], child=links[t.child]) for t in result.transforms]
    with naming(urdf.named(args.urdf)):
        for name in cameras:
            if links[name] not in urdf.joints:
                raise InputError(
                    f"no joint has the child {links[name]!r}; name the camera's link with --link "
                    f"{name}=LINK, from {_camera_links(urdf)}"
                )
        for transform in transforms:
            _check_chain(urdf, transform, positions, None)
        mountings = find_mountings(result.method, transforms, robot, positions)
    return result.with_notes(*(note for f in frames.values() for note in f.notes)), mountings


def _optical_frame(args: Namespace, link: str, robot: Robot) -> CameraFrame:
    frame = optical_frame(Labels(given=link), robot.frames())
    if frame.findings:
        raise InputError(f"{args.urdf}: {frame.findings[0].split('. ')[0]}; choose with --link")
    return frame


def _camera_links(urdf: Urdf) -> str:
    optical = [name for name in urdf.joints if "optical" in name] or list(urdf.joints)
    return ", ".join(optical[:12]) or "a URDF that has joints"


def _edited(urdf: Urdf, origins: Mapping[str, str]) -> bytes:
    """`origins` are elements, by their joints' children."""
    for link, element in origins.items():
        urdf = parse_urdf(urdf.with_origin(urdf.joints[link], element))
    return urdf.data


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
        raise InputError(
            f"no joint has the child {link!r}; name the camera's link with --link, "
            f"from {_camera_links(urdf)}"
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


def _check_copy(out: Path, original: Path, origins: Mapping[str, str], edited: bytes) -> None:
    """Only an earlier copy, which differs in nothing but those origins, may be replaced."""
    if out.resolve() == original.resolve():
        raise InputError(f"{out}: is the original; write the copy elsewhere")
    if not os.path.lexists(out) or (out.is_file() and not out.stat().st_size):
        return
    with suppress(InputError, KeyError):
        if _edited(read_urdf(out), origins) == edited:
            return
    raise InputError(f"{out}: is no copy of {original}, and would be lost; move it, or use another")

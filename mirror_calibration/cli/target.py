"""The `target` command."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from mirror_calibration.cli.arguments import path, positive, whole
from mirror_calibration.cli.outputs import say
from mirror_calibration.errors import InputError
from mirror_calibration.formats.documents import Section
from mirror_calibration.formats.target import (
    MAX_SQUARES_A_SIDE,
    dictionary_name,
    parse_target,
    read_target,
    target_text,
)
from mirror_calibration.formats.text import naming, write_files
from mirror_calibration.model.target import (
    FLOOR_SHEET,
    Chessboard,
    Markers,
    Pattern,
    Target,
    datum_marks,
)
from mirror_calibration.report.printable import PAPERS, is_own_pdf, target_pdf
from mirror_calibration.tracking.aruco import mirror_safe_ids

_CHECK_SCALE = (
    "# Measure both scale bars. If they are not 100 mm, scale every size above to match.\n"
)
_HOW_TO_FINISH = """\
#
# Then say where the target is on the robot, in metres: x forward, y left, z up. Take ONE of these
# and put in your own numbers. `facing` is the way the printed side faces, `up` the way TOP points.
#
# Three or more of the lettered corners. They check one another, and say how well you measured.
# pose:
#   facing: +x
#   marks:
{marks}#
# The origin, and how far a phone's level says that the top leans back, if it does.
# pose: {{xyz: [0.20, -0.10, 0.35], facing: +x, up: +z, tilt_deg: 12}}
# pose_sigma: {{xyz: 0.002, rpy: 0.005}}
#
# Either, with `frame`: from a link of the URDF that is easier to reach than the base's origin.
# pose: {{frame: top_plate, xyz: [0.05, -0.10, 0.17], facing: +x, up: +z}}
"""
_EXAMPLE = {"xyz": [0.20, -0.10, 0.35], "facing": "+x", "up": "+z"}
_PATTERN_FLAGS = ("type", "squares", "square", "marker", "dictionary", "spacing")
_DICTIONARY = "DICT_5X5_100"
_COUNTS = {"charuco": (9, 7), "chessboard": (10, 7), "markers": (3, 2), "aprilgrid": (6, 5)}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=path, required=True, metavar="DIR", help="gets target.pdf and target.yaml"
    )
    parser.add_argument(
        "--type",
        choices=list(_COUNTS),
        help="default charuco",
    )
    parser.add_argument(
        "--squares", type=whole(1, MAX_SQUARES_A_SIDE), nargs=2, metavar=("ACROSS", "DOWN"),
        help="default 9 7 for charuco, 10 7 for chessboard, 3 2 for markers, 6 5 tags for aprilgrid",
    )  # fmt: skip
    parser.add_argument(
        "--square", type=positive, metavar="METRES",
        help="default 0.025, also for an aprilgrid's tags; between markers, 0.08",
    )  # fmt: skip
    parser.add_argument(
        "--spacing", type=positive, metavar="SHARE", help="an aprilgrid's gap by its tag (0.3)"
    )
    parser.add_argument("--marker", type=positive, metavar="METRES", help="default 0.72 squares")
    parser.add_argument("--dictionary", help=f"OpenCV's name (default {_DICTIONARY})")
    parser.add_argument(
        "--floor-sheet", action="store_true", help="the sheet for `mirror --floor-target` instead"
    )
    parser.add_argument("--paper", choices=list(PAPERS), help="default the smallest that fits")
    parser.add_argument(
        "--force",
        action="store_true",
        help="replace a different target.yaml, or another program's target.pdf",
    )


def run(args: Namespace) -> int:
    given = [flag for flag in _PATTERN_FLAGS if getattr(args, flag) is not None]
    if args.floor_sheet and given:
        raise InputError(f"--floor-sheet has one fixed pattern; leave out --{given[0]}")
    target = Target(FLOOR_SHEET) if args.floor_sheet else parse_target(Section(_description(args)))
    assert isinstance(target.pattern, Chessboard | Markers)
    if target.symmetries():
        raise InputError(
            "that chessboard looks the same upside down; use an odd and an even number of squares"
        )
    pdf, paper = target_pdf(target.pattern, args.paper)
    pdf_file, yaml_file = args.out / "target.pdf", args.out / "target.yaml"
    files: dict[Path, str | bytes] = {pdf_file: pdf}
    examples = "" if args.floor_sheet else _examples(target.pattern)
    if args.force or not yaml_file.exists():
        files[yaml_file] = target_text(target) + _CHECK_SCALE + examples
    elif _as_printed(read_target(yaml_file).pattern) != _as_printed(target.pattern):
        raise InputError(f"{yaml_file}: describes another target; use another --out, or --force")
    with naming(pdf_file):
        if not args.force and pdf_file.is_file() and not is_own_pdf(pdf_file.read_bytes()):
            raise InputError("was not written by this command; use another --out, or --force")
    write_files(files)
    then = (
        f"tape it flat to the floor, and give {yaml_file} as --floor-target"
        if args.floor_sheet
        else f"fix it flat on the robot, and add its pose to {yaml_file}"
    )
    say(f"Print {pdf_file} on {paper} at 100%, {then}.")
    return 0


def _examples(pattern: Pattern) -> str:
    pose = Section(_EXAMPLE).pose()
    lines = [
        "#     {}: [{:.3f}, {:.3f}, {:.3f}]\n".format(name, *pose.apply(place))
        for name, place in datum_marks(pattern).items()
    ]
    return _HOW_TO_FINISH.format(marks="".join(lines))


def _as_printed(pattern: Pattern) -> str:
    if isinstance(pattern, Markers) and not pattern.half_turned:
        pattern = replace(pattern, drawn_by="")
    if isinstance(pattern, Chessboard) and not pattern.white_on_black:
        pattern = replace(pattern, white_on_black=None)
    return target_text(Target(pattern))


def _description(args: Namespace) -> dict[str, Any]:
    kind = args.type or "charuco"
    across, down = args.squares or _COUNTS[kind]
    square = args.square or (0.08 if kind == "markers" else 0.025)
    if kind == "aprilgrid":
        if args.marker or args.dictionary:
            raise InputError("an aprilgrid's tags are 36h11, and --square is their size")
        sizes = {"tagSize": square, "tagSpacing": args.spacing or 0.3}
        return {"type": kind, "tagCols": across, "tagRows": down, **sizes}
    if args.spacing:
        raise InputError("--spacing is for --type aprilgrid")
    if kind == "chessboard":
        return {"type": "chessboard", "inner_corners": [across - 1, down - 1], "square": square}
    marker = args.marker or round(0.72 * square, 6)
    dictionary = dictionary_name(Section({"dictionary": args.dictionary or _DICTIONARY}))
    common = {"type": kind, "dictionary": dictionary}
    if kind == "charuco":
        ids = mirror_safe_ids(dictionary, across * down // 2)
        unusual = {} if ids == list(range(len(ids))) else {"ids": ids}
        return common | {"squares": [across, down], "square": square, "marker": marker} | unusual
    if marker > 0.9 * square:
        raise InputError(f"markers of {marker:g} m need a white margin: make --square larger")
    markers = {
        str(number): {
            "size": marker,
            "xyz": [round(square * (i % across), 6), round(square * (i // across), 6), 0],
        }
        for i, number in enumerate(mirror_safe_ids(dictionary, across * down))
    }
    drawing = {"drawn_by": "opencv"} if "APRILTAG" in dictionary else {}
    return common | drawing | {"markers": markers}

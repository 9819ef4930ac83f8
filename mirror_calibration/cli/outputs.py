"""`--out`, the frames' names and the tolerance, and how every method's command ends."""

import os
import sys
from argparse import ArgumentParser, Namespace
from math import degrees, radians

from mirror_calibration.cli.arguments import path, positive
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.formats.result import REPORT_FILE
from mirror_calibration.model.result import BASE_FRAME, CAMERA_FRAME
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.summary import summary


def add_output_arguments(
    parser: ArgumentParser, tolerance: Tolerance, *, robot_frames: bool = True
) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--out", type=path, required=True, metavar="DIR")
    group.add_argument("--no-report", action="store_true", help=f"skip {REPORT_FILE}")
    if robot_frames:
        group.add_argument(
            "--base-frame", default=BASE_FRAME, metavar="NAME", help="default %(default)s"
        )
        group.add_argument(
            "--camera-frame", metavar="NAME", help=f"default the bag's, or {CAMERA_FRAME}"
        )
    group.add_argument(
        "--position-tolerance", type=positive, default=tolerance.position, metavar="METRES",
        help="the largest sigma that is good (default %(default)g)",
    )  # fmt: skip
    group.add_argument(
        "--rotation-tolerance-deg", type=positive, default=degrees(tolerance.rotation), metavar="DEGREES",
        help="likewise (default %(default)g)",
    )  # fmt: skip


def tolerance_of(args: Namespace) -> Tolerance:
    return Tolerance(args.position_tolerance, radians(args.rotation_tolerance_deg))


def finish(args: Namespace, outcome: Outcome) -> int:
    """Print first, so that the answer survives a folder that cannot be written."""
    say(summary(outcome.result))
    say(outcome.save(args.out, report=not args.no_report))
    return 3 if outcome.result.verdict == "failed" else 0


def say(text: str) -> None:
    """Print, whatever the terminal's encoding makes of the user's names."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # as under `| head`; the result must still be saved
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

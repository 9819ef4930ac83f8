"""`--out`, and how every method's command ends."""

import os
import sys
from argparse import ArgumentParser, Namespace

from mirror_calibration.cli.arguments import path
from mirror_calibration.formats.result import REPORT_FILE
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.summary import summary


def add_output_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--out", type=path, required=True, metavar="DIR")
    group.add_argument("--no-report", action="store_true", help=f"skip {REPORT_FILE}")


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

"""`--out`, and how every method's command ends."""

import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mirror_calibration.cli.arguments import not_negative, path
from mirror_calibration.errors import shortlist
from mirror_calibration.formats.result import REPORT_FILE
from mirror_calibration.report.commands import as_installed, with_result_folder
from mirror_calibration.report.folder import Outcome
from mirror_calibration.report.summary import summary
from mirror_calibration.sources.footage import Footage
from mirror_calibration.sources.image_store import MEGABYTES

if TYPE_CHECKING:
    from mirror_calibration.formats.bag import Bag


def add_output_arguments(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("output")
    group.add_argument("--out", type=path, required=True, metavar="DIR")
    group.add_argument("--no-report", action="store_true", help=f"skip {REPORT_FILE}")
    group.add_argument(
        "--keep-images", type=not_negative, metavar="MEGABYTES",
        help=f"of the views' images, with the result (default {MEGABYTES:g}; with --no-report, 0)",
    )  # fmt: skip


def with_source(
    outcome: Outcome, name: str, footage: Footage | None, *, seeded: bool = False
) -> Outcome:
    """With where the images of that set of views were read from."""
    views = dict(outcome.evidence.views)
    if footage and name in views:
        views[name] = replace(views[name], footage=footage, seeded=seeded or views[name].seeded)
    return outcome.with_evidence(views=views)


def finish(args: Namespace, outcome: Outcome, bag: "Bag | None" = None) -> int:
    """Print first, so that the answer survives a folder that cannot be written."""
    say(with_result_folder(summary(outcome.result), args.out))
    topics = [(kind, topic) for topic, kind in bag.chosen.items()] if bag else []
    outcome = outcome.with_evidence(inputs=(*_files_given(args), *topics, *outcome.evidence.inputs))
    usual = 0.0 if args.no_report else MEGABYTES
    megabytes = usual if args.keep_images is None else args.keep_images
    say(outcome.save(args.out, report=not args.no_report, megabytes=megabytes))
    return 3 if outcome.result.verdict == "failed" else 0


def _files_given(args: Namespace) -> Iterator[tuple[str, str]]:
    for name, value in vars(args).items():
        values = value if isinstance(value, list) else [value]
        if name != "out" and (paths := [v.absolute() for v in values if isinstance(v, Path)]):
            text = os.fsencode(shortlist(list(map(str, paths)), 3)).decode(
                errors="backslashreplace"
            )
            yield name.replace("_", " "), text


def say(text: str) -> None:
    """Print, whatever the terminal's encoding makes of the user's names."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        print(as_installed(text).encode(encoding, "backslashreplace").decode(encoding), flush=True)
    except BrokenPipeError:  # as under `| head`; the result must still be saved
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

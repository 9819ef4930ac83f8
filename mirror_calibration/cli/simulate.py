"""The `simulate` command: one subcommand for each method."""

import re
import shlex
from argparse import REMAINDER, ArgumentParser, Namespace
from functools import partial
from importlib import import_module
from itertools import chain
from pathlib import Path

import numpy as np

from mirror_calibration.cli.arguments import Parser, path, whole
from mirror_calibration.cli.outputs import say
from mirror_calibration.errors import InputError
from mirror_calibration.formats.own_files import OwnFiles
from mirror_calibration.formats.result import result_text
from mirror_calibration.formats.text import as_bytes
from mirror_calibration.formats.unlisted import files_of_our_form

# Each has a module `simulate_<method>` with `add_arguments(parser)` and `make(args, rng) -> Dataset`.
_METHODS = ("mirror", "motion", "landmark", "network")
_TRUTH_FILE = "truth.yaml"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("method", choices=_METHODS)
    parser.add_argument("options", nargs=REMAINDER, help="see `simulate METHOD --help`")


def run(outer: Namespace) -> int:
    module = import_module(f"{__name__}_{outer.method}")
    parser = Parser(prog=f"mirror-calibration simulate {outer.method}", allow_abbrev=False)
    parser.add_argument(
        "--out", type=path, required=True, metavar="DIR", help="a new or empty folder"
    )
    parser.add_argument("--seed", type=whole(0), default=0)
    parser.add_argument("--no-images", action="store_true", help="write observations only")
    module.add_arguments(parser)
    args = parser.parse_args(outer.options, outer)
    own = OwnFiles(args.out, "simulate", partial(_unlisted_files, args.out))
    if args.out.is_dir() and any(args.out.iterdir()) and _TRUTH_FILE not in own.digests:
        raise InputError(
            f"{args.out}: holds other files, which could be overwritten; use a new folder"
        )
    dataset = module.make(args, np.random.default_rng(args.seed))
    first, rest = [(_TRUTH_FILE, as_bytes(result_text(dataset.truth)))], iter(dataset.files)
    for name, content in rest:  # the pictures come last, and may be too many to hold
        first.append((name, as_bytes(content)))
        if name.startswith("images/"):
            break
    own.check(name for name, _ in first)
    own.write(chain(first, rest), only=True)
    say(f"Wrote {args.out}, with the answer in truth.yaml. Try:")
    say(
        f"  mirror-calibration {args.method} {dataset.arguments.format(out=shlex.quote(str(args.out)))}"
    )
    return 0


def _unlisted_files(folder: Path) -> list[str]:
    if not files_of_our_form(folder, [_TRUTH_FILE]):
        return []
    pictures = [
        picture.relative_to(folder).as_posix()
        for picture in folder.glob("images/**/*.png")
        if re.fullmatch(r"view_\d{3,}|\d+\.\d{3}", picture.stem)
    ]
    return files_of_our_form(folder, ["*.yaml", "*.csv", "*.txt", "cameras/*.yaml"]) + pictures

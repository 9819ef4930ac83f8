"""The `simulate` command: one subcommand for each method."""

import shlex
from argparse import REMAINDER, ArgumentParser, Namespace
from importlib import import_module

import numpy as np

from mirror_calibration.cli.arguments import Parser, path, whole
from mirror_calibration.cli.outputs import say
from mirror_calibration.errors import InputError
from mirror_calibration.formats.result import result_text
from mirror_calibration.formats.text import write_files

# Each has a module `simulate_<method>` with `add_arguments(parser)` and `make(args, rng) -> Dataset`.
_METHODS = ("mirror", "motion", "landmark", "network")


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
    if args.out.is_dir() and any(args.out.iterdir()) and not (args.out / "truth.yaml").exists():
        raise InputError(
            f"{args.out}: holds other files, which could be overwritten; use a new folder"
        )
    dataset = module.make(args, np.random.default_rng(args.seed))
    write_files({args.out / "truth.yaml": result_text(dataset.truth)})
    written = set()
    for name, content in dataset.files:
        write_files({args.out / name: content})
        written.add(args.out / name)
    for stale in set(args.out.glob("images/**/*.png")) - written:
        stale.unlink()
    say(f"Wrote {args.out}, with the answer in truth.yaml. Try:")
    say(
        f"  mirror-calibration {args.method} {dataset.arguments.format(out=shlex.quote(str(args.out)))}"
    )
    return 0

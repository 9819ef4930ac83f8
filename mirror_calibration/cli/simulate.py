"""The `simulate` command: one subcommand for each method."""

import re
import shlex
from argparse import REMAINDER, ArgumentParser, Namespace
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from itertools import chain, islice
from pathlib import Path

import numpy as np

from mirror_calibration.cli.arguments import Parser, not_negative, path, whole
from mirror_calibration.cli.outputs import say
from mirror_calibration.errors import InputError
from mirror_calibration.formats.image_codecs import png_bytes
from mirror_calibration.formats.own_files import OwnFiles
from mirror_calibration.formats.result import result_text
from mirror_calibration.formats.unlisted import files_of_our_form
from mirror_calibration.methods import METHODS
from mirror_calibration.model.result import Result
from mirror_calibration.tracking.detection import Image

_TRUTH_FILE = "truth.yaml"


@dataclass(frozen=True, eq=False)
class Dataset:
    """A ready input folder. `flags` solve it, with `{out}` for the folder.

    `pictures` go under `images/` by their names. They are made as they are iterated, since they
    may be too many to hold, and not at all with `--no-images`.
    """

    truth: Result
    files: Mapping[str, str | bytes]
    flags: list[str]
    pictures: Iterable[tuple[str, Image]] = ()


def add_noise_arguments(parser: ArgumentParser, *, blur: bool = True) -> None:
    add = partial(parser.add_argument, type=not_negative, metavar="PX")
    add("--noise", default=0.3, help="in observations.csv")
    if blur:
        add("--blur", default=0.7, help="in the images")


def input_flags(*, images: bool) -> list[str]:
    source = "--images {out}/images" if images else "--observations {out}/observations.csv"
    return ["--camera {out}/camera.yaml", "--target {out}/target.yaml", source]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("method", choices=list(METHODS))
    parser.add_argument("options", nargs=REMAINDER, help="see `simulate METHOD --help`")


def run(outer: Namespace) -> int:
    module = import_module(f"mirror_calibration.{METHODS[outer.method].simulator}")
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
    pictures = () if args.no_images else dataset.pictures
    rest = ((f"images/{name}", png_bytes(picture)) for name, picture in pictures)
    first = [(_TRUTH_FILE, result_text(dataset.truth)), *dataset.files.items(), *islice(rest, 1)]
    own.check(name for name, _ in first)
    own.write(chain(first, rest), only=True)
    flags = " ".join([*dataset.flags, "--out {out}/result"]).format(out=shlex.quote(str(args.out)))
    say(f"Wrote {args.out}, with the answer in truth.yaml. Try:")
    say(f"  mirror-calibration {args.method} {flags}")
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

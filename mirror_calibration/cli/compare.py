"""The `compare` command."""

from argparse import ArgumentParser, Namespace

from mirror_calibration.cli.arguments import path
from mirror_calibration.cli.outputs import say
from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.text import naming
from mirror_calibration.report.comparison import compare


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("before", type=path, help="a result.yaml or its folder")
    parser.add_argument("after", type=path, help="another")
    parser.add_argument("--check", action="store_true", help="exit with status 1 if anything moved")


def run(args: Namespace) -> int:
    before, after = read_result(args.before), read_result(args.after)
    with naming(f"{args.before} and {args.after}"):
        differences = compare(before, after)
    for difference in differences:
        say(str(difference))
    for file, result in ((args.before, before), (args.after, after)):
        if result.verdict == "weak":
            say(f"{file} is weak, so its uncertainty may be understated; see its reasons")
    return int(args.check and any(difference.moved for difference in differences))

"""The `history` command."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mirror_calibration.cli.arguments import path
from mirror_calibration.cli.outputs import say
from mirror_calibration.errors import InputError, suggestion
from mirror_calibration.formats.default_folders import home_folder, result_folders
from mirror_calibration.formats.result_folder import complete_swap, restore_solve
from mirror_calibration.formats.solves import earlier_solves
from mirror_calibration.formats.text import naming
from mirror_calibration.report.history import history_lines


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=path, nargs="?", help="a result folder; the nodes' default folders if absent"
    )
    parser.add_argument(
        "--restore", metavar="NAME", help="make that solve the present one; the present is kept"
    )


def run(args: Namespace) -> int:
    folders = [args.folder] if args.folder else result_folders()
    if not folders:
        raise InputError(f"{home_folder()}: holds no result; name a result folder")
    if args.restore and len(folders) > 1:
        raise InputError(f"name the folder to restore in, from {', '.join(map(str, folders))}")
    for folder in folders:
        complete_swap(folder)
        if args.restore:
            _restore(folder, args.restore)
        with naming(folder):
            if not (lines := history_lines(folder)):
                raise InputError("holds no result")
        say("\n".join([f"{folder}:", *lines]))
    return 0


def _restore(folder: Path, name: str) -> None:
    with naming(folder):
        solves = {solve.folder.name: solve for solve in earlier_solves(folder)}
        if name not in solves:
            hint = suggestion(name, list(solves)) if solves else "it has kept none"
            raise InputError(f"no earlier solve is named {name!r}; {hint}")
    restore_solve(folder, solves[name])
    say(f"Restored {name}. A publisher that is running takes it up when it is started again.")

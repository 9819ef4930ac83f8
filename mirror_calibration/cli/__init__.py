"""The `mirror-calibration` command line. It needs no ROS."""

import argparse
import logging
import sys
from collections.abc import Sequence
from importlib import import_module
from logging.handlers import BufferingHandler

from mirror_calibration import __version__
from mirror_calibration.cli.arguments import Parser
from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.methods import METHODS

__all__ = ["main"]

# Each module is imported only when its command is asked for.
_COMMANDS = {
    **{name: entry for method in METHODS.values() for name, entry in method.commands.items()},
    "target": ("cli.target", "make a printable target and its YAML"),
    "simulate": ("cli.simulate", "make an input folder with a known answer"),
    "urdf": ("cli.urdf", "put a result into a copy of a URDF"),
    "compare": ("cli.compare", "say whether two results differ beyond their uncertainty"),
    "history": ("cli.history", "list the solves that a result folder has kept, or restore one"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """0: a result. 2: unusable input or arguments. 3: the data cannot determine the answer."""
    words = [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    # Warnings wait for the end, where they are seen, and where an error can keep to one line.
    log, held = logging.getLogger("mirror_calibration"), BufferingHandler(sys.maxsize)
    log.addHandler(held)
    failure = None
    try:
        args = _parser(words[:1]).parse_args(words)
        status = int(args.run(args))
    except (InputError, UndeterminedError) as error:
        status, failure = 2 if isinstance(error, InputError) else 3, f"error: {error}"
    except SystemExit as leaving:  # after --help or --version
        status = int(leaving.code or 0)
    except KeyboardInterrupt:
        status = 130
    finally:
        log.removeHandler(held)
    lines = list(dict.fromkeys(f"warning: {record.getMessage()}" for record in held.buffer))
    for line in ["; ".join([failure, *lines[:3]])] if failure else lines:
        print(" ".join(line.splitlines()), file=sys.stderr)
    return status


def _parser(chosen: list[str]) -> argparse.ArgumentParser:
    parser = Parser(prog="mirror-calibration", description="Find where a camera is.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")
    for name, (place, purpose) in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name in chosen:
            module = import_module(f"mirror_calibration.{place}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser

"""The `mirror-calibration` command line. It needs no ROS."""

import argparse
import logging
import sys
from collections.abc import Sequence
from importlib import import_module

from mirror_calibration import __version__
from mirror_calibration.cli.arguments import Parser
from mirror_calibration.errors import InputError, UndeterminedError

__all__ = ["main"]

# Each is a module here with `add_arguments(parser)` and `run(args) -> int`, imported when asked for.
_COMMANDS = {
    "mirror": "find the camera's pose on the robot from a target seen in a mirror",
    "target": "make a printable target and its YAML",
    "simulate": "make an input folder with a known answer",
    "urdf": "put a result into a copy of a URDF",
    "compare": "say whether two results differ beyond their uncertainty",
    "cloud": "bring a scan of the robot into the base frame, and outline its footprint",
}


def main(argv: Sequence[str] | None = None) -> int:
    """0: a result. 2: unusable input or arguments. 3: the data cannot determine the answer."""
    words = [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    log, handler = logging.getLogger("mirror_calibration"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("warning: %(message)s"))
    log.addHandler(handler)
    try:
        args = _parser(words[:1]).parse_args(words)
        return int(args.run(args))
    except (InputError, UndeterminedError) as error:
        print("error:", " ".join(str(error).splitlines()), file=sys.stderr)
        return 2 if isinstance(error, InputError) else 3
    except SystemExit as leaving:  # after --help or --version
        return int(leaving.code or 0)
    except KeyboardInterrupt:
        return 130
    finally:
        log.removeHandler(handler)


def _parser(chosen: list[str]) -> argparse.ArgumentParser:
    parser = Parser(prog="mirror-calibration", description="Find where a camera is.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")
    for name, purpose in _COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        if name in chosen:
            module = import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser

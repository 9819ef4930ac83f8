"""A xacro file, expanded by the `xacro` package, with the line that each joint's origin came from.

The package keeps global state, prints, and evaluates the file's expressions, so it runs in a
process of its own: this module is that process's program too.
"""

import contextlib
import json
import shlex
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.parsers import expat

from mirror_calibration.errors import InputError
from mirror_calibration.formats.text import xml_text

SOURCE = "mirror_calibration_source"  # an attribute of joints and origins: FILE:LINE
_MAX_SECONDS = 8


def expand_command(path: Path) -> str:
    return f"xacro {shlex.quote(str(path))} > expanded.urdf"


def expanded(path: Path) -> bytes:
    """With its default arguments. The InputError says why that was not possible."""
    if not find_spec("xacro"):
        raise InputError("the xacro package is not installed")
    program = f"import sys; sys.path[:] = sys.argv[2:]; from {__name__} import _main; _main()"
    try:
        done = subprocess.run(
            [sys.executable, "-c", program, path.absolute(), *sys.path],
            stdin=subprocess.DEVNULL, capture_output=True, timeout=_MAX_SECONDS, check=True,
        )  # fmt: skip
        reply = json.loads(done.stdout.splitlines()[-1])
    except subprocess.TimeoutExpired:
        raise InputError(f"xacro took more than {_MAX_SECONDS} s") from None
    except (OSError, subprocess.CalledProcessError) as error:
        cause = getattr(error, "stderr", b"").decode(errors="replace").strip() or str(error)
        raise InputError(f"xacro could not run: {cause.splitlines()[-1]}") from None
    if "error" in reply:
        raise InputError(f"xacro says: {' '.join(reply['error'].split())[:300]}")
    return str(reply["urdf"]).encode(errors="backslashreplace")


def _main() -> None:
    xacro: Any = import_module("xacro")
    parse = xacro.parse
    sources: list[str] = []

    def marking(text: Any, filename: str | None = None) -> Any:
        """Attributes go with an element through macros and blocks; a number is not evaluated."""
        if text is not None or not filename or not Path(filename).is_file():
            return parse(text, filename)
        text = xml_text(Path(filename).read_bytes())[0].lstrip("\ufeff")
        document, parser, lines = parse(text), expat.ParserCreate(), []
        parser.StartElementHandler = lambda *_: lines.append(parser.CurrentLineNumber)
        parser.Parse(text, True)
        for element, line in zip(document.getElementsByTagName("*"), lines, strict=True):
            if element.tagName in ("joint", "origin"):
                element.setAttribute(SOURCE, str(len(sources)))
                sources.append(f"{Path(filename).resolve()}:{line}")
        return document

    xacro.parse = marking
    try:
        with contextlib.redirect_stdout(sys.stderr):
            document = xacro.process_file(sys.argv[1])
        for element in document.getElementsByTagName("*"):
            if element.hasAttribute(SOURCE):
                element.setAttribute(SOURCE, sources[int(element.getAttribute(SOURCE))])
        reply = {"urdf": document.documentElement.toxml()}
    except Exception as error:  # the file's own expressions may raise anything
        reply = {"error": str(error) or repr(error)}
    sys.stdout.write(json.dumps(reply))

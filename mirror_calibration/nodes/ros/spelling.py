"""ROS reads a folder called `007` as 7, and a frame called `y` as true. This finds the text again."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

_FLAGS = {True: ("y", "yes", "true", "on"), False: ("n", "no", "false", "off")}


def as_written(name: str, value: float, arguments: Sequence[str]) -> str:
    """The last text given for a parameter, with `-p` or in a file, that ROS reads as `value`."""
    texts = [text for text in _given(name, arguments) if _reads_as(text, value)]
    return texts[-1] if texts else str(value)


def _given(name: str, arguments: Sequence[str]) -> Iterator[str]:
    for option, argument in pairwise(arguments):
        if option in ("-p", "--param"):
            key, _, text = argument.partition(":=")
            if key.rpartition(":")[2] == name:  # it may be `node:name`
                yield text.strip()
        elif option == "--params-file":
            with suppress(OSError, yaml.YAMLError):
                yield from _under(name, yaml.load(Path(argument).read_bytes(), yaml.BaseLoader))


def _under(name: str, content: Any) -> Iterator[str]:
    if isinstance(content, dict):
        for key, below in content.items():
            if key == name and isinstance(below, str):
                yield below
            yield from _under(name, below)


def _reads_as(text: str, value: float) -> bool:
    if isinstance(value, bool):
        return text.lower() in _FLAGS[value]
    with suppress(ValueError):
        if isinstance(value, float):
            return repr(float(text)) == repr(value)
        digits = text.lstrip("+-").lower()  # as in C, which ROS leaves this to
        return int(text, 16 if digits[:2] == "0x" else 8 if digits[:1] == "0" else 10) == value
    return False

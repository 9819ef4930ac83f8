"""Types of command-line values."""

import math
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path
from typing import NoReturn

from mirror_calibration.errors import InputError


class Parser(ArgumentParser):
    """Bad arguments get one line, like any other unusable input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def path(text: str) -> Path:
    return Path(text).expanduser()


def finite(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise ArgumentTypeError(f"{text} is not a finite number")
    return value


def positive(text: str) -> float:
    if (value := finite(text)) <= 0:
        raise ArgumentTypeError(f"{text} is not positive")
    return value


def not_negative(text: str) -> float:
    if (value := finite(text)) < 0:
        raise ArgumentTypeError(f"{text} is negative")
    return value


def whole(least: int, most: int = 2**31) -> Callable[[str], int]:
    def count(text: str) -> int:
        if not least <= (value := int(text)) <= most:
            raise ArgumentTypeError(f"{text} is not from {least} to {most}")
        return value

    return count

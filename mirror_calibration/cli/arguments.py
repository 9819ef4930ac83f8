"""Types of command-line values, and flags from a dataclass's options."""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from mirror_calibration.errors import InputError
from mirror_calibration.formats.text import user_path
from mirror_calibration.options import Option, declared_options, field_values

Options = TypeVar("Options")


class Parser(ArgumentParser):
    """Bad arguments get one line, like any other unusable input."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def path(text: str) -> Path:
    return user_path(text)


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


def whole(minimum: int, maximum: int = 2**31) -> Callable[[str], int]:
    def count(text: str) -> int:
        if not minimum <= (value := int(text)) <= maximum:
            raise ArgumentTypeError(f"{text} is not from {minimum} to {maximum}")
        return value

    return count


def add_options(parser: ArgumentParser, kind: type, title: str = "settings") -> Any:
    """A flag for each option that the dataclass declares, in a group that is returned."""
    group = parser.add_argument_group(title)
    for name, option in declared_options(kind).items():
        if not option.flag:
            continue
        flag = _flag(name, option)
        if option.default is True:
            group.add_argument(flag, dest=name, action="store_false", help=f"do not {option.help}")
        elif option.default is False:
            group.add_argument(flag, dest=name, action="store_true", help=option.help)
        else:
            default = None if option.inferred else option.default
            group.add_argument(
                flag,
                dest=name,
                type=_value_type(option),
                default=default,
                metavar=option.unit.upper() or "N",
                help=option.help if default is None else f"{option.help} (default {default})",
            )
    return group


def options_from(args: Namespace, kind: type[Options], **others: Any) -> Options:
    """The dataclass as its flags set it, with `others` for further fields."""
    given = {}
    for name, option in declared_options(kind).items():
        if option.flag:
            value = given[name] = getattr(args, name)
            if option.allowed and value is not None and value not in option.allowed:
                raise InputError(f"{_flag(name, option)}: {value:g} is not {option.allowed.text}")
    return kind(**(field_values(given) | others))


def _flag(name: str, option: Option) -> str:
    return option.flag if isinstance(option.flag, str) else "--" + name.replace("_", "-")


def _value_type(option: Option) -> Callable[[str], Any]:
    if isinstance(option.default, int) and option.allowed:
        return whole(int(option.allowed.minimum), int(min(option.allowed.maximum, 2**31)))
    return type(option.default) if isinstance(option.default, str | int) else finite

"""YAML documents, and checked access to their values.

Every scalar is read as text and converted by the code that knows what it should be. So `1e-3` is
a number, and ids such as `007` and `no` stay as they were typed.
"""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mirror_calibration.errors import InputError, suggestion
from mirror_calibration.formats.text import naming, read_text, user_path
from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.arrays import Floats, cross
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.marks import DIRECTIONS

MAX_BYTES = 64 * 2**20
MAX_VALUES, MAX_RESULT_VALUES = 1_000_000, 4_000_000  # keys apart
MAX_DEPTH = 32
MAX_ALIASES = 1000
MAX_ALIASED_VALUES = 1_000_000

_Loader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_Dumper: Any = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
ROTATION_KEYS = ("rpy", "quaternion_xyzw", "facing")
_NULLS = ("", "~", "null", "Null", "NULL")
_LEVEL_KEYS = ("tilt_deg", "roll_deg")
_FLOAT = re.compile(r"-?\d+\.\d*(?:e[-+]\d+)?")
_OTHER_TYPED = re.compile(r"true|false|-?(?:\.inf|\.nan|\d{1,100})")


@lru_cache(4096)
def _typed_value(text: str) -> Any:
    return int(text) if re.fullmatch(r"-?[1-9]\d*", text) else yaml.load(text, _Loader)


def _line(event: Any) -> str:
    return f"line {event.start_mark.line + 1}"


class _Builder:
    """Lists, dicts and strings from parser events, within the limits and without tags."""

    def __init__(self, events: Iterator[Any], typed: bool) -> None:
        self._events, self._typed = events, typed
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._aliases = self._aliased = 0
        self._max_values = MAX_RESULT_VALUES if typed else MAX_VALUES

    def build(self, event: Any, depth: int = 0) -> Any:
        if isinstance(event, yaml.AliasEvent):
            line = _line(event)
            if event.anchor not in self._anchors:
                raise InputError(f"{line}: the alias *{event.anchor} is not defined")
            value, size = self._anchors[str(event.anchor)]
            self._values, self._aliased = self._values + size, self._aliased + size
            self._aliases += 1
            if self._aliases > MAX_ALIASES or self._aliased > MAX_ALIASED_VALUES:
                raise InputError(f"{line}: too many aliases, or they expand too far")
            return value
        if depth > MAX_DEPTH:
            raise InputError(f"{_line(event)}: nested more than {MAX_DEPTH} levels deep")
        before, self._values = self._values, self._values + 1
        if before - self._aliased >= self._max_values:
            raise InputError(f"more than the limit of {self._max_values:,} values")
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else self._plain(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self.build(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _plain(self, text: str) -> Any:
        if text in _NULLS:
            return None
        if self._typed and _FLOAT.fullmatch(text):
            return float(text)  # a result has thousands, and YAML's own way takes ten times as long
        if self._typed and _OTHER_TYPED.fullmatch(text):
            return _typed_value(text)
        return text

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self._children():
            if not isinstance(event, yaml.ScalarEvent):
                raise InputError(f"{_line(event)}: a key must be a name")
            key, value = event.value.strip(), self.build(next(self._events), depth + 1)
            if key in own:
                raise InputError(f"{_line(event)}: {key!r} is given twice")
            if key == "<<" and isinstance(value, dict):
                merged |= value
            else:
                own[key] = value
        return merged | own


def parse_document(text: str, *, typed: bool = False) -> dict[str, Any]:
    """With `typed`, unquoted numbers and booleans are converted: for files that we wrote."""
    text = re.sub(r"\A\s*%YAML[: ]1\.\d.*", "", text).replace("\xa0", " ")
    try:
        events = iter(yaml.parse(text, _Loader))
        starts = (event for event in events if isinstance(event, yaml.DocumentStartEvent))
        builder = _Builder(events, typed)
        documents = [builder.build(next(events)) for _ in starts]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        if mark and "\t" in "".join(text.split("\n")[mark.line : mark.line + 1]):
            problem = "indent with spaces, not tabs"
        where = f"line {mark.line + 1}: " if mark else ""
        raise InputError(f"{where}not valid YAML ({problem})") from None
    documents = [document for document in documents if document is not None]
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise InputError("expected one YAML document of `key: value` lines")
    return documents[0]


def read_document(path: Path, *, typed: bool = False) -> "Section":
    """Call it, and use what it returns, inside `naming(path)`."""
    return Section(parse_document(read_text(path, MAX_BYTES), typed=typed))


def document_text(content: dict[str, Any]) -> str:
    return yaml.dump(
        content,
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=100,
    )


def to_number(value: Any) -> float:
    try:
        number = float(value.replace("\u2212", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError):
        hint = "; write a decimal point" if re.fullmatch(r"-?\d+,\d+", str(value)) else ""
        raise InputError(f"{str(value)[:40]!r} is not a number{hint}") from None
    if not math.isfinite(number):
        raise InputError(f"{value!r} is not a finite number")
    return number


def to_integer(value: Any) -> int:
    number = to_number(value)
    if number != round(number):
        raise InputError(f"{value!r} is not a whole number")
    return round(number)


def to_array(value: Any, *shape: int) -> Floats:
    """A nested list of numbers; a length of -1 accepts any."""
    if not isinstance(value, list) or shape[0] not in (-1, len(value)):
        wanted = f"a list of {shape[0]}" if shape[0] >= 0 else "a list"
        raise InputError(f"expected {wanted}, not {str(value)[:60]}")
    if not shape[1:]:
        with suppress(TypeError, ValueError, OverflowError):
            if all(map(math.isfinite, numbers := list(map(float, value)))):
                return np.array(numbers)
    return np.array(
        [to_array(item, *shape[1:]) if shape[1:] else to_number(item) for item in value]
    )


class Section:
    """A YAML mapping whose errors name the key."""

    def __init__(self, content: Any, where: str = "") -> None:
        self._prefix = f"{where}." if where else ""
        if not isinstance(content, dict):
            raise InputError(f"{where}: expected `key: value` pairs, not {str(content)[:60]}")
        self.content: dict[str, Any] = content

    def __contains__(self, key: str) -> bool:
        return self.content.get(key) is not None

    def __iter__(self) -> Iterator[str]:
        return iter(self.content)

    def name(self, key: str) -> str:
        return self._prefix + key

    def allow(self, *keys: str) -> "Section":
        for key in self.content:
            if key not in keys:
                raise InputError(f"unknown key {self.name(key)!r}; {suggestion(key, list(keys))}")
        return self

    def raw(self, key: str) -> Any:
        if key not in self:
            raise InputError(f"{self.name(key)!r} is missing")
        return self.content[key]

    def section(self, key: str) -> "Section":
        return Section(self.raw(key), self.name(key))

    def optional_section(self, key: str) -> "Section":
        """Empty if absent."""
        return self.section(key) if key in self else Section({})

    def text(self, key: str) -> str:
        value = self.raw(key)
        if isinstance(value, list | dict):
            raise InputError(f"{self.name(key)}: expected one value, not {str(value)[:60]}")
        return str(value).strip()

    def path(self, key: str, folder: Path) -> Path:
        """Relative to `folder`."""
        if "\0" in (text := self.text(key)):
            raise InputError(f"{self.name(key)}: {text[:60]!r} cannot be a file's name")
        return folder / user_path(text)

    def choice(self, key: str, options: Sequence[str]) -> str:
        """One of `options`, in any case."""
        value = self.text(key)
        for option in options:
            if option.lower() == value.lower():
                return option
        raise InputError(f"{self.name(key)}: unknown {value!r}; {suggestion(value, list(options))}")

    def flag(self, key: str) -> bool:
        """False if absent."""
        words = ("true", "yes", "on", "1", "false", "no", "off", "0")
        return key in self and self.choice(key, words) in words[:4]

    def number(self, key: str) -> float:
        value = self.raw(key)
        with naming(self.name(key)):
            return to_number(value)

    def positive(self, key: str) -> float:
        if (number := self.number(key)) <= 0:
            raise InputError(f"{self.name(key)}: must be positive, not {number:g}")
        return number

    def integer(self, key: str) -> int:
        value = self.raw(key)
        with naming(self.name(key)):
            return to_integer(value)

    def array(self, key: str, *shape: int) -> Floats:
        value = self.raw(key)
        with naming(self.name(key)):
            return to_array(value, *shape)

    def pose(self, *other_keys: str) -> Pose:
        """This section as `xyz` with `rpy`, `quaternion_xyzw`, or `facing` and `up`.

        Seen from the front, `tilt_deg` then leans the top away and `roll_deg` turns it clockwise.
        What is absent reads as zeros; see `pose_omissions`.
        """
        forms = ROTATION_KEYS
        self.allow("xyz", *forms, "up", *_LEVEL_KEYS, *other_keys)
        xyz = self.array("xyz", 3) if "xyz" in self else np.zeros(3)
        if sum(form in self for form in forms) > 1:
            raise InputError(f"{self.name('rpy')}: give only one of {', '.join(forms)}")
        if any(key in self for key in ("facing", "up", *_LEVEL_KEYS)):
            into = -DIRECTIONS[self.choice("facing", list(DIRECTIONS))]
            down = -DIRECTIONS[self.choice("up", list(DIRECTIONS))]
            if into @ down:
                raise InputError(f"{self.name('up')}: must be perpendicular to `facing`")
            tilt, roll = map(self._level_reading, _LEVEL_KEYS)
            square = np.column_stack([cross(down, into), down, into])
            return Pose(square @ rotations.exp([-tilt, 0, 0]) @ rotations.exp([0, 0, roll]), xyz)
        if "quaternion_xyzw" in self:
            quaternion = self.array("quaternion_xyzw", 4)
            if abs(np.linalg.norm(quaternion) - 1) > 0.01:
                raise InputError(f"{self.name('quaternion_xyzw')}: its length is not 1")
            return Pose.from_quaternion(xyz, quaternion)
        rpy = self.array("rpy", 3) if "rpy" in self else np.zeros(3)
        if np.abs(rpy).max() > 2 * np.pi + 0.01:
            raise InputError(f"{self.name('rpy')}: {rpy.tolist()} looks like degrees; use radians")
        return Pose.from_rpy(xyz, rpy)

    def _level_reading(self, key: str) -> float:
        """In radians. A level shows 80 as readily as 10, so the nearer axis must be the one named."""
        if key in self.content and abs(degrees := self.number(key)) > 45:
            raise InputError(
                f"{self.name(key)}: {degrees:g} is more than 45 degrees from `facing` and `up`. Give "
                "the angle away from them (10 where a level shows 80), or name the nearer axes"
            )
        return math.radians(degrees) if key in self else 0.0

    def pose_omissions(self) -> tuple[str, ...]:
        """What `pose` found absent or empty: `xyz`, and `rpy` for a rotation in any form."""
        given = {"xyz": "xyz" in self, "rpy": any(key in self for key in ROTATION_KEYS)}
        return tuple(part for part, there in given.items() if not there)


def pose_of_six(values: Sequence[Any], where: str = "") -> Pose:
    """From x, y, z, roll, pitch and yaw."""
    return Section({"xyz": list(values[:3]), "rpy": list(values[3:])}, where).pose()


def pose_entry(pose: Pose) -> dict[str, Any]:
    """What `Section.pose` reads."""
    return {"xyz": (pose.xyz + 0.0).tolist(), "rpy": (pose.rpy + 0.0).tolist()}

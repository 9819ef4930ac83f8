"""The header of a table of poses: what each column holds, and in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import pi

from mirror_calibration.errors import InputError, suggestion

XYZ, QUATERNION = ("x", "y", "z"), ("qx", "qy", "qz", "qw")
RPY, VECTOR = ("roll", "pitch", "yaw"), ("rx", "ry", "rz")
VARIANCES = {"var_x": (0, 0), "cov_xy": (0, 1), "var_y": (1, 1), "var_yaw": (2, 2)}
NAMES = ("stamp", "nanosec", "image", *XYZ, *QUATERNION, *RPY, *VECTOR, *VARIANCES)

_POSITION, _ORIENTATION = "t|p|pos|position|trans|translation", "q|quat|quaternion|ori|orientation"
# Used where no column has the name itself. The prefixes are those of ROS messages written as CSV.
_ALIASES = [
    (re.compile(r"(?:field_|pose_|transform_|header_)*" + pattern), name)
    for pattern, name in (
        (r"(?:t|ts|time|time_?stamps?|stamps?|secs?|seconds|stamp_secs?)", "stamp"),
        (r"(?:stamp_)?(?:nanosecs?|nsecs?)", "nanosec"),
        (r"p_rs_r_([xyz])", r"\1"),  # EuRoC's
        (r"q_rs_([xyzw])", r"q\1"),
        (rf"(?:{_POSITION})_?([xyz])", r"\1"),
        (rf"(?:{_ORIENTATION})_?([xyzw])", r"q\1"),
        (r"(?:r|rot|rotation)_?([xyzw])", r"rot\1"),
        (r"w", "qw"),
        (r"(?:theta|heading)", "yaw"),
    )
]
_LENGTHS = {
    name: metres
    for short, prefix, metres in (("m", "", 1.0), ("cm", "centi", 1e-2), ("mm", "milli", 1e-3))
    for name in (short, f"{prefix}metres", f"{prefix}meters")
}
_ANGLES = dict.fromkeys(("rad", "radians"), 1.0) | dict.fromkeys(("deg", "degrees", "°"), pi / 180)
_TIMES = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNITS = {"stamp": _TIMES} | dict.fromkeys(XYZ, _LENGTHS) | dict.fromkeys(RPY + VECTOR, _ANGLES)
# Anything else in brackets, as in `x (map)`, is a remark.
_ANY_UNIT = {*_LENGTHS, *_ANGLES, *_TIMES, "km", "dm", "ft", "feet", "in", "inch", "inches", "min"}
_WITH_UNIT = re.compile(
    r"(.+?)\s*[\[(]\s*(.*?)\s*[\])]|(.+?)[\s_/]+(" + "|".join([*_LENGTHS, *_ANGLES, *_TIMES]) + ")"
)
_MAX_LINE_LENGTH = 10_000


@dataclass(frozen=True)
class Header:
    """Per column: its text, its name among `NAMES` or none, and its unit as typed or none.

    `delimiter` is empty for spaces.
    """

    line: int
    delimiter: str
    commented: bool
    cells: Sequence[str]
    names: Sequence[str]
    units: Sequence[str]

    @property
    def known(self) -> list[str]:
        return [name for name in self.names if name]

    @property
    def is_complete(self) -> bool:
        known = set(self.known)
        turned = known & {*QUATERNION, *RPY, *VECTOR}
        return bool({"x", "y"} <= known and known & {"stamp", "image"} and turned)

    def unit(self, name: str) -> float | None:
        """In metres, radians or seconds; None where the header gives none."""
        typed = self.units[self.names.index(name)]
        if typed not in _ANY_UNIT or name not in _UNITS:
            return None
        if typed not in _UNITS[name]:
            raise InputError(
                f"the column {name!r} is in {typed!r}; {suggestion(typed, list(_UNITS[name]))}"
            )
        return _UNITS[name][typed]

    def with_units(self, row: Sequence[str]) -> "Header | None":
        """If these cells are a row of units."""
        units = [cell.strip(' "[]()').lower() for cell in row]
        fits = len(units) == len(self.names) and units[self.names.index("x")] in _ANY_UNIT
        return replace(self, units=units) if fits else None

    def check_spelling(self) -> None:
        """Other columns are ignored, unless one looks like a mistyped name of an absent column."""
        absent = [name for name in (*RPY, "stamp", *VARIANCES) if name not in self.names]
        for cell, name in zip(self.cells, self.names, strict=True):
            if not name and (hint := suggestion(cell, absent, only_close=True)):
                raise InputError(f"unknown column {cell!r}; {hint}")


def headers_in(lines: Sequence[str]) -> list[Header]:
    """The ways to read a line as a header, those with the most known names first."""
    found = []
    for number, line in enumerate(lines):
        if len(line) > _MAX_LINE_LENGTH or not re.search("[xX]", line):
            continue
        commented = line.lstrip(' \t"').startswith("#")
        # A comment may introduce the names: "# columns: t x y ...".
        for text in dict.fromkeys([line, line.rpartition(":")[2]] if commented else [line]):
            text = re.sub(r'^[ "]*[#%]+\s*', "", text).lower()
            for delimiter in (*(d for d in ",;\t|" if d in text), ""):
                words = text.split(delimiter) if delimiter else _words(text)
                cells = [word.strip(' \t"#') for word in words]
                header = Header(number, delimiter, commented, cells, *_identify(cells))
                found += [header] * (len(set(header.known)) >= 3)
    return sorted(
        found, key=lambda h: (h.commented and not h.is_complete, h.commented, -len(set(h.known)))
    )


def _words(text: str) -> list[str]:
    """A unit in brackets stays with the word before it."""
    return re.findall(r"[^\s,;\[\]()]+(?:\s*[\[(]\s*[^\s,;\[\]()]*\s*[\])])?", text)


def _identify(cells: Sequence[str]) -> tuple[list[str], list[str]]:
    stems, units = [], []
    for cell in cells:
        match = _WITH_UNIT.fullmatch(cell)
        stem, unit = (match[1] or match[3], match[2] or match[4] or "") if match else (cell, "")
        stems.append(re.sub(r"[\s./-]+", "_", stem))
        units.append(unit)
    # Of `yaw` and `yaw_deg`, the plain one counts.
    names = [
        stem if stem in NAMES and not (unit and stem in cells) else ""
        for stem, unit in zip(stems, units, strict=True)
    ]
    aliases = [
        next((m.expand(name) for p, name in _ALIASES if (m := p.fullmatch(stem))), "")
        for stem in stems
    ]
    # A message's own stamp counts, and not the time at which it was received.
    own = ["header" in stem and a == "stamp" for stem, a in zip(stems, aliases, strict=True)]
    if any(own):
        aliases = [
            "" if a == "stamp" and not is_own else a for a, is_own in zip(aliases, own, strict=True)
        ]
    # `rot_x` could be any kind of angle; beside a `rot_w` it is a quaternion's, and so is `rx`.
    if "rotw" in aliases:
        aliases = [alias.replace("rot", "q") for alias in aliases]
        names = ["" if name in VECTOR else name for name in names]
    if "x" in names:  # `tz` is then something else
        aliases = ["" if alias in XYZ else alias for alias in aliases]
    # In `x y z w x y z`, the second three are the quaternion's.
    for place, name in enumerate(names):
        if name in XYZ and "w" in stems and name in names[:place]:
            names[place] = f"q{name}"
    for place, alias in enumerate(aliases):
        if alias in NAMES and alias not in names:
            names[place] = alias
    if not {"rx", "ry"} & set(names) and {"yaw", "qz"} & set(names):
        names = ["" if name == "rz" else name for name in names]
    if "qz" not in names:  # a lone `w` is a rate of turn
        names = ["" if stem == "w" else name for stem, name in zip(stems, names, strict=True)]
    return names, units

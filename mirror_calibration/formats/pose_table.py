"""The one reader of tables of poses, by stamp or by image."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.findings import Finding
from mirror_calibration.formats.pose_header import (
    QUATERNION,
    RPY,
    VARIANCES,
    VECTOR,
    XYZ,
    Header,
    headers_in,
)
from mirror_calibration.formats.tables import MAX_ROWS, Table, check_stamps, parse_table
from mirror_calibration.geometry.arrays import Floats, Mask, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between, wrap
from mirror_calibration.model.trajectory import Trajectory

_TUM = ("stamp", *XYZ, *QUATERNION)
_TUM_SCALAR_FIRST = ("stamp", *XYZ, "qw", "qx", "qy", "qz")
_MAX_TITLE_LINES = 50
_NUMERIC_ROW = re.compile(r'[\s";,]*[-+]?[.,]?\d[-+.,\deE]*"?([\s;|]|$)')
# A spreadsheet's errors start like a comment, and must not pass for one.
_COMMENT = re.compile(r"#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!).*")
_MAX_RADIANS = 2 * np.pi + 0.01
# Radians a second, held for half a second. Robots turn slower; in degrees it is a crawl.
_MAX_TURN_RATE, _TURN_STEP = 3.0, 0.5
# Radians between two forms of one rotation: enough for angles rounded to two decimals.
_MAX_DISAGREEMENT = 0.02
_TWO_ROTATIONS = "the rotation is given in two forms, and they differ; remove the wrong columns"
_DEGREES = Finding(
    "degrees",
    "the angles look like degrees, and were read as such. Write radians, or say so in the header, "
    "as in `yaw [deg]`.",
)


def parse_poses(text: str, *, by_image: bool) -> dict[str, Pose] | Trajectory:
    """With `by_image`, a column `image` is the key where there is one; otherwise `stamp` is."""
    if text.count("\n") > MAX_ROWS + _MAX_TITLE_LINES:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows")
    columns = _columns(text.split("\n"), by_image)
    if by_image and columns.has("image"):
        images = columns.table.texts("image", required=True)
        if len(set(images)) < len(images):
            raise InputError(f"image {Counter(images).most_common(1)[0][0]!r} is there twice")
        poses = _poses(columns, None)[0]
        return {image: poses[row] for row, image in enumerate(images)}
    stamps = columns.numbers("stamp")
    check_stamps(stamps, columns.table.lines)
    poses, findings = _poses(columns, stamps)
    trajectory = Trajectory.ordered(stamps, poses, _covariance(columns))
    if len(trajectory) < 2:
        raise InputError("a trajectory needs poses at two stamps or more")
    return replace(trajectory, findings=findings)


@dataclass(frozen=True)
class _Columns:
    table: Table
    header: Header | None = None

    def has(self, *names: str) -> bool:
        return any(name in self.table.columns for name in names)

    def unit(self, name: str) -> float | None:
        return self.header.unit(name) if self.header and self.has(name) else None

    def numbers(self, name: str) -> Floats:
        """In metres, radians or seconds; zeros for a column that is absent."""
        if not self.has(name):
            return np.zeros(len(self.table.lines))
        return self.table.values(name) * (self.unit(name) or 1.0)

    def stack(self, names: Sequence[str]) -> Floats:
        return np.column_stack([self.numbers(name) for name in names])

    def refuse(self, wrong: Mask, cause: str) -> None:
        if wrong.any():
            raise InputError(f"line {self.table.lines[int(wrong.argmax())]}: {cause}")


def _columns(lines: list[str], by_image: bool) -> _Columns:
    """Under the best header that fits the rows; with none, as TUM."""
    first = next((n for n, line in enumerate(lines) if _NUMERIC_ROW.match(line)), 0)
    # A row that starts with a number may be a title, so the search goes on past it.
    head = lines[: max(min(first, 20 * _MAX_TITLE_LINES), _MAX_TITLE_LINES)]
    width = len(_cells(lines[first], len(_TUM)))
    for header in headers_in(head):
        row = next((line for line in lines[header.line + 1 :] if _is_row(line)), "")
        delimited = bool(header.delimiter) and row.count(header.delimiter) >= 3
        if header.commented:
            count = len(header.names)
            fits = len(_cells(row, count)) == count
            cells = re.sub(r'"[^"]*"', "", row).split(header.delimiter or None)
            fits |= delimited and len(cells) == count
            if not (fits and header.is_complete):
                continue
        elif not header.is_complete and width == len(_TUM) and _could_be_tum(header):
            continue
        _check_names(header, by_image)
        if stated := header.with_units(row.split(header.delimiter if delimited else None)):
            header, lines = stated, ["" if line == row else line for line in lines]
        table = (
            _delimited(lines, header) if delimited else _split(lines, header.names, header.line + 1)
        )
        return _Columns(table, header)
    return _Columns(_split(lines, _order_of_tum(lines[:first]), first))


def _could_be_tum(header: Header) -> bool:
    return set(header.known) <= set(_TUM)


def _order_of_tum(preamble: Sequence[str]) -> Sequence[str]:
    """A remark above the rows may put the scalar first, though it is no header."""
    for line in reversed(preamble):
        words = " ".join(re.findall("[a-z]+", line[:1000].lower().replace("q_", "q")))
        if re.search(r"\b(q?xyzw|qx qy qz qw)\b", words):
            break
        if re.search(r"\b(q?wxyz|qw qx qy qz|w x y z)\b", words):
            return _TUM_SCALAR_FIRST
    return _TUM


def _check_names(header: Header, by_image: bool) -> None:
    header.check_spelling()
    if repeated := [name for name, count in Counter(header.known).items() if count > 1]:
        raise InputError(f"the column {repeated[0]!r} is there twice")
    key = "image" if by_image and "image" in header.names else "stamp"
    if missing := [name for name in (key, "x", "y") if name not in header.names]:
        raise InputError(
            f"no column {', '.join(map(repr, missing))}; the header must name "
            f"{'image or ' * by_image}stamp, x, y and a rotation"
        )


def _uncommented(line: str) -> str:
    return _COMMENT.sub("", line) if "#" in line else line


def _is_row(line: str) -> bool:
    return bool(_uncommented(line).strip(' \t,;|"'))


def _delimited(lines: list[str], header: Header) -> Table:
    """The header is rewritten in the usual names, and line numbers are kept."""
    typed, count = lines[header.line], len(header.names)

    def content(line: str) -> str:
        """A `#` among the cells belongs to a name."""
        before = _uncommented(line)
        is_remark = not before.strip() and header.names[0] != "image"
        return (
            before
            if is_remark
            or (
                before.count(header.delimiter) >= count - 1
                and header.names[-1] not in ("", "image")
            )
            else line
        )

    body = [
        "" if line == typed else content(line) if "#" in line else line
        for line in lines[header.line + 1 :]
    ]
    text = "\n".join([header.delimiter.join(header.names), *body])
    table = parse_table(text, header.known, first_line=header.line + 1)
    # A log of a robot on the floor may have columns that it never fills.
    spare = {"z", "roll", "pitch", *QUATERNION, *VECTOR} if "yaw" in header.names else set()
    filled = {
        n: cells
        for n, cells in table.columns.items()
        if n not in spare or any(map(str.strip, cells))
    }
    return replace(table, columns=filled)


def _cells(line: str, count: int) -> list[str]:
    """Between spaces or semicolons, where a comma may be a decimal one; or else between commas."""
    content = _uncommented(line).replace('"', "").strip(" \t;,|")
    cells = content.replace(";", " ").replace("|", " ").split()
    if len(cells) != count or cells[0].endswith(","):
        cells = content.replace(",", " ").split()
    return cells


def _split(lines: Sequence[str], names: Sequence[str], start: int) -> Table:
    rows, numbers = [], []
    titles = {line for line in lines[:start] if line}
    for number, line in enumerate(lines[start:], start + 1):
        if line in titles or not (cells := _cells(line, len(names))):
            continue
        if len(cells) != len(names):
            expected = " ".join(name or "?" for name in names)
            raise InputError(
                f"line {number}: {len(cells)} values; expected `{expected}`, or a header that "
                "names the columns, such as stamp,x,y,yaw"
            )
        rows.append(cells)
        numbers.append(number)
    if not rows:
        raise InputError(f"no poses; expected lines of `{' '.join(filter(None, names))}`")
    columns = dict(zip(names, zip(*rows, strict=True), strict=True))
    return Table(columns, numbers)


def _poses(columns: _Columns, stamps: Floats | None) -> tuple[Pose, tuple[Finding, ...]]:
    """The poses, and findings. Every form of the rotation that is there must say the same."""
    xyz, forms = columns.stack(XYZ), []
    findings: tuple[Finding, ...] = ()
    if columns.has(*QUATERNION):
        _require(columns, QUATERNION if columns.has("qx", "qy") else ("qz", "qw"))
        quaternions = columns.stack(QUATERNION)
        columns.refuse(np.abs(norm(quaternions) - 1) > 0.01, "the quaternion's length is not 1")
        forms.append(Pose.from_quaternion(xyz, quaternions))
    if columns.has(*VECTOR):
        _require(columns, VECTOR if columns.has("rx", "ry") else ())
        vectors = columns.stack(VECTOR)
        columns.refuse(np.abs(vectors).max(axis=1) > _MAX_RADIANS, "angles are in radians")
        forms.append(Pose.from_rotation_vector(xyz, vectors))
    if columns.has(*RPY):
        _require(columns, () if forms else ("yaw",))
        angles = columns.stack(RPY)
        if not any(map(columns.unit, RPY)):
            if stamps is None:
                columns.refuse(np.abs(angles).max(axis=1) > _MAX_RADIANS, "angles are in radians")
            elif _in_degrees(angles, stamps):
                angles, findings = np.radians(angles), (_DEGREES,)
        if forms and not all(map(columns.has, RPY)):
            apart = np.abs(wrap(forms[0].rpy - angles)) * [columns.has(name) for name in RPY]
            columns.refuse(apart.max(axis=1) > _MAX_DISAGREEMENT, _TWO_ROTATIONS)
        else:
            forms.append(Pose.from_rpy(xyz, angles))
    if not forms:
        raise InputError(
            "needs one rotation: qx,qy,qz,qw or roll,pitch,yaw or rx,ry,rz, or yaw alone"
        )
    for other in forms[1:]:
        apart = angle_between(forms[0].rotation, other.rotation)
        columns.refuse(apart > _MAX_DISAGREEMENT, _TWO_ROTATIONS)
    # A robot on the floor may log its tilt and no height; an arm may not.
    if stamps is None and columns.has("qx", "rx", "roll", "pitch"):
        _require(columns, XYZ)
    return forms[0], findings


def _require(columns: _Columns, names: Sequence[str]) -> None:
    if missing := [name for name in names if not columns.has(name)]:
        raise InputError(
            f"no column {', '.join(map(repr, missing))}; a part of the pose is missing"
        )


def _in_degrees(rpy: Floats, stamps: Floats) -> bool:
    """A heading in radians may count whole turns, but then it gets there gradually."""
    beyond = np.abs(rpy).max(axis=0) > _MAX_RADIANS
    if beyond[:2].any() or not beyond[2]:
        return bool(beyond.any())
    rows = np.unique((stamps - stamps.min()) // _TURN_STEP, return_index=True)[1]
    turns = np.abs(np.diff(rpy[rows, 2]))
    sudden = turns > np.minimum(_MAX_TURN_RATE * np.diff(stamps[rows]), np.pi)
    return bool(turns[sudden].sum() > turns.sum() / 2)


def _covariance(columns: _Columns) -> Floats | None:
    if not columns.has(*VARIANCES):
        return None
    covariance = np.zeros((len(columns.table.lines), 3, 3))
    # A variance is in the square of its column's unit.
    units = [columns.unit(name) or 1.0 for name in ("x", "y", "yaw")]
    for name, (row, column) in VARIANCES.items():
        if row == column and not columns.has(name):
            raise InputError(f"has variances but no column {name!r}")
        values = columns.numbers(name) * units[row] * units[column]
        covariance[:, row, column] = covariance[:, column, row] = values
    columns.refuse((np.einsum("nii->ni", covariance) < 0).any(axis=1), "a variance is negative")
    return covariance

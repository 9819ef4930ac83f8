"""The named columns of a table of poses: by its header, or by the tool that its rows betray."""

import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.pieces import (
    MAX_TITLE_LINES,
    Piece,
    Rows,
    even_rows,
    first_lines,
    pieces,
)
from mirror_calibration.formats.pose_header import QUATERNION, VECTOR, XYZ, Header, headers_in
from mirror_calibration.formats.stamps import check_stamps, in_seconds
from mirror_calibration.formats.tables import Table, delimited_table
from mirror_calibration.formats.topic_echo import pose_rows_table
from mirror_calibration.geometry.arrays import Floats, Mask

MATRIX = tuple(f"r{row}{column}" for row in "123" for column in "123")
_TUM = ("stamp", *XYZ, *QUATERNION)
_TUM_SCALAR_FIRST = ("stamp", *XYZ, "qw", "qx", "qy", "qz")
_PLANAR = ("stamp", "x", "y", "yaw")
_KITTI = (*MATRIX[:3], "x", *MATRIX[3:6], "y", *MATRIX[6:], "z")
_EUROC = (*_TUM_SCALAR_FIRST, *[""] * 9)  # then the velocity and the biases
_BY_WIDTH = {len(names): names for names in (_TUM, _PLANAR, _KITTI, _EUROC)}
_NUMERIC_ROW = re.compile(r'[\s";,]*[-+]?[.,]?\d[-+.,\deE]*"?([\s;|]|$)')
# A spreadsheet's errors start like a comment, and must not pass for one.
_COMMENT = re.compile(r"#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!).*")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Columns:
    table: Table
    header: Header | None = None

    def has(self, *names: str) -> bool:
        return any(name in self.table.columns for name in names)

    def unit(self, name: str) -> float | None:
        return self.header.unit(name) if self.header and self.has(name) else None

    def numbers(self, name: str) -> Floats:
        """In metres or radians; zeros for a column that is absent."""
        if not self.has(name):
            return np.zeros(len(self.table.lines))
        values, unit = self.table.values(name), self.unit(name)
        return values * unit if unit else values

    def stamps(self) -> Floats:
        stamps, unit = self.table.values("stamp"), self.unit("stamp")
        stamps = stamps / round(1 / unit) if unit else in_seconds(stamps)
        if self.has("nanosec") and not (stamps % 1).any():
            stamps = stamps + self.numbers("nanosec") / 1e9
        check_stamps(stamps, self.table.lines)
        return stamps

    def stack(self, names: Sequence[str]) -> Floats:
        values = np.empty((len(names), len(self.table.lines)))
        for place, name in enumerate(names):
            values[place] = self.numbers(name)
        return values.T

    def refuse(self, wrong: Mask, cause: str) -> None:
        if wrong.any():
            raise InputError(f"line {self.table.lines[int(wrong.argmax())]}: {cause}")


def pose_columns(text: str, by_image: bool, path: Path | None) -> Columns:
    """Under the best header that fits the rows; with none, by how many values they have."""
    lines = first_lines(text)
    if echoed := pose_rows_table(text, lines):
        return Columns(echoed)
    first = next((n for n, line in enumerate(lines) if _NUMERIC_ROW.match(line)), 0)
    # A row that starts with a number may be a title, so the search goes on past it.
    headers = headers_in(lines[: max(min(first, 20 * MAX_TITLE_LINES), MAX_TITLE_LINES)])
    width = len(_cells(lines[first], len(_TUM)))
    for header in headers:
        row = next((line for line in lines[header.line + 1 :] if _is_row(line)), "")
        delimited = bool(header.delimiter) and row.count(header.delimiter) >= 3
        if header.commented:
            count = len(header.names)
            fits = len(_cells(row, count)) == count
            cells = re.sub(r'"[^"]*"', "", row).split(header.delimiter or None)
            fits |= delimited and len(cells) == count
            # Four columns that are named as something else must not pass for a planar pose.
            if not (fits and (header.is_complete or count == len(_PLANAR))):
                continue
        elif not header.is_complete and width == len(_TUM) and set(header.known) <= set(_TUM):
            if len(header.names) != width or header.names[0] or len(header.known) < width - 1:
                continue
            header = replace(header, names=["stamp", *header.names[1:]])  # whatever it is called
        _check_names(header, by_image)
        above = lines[: header.line + 1]
        body, titles = pieces(text, above), {above[-1]} if delimited else set(above)
        if stated := header.with_units(row.split(header.delimiter if delimited else None)):
            header, titles = stated, titles | {row}
        body = _without(titles, body)
        return Columns(
            _delimited(body, header) if delimited else _split(body, header.names), header
        )
    return _headerless(text, lines, first, path)


def _headerless(text: str, lines: Sequence[str], first: int, path: Path | None) -> Columns:
    row, index = lines[first].strip(), ()
    numbered = row.lstrip(",").split(",")
    if len(numbered) in _BY_WIDTH and numbered == list(map(str, range(len(numbered)))):
        first, index = first + 1, ("",) * row.startswith(",")  # type: ignore[assignment]  # by pandas
    width = len(_cells(row, len(row.replace(";", " ").split()) if _is_spaced(row) else 0))
    names = _BY_WIDTH.get(width, _TUM)
    stated = _stated_order(lines[:first]) if names == _TUM else None
    body = _without(set(lines[:first]), pieces(text, lines[:first]))
    columns = Columns(_split(body, (*index, *(stated or names))))
    if names == _PLANAR:
        _log.warning("%s: has no header, and was read as `%s`", path, " ".join(names))
    elif names == _TUM and not stated and re.match(r"\d{18,19},", row):
        _log.warning(
            "%s: has no header, and was read as `%s`; if it is EuRoC's, with qw first, add one",
            path, " ".join(names),
        )  # fmt: skip
    return columns


def _is_spaced(row: str) -> bool:
    return len(_uncommented(row).replace(";", " ").split()) > 1


def _stated_order(preamble: Sequence[str]) -> Sequence[str] | None:
    """A remark above the rows may say where the scalar is, though it is no header."""
    for line in reversed(preamble[-20 * MAX_TITLE_LINES :]):
        words = " ".join(re.findall("[a-z]+", line[:1000].lower().replace("q_", "q")))
        if re.search(r"\b(q?xyzw|qx qy qz qw)\b", words):
            return _TUM
        if re.search(r"\b(q?wxyz|qw qx qy qz|w x y z)\b", words):
            return _TUM_SCALAR_FIRST
    return None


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


def _uncommented(text: str) -> str:
    return _COMMENT.sub("", text) if "#" in text else text


def _is_row(line: str) -> bool:
    return bool(_uncommented(line).strip(' \t,;|"'))


def _without(titles: set[str], body: Iterator[Piece]) -> Iterator[Piece]:
    """Files that were joined repeat their titles. Those lines are left empty."""
    titles = titles - {""}
    for number, text in body:
        if len(titles) > 3 or any(title in text for title in titles):
            text = "\n".join(["" if line in titles else line for line in text.split("\n")])
        yield number, text


def _delimited(body: Iterator[Piece], header: Header) -> Table:
    def content(line: str) -> str:
        """A `#` among the cells belongs to a name."""
        before = _uncommented(line)
        is_remark = not before.strip() and header.names[0] != "image"
        is_whole = before.count(header.delimiter) >= len(header.names) - 1
        return before if is_remark or (is_whole and header.names[-1] not in ("", "image")) else line

    def uncommented(text: str) -> str:
        return "\n".join([content(line) if "#" in line else line for line in text.split("\n")])

    body = ((number, uncommented(text) if "#" in text else text) for number, text in body)
    table = delimited_table(
        body, header.delimiter, header.names, "x", numeric="image" not in header.names
    )
    # A log of a robot on the floor may have columns that it never fills.
    spare = {"z", "roll", "pitch", *QUATERNION, *VECTOR} if "yaw" in header.names else set()
    filled = {
        n: cells for n, cells in table.columns.items() if not (n in spare and table.is_blank(n))
    }
    return replace(table, columns=filled)


def _cells(line: str, count: int) -> list[str]:
    """Between spaces or semicolons, where a comma may be a decimal one; or else between commas."""
    content = _uncommented(line).replace('"', "").strip(" \t;,|")
    cells = content.replace(";", " ").replace("|", " ").split()
    if len(cells) != count or not cells or cells[0].endswith(","):
        cells = content.replace(",", " ").split()
    return cells


def _split(body: Iterator[Piece], names: Sequence[str]) -> Table:
    table = Table.of_rows((_split_piece(piece, names) for piece in body), names)
    if not len(table.lines):
        raise InputError(f"no poses; expected lines of `{' '.join(filter(None, names))}`")
    return table


def _split_piece(piece: Piece, names: Sequence[str]) -> Rows:
    start, text = piece[0], _uncommented(piece[1]).replace('"', "")
    if even := _evenly_split((start, text), names):
        return even
    lines = text.split("\n")
    numbers = [number for number, line in enumerate(lines, start) if line]
    lines = list(filter(None, lines))
    if even := _evenly_split((start, "\n".join(lines)), names):
        return numbers, *even[1:]
    kept, cells = [], []
    for number, line in zip(numbers, lines, strict=True):
        if row := _cells(line, len(names)):
            if len(row) != len(names):
                expected = " ".join(name or "?" for name in names)
                raise InputError(
                    f"line {number}: {len(row)} values; expected `{expected}`, or a header that "
                    "names the columns, such as stamp,x,y,yaw"
                )
            kept.append(number)
            cells += row
    return kept, cells, len(names)


def _evenly_split(piece: Piece, names: Sequence[str]) -> Rows | None:
    """As `_cells`, for lines that are all alike."""
    (start, text), numeric = piece, "image" not in names
    spaced = text.replace(";", " ").replace("|", " ").replace("\t", " ")
    if "," in text:
        row = spaced.partition("\n")[0].split()
        if len(row) != len(names) or row[0].endswith(","):
            if ";" in text or "|" in text:
                return None
            spaced = spaced.replace(",", " ")
        elif ", " in spaced or ",\n" in spaced + "\n":
            return None
        elif numeric and "." not in text:
            spaced = spaced.replace(",", ".")
    return even_rows((start, spaced), len(names), None, numeric=numeric)

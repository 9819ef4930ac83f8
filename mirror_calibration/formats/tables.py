"""CSV tables as people and spreadsheets save them."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mirror_calibration.errors import InputError, suggestion
from mirror_calibration.formats.documents import to_number
from mirror_calibration.formats.text import naming, read_text
from mirror_calibration.geometry.arrays import Floats

MAX_BYTES = 512 * 2**20
MAX_ROWS = 5_000_000
_LATEST_STAMP = 1e11  # the year 5138 in seconds, and 1973 in milliseconds
_MAX_TITLE_LINES = 50
_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Table:
    """Columns by their lower-case names, and each row's line in the file."""

    columns: Mapping[str, Sequence[str]]
    lines: Sequence[int]

    def texts(self, name: str, *, required: bool = False) -> list[str]:
        """Trimmed cells; empty ones if the column is absent."""
        if name not in self.columns:
            return [""] * len(self.lines)
        cells = list(map(str.strip, self.columns[name]))
        if required and "" in cells:
            raise InputError(f"line {self.lines[cells.index('')]}: {name} is empty")
        return cells

    def numbers(self, name: str, *, required: bool = True) -> Floats:
        """Finite numbers, with a decimal point or comma; NaN for empty cells unless `required`."""
        values = self.values(name, required=required)
        if name == "stamp":
            check_stamps(values, self.lines)
        return values

    def values(self, name: str, *, required: bool = True) -> Floats:
        """As `numbers`, in whatever unit."""
        try:
            values = np.fromiter(map(float, self.columns[name]), float, len(self.lines))
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass
        cells = self.texts(name, required=required)
        points = any("." in cell for cell in cells)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if cell:
                with naming(f"line {self.lines[row]}: {name}"):
                    if points and "," in cell:
                        raise InputError(
                            f"{cell!r} has a comma where the column also has decimal points; "
                            "save it without thousands separators"
                        )
                    values[row] = to_number(cell.replace(",", "."))
        return values


def check_stamps(stamps: Floats, lines: Sequence[int]) -> None:
    if (too_late := np.abs(stamps) > _LATEST_STAMP).any():
        row = int(too_late.argmax())
        raise InputError(
            f"line {lines[row]}: stamp {stamps[row]:.0f} is too large; stamps are in seconds"
        )


def _column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().lstrip("#").strip().lower())


def _find_header(lines: Sequence[str], known: Sequence[str]) -> tuple[int, str, list[str]]:
    """The early line, and the delimiter, that give the most known names."""
    options = (
        (number, delimiter, [_column_name(cell.strip(' "')) for cell in line.split(delimiter)])
        for number, line in enumerate(lines)
        for delimiter in _DELIMITERS
        if delimiter in line
    )
    nothing: tuple[int, str, list[str]] = 0, ",", []
    return max(options, key=lambda option: len(set(option[2]) & set(known)), default=nothing)


def parse_table(
    text: str, required: Sequence[str], optional: Sequence[str] = (), *, first_line: int = 1
) -> Table:
    """Other columns are ignored, unless one looks like a mistyped name of an absent column."""
    if text.count("\n") > MAX_ROWS + _MAX_TITLE_LINES:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows")
    known = [*required, *optional]
    lines = text.split("\n")
    start, delimiter, header = _find_header(lines[:_MAX_TITLE_LINES], known)
    _check_header(header, required, known)

    body = lines[start + 1 : len(lines) - (lines[-1] == "")]
    width, numbers = len(header), range(start + first_line + 1, start + first_line + 1 + len(body))
    regular = body and all(line.count(delimiter) == width - 1 for line in body)
    if regular and '"' not in text and "#" not in text:
        cells = delimiter.join(body).split(delimiter)
        columns = {name: cells[header.index(name) :: width] for name in known if name in header}
        if all(map(str.strip, columns[required[0]])) and header[0] not in cells[::width]:
            return Table(columns, numbers)
    return _parse_irregular(body, start + first_line, delimiter, header, known)


def _check_header(header: list[str], required: Sequence[str], known: Sequence[str]) -> None:
    absent = [name for name in known if name not in header]
    for name in header:
        if name in known and header.count(name) > 1:
            raise InputError(f"the column {name!r} is there twice")
        if name not in known and (hint := suggestion(name, absent, only_close=True)):
            raise InputError(f"unknown column {name!r}; {hint}")
    if missing := [name for name in required if name not in header]:
        raise InputError(
            f"no column {', '.join(map(repr, missing))}; the header must name {', '.join(required)}"
        )


def _parse_irregular(
    body: list[str], offset: int, delimiter: str, header: list[str], known: Sequence[str]
) -> Table:
    """With quotes, comments, empty rows, repeated headers or rows of another length."""
    reader = csv.reader((line + "\n" for line in body), delimiter=delimiter, skipinitialspace=True)
    rows, numbers = [], []
    try:
        for row in reader:
            blank = not "".join(row).strip()
            if blank or (row[0].startswith("#") and len(row) < len(header)):
                continue
            if _column_name(row[0]) == header[0] and list(map(_column_name, row)) == header:
                continue
            if "".join(row[len(header) :]).strip():
                raise InputError(
                    f"line {offset + reader.line_num}: {len(row)} cells under {len(header)} "
                    "columns; with decimal commas, separate cells by semicolons"
                )
            rows.append(row + [""] * (len(header) - len(row)))
            numbers.append(offset + reader.line_num)
    except csv.Error as error:
        raise InputError(f"line {offset + reader.line_num}: {error}") from None
    if not rows:
        raise InputError("there are no rows under the header")
    places = {name: header.index(name) for name in known if name in header}
    return Table({name: [row[place] for row in rows] for name, place in places.items()}, numbers)


def read_named_rows(path: Path, columns: Sequence[str]) -> dict[str, Floats]:
    """A CSV with a row per `feature`, and these columns of numbers."""
    with naming(path):
        table = parse_table(read_text(path, MAX_BYTES), ("feature", *columns))
        names = table.texts("feature", required=True)
        if len(set(names)) < len(names):
            raise InputError(f"feature {max(names, key=names.count)!r} is there twice")
        return dict(zip(names, np.column_stack([table.numbers(c) for c in columns]), strict=True))


def table_text(columns: Mapping[str, Sequence[object]]) -> str:
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))
    return output.getvalue()

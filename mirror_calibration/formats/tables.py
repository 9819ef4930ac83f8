"""CSV tables as people and spreadsheets save them.

A table is split a piece at a time, and its columns are kept as a few long strings. A string for
every cell would take ten times the memory.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mirror_calibration.errors import InputError, suggestion
from mirror_calibration.formats.decimals import SEPARATOR, parse_floats
from mirror_calibration.formats.documents import to_number
from mirror_calibration.formats.pieces import (
    MAX_TITLE_LINES,
    Piece,
    Rows,
    check_row_count,
    even_rows,
    first_lines,
    pieces,
)
from mirror_calibration.formats.stamps import check_stamps, in_seconds
from mirror_calibration.formats.text import naming, read_text
from mirror_calibration.geometry.arrays import Floats, Ints

MAX_BYTES = 512 * 2**20
MAX_NAME_LENGTH = 255
_MAX_HEADER_LENGTH = 50_000
_DELIMITERS = ",;\t|"
# Before a name that a spreadsheet would take for a formula. With the space, it starts no real name.
_TEXT_MARK = "' "
_FORMULA = re.compile(r"(?:' )*[-=+@]")

Block = str | Floats


@dataclass(frozen=True)
class Table:
    """Columns by their lower-case names, and each row's line in the file.

    A column is in blocks, each of cells joined by `SEPARATOR`, or already of numbers.
    """

    columns: Mapping[str, Sequence[Block]]
    lines: Ints

    @classmethod
    def of_rows(cls, parts: Iterable[Rows], names: Sequence[str]) -> "Table":
        """Columns whose name is empty are left out."""
        places = {name: place for place, name in enumerate(names) if name}
        columns: dict[str, list[Block]] = {name: [] for name in places}
        lines, total = [np.zeros(0, np.intp)], 0
        for numbers, cells, stride in parts:
            if count := len(numbers):
                unbroken = numbers[-1] - numbers[0] == count - 1
                check_row_count(total := total + count)
                lines.append(np.arange(count) + numbers[0] if unbroken else np.array(numbers))
                for name, place in places.items():
                    block = cells[place::stride]
                    columns[name].append(
                        SEPARATOR.join(block) if isinstance(block, list) else block
                    )
        return cls(columns, np.concatenate(lines))

    def is_blank(self, name: str) -> bool:
        blocks = self.columns[name]
        return all(isinstance(b, str) and not b.replace(SEPARATOR, "").strip() for b in blocks)

    def texts(self, name: str, *, required: bool = False) -> list[str]:
        """Trimmed cells; empty ones if the column is absent."""
        if name not in self.columns:
            return [""] * len(self.lines)
        texts: list[str] = []
        for block in self.columns[name]:
            assert isinstance(block, str)
            cells = block.split(SEPARATOR)
            clean = list(map(_unmarked if _TEXT_MARK in block else str.strip, cells))
            if required and "" in clean:
                raise InputError(
                    f"line {self.lines[len(texts) + clean.index('')]}: {name} is empty"
                )
            texts += clean
        return texts

    def names(self, name: str, *, required: bool = False) -> list[str]:
        """As `texts`, within the limit of a name."""
        texts = self.texts(name, required=required)
        if name in self.columns and max(map(len, texts)) > MAX_NAME_LENGTH:
            line = self.lines[texts.index(max(texts, key=len))]
            raise InputError(
                f"line {line}: {name} is longer than the limit of {MAX_NAME_LENGTH} characters"
            )
        return texts

    def distinct_names(self, name: str) -> list[str]:
        """A column in which no name may be twice. Sorting hashes is far quicker than a set."""
        names = self.names(name, required=True)
        hashes = np.fromiter(map(hash, names), np.int64, len(names))
        ordered = np.sort(hashes)
        rows: dict[str, int] = {}
        for row in np.flatnonzero(np.isin(hashes, ordered[1:][np.diff(ordered) == 0])).tolist():
            if (first := rows.setdefault(names[row], row)) != row:
                lines = self.lines[[first, row]]
                raise InputError(
                    f"{name} {names[row]!r} is there twice, in lines {lines[0]} and {lines[1]}"
                )
        return names

    def numbers(self, name: str, *, required: bool = True) -> Floats:
        """Finite numbers, with a decimal point or comma; NaN for empty cells unless `required`."""
        values = self.values(name, required=required)
        if name == "stamp":
            values = in_seconds(values)
            check_stamps(values, self.lines)
        return values

    def values(self, name: str, *, required: bool = True) -> Floats:
        """As `numbers`, in whatever unit."""
        points = any("." in b if isinstance(b, str) else (b % 1).any() for b in self.columns[name])
        values, row = np.empty(len(self.lines)), 0
        for block in self.columns[name]:
            part = (
                self._parsed(name, block, row, points, required)
                if isinstance(block, str)
                else block
            )
            values[row : row + len(part)] = part
            row += len(part)
        return values

    def _parsed(self, name: str, block: str, row: int, points: bool, required: bool) -> Floats:
        if (part := _finite(block if points else block.replace(",", "."), required)) is not None:
            return part
        cells = enumerate(map(str.strip, block.split(SEPARATOR)), row)
        return np.array([self._value(name, *cell, points, required) for cell in cells])

    def _value(self, name: str, row: int, cell: str, points: bool, required: bool) -> float:
        if not cell and required:
            raise InputError(f"line {self.lines[row]}: {name} is empty")
        with naming(f"line {self.lines[row]}: {name}"):
            if points and "," in cell:
                raise InputError(
                    f"{cell[:40]!r} has a comma where the column also has decimal points; "
                    "save it without thousands separators"
                )
            return to_number(cell.replace(",", ".")) if cell else np.nan


def _finite(block: str, required: bool) -> Floats | None:
    """None where a cell needs a closer look."""
    block = block.replace("\u2212", "-")
    with suppress(ValueError):
        if np.isfinite(values := parse_floats(block)).all():
            return values
    cells = list(map(str.strip, block.split(SEPARATOR)))
    if not required and "" in cells:
        values = np.full(len(cells), np.nan)
        given = _finite(SEPARATOR.join(filter(None, cells)), True) if any(cells) else values[:0]
        if given is not None:
            values[np.fromiter(map(bool, cells), bool)] = given
            return values
    return None


def _unmarked(cell: str) -> str:
    cell = cell.strip()
    return cell.removeprefix(_TEXT_MARK) if _FORMULA.match(cell) else cell


def _column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().lstrip("#").strip().lower())


def _find_header(lines: Sequence[str], known: Sequence[str]) -> tuple[int, str, list[str]]:
    """The early line, and the delimiter, that give the most known names."""
    options = (
        (number, delimiter, [_column_name(cell.strip(' "')) for cell in line.split(delimiter)])
        for number, line in enumerate(lines)
        for delimiter in _DELIMITERS
        if delimiter in line and len(line) <= _MAX_HEADER_LENGTH
    )
    nothing: tuple[int, str, list[str]] = 0, ",", []
    return max(options, key=lambda option: len(set(option[2]) & set(known)), default=nothing)


def parse_table(text: str, required: Sequence[str], optional: Sequence[str] = ()) -> Table:
    """Other columns are ignored, unless one looks like a mistyped name of an absent column."""
    known, lines = [*required, *optional], first_lines(text)
    start, delimiter, header = _find_header(lines[:MAX_TITLE_LINES], known)
    _check_header(header, required, known)
    names = [name if name in known else "" for name in header]
    return delimited_table(pieces(text, lines[: start + 1]), delimiter, names, required[0])


def _check_header(header: list[str], required: Sequence[str], known: Sequence[str]) -> None:
    absent = [name for name in known if name not in header]
    for name, count in Counter(header).items():
        if name in known and count > 1:
            raise InputError(f"the column {name!r} is there twice")
        if name not in known and (hint := suggestion(name, absent, only_close=True)):
            raise InputError(f"unknown column {name!r}; {hint}")
    if missing := [name for name in required if name not in header]:
        raise InputError(
            f"no column {', '.join(map(repr, missing))}; the header must name {', '.join(required)}"
        )


def delimited_table(
    body: Iterable[Piece], delimiter: str, names: Sequence[str], key: str, *, numeric: bool = False
) -> Table:
    """`key` is a column that every row fills. Empty rows and repeated headers are told by it."""
    width, place = len(names), names.index(key)
    suspect = re.compile(rf"\0[\s#]*(?:{key}\s*)?\0", re.IGNORECASE)

    def is_no_row(row: list[str]) -> bool:
        if not "".join(row).strip() or (row[0].startswith("#") and len(row) < width):
            return True
        named = zip(names, row, strict=False)
        return len(row) == width and all(_column_name(cell) == name for name, cell in named if name)

    def rows(piece: Piece) -> Rows:
        plain = _unquoted(piece[1], delimiter)
        even = even_rows((piece[0], plain), width, delimiter, numeric=numeric) if plain else None
        if even:
            keys = even[1][place :: even[2]]
            if not isinstance(keys, list) or not suspect.search(SEPARATOR.join(["", *keys, ""])):
                return even
        return _uneven_rows(piece, delimiter, width, (place, key), is_no_row)

    table = Table.of_rows(map(rows, body), names)
    if not len(table.lines):
        raise InputError("there are no rows under the header")
    return table


def _unquoted(text: str, delimiter: str) -> str:
    """Without its quotes if they all enclose whole cells that need none, and otherwise empty."""
    if '"' not in text:
        return text
    parts, flat = text.split('"'), f"\n{text}\n".replace("\n", delimiter)
    inside, count = "".join(parts[1::2]), len(parts) // 2
    whole = len(parts) % 2 and flat.count(f'{delimiter}"') == flat.count(f'"{delimiter}') == count
    return "".join(parts) if whole and delimiter not in inside and "\n" not in inside else ""


def _uneven_rows(
    piece: Piece,
    delimiter: str,
    width: int,
    key: tuple[int, str],
    is_no_row: Callable[[list[str]], bool],
) -> Rows:
    """With quotes, comments, empty rows, repeated headers or rows of another length."""
    offset, place, suspects = piece[0] - 1, key[0], ("", key[1])
    lines = io.StringIO(piece[1] + "\n")
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    cells: list[str] = []
    numbers = []
    try:
        for row in reader:
            if len(row) != width or row[place].strip(" \t#").lower() in suspects:
                if is_no_row(row):
                    continue
                if "".join(row[width:]).strip():
                    raise InputError(
                        f"line {offset + reader.line_num}: {len(row)} cells under {width} "
                        "columns; with decimal commas, separate cells by semicolons"
                    )
                row = row[:width] + [""] * (width - len(row))
            cells += row
            numbers.append(offset + reader.line_num)
    except csv.Error as error:
        raise InputError(f"line {offset + reader.line_num}: {error}") from None
    return numbers, cells, width


def read_named_rows(path: Path, columns: Sequence[str]) -> tuple[list[str], Floats]:
    """A CSV with a row per `feature`: their names, and these columns of numbers."""
    with naming(path):
        table = parse_table(read_text(path, MAX_BYTES), ("feature", *columns))
        return table.distinct_names("feature"), np.column_stack([table.numbers(c) for c in columns])


def table_text(columns: Mapping[str, Sequence[object]]) -> str:
    """A name that starts like a formula is marked as text, and `Table.texts` reads it back."""
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*map(_marked, columns.values()), strict=True))
    return output.getvalue()


def _marked(cells: Sequence[object]) -> Iterable[object]:
    if not len(cells) or not isinstance(cells[0], str):
        return cells
    marked = {cell: f"{_TEXT_MARK}{cell}" for cell in set(cells) if _FORMULA.match(str(cell))}
    return map(marked.get, cells, cells) if marked else cells

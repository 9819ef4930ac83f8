"""A long text cut into pieces of whole lines, within the limits of a table."""

from collections.abc import Iterator, Sequence

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.decimals import SEPARATOR, parse_grid
from mirror_calibration.geometry.arrays import Floats

MAX_ROWS = 5_000_000
MAX_LINE_LENGTH = 1_000_000
MAX_TITLE_LINES = 50
_PIECE = 2**18  # characters
_PIECE_LINES = 2000  # long lines get up to four times that, so that a column's block is not tiny

Piece = tuple[int, str]  # the number of its first line, and whole lines
Rows = tuple[Sequence[int], list[str] | Floats, int]  # their lines, their cells, a row's stride


def check_row_count(count: int) -> None:
    if count > MAX_ROWS:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows")


def _line_ends(text: str) -> int:
    """Several times as fast as `str.count`."""
    parts = (text[start : start + _PIECE].encode() for start in range(0, len(text), _PIECE))
    return sum(int(np.count_nonzero(np.frombuffer(part, np.uint8) == 10)) for part in parts)


def first_lines(text: str) -> list[str]:
    """Enough of them to find a header in. A text of too many is refused."""
    check_row_count(_line_ends(text) - MAX_TITLE_LINES)
    return next(pieces(text), (1, ""))[1].split("\n")


def pieces(text: str, skipped: Sequence[str] = ()) -> Iterator[Piece]:
    """The text after the lines `skipped`. No piece ends inside quotes that are soon closed."""
    start, number = sum(len(line) + 1 for line in skipped), len(skipped) + 1
    last, size = len(text) - text.endswith("\n"), _PIECE

    def line_end(place: int) -> int:
        return last if (end := text.find("\n", place, last)) < 0 else end

    while start < last:
        end = line_end(start + size)
        quotes = text.count('"', start, end) if text.find('"', start, end) >= 0 else 0
        while quotes % 2 and (quote := text.find('"', end, start + size + 2**16)) >= 0:
            before, end = end, line_end(quote)
            quotes += text.count('"', before, end)
        _check_line_lengths(text, start, end, number)
        piece = text[start:end]
        yield number, piece
        count = _line_ends(piece) + 1
        start, number = end + 1, number + count
        size = min(max(_PIECE_LINES * len(piece) // count, _PIECE), 4 * _PIECE)


def _check_line_lengths(text: str, start: int, end: int, number: int) -> None:
    place = start
    while end - place > MAX_LINE_LENGTH:
        if (found := text.rfind("\n", place, place + MAX_LINE_LENGTH + 1)) < 0:
            number += text.count("\n", start, place)
            raise InputError(
                f"line {number} is longer than the limit of {MAX_LINE_LENGTH:,} characters"
            )
        place = found + 1


def even_rows(piece: Piece, width: int, delimiter: str | None, *, numeric: bool) -> Rows | None:
    """If every line has `width` cells. With no delimiter, spaces part them.

    `numeric` says that no cell is needed as text.
    """
    number, text = piece
    count, gap = _line_ends(text) + 1, delimiter or " "
    if numeric and (values := parse_grid(text, width, gap)) is not None:
        return range(number, number + count), values, width
    cells = text.replace("\n", gap + SEPARATOR + gap).split(delimiter)
    ends = cells[width :: width + 1].count(SEPARATOR)
    even = len(cells) == count * (width + 1) - 1 and ends == count - 1
    return (range(number, number + count), cells, width + 1) if even else None

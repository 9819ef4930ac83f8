"""What `ros2 topic echo` and `rostopic echo` print, saved to a file."""

import re
from collections.abc import Iterator, Sequence
from operator import itemgetter

from mirror_calibration.errors import InputError, shortlist
from mirror_calibration.formats.pieces import MAX_TITLE_LINES, Piece, pieces
from mirror_calibration.formats.pose_header import QUATERNION, VARIANCES, XYZ, headers_in
from mirror_calibration.formats.tables import Table, delimited_table

_POSE = (*XYZ, *QUATERNION)
_PLANAR_AXES = (0, 1, 5)
_VARIANCE_AT = {6 * _PLANAR_AXES[i] + _PLANAR_AXES[j]: name for name, (i, j) in VARIANCES.items()}
_COVARIANCE = tuple(_VARIANCE_AT.get(place, "") for place in range(36))
_HEADER = ("stamp", "nanosec", "frame")
_MESSAGES = (
    (*_HEADER, *_POSE),  # PoseStamped
    (*_HEADER, "child", *_POSE),  # TransformStamped, or a TFMessage of one
    (*_HEADER, *_POSE, *_COVARIANCE),  # PoseWithCovarianceStamped
    (*_HEADER, "child", *_POSE, *_COVARIANCE, *[""] * 42),  # Odometry
)
# Seconds, nanoseconds and a frame, also as a spreadsheet saves them again.
_CSV_ROW = re.compile(
    r'[ "]*\d+(?:\.0)?[ "]*([,;\t])[ "]*\d{1,9}(?:\.0)?[ "]*\1[ "]*(\1|[^\W\d]|/)'
)
_LOSS_NOTICE = re.compile(r"A message was lost!!!\n\s*total count change:.*\n\s*total count:.*")


def first_message(text: str) -> str:
    """As YAML, without the command and the notices that may have been saved with it."""
    text = _without_notices(text)
    start = re.match(r"(?:(?:.*topic echo.*|WARNING:.*|---)?\n){0,20}", text)
    assert start
    end = text.find("\n---", start.end())
    return "\n" * start[0].count("\n") + text[start.end() : end if end >= 0 else None]


def pose_rows_table(text: str, lines: Sequence[str]) -> Table | None:
    """That of `ros2 topic echo --csv`, which has no header; None for any other text."""
    head = enumerate(lines[:MAX_TITLE_LINES])
    first, row = next(((n, m) for n, line in head if (m := _CSV_ROW.match(line))), (0, None))
    if not row or any(line[:1].isdigit() for line in lines[:first]) or headers_in(lines[:first]):
        return None
    delimiter = row[1]
    width = lines[first].rstrip(delimiter).count(delimiter) + 1
    if not (names := next((names for names in _MESSAGES if len(names) == width), None)):
        if row[2] == delimiter:
            return None
        raise InputError(
            f"line {first + 1}: {width} values; of `ros2 topic echo --csv`, those of Odometry, "
            "PoseStamped, PoseWithCovarianceStamped or one transform can be read"
        )
    body = (
        _narrowed(p, delimiter, names) for p in _whole_rows(text, lines[:first], delimiter, width)
    )
    table = delimited_table(body, delimiter, list(filter(None, names)), "stamp")
    for column in {"frame", "child"} & set(names):
        if len(frames := sorted(set(table.texts(column)))) > 1:
            raise InputError(
                f"its poses are of several frames ({shortlist(frames)}); keep the lines of one "
                "parent and child"
            )
    return table


def _whole_rows(text: str, above: Sequence[str], delimiter: str, width: int) -> Iterator[Piece]:
    """The last line is cut short if the command was killed."""
    end = text.rfind("\n") + 1
    if text.count(delimiter, end) < width - 1:
        text = text[:end]
    return pieces(_without_notices(text), above)


def _narrowed(piece: Piece, delimiter: str, names: Sequence[str]) -> Piece:
    """With only the columns that have names, which of an Odometry are one in six."""
    places = [place for place, name in enumerate(names) if name]
    pick, lines = itemgetter(*places), piece[1].split("\n")
    for row, line in enumerate(lines):
        if line := line.rstrip(f"{delimiter} "):
            if (count := line.count(delimiter) + 1) != len(names):
                raise InputError(
                    f"line {piece[0] + row}: {count} values, where the first has {len(names)}; "
                    "keep the lines of one kind, with one pose each"
                )
            line = delimiter.join(pick(line.split(delimiter, places[-1] + 1)))
        lines[row] = line
    return piece[0], "\n".join(lines)


def _without_notices(text: str) -> str:
    return _LOSS_NOTICE.sub(lambda notice: "\n" * notice[0].count("\n"), text)

"""Ways in which a board that was found may still not be the one in its file."""

from collections.abc import Collection

import numpy as np

from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.model.target import Aprilgrid, Chessboard
from mirror_calibration.tracking.detection import Detection, Image, to_grey
from mirror_calibration.tracking.subpixel import sample

_MAX_SPACING_ERROR = 0.015  # of a tag, which is about a percent of every distance
_DEPTHS = np.arange(0.25, 2.2, 0.04)  # in squares, outwards from the outermost corners

_NEGATIVE = Finding(
    "white_on_black",
    "The chessboard has a dark margin, so it may be printed white on black. Its top left was taken "
    "to be a black square; if it is a white one, the answer is turned. Add `white_on_black: true` "
    "to the target file if it is white, and `white_on_black: false` if it is black.",
)
_SPACING = Finding(
    "target_mismatch",
    "The gaps between the tags look like {seen:.2f} of a tag, and tagSpacing says {typed:g}, so "
    "distances come out wrong. Measure a tag and a gap, and divide the gap by the tag.",
)
_TOP_ROW = Finding(
    "target_mismatch",
    "The AprilGrid's top row of tags, from id {first}, was never seen. If it has fewer than {rows} "
    "rows, its origin is misplaced: correct tagRows. Otherwise show the whole board once.",
)


def board_finding(image: Image, board: Chessboard, found: Detection) -> Finding | None:
    """What one image has against the target file."""
    grid: Floats = np.full((board.rows * board.columns, 2), np.nan)
    grid[np.array(found.features, dtype=np.intp)] = found.pixels
    grid = grid.reshape(board.rows, board.columns, 2)
    if isinstance(board, Aprilgrid):
        seen = _spacing(grid, board.spacing)
        wrong = abs(seen - board.spacing) > _MAX_SPACING_ERROR
        return _SPACING.format(seen=seen, typed=board.spacing) if wrong else None
    # On these boards, a turn makes the negative look like the usual print.
    turns = (board.columns + board.rows) % 2 or (board.columns == board.rows and board.rows % 2)
    unsaid = board.is_plain and board.white_on_black is None and turns
    return _NEGATIVE if unsaid and _has_dark_margin(to_grey(image), grid) else None


def unseen_top_row(board: Aprilgrid, features: Collection[str]) -> list[Finding]:
    """Its ids count from the bottom and its origin is at the top, so too many rows fit perfectly."""
    rows, columns = np.divmod(np.array(list(features), dtype=np.intp), board.columns)
    if rows.min() < 2 or rows.max() < board.rows - 1 or np.ptp(columns) < board.columns - 1:
        return []
    first = board.first_id + len(board.tag_corners) - board.columns // 2
    return [_TOP_ROW.format(first=first, rows=board.rows // 2)]


def _spacing(grid: Floats, otherwise: float) -> float:
    """Each gap against the tags on both sides of it, in which perspective and the lens cancel."""
    steps = [norm(np.diff(lines, axis=1)) for lines in (grid, np.swapaxes(grid, 0, 1))]
    shares = np.concatenate(
        [(s[:, 1::2] / np.sqrt(s[:, :-1:2] * s[:, 2::2])).ravel() for s in steps]
    )
    shares = shares[np.isfinite(shares)]
    return float(np.median(shares)) if len(shares) >= 8 else otherwise


def _has_dark_margin(grey: Image, grid: Floats) -> bool:
    shades = np.array([_margin_shade(grey, np.rot90(grid, turn)) for turn in range(4)])
    dark, light = (shades < 0.3).sum(), (shades > 0.7).sum()
    return bool(dark > light and dark >= min(2, np.isfinite(shades).sum()))


def _margin_shade(grey: Image, grid: Floats) -> float:
    """Just beyond the first row's outer squares, from 0 for their black to 1 for their white.

    Those are often cut short or made long, and a margin may be thin, so it is where they stop
    alternating. NaN if that is not in sight.
    """
    edge, inner = (grid[:2, 1:] + grid[:2, :-1]) / 2
    pixels = edge[:, None] + _DEPTHS[:, None] * (edge - inner)[:, None]
    inside = ((pixels >= 0) & (pixels < grey.shape[::-1])).all(axis=-1)
    levels = np.ma.array(sample(grey, np.nan_to_num(pixels)), mask=~inside)
    both = np.array([levels[k::2].mean(axis=0).filled(np.nan) for k in range(2)])
    black, white = np.sort(both[:, 0])
    ended = np.flatnonzero(np.abs(both[0] - both[1])[:-1] < 0.15 * (white - black))
    return float((both[:, ended[0] + 1].mean() - black) / (white - black)) if len(ended) else np.nan

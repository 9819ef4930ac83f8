"""Why a target was not found: what the images show instead, set against its file."""

from collections.abc import Sequence

import numpy as np

from mirror_calibration.errors import shortlist
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.target import Aprilgrid, Charuco, Chessboard, Markers
from mirror_calibration.tracking.aruco import side_lengths
from mirror_calibration.tracking.codes import Coded, border_of, cells_of
from mirror_calibration.tracking.detection import Image
from mirror_calibration.tracking.survey import (
    Layout,
    SeenMarkers,
    any_chessboard,
    family_of,
    fit_layout,
    has_unreadable_markers,
    survey_markers,
)

_GOOD_CELL_PX = 3
_MIN_OUT_OF_ORDER = 8  # markers, to be sure that they fit no board
_CLOSER = "Come closer, print the target larger, or use larger images."


def diagnose(
    greys: Sequence[Image], camera: Camera, pattern: Chessboard | Markers, mirrors: int
) -> Finding | None:
    """From a few images in which the target was not found. It takes up to a second for each."""
    seen = [kind for grey in greys for kind in survey_markers(grey)]
    coded = pattern if isinstance(pattern, Coded) else None
    # Its own markers say more than a neighbour's, such as the floor sheet's or its direct view.
    own = [kind for kind in seen if coded and _is_own(kind, coded) and _has_several(kind, coded)]
    right = [kind for kind in own if kind.mirrored == mirrors % 2]
    best = max(right or own or seen, key=lambda kind: kind.evidence, default=None)
    text = _of_markers(best, camera, coded, mirrors) if best and coded else ""
    # A board whose markers are too small to read can pass for one marker of another kind.
    unsure = not text or (best is not None and not own and len(best.read.ids) == 1)
    if unsure and isinstance(pattern, Chessboard) and not isinstance(pattern, Aprilgrid):
        found = (any_chessboard(grey, len(pattern.corners)) for grey in greys)
        grids = [grid for grid in found if grid is not None]
        text = _of_chessboard(max(grids, key=np.size), pattern) if grids else text
    if best and not coded:
        text += (
            f" {_named(best)} are in sight: if they are the target's, it is no plain chessboard."
        )
    if not text and coded:
        text = _of_small_squares(greys, coded)
    return Finding("seen_instead", text.strip()) if text else None


def _is_own(seen: SeenMarkers, pattern: Coded) -> bool:
    return (seen.family, seen.border) == (family_of(pattern.dictionary), border_of(pattern))


def _has_several(seen: SeenMarkers, pattern: Coded) -> bool:
    return bool(np.isin(seen.read.ids, list(pattern.marker_corners)).sum() > 2)


def _named(seen: SeenMarkers) -> str:
    if seen.border > 1:
        return "Tags of a Kalibr AprilGrid (`type: aprilgrid`)"
    return f"Markers of {seen.dictionary}"


def _of_markers(seen: SeenMarkers, camera: Camera, pattern: Coded, mirrors: int) -> str:
    ids, own = np.unique(seen.read.ids).tolist(), list(pattern.marker_corners)
    listed, parts = shortlist(list(map(str, ids)), 8), []
    if not _is_own(seen, pattern):
        wanted = "an AprilGrid's" if isinstance(pattern, Aprilgrid) else pattern.dictionary
        key = "type" if isinstance(pattern, Aprilgrid) or seen.border > 1 else "dictionary"
        parts.append(
            f"{_named(seen)} are in sight, with ids {listed}, and the target's are {wanted}. If "
            f"they are the target, correct its `{key}`."
        )
    if seen.mirrored != mirrors % 2:
        parts.append(
            f"The markers are seen {'mirrored' if seen.mirrored else 'the right way round'}, which "
            f"does not go with {mirrors} mirror(s). Check the number of mirrors, and that the "
            "driver does not flip the image."
        )
    if not _is_own(seen, pattern) and (seen.border > 1 or isinstance(pattern, Aprilgrid)):
        return " ".join(parts)
    known = set(ids) & set(own)
    layout = None
    if known and not isinstance(pattern, Markers):
        layout = fit_layout(camera, pattern, seen.read)
        parts += _of_layout(layout, pattern) if layout else []
    if not layout and len(known) < 0.8 * len(ids) and _is_own(seen, pattern):
        key = {Charuco: "ids", Aprilgrid: "codeOffset"}.get(type(pattern), "markers")
        parts.append(
            f"The markers in sight have ids {listed}, and the target's are "
            f"{shortlist(list(map(str, own)), 8)}. If they are the target, correct its `{key}`."
        )
    if parts:
        return " ".join(parts)
    side = float(np.median(side_lengths(seen.read.quads)))
    if side < _GOOD_CELL_PX * cells_of(pattern):
        return f"The target's markers are in sight but too small: {_sized(side, pattern)}"
    if not layout and len(ids) >= _MIN_OUT_OF_ORDER and not isinstance(pattern, Markers):
        return (
            f"{len(ids)} of the target's markers are in sight, but not in the order of such a "
            "board. Check its type, and the order of its ids."
        )
    return (
        f"{len(known)} of the target's {len(own)} markers are in sight, with too few clean corners. "
        "Show more of it, with a margin around it, in focus and without glare."
    )


def _of_layout(layout: Layout, board: Charuco | Aprilgrid) -> list[str]:
    if isinstance(board, Aprilgrid):
        across, down, unit = board.columns // 2, board.rows // 2, "tags"
        swapped = f"`tagCols: {down}` and `tagRows: {across}`"
        spacing = board.square * (1 + board.spacing) / layout.marker - 1
        sized = abs(spacing - board.spacing) < 0.1
        size = f"The gap is about {spacing:.2f} of a tag, and tagSpacing says {board.spacing:g}."
    else:
        across, down, unit = board.columns + 1, board.rows + 1, "squares"
        swapped = f"`squares: [{down}, {across}]`"
        sized = abs(layout.marker / board.marker - 1) < 0.15
        size = (
            f"The markers are about {layout.marker / board.square:.2f} of a square, and the target "
            f"file says {board.marker / board.square:.2f}. Measure both."
        )
    parts = [] if sized else [size]
    if across != layout.across == down and layout.down <= across:
        parts.append(f"The board is there, with its rows and columns swapped: write {swapped}.")
    elif layout.across != across or layout.down > down:
        parts.append(
            f"The board in sight has {layout.across} {unit} across and at least {layout.down} down, "
            f"and the target file says {across} across and {down} down. Count them."
        )
    if layout.legacy and isinstance(board, Charuco) and not board.legacy and (parts or down % 2):
        parts.append(
            "It starts with a white square, as OpenCV drew an even number of rows before 4.6: "
            "`legacy: true`."
        )
    return parts


def _of_chessboard(grid: Floats, board: Chessboard) -> str:
    across, down = sorted(grid.shape[:2], reverse=board.columns >= board.rows)
    if isinstance(board, Charuco):
        square = float(np.median(norm(np.diff(grid, axis=1))))
        side = square * board.marker / board.square
        if side < _GOOD_CELL_PX * cells_of(board):
            return f"A board is in sight, but its markers are too small: {_sized(side, board)}"
        return (
            f"A chessboard with {across} by {down} inner corners is in sight, with no markers that "
            "can be read. If it has none, its type is `chessboard`."
        )
    if (across, down) == (board.columns, board.rows):
        return "The chessboard is in sight, but its corners are not clean. Check focus and glare."
    return (
        f"A chessboard with {across} by {down} inner corners is in sight, and the target has "
        f"{board.columns} by {board.rows}. Count the corners where four squares meet, not the "
        "squares. A plain chessboard must be wholly in sight."
    )


def _of_small_squares(greys: Sequence[Image], pattern: Coded) -> str:
    enough = _GOOD_CELL_PX * cells_of(pattern)
    if not any(has_unreadable_markers(grey, pattern, enough) for grey in greys):
        return ""
    return (
        "Small squares are in sight. If they are the target's markers, they are too small: "
        f"{enough} pixels wide reads well. {_CLOSER}"
    )


def _sized(side: float, pattern: Coded) -> str:
    return (
        f"{side:.0f} pixels wide, where {_GOOD_CELL_PX * cells_of(pattern)} reads well. {_CLOSER}"
    )

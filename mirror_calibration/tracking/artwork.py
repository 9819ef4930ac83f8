"""What a printed target looks like: the one description behind the PDF and the simulator."""

from functools import partial

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.model.target import Aprilgrid, Charuco, Chessboard, Markers
from mirror_calibration.tracking.aruco import marker_cells


def marker_ink(
    dictionary: str,
    number: int,
    centre: Floats,
    size: float,
    *,
    half_turned: bool = False,
    border: int = 1,
) -> Floats:
    """Black rectangles (N, 4) as left, top, right and bottom, in metres."""
    cells = np.pad(np.rot90(marker_cells(dictionary, number), 2 * half_turned), border - 1)
    row, column = np.nonzero(cells == 0)
    boxes = np.column_stack([column, row, column + 1, row + 1]) / len(cells) - 0.5
    return boxes * size + np.tile(centre[:2], 2)


def placed_marker_ink(pattern: Markers, number: int, centre: Floats) -> Floats:
    size = pattern.markers[number].size
    return marker_ink(pattern.dictionary, number, centre, size, half_turned=pattern.half_turned)


def board_ink(board: Chessboard) -> Floats:
    """As `marker_ink`, in the board's frame."""
    row, column = np.indices((board.rows + 1, board.columns + 1)).reshape(2, -1)
    black = (row + column) % 2 != board.starts_black
    x, y = board.edges
    squares = np.column_stack([x[column], y[row], x[column + 1], y[row + 1]])
    if isinstance(board, Aprilgrid):
        tag = partial(marker_ink, board.dictionary, half_turned=True, border=board.border)
        tags = [tag(n, c.mean(axis=0), board.square) for n, c in board.marker_corners.items()]
        return np.vstack([squares[black & (row % 2 == 0)], *tags])
    parts = [squares[black]]
    if isinstance(board, Charuco):
        parts += [
            marker_ink(board.dictionary, number, corners.mean(axis=0), board.marker)
            for number, corners in board.marker_corners.items()
        ]
    return np.vstack(parts)

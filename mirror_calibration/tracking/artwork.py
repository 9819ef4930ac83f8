"""What a printed target looks like: the one description behind the PDF and the simulator."""

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.model.target import Charuco, Chessboard, Markers
from mirror_calibration.tracking.aruco import marker_cells


def marker_ink(
    dictionary: str, number: int, centre: Floats, size: float, *, half_turned: bool = False
) -> Floats:
    """Black rectangles (N, 4) as left, top, right and bottom, in metres."""
    cells = np.rot90(marker_cells(dictionary, number), 2 * half_turned)
    row, column = np.nonzero(cells == 0)
    boxes = np.column_stack([column, row, column + 1, row + 1]) / len(cells) - 0.5
    return boxes * size + np.tile(centre[:2], 2)


def placed_marker_ink(pattern: Markers, number: int, centre: Floats) -> Floats:
    size = pattern.markers[number].size
    return marker_ink(pattern.dictionary, number, centre, size, half_turned=pattern.half_turned)


def board_ink(board: Chessboard) -> Floats:
    """As `marker_ink`, in the board's frame."""
    row, column = np.indices((board.rows + 1, board.columns + 1)).reshape(2, -1)
    black = (row + column) % 2 != (not isinstance(board, Charuco) or board.starts_black)
    parts = [np.column_stack([column - 1, row - 1, column, row])[black] * board.square]
    if isinstance(board, Charuco):
        parts += [
            marker_ink(board.dictionary, number, corners.mean(axis=0), board.marker)
            for number, corners in board.marker_corners.items()
        ]
    return np.vstack(parts)

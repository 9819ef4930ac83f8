"""Plain chessboards, which must be wholly in sight and cannot show that they are mirrored."""

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, norm
from mirror_calibration.model.target import Chessboard
from mirror_calibration.tracking.detection import Detection, Image, Window
from mirror_calibration.tracking.subpixel import refine_saddles, saddle_contrast

CLASSIC = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE | cv2.CALIB_CB_FAST_CHECK


def find_chessboard(grey: Image, board: Chessboard, window: Window, *, mirrored: bool) -> Detection:
    """The corners, numbered as if the board had the handedness asked for."""
    part, size = window.cut(grey), (board.columns, board.rows)
    if min(size) < 3 or min(part.shape) < 32:
        return Detection.nothing()
    for search, flags in (
        (cv2.findChessboardCorners, CLASSIC),
        (cv2.findChessboardCornersSB, 0),
        (cv2.findChessboardCornersSB, cv2.CALIB_CB_NORMALIZE_IMAGE),
    ):
        found, corners = search(part, size, flags=flags)
        if found:
            grid = window.restore(corners.reshape(board.rows, board.columns, 2).astype(float))
            if detection := _refined(grey, board, grid, mirrored):
                return detection
    return Detection.nothing()


def grid_axes(grid: Floats) -> Floats:
    """Per corner (N, 2, 2), the step to the next column and to the next row, as columns."""
    return np.stack([np.gradient(grid, axis=1), np.gradient(grid, axis=0)], axis=-1).reshape(
        -1, 2, 2
    )


def numberings(board: Chessboard) -> list[Ints]:
    """Each way (rows, columns) in which a grid of corners that was found may lie on the board."""
    order = np.arange(board.rows * board.columns).reshape(board.rows, board.columns)
    orders = [order, *([order.T] if board.rows == board.columns else [])]
    return [o[::down, ::across] for o in orders for down in (1, -1) for across in (1, -1)]


def _refined(grey: Image, board: Chessboard, grid: Floats, mirrored: bool) -> Detection:
    spacing = norm(np.swapaxes(grid_axes(grid), 1, 2)).min(axis=1)
    pixels, good = refine_saddles(grey, grid.reshape(-1, 2), 0.13 * spacing)
    row, column = np.divmod(np.arange(len(pixels)), board.columns)
    expected = np.where((row + column) % 2 == board.starts_black, -1, 1)

    options = []
    for numbering in numberings(board):
        rows = numbering.ravel()
        axes = grid_axes(pixels[numbering])
        if (np.linalg.det(axes).mean() < 0) == mirrored:
            contrast, imbalance = saddle_contrast(grey, pixels[rows], 0.3 * axes)
            # A board printed with the other colour first is still found where nothing else fits.
            sign = np.sign(np.median(contrast * expected))
            kept = good[rows] & (imbalance < 0.5 * sign * contrast * expected)
            # Among numberings that the colours allow, take the most upright.
            options.append((sign, axes[:, 1, 1].mean(), rows, kept))
    _, _, rows, kept = max(options, key=lambda option: option[:2])
    if kept.mean() < 0.8:
        return Detection.nothing()
    scale = float(np.median(spacing)) / min(board.square, board.square_down or np.inf)
    return Detection(np.flatnonzero(kept).astype(str).tolist(), pixels[rows[kept]], scale)


def hide(grey: Image, detection: Detection) -> Image:
    """A copy with the board painted over, so that another image of it can be found."""
    outline = cv2.convexHull(np.rint(detection.pixels).astype(np.int32))
    return cv2.fillConvexPoly(grey.copy(), outline, 128)

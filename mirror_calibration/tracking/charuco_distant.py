"""A whole ChArUco board whose markers are too small to read one by one.

Its corners are still sharp long after that. So it is found as a plain chessboard, and the markers,
all together, only have to tell which way round it is and that it is this board.
"""

from collections.abc import Iterator
from dataclasses import replace

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.model.target import Charuco
from mirror_calibration.tracking.aruco import cells_across
from mirror_calibration.tracking.charuco import confirm_corners, marker_beside
from mirror_calibration.tracking.chessboard import grid_axes, numberings
from mirror_calibration.tracking.detection import Detection, Image, Window

_READABLE_CELL_PX = 2.5
_SADDLE_SIGMA = 1.5
_PLACES_TRIED = 2
_DARKNESS = 0.35, 0.2, 0.5  # of the darkest marks'
_MAX_MARKS = 1500  # more are noise, and the search takes time by their square
_QUICK = cv2.CALIB_CB_FAST_CHECK
_COARSE = 8  # pixels to a cell of the map of saddles
# The markers' correlation with their codes. Chance gives about 1.5 over the root of the bits.
_MIN_CORRELATION, _MIN_CHANCE_SIGMAS = 0.35, 7.0


def readable_scale(board: Charuco) -> float:
    """Pixels per metre, above which the markers can be relied on."""
    return _READABLE_CELL_PX * cells_across(board.dictionary) / board.marker


def find_distant_charuco(
    grey: Image, board: Charuco, window: Window | None = None, *, mirrored: bool
) -> Detection:
    """In `window`, or else where the image has most saddles."""
    if min(board.columns, board.rows) < 3 or min(grey.shape) < 32:
        return Detection.nothing()
    windows = [window] if window else _richest_in_saddles(grey, board)
    # Enlarged, since OpenCV's quick test for a board takes no squares under ten pixels.
    found = (_find(grey, board, replace(each, shrink=0.5), mirrored) for each in windows)
    return next(filter(None, found), Detection.nothing())


def _find(grey: Image, board: Charuco, window: Window, mirrored: bool) -> Detection:
    part = window.cut(grey)
    if min(part.shape) < 32:
        return Detection.nothing()
    size = board.columns, board.rows
    tries = (
        cv2.findChessboardCorners(each, size, flags=_QUICK) for each in _dark_marks(part, board)
    )
    if (corners := next((corners for found, corners in tries if found), None)) is None:
        return Detection.nothing()
    rough = window.restore(corners.reshape(-1, 2).astype(float))
    numbers = np.arange(len(rough))
    for numbering in numberings(board):
        axes = grid_axes(rough[numbering]) / board.square
        if (np.linalg.det(axes).mean() < 0) != mirrored:
            continue
        pixels, good = confirm_corners(grey, board, numbers, rough[numbering.ravel()], axes)
        if good.mean() >= 0.8 and _has_its_markers(grey, board, pixels, axes):
            scale = float(np.sqrt(np.median(np.abs(np.linalg.det(axes)))))
            return Detection(numbers[good].astype(str).tolist(), pixels[good], scale)
    return Detection.nothing()


def _dark_marks(part: Image, board: Charuco) -> Iterator[Image]:
    """Black where clearly darker than the surroundings, at each level in turn, in an image enlarged twofold.

    OpenCV's own threshold turns the noise of a plain wall into squares, and then takes many seconds.
    """
    block = 2 * round(2 * readable_scale(board) * board.square) + 1
    darker = cv2.blur(part, (block, block)).astype(np.int16) - part
    for level in np.multiply(_DARKNESS, np.quantile(darker, 0.995)):
        marks = np.where(darker > level, 0, 255).astype(np.uint8)
        if cv2.connectedComponents(~marks)[0] <= _MAX_MARKS:
            yield marks


def _richest_in_saddles(grey: Image, board: Charuco) -> Iterator[Window]:
    """As large as the board is when its markers can just be read. A whole image could take seconds."""
    square = readable_scale(board) * board.square
    side = square * float(norm(np.array([board.columns + 1.0, board.rows + 1.0])))
    smooth = cv2.GaussianBlur(grey.astype(np.float32), (0, 0), _SADDLE_SIGMA)
    xx, xy, yy = (cv2.Sobel(smooth, -1, 2 - order, order) for order in range(3))
    saddles = np.maximum(xy * xy - xx * yy, 0)
    coarse = cv2.resize(saddles, None, fx=1 / _COARSE, fy=1 / _COARSE, interpolation=cv2.INTER_AREA)
    density = cv2.GaussianBlur(coarse, (0, 0), side / _COARSE / 10)
    for _ in range(_PLACES_TRIED):
        spot = cv2.minMaxLoc(density)[3]
        yield Window.around(grey, _COARSE * (np.array([spot]) + 0.5), 0.7 * side)
        cv2.circle(density, spot, round(0.4 * side / _COARSE), 0, -1)


def _has_its_markers(grey: Image, board: Charuco, pixels: Floats, axes: Floats) -> bool:
    # Each corner has a marker above it, which it shares with a neighbour.
    read = [
        marker_beside(grey, board, number, pixels[number], axes[number])
        for number in range(len(pixels))
        if number % board.columns % 2 == 0
    ]
    levels, bits = (
        np.concatenate([(each - each.mean()).ravel() for each in kind])
        for kind in zip(*read, strict=True)
    )
    correlation = levels @ bits / (norm(levels) * norm(bits) + 1e-9)
    return bool(correlation > max(_MIN_CORRELATION, _MIN_CHANCE_SIGMAS * 1.5 / np.sqrt(len(bits))))

"""A coded board followed from the frame before, which is quicker than finding its markers."""

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, norm
from mirror_calibration.model.target import Aprilgrid, Charuco
from mirror_calibration.tracking.aprilgrid import tags_in_place
from mirror_calibration.tracking.charuco import confirm_corners, marker_beside
from mirror_calibration.tracking.detection import Detection, Image, Window
from mirror_calibration.tracking.plane_map import apply_homography

_PIXELS_PER_SQUARE = 10
_MIN_CORNERS = 12
_MARKERS_READ = 4
_MIN_BITS_RIGHT = 0.9


def follow_charuco(
    before: Image, grey: Image, board: Charuco | Aprilgrid, last: Detection
) -> Detection:
    """The corners of `last` in the next frame, or nothing if they cannot all be trusted."""
    if len(last) < _MIN_CORNERS or before.shape != grey.shape:
        return Detection.nothing()
    square = last.scale * board.square
    window = Window.around(grey, last.pixels, 1.5 * square, square / _PIXELS_PER_SQUARE)
    starts = window.shrunk(last.pixels[:: 1 + len(last) // 24]).astype(np.float32)
    ends = cv2.calcOpticalFlowPyrLK(
        window.cut(before, smooth=False),
        window.cut(grey, smooth=False),
        starts,
        None,
        winSize=(13, 13),
        maxLevel=0,
    )[0]
    motion = cv2.findHomography(window.restore(starts), window.restore(ends.reshape(-1, 2)))[0]
    numbers = np.array(last.features, dtype=np.intp)
    places = board.corners[numbers, :2]
    layout = cv2.findHomography(places, last.pixels)[0]
    if motion is None or layout is None:
        return Detection.nothing()
    guesses = apply_homography(motion, last.pixels)
    probes = apply_homography(layout, places[:, None] + 1e-4 * np.eye(3, 2, -1))
    axes = np.swapaxes(probes[:, 1:] - probes[:, :1], 1, 2) / 1e-4
    if not norm(guesses - last.pixels).max() < square:
        return Detection.nothing()
    pixels, good = confirm_corners(grey, board, numbers, guesses, axes)
    # A board that jumped by whole squares would pass every test of its corners.
    if good.mean() < 0.9 or not _markers_in_place(
        grey, board, numbers[good], pixels[good], axes[good]
    ):
        return Detection.nothing()
    growth = np.sqrt(pixels[good].var(axis=0).sum() / last.pixels[good].var(axis=0).sum())
    return Detection(numbers[good].astype(str).tolist(), pixels[good], last.scale * float(growth))


def _markers_in_place(
    grey: Image, board: Charuco | Aprilgrid, numbers: Ints, pixels: Floats, axes: Floats
) -> bool:
    """Read the marker beside each of a few corners. `axes` are in pixels per metre."""
    if isinstance(board, Aprilgrid):
        return tags_in_place(grey, board, numbers, pixels)
    right = []
    for i in np.linspace(0, len(numbers) - 1, _MARKERS_READ + 2).astype(int)[1:-1].tolist():
        levels, bits = marker_beside(grey, board, int(numbers[i]), pixels[i], axes[i])
        right.append((levels > (levels.min() + levels.max()) / 2) == bits)
    return bool(np.mean(right) >= _MIN_BITS_RIGHT)

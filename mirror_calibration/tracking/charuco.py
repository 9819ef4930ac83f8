"""ChArUco corners: markers say where they are, and the original image says exactly where.

OpenCV's own interpolation differs by half a pixel between versions and knows nothing of mirrors,
so only its marker detector is used.
"""

from dataclasses import replace

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, Mask, norm, times
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.target import Aprilgrid, Charuco
from mirror_calibration.tracking.aruco import find_markers, marker_cells, side_lengths
from mirror_calibration.tracking.detection import Detection, Image, Window
from mirror_calibration.tracking.plane_map import IdealView, apply_homography, fit_homographies
from mirror_calibration.tracking.subpixel import refine_saddles, saddle_contrast, sample

# One or two markers may be chance readings of the other handedness.
_MIN_MARKERS = 3
_MIN_CORNERS = 4
_SMALL_MARKER_PX = 40


def look_closer(
    grey: Image, board: Charuco, ids: Ints, quads: Floats, *, mirrored: bool
) -> tuple[Ints, Floats]:
    """Where only a few small markers were read, read the board's surroundings again, enlarged."""
    found = quads[np.isin(ids, list(board.marker_cells))]
    if not 0 < len(found) < len(board.marker_cells) / 2:
        return ids, quads
    side = float(np.median(side_lengths(found)))
    window = Window.around(
        grey,
        found.reshape(-1, 2),
        side / board.marker * board.square * max(board.columns, board.rows),
    )
    if (
        side > _SMALL_MARKER_PX
        or (window.right - window.left) * (window.bottom - window.top) > 2**20
    ):
        return ids, quads
    again = find_markers(grey, board.dictionary, replace(window, shrink=0.5), mirrored=mirrored)
    return again if len(again[0]) > len(ids) else (ids, quads)


def find_charuco(
    grey: Image, camera: Camera, board: Charuco, ids: Ints, quads: Floats
) -> list[Detection]:
    """Every image of the board among the markers found."""
    on_board = np.isin(ids, list(board.marker_cells))
    ids, quads = ids[on_board], quads[on_board]
    found = []
    while len(ids) >= _MIN_MARKERS:
        ideal = IdealView.towards(camera, quads)
        flat = ideal.flatten(quads)
        model, together = _place(board, ids, flat)
        if not together.all() and board.rows % 2:
            # The other layout of an even number of rows fits most markers too, one square off.
            other = replace(board, legacy=not board.legacy)
            other_model, fitting = _place(other, ids, flat)
            if fitting.sum() > together.sum():
                board, model, together = other, other_model, fitting
        if together.sum() < _MIN_MARKERS:
            break
        if _of_another_board(board, model, flat, together):
            break
        scale = float(np.median(side_lengths(quads[together]))) / board.marker
        detection = _corners(grey, board, ideal, model[together], flat[together], scale)
        found += [detection] if len(detection) >= _MIN_CORNERS else []
        ids, quads = ids[~together], quads[~together]
    return found


def _place(board: Charuco, ids: Ints, flat: Floats) -> tuple[Floats, Mask]:
    """The markers' corners on the board (N, 4, 2), and the most markers that fit one view of it."""
    model = np.array([board.marker_corners[number][:, :2] for number in ids.tolist()])
    gate = 0.3 * float(np.median(side_lengths(flat)))
    matrix, inliers = cv2.findHomography(
        model.reshape(-1, 2), flat.reshape(-1, 2), cv2.RANSAC, gate
    )
    return model, np.zeros(len(ids), bool) if matrix is None else inliers.reshape(-1, 4).all(axis=1)


def _of_another_board(board: Charuco, model: Floats, flat: Floats, together: Mask) -> bool:
    """A board of another width fits a few rows of markers, and has the rest in wrong squares."""
    if together.all():
        return False
    to_board = cv2.findHomography(flat[together].reshape(-1, 2), model[together].reshape(-1, 2))[0]
    if to_board is None:
        return True
    places = apply_homography(to_board, flat[~together].mean(axis=1)) / board.square
    misplaced = ((places > -1) & (places < [board.columns, board.rows])).all(axis=1)
    return bool(misplaced.sum() > max(2, together.sum() / 3))


def _corners(
    grey: Image, board: Charuco, ideal: IdealView, model: Floats, flat: Floats, scale: float
) -> Detection:
    corners = board.corners[:, :2]
    apart = norm(corners[:, None] - model.mean(axis=1)) / board.square
    numbers = np.flatnonzero(apart.min(axis=1) < 1.7)
    # Each corner trusts its neighbours most, in case the print, the mirror or the lens model bends.
    weights = np.repeat(1 / apart[numbers] ** 4, 4, axis=1)
    matrices = fit_homographies(model.reshape(-1, 2), flat.reshape(-1, 2), weights)
    guesses, axes, sound = ideal.predict(matrices, corners[numbers])
    numbers = numbers[sound]
    pixels, good = confirm_corners(grey, board, numbers, guesses[sound], axes[sound])
    beside_a_marker = apart[numbers].min(axis=1) < 0.75
    if good[beside_a_marker].sum() < 0.4 * beside_a_marker.sum():
        return Detection.nothing()
    return Detection(numbers[good].astype(str).tolist(), pixels[good], scale)


def confirm_corners(
    grey: Image, board: Charuco | Aprilgrid, numbers: Ints, guesses: Floats, axes: Floats
) -> tuple[Floats, Mask]:
    """The refined corners, and which look as they should.

    `axes` (N, 2, 2) has as columns the board's x and y at each corner, in pixels per metre.
    """
    margins = axes * board.corner_margin
    lengths = norm(np.swapaxes(margins, 1, 2))
    clear = lengths.min(axis=1)
    if isinstance(board, Aprilgrid):  # its small squares end abruptly, and nearer in a slanted view
        clear = np.abs(np.linalg.det(margins)) / lengths.max(axis=1)
    pixels, good = refine_saddles(grey, guesses, 0.55 * clear)
    contrast, imbalance = saddle_contrast(grey, pixels, 0.8 * margins)
    row, column = np.divmod(numbers, board.columns)
    contrast *= np.where((row + column) % 2 == board.starts_black, -1, 1)
    # Glare, a finger or the mirror's edge shows as a difference between opposite sides.
    return pixels, good & (contrast > 4) & (imbalance < 0.4 * contrast)


def marker_beside(
    grey: Image, board: Charuco, number: int, pixel: Floats, axes: Floats
) -> tuple[Floats, Mask]:
    """The grey levels in the code of the marker above a corner, and which should be white."""
    marker_in = {cell: marker for marker, cell in board.marker_cells.items()}
    row, column = divmod(number, board.columns)
    side = 0 if (column, row) in marker_in else 1
    bits = marker_cells(board.dictionary, marker_in[column + side, row])[1:-1, 1:-1] > 0
    steps = (np.arange(len(bits)) - (len(bits) - 1) / 2) * board.marker / (len(bits) + 2)
    offsets = np.stack(
        np.meshgrid(steps + (side - 0.5) * board.square, steps - board.square / 2), -1
    )
    return sample(grey, pixel + times(axes, offsets)), bits

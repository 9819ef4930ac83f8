"""ChArUco corners: markers say where they are, and the original image says exactly where.

OpenCV's own interpolation differs by half a pixel between versions and knows nothing of mirrors,
so only its marker detector is used.
"""

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.model.target import Charuco
from mirror_calibration.tracking.aruco import side_lengths
from mirror_calibration.tracking.detection import Detection, Image
from mirror_calibration.tracking.plane_map import IdealView, apply_homography, fit_homographies
from mirror_calibration.tracking.subpixel import refine_saddles, saddle_contrast

# One or two markers may be chance readings of the other handedness.
_LEAST_MARKERS = 3
_LEAST_CORNERS = 4


def find_charuco(
    grey: Image, camera: Camera, board: Charuco, ids: Ints, quads: Floats
) -> list[Detection]:
    """Every image of the board among the markers found."""
    on_board = np.isin(ids, list(board.marker_cells))
    ids, quads = ids[on_board], quads[on_board]
    found = []
    while len(ids) >= _LEAST_MARKERS:
        model = np.array([board.marker_corners[number][:, :2] for number in ids.tolist()])
        ideal = IdealView.towards(camera, quads)
        flat = ideal.flatten(quads)
        gate = 0.3 * float(np.median(side_lengths(flat)))
        matrix, inliers = cv2.findHomography(
            model.reshape(-1, 2), flat.reshape(-1, 2), cv2.RANSAC, gate
        )
        together = (
            np.zeros(len(ids), bool) if matrix is None else inliers.reshape(-1, 4).all(axis=1)
        )
        if together.sum() < _LEAST_MARKERS:
            break
        scale = float(np.median(side_lengths(quads[together]))) / board.marker
        detection = _corners(grey, board, ideal, model[together], flat[together], scale)
        found += [detection] if len(detection) >= _LEAST_CORNERS else []
        ids, quads = ids[~together], quads[~together]
    return found


def _corners(
    grey: Image, board: Charuco, ideal: IdealView, model: Floats, flat: Floats, scale: float
) -> Detection:
    corners = board.corners[:, :2]
    apart = norm(corners[:, None] - model.mean(axis=1)) / board.square
    numbers = np.flatnonzero(apart.min(axis=1) < 1.7)
    # Each corner trusts its neighbours most, in case the print, the mirror or the lens model bends.
    weights = np.repeat(1 / apart[numbers] ** 4, 4, axis=1)
    matrices = fit_homographies(model.reshape(-1, 2), flat.reshape(-1, 2), weights)
    margin = (board.square - board.marker) / 2
    probes = corners[numbers, None] + margin * np.array([[0, 0], [1, 0], [0, 1]])
    mapped = ideal.pixels(apply_homography(matrices, probes))
    guesses, axes = mapped[:, 0], np.swapaxes(mapped[:, 1:] - mapped[:, :1], 1, 2)
    margins = norm(np.swapaxes(axes, 1, 2)).min(axis=1)
    sound = np.isfinite(mapped).all(axis=(1, 2)) & (np.abs(guesses) < 1e5).all(axis=1)
    numbers, guesses, axes, margins = numbers[sound], guesses[sound], axes[sound], margins[sound]

    pixels, good = refine_saddles(grey, guesses, 0.55 * margins)
    contrast, imbalance = saddle_contrast(grey, pixels, 0.8 * axes)
    row, column = np.divmod(numbers, board.columns)
    contrast *= np.where((row + column) % 2 == board.starts_black, -1, 1)
    # Glare, a finger or the mirror's edge shows as a difference between opposite sides.
    good &= (contrast > 4) & (imbalance < 0.4 * contrast)
    beside_a_marker = apart[numbers].min(axis=1) < 0.75
    if good[beside_a_marker].sum() < 0.4 * beside_a_marker.sum():
        return Detection.nothing()
    return Detection(numbers[good].astype(str).tolist(), pixels[good], scale)

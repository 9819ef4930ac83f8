"""A few black squares on a light ground, such as a 10 cm one beside a 5 cm one."""

import numpy as np

from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.tracking.aruco import quad_areas
from mirror_calibration.tracking.blobs import Blobs
from mirror_calibration.tracking.detection import Detection, Image
from mirror_calibration.tracking.flat_marks import Numbering, Squares
from mirror_calibration.tracking.markers import refine_quads
from mirror_calibration.tracking.plane_map import (
    IdealView,
    apply_homography,
    fit_homographies,
    homogeneous,
)
from mirror_calibration.tracking.small_squares import fit_squares

_MAX_QUADS = 150
_MAX_MATCHES = 16
_PERSPECTIVE = 40.0  # pixels a side, from which one square shows it
_LARGE = 80.0  # pixels a side, from which each edge is found by itself
_TURNS = np.array([np.roll(np.arange(4)[::step], k) for step in (1, -1) for k in range(4)])


def find_squares(grey: Image, camera: Camera, marks: Squares, blobs: Blobs) -> list[Numbering]:
    """Every numbering of the blobs that has all the squares in their places.

    Each quadrilateral is tried as the largest square, in each of its eight turns.
    """
    outlined, quads = blobs.quadrilaterals()
    if not len(quads):
        return []
    view = IdealView.towards(camera, np.array([camera.cx, camera.cy]))
    largest = int(quad_areas(marks.corners).argmax())
    turned = view.flatten(quads[:_MAX_QUADS])[:, _TURNS].reshape(-1, 4, 2)
    expected = _extrapolated(marks.corners[largest], turned, marks.corners)

    middles, areas, spots = expected.mean(axis=2), quad_areas(expected), view.flatten(blobs.centres)
    gaps = norm(middles[:, :, None] - spots)
    nearest = gaps.argmin(axis=2)
    slack = 0.25 * np.sqrt(areas) + 0.15 * norm(middles - middles[:, largest, None]) + 0.5
    sizes = np.abs(np.log(blobs.areas[nearest] / (areas + 1e-9)))
    misfit = np.maximum(gaps.min(axis=2) / slack, sizes).max(axis=1)

    numberings = []
    for match in np.argsort(misfit)[: min(int((misfit < 1).sum()), _MAX_MATCHES)]:
        found = nearest[match].tolist()
        rough = expected[match] + (spots[found] - middles[match])[:, None]
        corners = None
        if len(set(found)) < len(found):
            continue
        if areas[match, largest] < _LARGE**2:
            plane = marks.corners.reshape(-1, 2)
            affine = homogeneous(plane) @ np.linalg.pinv(homogeneous(plane)) @ rough.reshape(-1, 2)
            fitted = fit_squares(grey, view, affine.reshape(-1, 4, 2))
            corners = None if fitted is None else view.pixels(fitted)
        elif set(found) <= set(outlined):
            own = quads[[outlined.index(blob) for blob in found]][:, _TURNS]
            turn = norm(own - view.pixels(rough)[:, None]).sum(axis=2).argmin(axis=1)
            refined, sound = refine_quads(grey, camera, own[np.arange(len(own)), turn], 0.2)
            corners = refined if sound.all() else None
        if corners is not None:
            pixels = corners.reshape(-1, 2)
            detection = Detection(marks.names, pixels[marks.places])
            numberings.append(Numbering(detection, np.arange(len(pixels)), pixels))
    return numberings


def _extrapolated(anchor: Floats, quads: Floats, corners: Floats) -> Floats:
    """Where the corners (N, 4, 2) are if each quad (H, 4, 2) is the image of `anchor` (4, 2)."""
    points = corners.reshape(-1, 2)
    places = homogeneous(points) @ np.linalg.pinv(homogeneous(anchor)) @ quads
    for index in np.flatnonzero(quad_areas(quads) > _PERSPECTIVE**2):
        homography = fit_homographies(anchor, quads[index], np.ones((1, 4)))
        places[index] = apply_homography(homography, points)[0]
    return places.reshape(len(quads), *corners.shape)

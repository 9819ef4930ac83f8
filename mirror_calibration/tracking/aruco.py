"""OpenCV's marker detector, behind one interface for the APIs before and after 4.7."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import cv2
import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.arrays import Floats, Ints
from mirror_calibration.model.target import DICTIONARY_SIZES
from mirror_calibration.tracking.detection import Image, Window

_CORRECTED_SHARE = 0.6  # of the bits that a dictionary could correct, as the detector is set


@cache
def _dictionary(name: str) -> Any:
    if not is_installed(name):
        raise InputError(f"OpenCV {cv2.__version__} as installed has no aruco.{name}")
    return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, name))


@cache
def marker_cells(dictionary: str, number: int) -> Image:
    """A marker with one pixel per cell, its black border included."""
    codes = _dictionary(dictionary)
    draw = getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
    return draw(codes, number, codes.markerSize + 2)


def cells_across(dictionary: str) -> int:
    return int(_dictionary(dictionary).markerSize) + 2


def is_installed(dictionary: str) -> bool:
    return hasattr(getattr(cv2, "aruco", None), dictionary)


def mirror_safe_ids(dictionary: str, count: int) -> list[int]:
    """The lowest `count` ids whose mirror images read as no code of the dictionary.

    Where too few are that safe, the next safest make up the number.
    """
    size = DICTIONARY_SIZES[dictionary]
    if count > size:
        raise InputError(f"{dictionary} has {size} markers, and {count} are needed")
    codes = _codes(dictionary, range(size))
    safety = np.minimum(_differing_bits(codes[:, :, ::-1], codes), _corrected_bits(dictionary) + 1)
    return sorted(np.argsort(-safety, kind="stable")[:count].tolist())


def confusable_markers(
    first: tuple[str, Sequence[int]], second: tuple[str, Sequence[int]], *, mirrored_too: bool
) -> list[int]:
    """Of two dictionaries, each with some ids: those of the first that read as one of the second."""
    codes, others = _codes(*first), _codes(*second)
    if codes.shape[1:] != others.shape[1:]:
        return []
    if mirrored_too:
        others = np.concatenate([others, others[:, :, ::-1]])
    alike = _differing_bits(codes, others) <= max(map(_corrected_bits, (first[0], second[0])))
    return np.array(first[1])[alike].tolist()


def _codes(dictionary: str, ids: Sequence[int]) -> Floats:
    """Cells of 1 and -1."""
    return np.array([marker_cells(dictionary, number) > 0 for number in ids]) * 2.0 - 1


def _differing_bits(codes: Floats, others: Floats) -> Floats:
    """From each code to the nearest of the others, turned any way."""
    turned = np.concatenate([np.rot90(others, turns, (1, 2)) for turns in range(4)])
    likeness = codes.reshape(len(codes), -1) @ turned.reshape(len(turned), -1).T
    return (codes[0].size - likeness.max(axis=1)) / 2


def _corrected_bits(dictionary: str) -> int:
    return int(_CORRECTED_SHARE * _dictionary(dictionary).maxCorrectionBits)


def find_markers(
    grey: Image, dictionary: str, window: Window, *, mirrored: bool, side: float | None = None
) -> tuple[Ints, Floats]:
    """Ids (N,) and rough corners (N, 4, 2), in the marker's own order, of one handedness.

    Knowing the markers' `side` in the image's pixels saves most of the search.
    """
    part = window.cut(grey)
    if window.shrink < 1:  # enlarged for small or soft markers, which sharpening helps too
        fine, coarse = (cv2.GaussianBlur(part, (0, 0), sigma / window.shrink) for sigma in (0.7, 2))
        part = cv2.addWeighted(fine, 2.5, coarse, -1.5, 0)
    part = cv2.flip(part, 1) if mirrored else part
    # On 4.6, the constructor that the new API uses exists and crashes the process.
    new_api = hasattr(cv2.aruco, "ArucoDetector")
    settings = cv2.aruco.DetectorParameters() if new_api else cv2.aruco.DetectorParameters_create()
    # Newer versions drop a marker whose outline is close to that of its white square.
    settings.minMarkerDistanceRate = 0.03
    # Read only the middle of each cell, which blur reaches last.
    settings.perspectiveRemovePixelPerCell, settings.perspectiveRemoveIgnoredMarginPerCell = 6, 0.34
    settings.minMarkerPerimeterRate = 36 / max(part.shape)
    if side:
        settings.adaptiveThreshWinSizeMin = settings.adaptiveThreshWinSizeMax = 13
        settings.minMarkerPerimeterRate = 2 * side / window.shrink / max(part.shape)
    if new_api:
        quads, ids, _ = cv2.aruco.ArucoDetector(_dictionary(dictionary), settings).detectMarkers(
            part
        )
    else:
        quads, ids, _ = cv2.aruco.detectMarkers(part, _dictionary(dictionary), parameters=settings)
    corners = np.array(quads, dtype=float).reshape(-1, 4, 2)
    if mirrored:
        corners[..., 0] = part.shape[1] - 1 - corners[..., 0]
    return np.array([] if ids is None else ids, dtype=np.intp).ravel(), window.restore(corners)


def quad_areas(quads: Floats) -> Floats:
    """Of quadrilaterals (..., 4, 2): half the determinant of their diagonals."""
    return np.abs(np.linalg.det(quads[..., :2, :] - quads[..., 2:, :])) / 2


def side_lengths(quads: Floats) -> Floats:
    """The side of the square with each quad's area."""
    return np.sqrt(quad_areas(quads))

"""Dark quadrilaterals, and the codes in them, read in either handedness at once.

OpenCV's detector loses a tag that touches its neighbours, as an AprilGrid's do, and has to search
the image again for every dictionary.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, Mask, norm
from mirror_calibration.model.target import DICTIONARY_SIZES, Aprilgrid, Charuco, Markers
from mirror_calibration.tracking.aruco import cells_across, marker_cells, side_lengths
from mirror_calibration.tracking.blobs import dark_blobs
from mirror_calibration.tracking.detection import Image, Window
from mirror_calibration.tracking.plane_map import homogeneous
from mirror_calibration.tracking.subpixel import sample

Coded = Charuco | Aprilgrid | Markers

_NEIGHBOURHOOD = 0.03  # of the image, for its threshold
_MIN_SIDE_PX = 6
_SHARPENING = 0.25
# A quad's corners as a code's, clockwise from the top left of OpenCV's drawing: turned, then mirrored.
_ORDERS = np.array([np.roll(np.arange(4)[::step], k) for step in (1, -1) for k in range(4)])


@dataclass(frozen=True, eq=False)
class Readings:
    """The code that each quad is most like. `quads` (N, 4, 2) are in the order of its corners.

    `likeness` is the correlation with it, and zero where the border is not dark.
    """

    ids: Ints
    quads: Floats
    likeness: Floats

    @property
    def mirrored(self) -> Mask:
        return _turns(self.quads).sum(axis=1) < 0

    def __getitem__(self, rows: Mask) -> "Readings":
        return Readings(self.ids[rows], self.quads[rows], self.likeness[rows])


def border_of(pattern: Coded) -> int:
    return pattern.border if isinstance(pattern, Aprilgrid) else 1


def cells_of(pattern: Coded) -> int:
    """Across one of its markers, the border included."""
    return cells_across(pattern.dictionary) + 2 * (border_of(pattern) - 1)


def dark_quads(grey: Image, window: Window, *, thinned: bool, level: float = 0.3) -> Floats:
    """Rough corners (N, 4, 2). `thinned` by a pixel, shapes that touch at a corner come apart."""
    part = cv2.normalize(window.cut(grey), None, 0, 255, cv2.NORM_MINMAX)
    blobs = dark_blobs(cv2.dilate(part, None) if thinned else part, _NEIGHBOURHOOD, level)
    chosen, quads = blobs.quadrilaterals()
    # Blur rounds the corners, and hardly changes the area.
    areas = np.array([cv2.contourArea(blobs.outlines[k].astype(np.float32)) for k in chosen])
    sides = np.sqrt(areas) + 2 * (1 + thinned - level)
    centres = quads.mean(axis=1, keepdims=True)
    quads = centres + (quads - centres) * (sides / side_lengths(quads))[:, None, None]
    return window.restore(quads[sides > _MIN_SIDE_PX + 2 * thinned])


def read_codes(
    grey: Image, quads: Floats, dictionary: str, border: int = 1, among: Sequence[int] | None = None
) -> Readings:
    """`border` is the width of the black frame, in cells. `among` limits the ids."""
    codes, bits = _unit_codes(dictionary), cells_across(dictionary) - 2
    numbers = np.arange(len(codes)) if among is None else np.array(among)
    codes = (codes if among is None else codes[numbers]).reshape(-1, bits * bits)
    steps = (np.arange(-1, bits + 1) + border + 0.5) / (bits + 2 * border)
    levels = sample(grey, _inside(quads, steps))
    inner = levels[:, 1:-1, 1:-1]
    frame = np.hstack([levels[:, 0], levels[:, -1], levels[:, :, 0], levels[:, :, -1]])
    middle = (frame.mean(axis=1) + inner.max(axis=(1, 2))) / 2
    framed = (frame < middle[:, None]).mean(axis=1) > 0.85
    around = levels[:, :-2, 1:-1] + levels[:, 2:, 1:-1] + levels[:, 1:-1, :-2] + levels[:, 1:-1, 2:]
    sharp = _standardised(inner + _SHARPENING * (4 * inner - around))[framed]
    scores = sharp.astype(np.float32) @ codes.T
    best, likeness = np.zeros(len(quads), np.intp), np.zeros(len(quads))
    best[framed], likeness[framed] = scores.argmax(axis=1), scores.max(axis=1)
    ids, order = np.divmod(best, len(_ORDERS))
    return Readings(numbers[ids], quads[np.arange(len(quads))[:, None], _ORDERS[order]], likeness)


@cache
def _unit_codes(dictionary: str) -> Floats:
    """By id, a row for each of `_ORDERS`: the code as it then lies in the quad."""
    ids = range(DICTIONARY_SIZES[dictionary])
    codes = np.array([marker_cells(dictionary, number)[1:-1, 1:-1] for number in ids], dtype=float)
    ways = [np.rot90(codes, k, (1, 2)) for k in range(4)]
    ways += [way[:, ::-1] for way in ways]
    return np.stack([_standardised(way) for way in ways], axis=1).astype(np.float32)


def _standardised(cells: Floats) -> Floats:
    rows = (cells - cells.mean(axis=(1, 2), keepdims=True)).reshape(-1, cells.shape[1] ** 2)
    return rows / (norm(rows)[:, None] + 1e-9)


def _turns(quads: Floats) -> Floats:
    """Twice the signed area of the triangle at each corner; positive if clockwise in the image."""
    sides = np.roll(quads, -1, axis=1) - quads
    return np.linalg.det(np.stack([np.roll(sides, 1, axis=1), sides], axis=2))


def _inside(quads: Floats, steps: Floats) -> Floats:
    """A grid (N, S, S, 2) at those shares of each quad's sides, in perspective.

    Weighted by the opposite triangles, the homogeneous corners are a parallelogram.
    """
    weights = np.abs(np.roll(_turns(quads), 2, axis=1)) + 1e-9
    x, y = np.meshgrid(steps, steps)
    shares = np.stack([(1 - x) * (1 - y), x * (1 - y), x * y, (1 - x) * y], axis=-1)
    points = shares @ (homogeneous(quads) * weights[..., None])[:, None]
    return points[..., :2] / points[..., 2:]

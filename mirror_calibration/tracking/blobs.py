"""Patches of one shade that are shaped like an ellipse or a quadrilateral."""

from dataclasses import dataclass

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, Mask, dot, norm
from mirror_calibration.tracking.detection import Image

# For `dark_blobs`. An edge is at a level of a half; lower down, blobs that touch come apart.
THRESHOLDS = [(share, level) for share in (0.1, 0.02, 0.4) for level in (0.5, 0.28, None)]
_MIN_AREA = 4.0
_MIN_CONTRAST = 8  # grey levels from the surroundings' mean
_MAX_BLOBS = 3000
_SMALL = 150.0  # square pixels, below which blur hides the shape


@dataclass(frozen=True, eq=False)
class Blobs:
    """`shapes` (N, 2, 2) map the unit circle to each blob's ellipse of inertia."""

    centres: Floats
    shapes: Floats
    outlines: list[Floats]

    def __len__(self) -> int:
        return len(self.outlines)

    @property
    def areas(self) -> Floats:
        return np.pi * np.abs(np.linalg.det(self.shapes))

    def ellipses(self) -> "Blobs":
        radii = [norm(self._whitened(k)) for k in range(len(self))]
        slack = 0.04 + 0.7 / np.sqrt(self.areas)
        kept = [k for k, radius in enumerate(radii) if radius.std() < slack[k]]
        return Blobs(self.centres[kept], self.shapes[kept], [self.outlines[k] for k in kept])

    def quadrilaterals(self) -> tuple[list[int], Floats]:
        """Which they are, and their rough corners (N, 4, 2), clockwise in the image."""
        chosen, corners, areas = [], [], self.areas
        for k, outline in enumerate(self.outlines):
            around = self._whitened(k) @ [1, 1j]
            # Made round, a parallelogram is a square, whose corners are its fourth harmonic's peaks.
            turn = np.angle(np.sum(around**4 * (np.abs(around) - np.abs(around).mean()))) / 4
            diagonals = np.exp(1j * (turn + np.arange(4) * np.pi / 2))
            if areas[k] < _SMALL:
                spokes = np.column_stack([diagonals.real, diagonals.imag]) * 1.5**0.5
                quad = self.centres[k] + spokes @ self.shapes[k].T
            else:
                quad = outline[(around[:, None] * diagonals.conj()).real.argmax(axis=0)]
            if abs(cv2.contourArea(quad.astype(np.float32)) / areas[k] - 0.93) < 0.17:
                chosen.append(k)
                corners.append(quad)
        return chosen, np.array(corners).reshape(-1, 4, 2)

    def _whitened(self, index: int) -> Floats:
        return (self.outlines[index] - self.centres[index]) @ np.linalg.inv(self.shapes[index]).T


def dark_blobs(grey: Image, share: float, level: float | None) -> Blobs:
    """What is dark for a neighbourhood of that `share` of the image.

    That is below `level` between its darkest and its lightest, or with no level, below its mean.
    """
    smooth = cv2.GaussianBlur(grey, (0, 0), 0.5)
    side = 2 * round(share * max(grey.shape) / 2) + 3
    if level is None:
        return _blobs(smooth < cv2.subtract(cv2.blur(smooth, (side, side)), _MIN_CONTRAST))
    kernel = np.ones((side, side), np.uint8)
    low, high = cv2.erode(smooth, kernel), cv2.dilate(smooth, kernel)
    varied = cv2.subtract(high, low) > 3 * _MIN_CONTRAST
    return _blobs((smooth < cv2.addWeighted(low, 1 - level, high, level, 0)) & varied)


def _blobs(mask: Mask) -> Blobs:
    contours, tree = cv2.findContours(mask.view(np.uint8), cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
    outer = [c for k, c in enumerate(contours) if len(c) >= 7 and tree[0, k, 3] < 0]
    limit = np.array(mask.shape[::-1]) - 1
    centres, moments, outlines = [], [], []
    for contour in sorted(outer, key=len, reverse=True)[:_MAX_BLOBS]:
        m, outline = cv2.moments(contour), contour[:, 0].astype(float)
        if m["m00"] < _MIN_AREA or not ((outline > 0) & (outline < limit)).all():
            continue
        inertia = np.array([[m["mu20"], m["mu11"]], [m["mu11"], m["mu02"]]]) / m["m00"]
        if m["m00"] > 0.85 * 4 * np.pi * np.sqrt(max(np.linalg.det(inertia), 0)):  # compact
            centres.append([m["m10"] / m["m00"], m["m01"] / m["m00"]])
            moments.append(inertia)
            outlines.append(outline)
    values, axes = np.linalg.eigh(np.array(moments).reshape(-1, 2, 2))
    # A contour runs through the middles of the outermost pixels, half a pixel inside the edge.
    radii = 2 * np.sqrt(values.clip(0)) + 0.5
    shapes = dot((axes * radii[:, None])[:, :, None], axes[:, None])
    return Blobs(np.array(centres).reshape(-1, 2), shapes, outlines)

"""Plain fiducials with no code on them, followed from given pixels by Lucas-Kanade."""

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, Mask, norm
from mirror_calibration.tracking.detection import Detection, Image, to_grey

_WINDOW = 21
_MAX_ROUND_TRIP_PX = 0.5
_MIN_LIKENESS = 0.75
_STOP = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 0.003)


def follow(before: Image, after: Image, pixels: Floats) -> tuple[Floats, Mask]:
    """Where pixels went, and which of them come back to their start when followed in reverse."""

    def flow(source: Image, destination: Image, points: Floats) -> tuple[Floats, Mask]:
        moved, status, _ = cv2.calcOpticalFlowPyrLK(
            source, destination, points.astype(np.float32), None,
            winSize=(_WINDOW, _WINDOW), maxLevel=3, criteria=_STOP,
        )  # fmt: skip
        return moved.reshape(-1, 2).astype(float), status.ravel() > 0

    ahead, found = flow(before, after, pixels)
    back, returned = flow(after, before, ahead)
    inside = ((ahead > 2) & (ahead < np.array(after.shape[::-1]) - 3)).all(axis=1)
    return ahead, found & returned & inside & (norm(back - pixels) < _MAX_ROUND_TRIP_PX)


class FiducialTracker:
    """Give it the frames in order, starting with the one that `seeds` were read from.

    Errors from frame to frame would add up, so each fiducial is then matched to its first
    appearance under an affine warp. One that is lost stays lost.
    """

    def __init__(self, seeds: Detection) -> None:
        self._features, self._pixels = list(seeds.features), seeds.pixels.copy()
        self._previous: Image | None = None
        self._templates: list[Floats] = []
        self._shapes = np.tile(np.eye(2), (len(seeds), 1, 1))

    def track(self, image: Image) -> Detection:
        grey = to_grey(image)
        if self._previous is None:
            self._templates = [_patch(grey, pixel, _WINDOW) for pixel in self._pixels]
        elif self._features:
            moved, kept = follow(self._previous, grey, self._pixels)
            for index in np.flatnonzero(kept).tolist():
                kept[index] = self._anchor(grey, index, moved)
            self._features = [name for name, keep in zip(self._features, kept, strict=True) if keep]
            self._templates = [t for t, keep in zip(self._templates, kept, strict=True) if keep]
            self._pixels, self._shapes = moved[kept], self._shapes[kept]
        self._previous = grey
        return Detection(list(self._features), self._pixels.copy())

    def _anchor(self, grey: Image, index: int, pixels: Floats) -> bool:
        """Correct `pixels[index]` in place; false if it no longer looks like the fiducial."""
        size, centre = 3 * _WINDOW, np.rint(pixels[index])
        middle, corner = np.full(2, _WINDOW // 2), centre - size // 2
        shape = self._shapes[index]
        warp = np.column_stack([shape, pixels[index] - corner - shape @ middle]).astype(np.float32)
        try:
            likeness, warp = cv2.findTransformECC(
                self._templates[index], _patch(grey, centre, size), warp, cv2.MOTION_AFFINE,
                (_STOP[0], 30, 1e-5), None, 1,
            )  # fmt: skip
        except cv2.error:  # it did not converge
            return False
        anchored = corner + warp[:, :2] @ middle + warp[:, 2]
        if likeness < _MIN_LIKENESS or norm(anchored - pixels[index]) > 3:
            return False
        pixels[index], self._shapes[index] = anchored, warp[:, :2]
        return True


def _patch(grey: Image, centre: Floats, size: int) -> Floats:
    return cv2.getRectSubPix(grey, (size, size), tuple(map(float, centre)), patchType=cv2.CV_32F)

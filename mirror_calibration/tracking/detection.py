"""What a detector finds in one image."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.typing import NDArray

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.model.sheet_features import sheet_prefix

Image = NDArray[np.uint8]  # grey (H, W) or BGR (H, W, 3)


@dataclass(frozen=True, eq=False)
class Detection:
    """Features and their pixels (N, 2) in the image as it arrived.

    `scale` is the target's apparent size, in pixels per metre, where the detector knows it.
    """

    features: list[str]
    pixels: Floats
    scale: float = 0.0

    @classmethod
    def nothing(cls) -> "Detection":
        return cls([], np.zeros((0, 2)))

    def __len__(self) -> int:
        return len(self.features)

    def part(self, prefix: str = "") -> "Detection":
        """The floor sheet's features that have this prefix; with none, the target's own."""
        rows = [row for row, name in enumerate(self.features) if sheet_prefix(name) == prefix]
        return Detection([self.features[row] for row in rows], self.pixels[rows], self.scale)


@dataclass(frozen=True)
class Window:
    """A part of an image to search, and how much to shrink it first (under 1 enlarges)."""

    left: int
    top: int
    right: int
    bottom: int
    shrink: float = 1.0

    @classmethod
    def whole(cls, image: Image, longest_side: int) -> "Window":
        height, width = image.shape[:2]
        return cls(0, 0, width, height, max(1.0, max(width, height) / longest_side))

    @classmethod
    def around(cls, image: Image, pixels: Floats, margin: float, shrink: float = 1.0) -> "Window":
        size = image.shape[1::-1]
        left, top = (
            np.clip(pixels.min(axis=0) - margin, 0, np.subtract(size, 2)).astype(int).tolist()
        )
        right, bottom = (
            np.clip(pixels.max(axis=0) + margin, (left + 2, top + 2), size).astype(int).tolist()
        )
        return cls(left, top, right, bottom, max(1.0, shrink))

    def cut(self, image: Image, *, smooth: bool = True) -> Image:
        part = image[self.top : self.bottom, self.left : self.right]
        if self.shrink == 1:
            return np.ascontiguousarray(part)
        # Area averaging is slow at odd ratios, and little aliases below a ratio of two.
        method = cv2.INTER_AREA if smooth and self.shrink > 2.5 else cv2.INTER_LINEAR
        return cv2.resize(
            part, self._size, interpolation=cv2.INTER_CUBIC if self.shrink < 1 else method
        )

    def shrunk(self, pixels: Floats) -> Floats:
        """Pixels of the original, in the cut image."""
        return (pixels + 0.5 - [self.left, self.top]) * self._size / self._extent - 0.5

    def restore(self, pixels: Floats) -> Floats:
        """Pixels of the cut image, in the original."""
        return (pixels + 0.5) * self._extent / self._size - 0.5 + [self.left, self.top]

    @property
    def _extent(self) -> tuple[int, int]:
        return self.right - self.left, self.bottom - self.top

    @property
    def _size(self) -> tuple[int, int]:
        width, height = self._extent
        return max(round(width / self.shrink), 1), max(round(height / self.shrink), 1)


def to_grey(image: Image) -> Image:
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


def to_colour(image: Image) -> Image:
    return image if image.ndim == 3 else cv2.cvtColor(image, cv2.COLOR_GRAY2BGR)

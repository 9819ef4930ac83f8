"""Pixels of named features in named images: what trackers give and methods take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.arrays import Floats, Ints, Mask
from mirror_calibration.geometry.camera import Camera

Texts = NDArray[np.str_]


@dataclass(frozen=True, eq=False)
class Observations:
    """A table with a row per pixel. A missing stamp is NaN; a missing text is empty.

    A very large column of texts is an array of objects, which `np.char` does not take.
    """

    image: Texts
    feature: Texts
    pixel: Floats
    stamp: Floats
    placement: Texts
    camera: Texts

    @classmethod
    def of_image(
        cls,
        image: str,
        features: Sequence[str] | Texts,
        pixels: Floats,
        *,
        stamp: float = np.nan,
        placement: str = "",
        camera: str = "",
    ) -> "Observations":
        count = len(features)
        return cls(
            np.full(count, image),
            np.array(features, dtype=str),
            np.array(pixels, dtype=float).reshape(count, 2),
            np.full(count, float(stamp)),
            np.full(count, placement),
            np.full(count, camera),
        )

    @classmethod
    def concatenate(cls, parts: Sequence["Observations"]) -> "Observations":
        parts = parts or [cls.of_image("", [], np.zeros((0, 2)))]
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    def __len__(self) -> int:
        return len(self.feature)

    def __getitem__(self, rows: Any) -> "Observations":
        """The rows chosen by a mask, indices or a slice."""
        return Observations(*(getattr(self, column.name)[rows] for column in fields(self)))

    def by_image(self) -> dict[str, "Observations"]:
        names, index = factorize(self.image)
        order = np.argsort(index, kind="stable")
        parts = np.split(order, np.cumsum(np.bincount(index))[:-1])
        return {name: self[rows] for name, rows in zip(names, parts, strict=False)}

    def check_inside(self, camera: Camera) -> None:
        """Refuse pixels that plainly belong to a larger image than the camera's."""
        size = np.array(camera.size)
        beyond = np.abs(self.pixel / size - 0.5).max(axis=1, initial=0) - 0.5
        if camera.width and len(self) and ((beyond > 0.1).mean() > 0.25 or beyond.max() > 100):
            row = int(beyond.argmax())
            raise InputError(
                f"pixel ({self.pixel[row, 0]:g}, {self.pixel[row, 1]:g}) of image "
                f"{str(self.image[row])!r} is outside the camera's {size[0]}x{size[1]}; check that "
                "the intrinsics are for this camera and resolution"
            )

    def locate(self, points: Mapping[str, Floats]) -> tuple[Floats, Mask]:
        """Each row's point (M, 3), zero where `points` lacks it, and which rows have one."""
        names, index = factorize(self.feature)
        table = np.array([points.get(name, np.zeros(3)) for name in names]).reshape(-1, 3)
        return table[index], np.array([name in points for name in names], dtype=bool)[index]


def image_name(stamp: float, camera: str = "") -> str:
    """For an image that has only a stamp."""
    return f"{camera}@{stamp!r}" if camera else repr(stamp)


def starting_with(texts: Texts, prefix: str) -> Mask:
    names, index = factorize(texts)
    return np.array([name.startswith(prefix) for name in names], dtype=bool)[index]


def factorize(texts: Texts | Sequence[str]) -> tuple[list[str], Ints]:
    """The distinct texts in order of first appearance, and each row's place among them."""
    rows = texts.tolist() if isinstance(texts, np.ndarray) else texts
    places = {text: place for place, text in enumerate(dict.fromkeys(rows))}
    return list(places), np.fromiter(map(places.__getitem__, rows), np.intp, len(rows))

"""Natural features, matched between views by SIFT."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from mirror_calibration.geometry.arrays import Floats, Ints, norm, unit
from mirror_calibration.model.observations import Observations
from mirror_calibration.tracking.detection import Image, Window, to_colour, to_grey

_MAX_SIDE = 2000
_MAX_FEATURES = 5000
_NEIGHBOURS = 6
_DISTANCE_RATIO = 0.75
# What stays put while the mirror moves is the room, seen past the mirror.
_MIN_MOTION_PX = 2.0
# SIFT doubles the image in a way that shifts its keypoints by this much.
_SIFT_OFFSET = 0.25


@dataclass(frozen=True, eq=False)
class Keypoints:
    """Of one image: pixels (N, 2), descriptors (N, 128) and RGB colours (N, 3)."""

    pixels: Floats
    descriptors: Image
    colours: Image


def find_keypoints(image: Image) -> Keypoints:
    window = Window.whole(image, _MAX_SIDE)
    found, descriptors = cv2.SIFT_create(_MAX_FEATURES).detectAndCompute(
        window.cut(to_grey(image)), None
    )
    pixels = window.restore(np.array([point.pt for point in found]).reshape(-1, 2) - _SIFT_OFFSET)
    pixels, rows = np.unique(pixels, axis=0, return_index=True)  # one orientation per place
    column, row = np.rint(pixels).astype(int).clip(0, np.array(image.shape[1::-1]) - 1).T
    descriptors = descriptors[rows] if found else np.zeros((0, 128))
    return Keypoints(pixels, descriptors.astype(np.uint8), to_colour(image)[row, column, ::-1])


def match_keypoints(
    views: list[Observations], keypoints: list[Keypoints]
) -> tuple[Observations, dict[str, Image]]:
    """Features seen in three views or more, named `sift_N`, and the colour of each.

    `views[i]` gives the name, stamp and placement of the image of `keypoints[i]`.
    """
    starts = np.cumsum([0, *(len(k.pixels) for k in keypoints)])
    pairs = [
        _matches(keypoints[a], keypoints[b]) + starts[[a, b]]
        for b in range(len(keypoints))
        for a in range(max(0, b - _NEIGHBOURS), b)
    ]
    if not sum(map(len, pairs)):
        return Observations.concatenate([]), {}
    links, total = np.vstack(pairs), starts[-1]
    track = connected_components(
        coo_matrix((np.ones(len(links)), links.T), (total, total)), directed=False
    )[1]
    view = np.repeat(np.arange(len(keypoints)), np.diff(starts))
    _, cell, counts = np.unique(
        track.astype(np.int64) * len(views) + view, return_inverse=True, return_counts=True
    )
    alone = counts[cell] == 1
    kept = alone & (np.bincount(track, alone)[track] >= 3)
    names = np.char.add("sift_", np.unique(track[kept], return_inverse=True)[1].astype(str))
    about = Observations.concatenate([rows[:1] for rows in views])[view[kept]]
    pixels = np.vstack([k.pixels for k in keypoints])[kept]
    colours = np.vstack([k.colours for k in keypoints])[kept]
    return replace(about, feature=names, pixel=pixels), dict(
        zip(names.tolist(), colours, strict=True)
    )


def _matches(first: Keypoints, second: Keypoints) -> Ints:
    """Index pairs (N, 2) that are each other's best, and clearly so."""
    if min(len(first.pixels), len(second.pixels)) < 2:
        return np.zeros((0, 2), dtype=np.intp)
    likeness = (
        unit(first.descriptors.astype(np.float32)) @ unit(second.descriptors.astype(np.float32)).T
    )
    rows, best = np.arange(len(likeness)), likeness.argmax(axis=1)
    top = likeness[rows, best]
    mutual = top >= likeness.max(axis=0)[best]
    likeness[rows, best] = -1
    clear = 1 - top < _DISTANCE_RATIO**2 * (1 - likeness.max(axis=1))
    moved = norm(first.pixels - second.pixels[best]) > _MIN_MOTION_PX
    return np.column_stack([rows, best])[mutual & clear & moved]

"""A flat pattern of dots, such as a circle grid."""

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, Mask, norm, times, transposed, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.conics import ellipse_centres, fit_ellipses
from mirror_calibration.tracking.blobs import Blobs
from mirror_calibration.tracking.detection import Detection, Image
from mirror_calibration.tracking.flat_marks import Dots, Numbering
from mirror_calibration.tracking.plane_map import IdealView, apply_homography, fit_homographies
from mirror_calibration.tracking.subpixel import refine_edges

_NEIGHBOURS = 8
_MAX_SEEDS = 400
_MAX_MISSING = 0.1
_RIM = np.exp(2j * np.pi * np.arange(24) / 24).view(float).reshape(-1, 2)


def find_dots(grey: Image, camera: Camera, marks: Dots, blobs: Blobs) -> list[Numbering]:
    """The numberings of the blobs that find the most dots, if they agree on where the pattern is.

    They do not where part of a regular grid is hidden, since it then fits shifted too.
    """
    blobs = blobs.ellipses()
    if len(blobs) < max((1 - _MAX_MISSING) * len(marks.names), 3):
        return []
    view = IdealView.towards(camera, np.array([camera.cx, camera.cy]))
    spots = view.flatten(blobs.centres)
    spokes = view.flatten(blobs.centres[:, None] + transposed(blobs.shapes)) - spots[:, None]
    shapes = transposed(spokes)
    apart = norm(marks.centres[:, None] - marks.centres)
    pitch = np.sort(apart, axis=1)[:, 1]
    # From the outside inwards, so that a shifted match soon runs off the grid.
    for start in np.argsort(-norm(marks.centres), kind="stable")[[0, -1]]:
        order = np.argsort(apart[start], kind="stable")
        matches, maps = _grown(
            marks.centres, pitch, order, spots, _seeds(marks, order, spots, shapes)
        )
        if len(matches):
            break
    else:
        return []
    counts = (matches >= 0).sum(axis=1)
    matches, maps = matches[counts == counts.max()], maps[counts == counts.max()]
    middles = apply_homography(maps, np.array([[0.0, 0.0], [pitch.min(), 0], [0, pitch.min()]]))
    scatter = norm(middles[:, 0] - middles[0, 0]).max()
    step = norm(middles[0, 1:] - middles[0, 0]).min()
    if len(marks.names) > 4 and scatter > 0.3 * step:  # fewer match anything; their pose decides
        return []
    alone = [_alone(blobs, match[match >= 0]) for match in matches]
    matches, maps = matches[alone], maps[alone]
    rims, sound = _rims(grey, blobs)
    return [
        _numbering(view, marks, np.flatnonzero((m >= 0) & sound[m]), rims[m], plane)
        for m, plane in zip(matches, maps, strict=True)
        if ((m >= 0) & sound[m]).mean() >= 1 - 2 * _MAX_MISSING
    ]


def _nearest(points: Floats, queries: Floats, count: int) -> tuple[Floats, Ints]:
    from scipy.spatial import cKDTree  # SciPy is slow to import

    return cKDTree(points).query(np.nan_to_num(queries).clip(-1e9, 1e9), count)


def _seeds(marks: Dots, order: Ints, spots: Floats, shapes: Floats) -> Floats:
    """Affine maps (H, 3, 3) that put three neighbouring dots on three blobs of the right shape."""
    sides = marks.centres[order[1:]] - marks.centres[order[0]]
    sines = np.abs(unit(sides) @ (unit(sides[0])[::-1] * [1, -1]))
    third = int((sines >= min(0.5, sines.max())).argmax())
    dots = order[[0, 1, 1 + third]]
    neighbours = _nearest(spots, spots, min(_NEIGHBOURS + 1, len(spots)))[1]
    pairs = np.argwhere(~np.eye(neighbours.shape[1] - 1, dtype=bool)) + 1
    trios = neighbours[:, np.pad(pairs, ((0, 0), (1, 0)))].reshape(-1, 3)
    linear = transposed(
        np.linalg.inv(sides[[0, third]]) @ (spots[trios[:, 1:]] - spots[trios[:, :1]])
    )

    # Brought back to the plane, each blob is a circle of about its dot's size.
    circles = np.linalg.inv(shapes)[trios] @ linear[:, None]
    area = np.abs(np.linalg.det(circles)) + 1e-12
    stretch = np.square(circles).sum(axis=(2, 3)) / (2 * area)  # 1 for a circle
    sizes = -0.5 * np.log(area) - (0 if marks.radii is None else np.log(marks.radii[dots]))
    error = np.log(stretch + 1e-12).max(axis=1) + sizes.var(axis=1)
    error += 0 if marks.radii is None else np.abs(sizes.mean(axis=1)) > 0.7
    best = np.argsort(error)[: min(int((error < 0.1).sum()), max(_MAX_SEEDS, 8 * len(order)))]
    maps = np.tile(np.eye(3), (len(best), 1, 1))
    maps[:, :2, :2] = linear[best]
    maps[:, :2, 2] = spots[trios[best, 0]] - times(linear[best], marks.centres[dots[0]])
    return maps


def _grown(
    centres: Floats, pitch: Floats, order: Ints, spots: Floats, maps: Floats
) -> tuple[Ints, Floats]:
    """Each dot's blob or -1 (H, N), for the maps that survive being fitted to ever more dots."""
    count = min(5, len(order))
    while len(maps):
        dots = order[:count]
        with np.errstate(all="ignore"):
            expected = apply_homography(maps, centres[dots])
            reach = np.minimum(*(
                norm(apply_homography(maps, centres[dots] + np.outer(pitch[dots], step)) - expected)
                for step in np.eye(2)
            ))  # fmt: skip
        gaps, nearest = _nearest(spots, expected, 1)
        hit = gaps < 0.35 * reach
        allowed = min(_MAX_MISSING * len(order), 0.2 * count)
        alive = (~hit).sum(axis=1) <= allowed
        if not alive.any():
            break
        matches = np.full((int(alive.sum()), len(order)), -1)
        matches[:, dots] = np.where(hit, nearest, -1)[alive]
        matches, first = np.unique(matches, axis=0, return_index=True)
        maps = maps[alive][first]
        if count >= 5:
            maps = _fitted(centres, spots, matches)
        if count == len(order):
            return matches, maps
        count = min(count + max(count // 2, 3), len(order))
    return np.zeros((0, len(order)), dtype=np.intp), maps[:0]


def _fitted(centres: Floats, spots: Floats, matches: Ints) -> Floats:
    """A homography for each row of `matches`, as weights on all the pairs that any of them has."""
    row, dot = np.nonzero(matches >= 0)
    pairs, column = np.unique(dot * len(spots) + matches[row, dot], return_inverse=True)
    weights = np.zeros((len(matches), len(pairs)))
    weights[row, column] = 1
    return fit_homographies(centres[pairs // len(spots)], spots[pairs % len(spots)], weights)


def _alone(blobs: Blobs, found: Ints) -> bool:
    """Whether few blobs like them lie among them. Enough texture holds any small pattern."""
    hull = cv2.convexHull(blobs.centres[found].astype(np.float32))
    areas = blobs.areas
    others = np.setdiff1d(np.flatnonzero(areas > areas[found].min() / 2), found)
    among = [cv2.pointPolygonTest(hull, tuple(blobs.centres[k]), False) > 0 for k in others]
    return sum(among) <= _MAX_MISSING * len(found)


def _rims(grey: Image, blobs: Blobs) -> tuple[Floats, Mask]:
    """Sub-pixel edge points (N, 24, 2), and which blobs are dark all around."""
    guesses = blobs.centres[:, None] + _RIM @ transposed(blobs.shapes)
    normals = unit(_RIM @ np.linalg.inv(blobs.shapes))
    reach = np.clip(0.6 * np.linalg.eigvalsh(blobs.shapes)[:, :1], 1.5, 4.0)
    rims, rise = refine_edges(grey, guesses, normals, reach)
    return rims, rise.min(axis=1) > 0


def _numbering(view: IdealView, marks: Dots, found: Ints, rims: Floats, plane: Floats) -> Numbering:
    names, rims = [marks.names[k] for k in found], rims[found]
    # Under perspective an ellipse's centre is not its circle's, so it is taken in the plane.
    circles = apply_homography(np.linalg.inv(plane), view.flatten(rims))
    centres = ellipse_centres(fit_ellipses(circles, np.ones(circles.shape[:2])))
    pixels = view.pixels(apply_homography(plane, centres))
    if marks.radii is None:
        return Numbering(Detection(names, pixels), found, pixels)
    detection = Detection(np.repeat(names, len(_RIM)).tolist(), rims.reshape(-1, 2))
    return Numbering(detection, found, pixels)

"""Places where three straight edges end together, as those of a rectangular corner could.

Edges are arcs of great circles among the camera's rays, so any lens will do.
"""

from dataclasses import dataclass
from itertools import combinations

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, Mask, cross, dot, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.tracking.detection import Image, Window

# Lengths are in pixels of the image as it is searched.
MIN_EDGE = 20.0
_MAX_EDGE = 240.0
_MAX_GAP = 12.0
_SPACING = 2.0
_MIN_SEGMENT = 8.0
_MAX_SEGMENTS = 200
_MAX_VERTICES = 400
_MAX_ARMS = 6
_MIN_COVER = 0.6  # of an edge must show: texture hides it wherever two faces are equally bright
_MIN_ANGLE = np.radians(12)


@dataclass(frozen=True, eq=False)
class Junction:
    """A ray to the vertex, the unit `directions` (3, 3) in which its edges leave it, across that
    ray, and their `lengths` in radians. `score` is about the length of edge seen, in pixels."""

    vertex: Floats
    directions: Floats
    lengths: Floats
    score: float

    @property
    def shows_three_faces(self) -> bool:
        """A fork. An arrow is also what any outline makes where it hides another."""
        return bool((dot(self.directions, np.roll(self.directions, 1, axis=0)) < 0).all())


def along_arcs(vertex: Floats, directions: Floats, angles: Floats) -> Floats:
    """Rays (..., S, 3) at `angles` (..., S) from each vertex (..., 3)."""
    cosine, sine = np.cos(angles)[..., None], np.sin(angles)[..., None]
    return cosine * vertex[..., None, :] + sine * directions[..., None, :]


def find_junctions(grey: Image, camera: Camera, window: Window) -> list[Junction]:
    """The best first."""
    part, pixel = window.cut(grey), window.shrink / camera.focal
    ends = camera.rays(window.restore(_segments(part)))
    vertices = _crossings(ends, pixel)
    vertices = vertices[camera.sees(vertices)][:_MAX_VERTICES]
    owner, directions = _arms(vertices, ends, pixel)
    if not len(owner):
        return []
    shows = _Gradients(part, camera, window).show_edge
    steps = np.arange(2, _MAX_EDGE / _SPACING) * _SPACING
    gains = np.cumsum(shows(vertices[owner], directions, steps * pixel) - _MIN_COVER, axis=1)
    # After a long gap, whatever happens to lie in line is another thing's edge.
    setback = np.maximum.accumulate(gains, axis=1) - gains
    gains[np.cumsum(setback > _MIN_COVER * _MAX_GAP / _SPACING, axis=1) > 0] = 0
    lengths = steps[gains.argmax(axis=1)]
    # An edge that goes on past the vertex belongs to a crossing or to something in front.
    beyond = shows(vertices[owner], -directions, steps[:8] * pixel).mean(axis=1)
    scores = gains.max(axis=1) * _SPACING / (1 - _MIN_COVER) * (1 - 0.7 * beyond**2)

    junctions = []
    clear = (lengths >= MIN_EDGE) & (scores >= MIN_EDGE / 2)
    for index in np.flatnonzero(np.bincount(owner[clear]) >= 3):
        arms = _distinct(np.flatnonzero(clear & (owner == index)), directions, scores)
        for three in map(list, combinations(arms, 3)):
            cosines = dot(directions[three], np.roll(directions[three], 1, axis=0))
            # Perpendicular edges give a negative product. Two in line are a crossing, an outline
            # or a face seen edge on, which tells nothing.
            if cosines.prod() < 0.03 and cosines.min() > -np.cos(_MIN_ANGLE / 1.5):
                score = float(3 / (1 / scores[three]).sum())
                junction = Junction(
                    vertices[index], directions[three], lengths[three] * pixel, score
                )
                junctions.append(junction)
    return sorted(junctions, key=lambda junction: -junction.score)


def _segments(grey: Image) -> Floats:
    """The ends (N, 2, 2) of the longest straight pieces, faint ones included."""
    found = cv2.createLineSegmentDetector(cv2.LSD_REFINE_STD, 0.8, 0.6, 1.0).detect(grey)[0]
    ends = np.zeros((0, 2, 2)) if found is None else found.reshape(-1, 2, 2).astype(float)
    lengths = norm(ends[:, 1] - ends[:, 0])
    return ends[np.argsort(-lengths)[: min(_MAX_SEGMENTS, int((lengths > _MIN_SEGMENT).sum()))]]


def _reach(vertices: Floats, ends: Floats, pixel: float) -> tuple[Floats, Mask]:
    """The gap from a vertex to a segment's nearer end, and whether an edge could span it."""
    length = norm(ends[..., 1, :] - ends[..., 0, :])
    gap = norm(vertices - unit(ends.sum(axis=-2))) - length / 2
    return gap, (gap > -6 * pixel) & (gap < 15 * pixel + 2 * length)


def _crossings(ends: Floats, pixel: float) -> Floats:
    """Where pairs of segments would meet, the likeliest first."""
    normals, lengths = unit(cross(ends[:, 0], ends[:, 1])), norm(ends[:, 1] - ends[:, 0])
    pairs = np.transpose(np.triu_indices(len(ends), 1))
    meeting = cross(normals[pairs[:, 0]], normals[pairs[:, 1]])
    vertices = unit(meeting) * np.sign(dot(meeting, ends[pairs[:, 0], 0]))[:, None]
    gaps, near = _reach(vertices[:, None], ends[pairs], pixel)
    usable = near.all(axis=1) & (norm(meeting) > np.sin(_MIN_ANGLE))
    promise = (lengths[pairs] - gaps.clip(0) / 2).min(axis=1)
    vertices = vertices[usable][np.argsort(-promise[usable])]
    cells = np.rint(vertices / (1.5 * pixel))
    return vertices[np.sort(np.unique(cells, axis=0, return_index=True)[1])]


def _arms(vertices: Floats, ends: Floats, pixel: float) -> tuple[Ints, Floats]:
    """For each segment that points at a vertex: that vertex, and the direction from it."""
    gaps, near = _reach(vertices[:, None], ends, pixel)
    aside = np.abs(vertices @ unit(cross(ends[:, 0], ends[:, 1])).T)
    owner, segment = np.nonzero(near & (aside < 2.5 * pixel + 0.06 * gaps))
    start, tips = vertices[owner], ends[segment]
    far = tips[np.arange(len(tips)), dot(tips, start[:, None]).argmin(axis=1)]
    return owner, unit(far - start * dot(far, start)[:, None])


def _distinct(arms: Ints, directions: Floats, scores: Floats) -> list[int]:
    chosen: list[int] = []
    for arm in arms[np.argsort(-scores[arms])]:
        if (directions[chosen] @ directions[arm] < np.cos(_MIN_ANGLE)).all():
            chosen.append(arm)
    return chosen[:_MAX_ARMS]


class _Gradients:
    def __init__(self, part: Image, camera: Camera, window: Window) -> None:
        smooth = cv2.GaussianBlur(part.astype(np.float32), (0, 0), 1.0)
        self._x, self._y = cv2.Sobel(smooth, -1, 1, 0) / 8, cv2.Sobel(smooth, -1, 0, 1) / 8
        # The flattest quarter of an image shows its noise.
        self._least = max(4 * float(np.quantile(np.hypot(self._x, self._y)[::3, ::3], 0.25)), 0.5)
        self._camera, self._origin = camera, window.restore(np.zeros(2))
        self._scale = window.restore(np.ones(2)) - self._origin

    def show_edge(self, vertices: Floats, directions: Floats, angles: Floats) -> Floats:
        """1 at each angle (S,) along each arc (A,) where the image has an edge that runs with it."""
        rays = along_arcs(vertices, directions, angles)
        pixels = (self._camera.project(rays) - self._origin) / self._scale
        along = unit(np.gradient(pixels, axis=1))
        size = np.array(self._x.shape[::-1])
        inside = ((pixels >= 0) & (pixels <= size - 1)).all(axis=-1)
        shown = np.zeros(inside.shape, dtype=bool)
        for aside in (-0.7, 0.7):  # a worn or glinting edge is a ridge, level along its middle
            places = np.rint((pixels + aside * along[..., ::-1] * [1, -1]).clip(0, size - 1))
            column, row = np.moveaxis(places.astype(np.intp), -1, 0)
            x, y = self._x[row, column], self._y[row, column]
            across = np.abs(x * along[..., 1] - y * along[..., 0])
            lengthwise = np.abs(x * along[..., 0] + y * along[..., 1])
            shown |= across > np.maximum(self._least, 2.5 * lengthwise)
        return (inside & shown).astype(float)

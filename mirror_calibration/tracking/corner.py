"""Finding a rectangular corner, a box's or a room's, and following it from frame to frame."""

from dataclasses import replace
from itertools import permutations

import numpy as np

from mirror_calibration.geometry.arrays import Floats, cross, dot, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.tracking.corner_search import (
    MIN_EDGE,
    Junction,
    along_arcs,
    find_junctions,
)
from mirror_calibration.tracking.detection import Detection, Image, Window, to_grey
from mirror_calibration.tracking.subpixel import refine_edges, sample

_SEARCH_SIDE = 800  # larger images are searched shrunk, and measured in full
_PIXELS_PER_EDGE = 40
_HINT_RADIUS = 0.04  # of the image's longer side
_MAX_SWING = np.radians(40)  # of an edge in the image, from one sighting to the next
_MIN_LIKENESS = 0.7  # the correlation of its surroundings
_MAX_MEASURED = 6
_ORDERS = np.array(list(permutations(range(3))))


class CornerTracker:
    """`hint` is the vertex's pixel, roughly, in the first image; without one, the corner with the
    longest edges is taken. Afterwards only a corner that looks much as before is accepted, and its
    edges keep their names."""

    def __init__(self, camera: Camera, hint: Floats | None = None) -> None:
        self._camera, self._hint = camera, hint
        self._last: Junction | None = None
        self._pixels: Floats | None = None
        self._grey: Image = np.zeros((2, 2), np.uint8)

    def track(self, image: Image) -> Detection:
        grey = to_grey(image)
        whole = Window.whole(grey, _SEARCH_SIDE)
        windows = [whole]
        if self._pixels is not None:
            windows.insert(0, Window.around(grey, self._pixels, 50 * whole.shrink, whole.shrink))
        for window in windows:
            junctions = find_junctions(grey, self._camera, window)
            ranked = self._like_last(grey, junctions) if self._last else self._first(junctions)
            for junction in ranked[:_MAX_MEASURED]:
                if edges := _measure(grey, self._camera, junction, whole.shrink):
                    self._last, self._pixels = junction, np.concatenate(edges)
                    self._grey = grey.copy()
                    names = [name for name, edge in zip("abc", edges, strict=True) for _ in edge]
                    return Detection(names, self._pixels)
        self._pixels = None
        return Detection.nothing()

    def _first(self, junctions: list[Junction]) -> list[Junction]:
        if self._hint is not None:
            radius, project = _HINT_RADIUS * max(self._camera.size), self._camera.project
            junctions = [j for j in junctions if norm(project(j.vertex) - self._hint) < radius]
        return sorted(junctions, key=lambda j: -j.score * (1 + j.shows_three_faces))

    def _like_last(self, grey: Image, junctions: list[Junction]) -> list[Junction]:
        """Those that could be the last corner, with their edges in its order, the likeliest first."""
        last, ranked = self._last, []
        assert last is not None
        for junction in junctions:
            cosines = dot(junction.directions[_ORDERS], last.directions).min(axis=1)
            if cosines.max() > np.cos(_MAX_SWING):
                order = _ORDERS[cosines.argmax()]
                directions, lengths = junction.directions[order], junction.lengths[order]
                named = replace(junction, directions=directions, lengths=lengths)
                radius = min(lengths.min(), last.lengths.min())
                before = _look(self._grey, self._camera, last, radius)
                likeness = _look(grey, self._camera, named, radius) @ before
                moved = norm(junction.vertex - last.vertex) / last.lengths.mean()
                if likeness > _MIN_LIKENESS:
                    ranked.append((likeness * junction.score / (1 + moved / 2), named))
        return [junction for _, junction in sorted(ranked, key=lambda pair: -pair[0])]


def _look(grey: Image, camera: Camera, junction: Junction, radius: float) -> Floats:
    """The grey levels between the edges as a unit vector, on a grid that swings with them."""
    x = junction.directions[0]
    y = cross(junction.vertex, x)
    edges = np.arctan2(junction.directions @ y, junction.directions @ x) % (2 * np.pi)
    bounds, place = np.array([0, *np.sort(edges[1:]), 2 * np.pi]), np.arange(0.5, 12) / 12
    widths = np.diff(bounds)[:, None]
    angles = (bounds[:3, None] + widths * place).reshape(-1, 1)
    # A face that is seen at a slant ends well short of its edges' length.
    reach = np.abs(np.sin(widths)) / np.abs(np.sin([widths * place, widths * (1 - place)])).max(
        axis=0
    )
    distances = radius * np.outer(reach.clip(0.3, 1), np.linspace(0.2, 1, 12))
    rays = along_arcs(junction.vertex, np.cos(angles) * x + np.sin(angles) * y, distances)
    levels = sample(grey, camera.project(rays)).reshape(12, 3, 3, 4).mean(axis=(1, 3)).ravel()
    return unit(levels - levels.mean())


def _measure(grey: Image, camera: Camera, junction: Junction, shrink: float) -> list[Floats]:
    """Each edge's pixels; nothing unless all three are straight and meet in one point."""
    pixel, edges, normals = shrink / camera.focal, [], []
    for direction, length in zip(junction.directions, junction.lengths, strict=True):
        angles = np.linspace(MIN_EDGE / 4 * pixel, length - 2 * pixel, _PIXELS_PER_EDGE)
        rays = along_arcs(junction.vertex, direction, angles)
        normal = cross(junction.vertex, direction)
        for _ in range(2):
            guesses = camera.project(rays - np.outer(rays @ normal, normal))
            across = unit(np.gradient(guesses, axis=0))[:, ::-1] * [1, -1]
            found, rise = refine_edges(grey, guesses, across, np.full(len(rays), 3.0 * shrink))
            rays, strong = camera.rays(found), np.abs(rise) > np.median(np.abs(rise)) / 4
            normal = _best_line(rays[strong], 0.6 * pixel) if strong.sum() > 2 else normal
        on_line = strong & (np.abs(rays @ normal) < pixel) & camera.sees(rays, 3 * shrink)
        if on_line.mean() < 0.5:
            return []
        edges.append(found[on_line])
        normals.append(normal)
    return edges if np.linalg.svd(normals, compute_uv=False)[2] < 1.5 * pixel else []


def _best_line(rays: Floats, width: float) -> Floats:
    """The normal of the line that most rays are within `width` of."""
    first, second = np.triu_indices(len(rays), len(rays) // 3)
    distances = np.abs(unit(cross(rays[first], rays[second])) @ rays.T).clip(0, width)
    near = rays[distances[np.square(distances).sum(axis=1).argmin()] < width]
    return np.linalg.eigh(near.T @ near)[1][:, 0]

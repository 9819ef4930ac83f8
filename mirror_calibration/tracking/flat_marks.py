"""What a `features` target looks like where it is a flat print of dots or squares."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Ints, dot, norm, tangent_basis, unit
from mirror_calibration.model.target import Features
from mirror_calibration.tracking.detection import Detection

_SAME = 2e-3  # of the target's size
_MAX_CORNERS = 64
_MIN_PLAIN_DOTS = 6
_MIN_GRID = 16


@dataclass(frozen=True, eq=False)
class Dots:
    """Centres (N, 2) in the print's plane. `radii` is None where the target gives only points.

    `in_target` (N, 3) are the centres in the target's frame.
    """

    names: list[str]
    centres: Floats
    radii: Floats | None
    in_target: Floats


@dataclass(frozen=True, eq=False)
class Squares:
    """Corners (N, 4, 2) in the print's plane, in order around each.

    A pixel of the feature `names[k]` is the corner `places[k]`, counted through all the squares
    as `in_target` (4 N, 3) is.
    """

    corners: Floats
    names: list[str]
    places: list[int]
    in_target: Floats


@dataclass(frozen=True, eq=False)
class Numbering:
    """One way to read an image: the detection, and the `pixels` of some `marks` of `in_target`."""

    detection: Detection
    marks: Ints
    pixels: Floats


def flat_marks(features: Features) -> list[Dots | Squares]:
    """The ways to look for it, the likeliest first; none if it is not such a print.

    The plane's coordinates are as seen from either side: the finders try both.
    """
    squares, dots = _squares_of_points(features), _plain_dots(features)
    # The dots of a grid can be read as corners too, but a few corners are not dots.
    of_points = [squares or dots] if len(features.points) < _MIN_GRID else [dots, squares]
    return [found for found in (*of_points, _quads_of_lines(features), _circles(features)) if found]


def _flattened(points: Floats) -> Floats | None:
    """None unless the points (N, 3) span a plane and no more."""
    spread = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(spread.T @ spread)
    if variances[0] > _SAME**2 * variances[2] or variances[1] <= _SAME**2 * variances[2]:
        return None
    return spread @ tangent_basis(axes[:, 0]).T


def _plain_dots(features: Features) -> Dots | None:
    points = np.array(list(features.points.values()))
    if len(points) < _MIN_PLAIN_DOTS or (centres := _flattened(points)) is None:
        return None
    return Dots(list(features.points), centres, None, points)


def _circles(features: Features) -> Dots | None:
    circles = list(features.circles.values())
    if len(circles) < 3:
        return None
    flat = _flattened(np.array([c.center for c in circles] + [c.rim(1)[0] for c in circles]))
    centres = _flattened(points := np.array([c.center for c in circles]))
    if flat is None or centres is None:
        return None
    return Dots(list(features.circles), centres, np.array([c.radius for c in circles]), points)


def _squares_of_points(features: Features) -> Squares | None:
    """The points as the corners of separate squares, the smallest taken first."""
    names = list(features.points)
    if not 0 < len(names) <= _MAX_CORNERS or len(names) % 4:
        return None
    points = np.array(list(features.points.values()))
    if (flat := _flattened(points)) is None:
        return None
    tolerance, found = _SAME * norm(flat).max(), []
    for a, c in combinations(range(len(flat)), 2):  # as a diagonal
        middle, half = (flat[a] + flat[c]) / 2, (flat[c] - flat[a])[::-1] * [0.5, -0.5]
        gaps = norm(flat - np.array([middle + half, middle - half])[:, None])
        if gaps.min(axis=1).max() < tolerance < norm(half):
            found.append([a, int(gaps[0].argmin()), c, int(gaps[1].argmin())])
    # In a row of equal squares the gaps are rectangles too, so the file's order settles a tie.
    found.sort(key=lambda four: (max(four) - min(four), norm(flat[four[0]] - flat[four[2]])))
    order: list[int] = []
    for four in found:
        order += [] if set(four) & set(order) else four
    if len(order) < len(names):
        return None
    places = list(range(len(order)))
    return Squares(flat[order].reshape(-1, 4, 2), [names[k] for k in order], places, points[order])


def _quads_of_lines(features: Features) -> Squares | None:
    """The lines as the sides of separate quadrilaterals, where that accounts for them all."""
    names = list(features.lines)
    if not 0 < len(names) <= _MAX_CORNERS or len(names) % 4:
        return None
    points = np.concatenate(list(features.lines.values()))
    if (ends := _flattened(points)) is None:
        return None
    meets = norm(ends[:, None] - ends) < _SAME * norm(ends).max()
    np.fill_diagonal(meets, False)
    if (meets.sum(axis=1) != 1).any():
        return None
    onward = meets.argmax(axis=1)[np.arange(len(ends)) ^ 1]  # from a side's start to the next's
    order: list[int] = []
    for start in range(len(ends)):
        loop = [start]
        for _ in range(4):
            loop.append(int(onward[loop[-1]]))
        first, second = unit(np.diff(ends[loop[:3]], axis=0))
        clockwise = dot(first[::-1] * [-1, 1], second) > 0
        if loop[4] == start and clockwise and start not in order:
            order += loop[:4]
    if len(order) != len(names):
        return None
    places = [place for k in range(len(order)) for place in (k, k // 4 * 4 + (k + 1) % 4)]
    sides = [names[end // 2] for end in order for _ in range(2)]
    return Squares(ends[order].reshape(-1, 4, 2), sides, places, points[order])

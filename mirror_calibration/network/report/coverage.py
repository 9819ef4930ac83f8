"""The drive so far, and where on it each camera has seen the robot."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network import Grid
from mirror_calibration.network.walls import wall_points
from mirror_calibration.report.drawing import (
    GREEN,
    GREY,
    ORANGE,
    RED,
    SKY,
    Label,
    Lines,
    Points,
    Shape,
    heading_arrow,
    path_segments,
)
from mirror_calibration.report.overlay import outline

_COLOURS = (SKY, ORANGE, GREEN, (0.8, 0.47, 0.75), (0.8, 0.75, 0.2))
_MAX_DRAWN = 2000  # of the walls, of the path, and of all the sightings
_MAX_NAMED = 4


def coverage_shapes(
    poses: Trajectory, sightings: Mapping[str, Floats], grid: Grid | None
) -> list[Shape]:
    """`sightings` are the stamps of each camera's images of the robot."""
    path = _thinned(poses.poses.xyz, _MAX_DRAWN)
    walls = _walls(grid) if grid else np.zeros((0, 3))
    scene = np.vstack([path, walls])
    size = max(float(np.ptp(scene, axis=0).max()), 2.0) / 25
    shapes: list[Shape] = [
        Points("walls", walls, GREY),
        Lines("drive", path_segments(path), GREY),
        Lines("robot", heading_arrow(poses.poses[-1], size), RED),
    ]
    unseen, middle = [], (scene[:, 0].min() + scene[:, 0].max()) / 2
    for number, (name, stamps) in enumerate(sightings.items()):
        if not len(stamps):
            unseen.append(name)
            continue
        # Each colour has a level of its own, so that cameras with one view do not hide each other.
        level = number % len(_COLOURS)
        colour, lift = _COLOURS[level], np.array([0, 0, (level + 1) * size / 2])
        places = poses.at(_thinned(stamps, _MAX_DRAWN // len(sightings))).xyz + lift
        hull = outline(places[:, :2])
        rim = np.column_stack([hull, np.full(len(hull), places[0, 2])])
        beyond = np.array([places[:, 0].mean(), places[:, 1].max() + size, places[0, 2]])
        if len(sightings) <= len(_COLOURS):  # the colours tell them apart: a legend is clearer
            beyond = np.array([middle, scene[:, 1].max() + (number + 1.5) * size, 0])
        shapes += [
            Points("coverage", places, colour),
            Lines("coverage", path_segments(rim, closed=True), colour),
            Label("names", beyond, f"{name}: {len(stamps)}", colour),
        ]
    if unseen:
        more = f" and {len(unseen) - _MAX_NAMED} more" if len(unseen) > _MAX_NAMED else ""
        below = np.array([middle, scene[:, 1].min() - size, 0])
        shapes.append(
            Label("names", below, f"Not yet: {', '.join(unseen[:_MAX_NAMED])}{more}", RED)
        )
    return shapes


@lru_cache(maxsize=1)
def _walls(grid: Grid) -> Floats:
    return _thinned(wall_points(grid), _MAX_DRAWN)


def _thinned(rows: Floats, most: int) -> Floats:
    return rows[:: 1 + len(rows) // most]

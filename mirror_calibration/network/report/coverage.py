"""The drive so far, and where on it each camera has seen the robot."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import cycle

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
    unseen = []
    for (name, stamps), colour in zip(sightings.items(), cycle(_COLOURS)):
        if not len(stamps):
            unseen.append(name)
            continue
        places = poses.at(_thinned(stamps, _MAX_DRAWN // len(sightings))).xyz + [0, 0, size / 4]
        hull = outline(places[:, :2])
        rim = np.column_stack([hull, np.full(len(hull), places[0, 2])])
        shapes += [
            Points("coverage", places, colour),
            Lines("coverage", path_segments(rim, closed=True), colour),
            Label(
                "names", places.mean(axis=0) + [0, 0, 2 * size], f"{name}: {len(stamps)}", colour
            ),
        ]
    if unseen:
        more = f" and {len(unseen) - _MAX_NAMED} more" if len(unseen) > _MAX_NAMED else ""
        above = np.array([(scene[:, 0].min() + scene[:, 0].max()) / 2, scene[:, 1].max(), 2 * size])
        shapes.append(
            Label("names", above, f"Not yet: {', '.join(unseen[:_MAX_NAMED])}{more}", RED)
        )
    return shapes


@lru_cache(maxsize=1)
def _walls(grid: Grid) -> Floats:
    return _thinned(wall_points(grid), _MAX_DRAWN)


def _thinned(rows: Floats, most: int) -> Floats:
    return rows[:: 1 + len(rows) // most]

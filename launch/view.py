"""Included before rviz: fits its view to the scene, as far as the launch's files tell that.

It reads `rviz`, and `view`: the path of a configuration named after its method. It gives `view`
back as the path of a fitted copy in the launch's log folder.
"""

from collections.abc import Mapping
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
from launch.actions import OpaqueFunction
from launch.conditions import IfCondition
from launch.logging import launch_config

from launch import LaunchContext, LaunchDescription
from mirror_calibration.errors import InputError
from mirror_calibration.formats.target import read_target
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.network.formats.site import read_site
from mirror_calibration.network.walls import wall_points
from mirror_calibration.report.drawing import Drawing, target_shapes
from mirror_calibration.report.rviz_view import fitted_view

Scene = tuple[Floats, float | None]  # points to show, and the direction to look from


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription([OpaqueFunction(function=fit)])


def fit(context: LaunchContext) -> None:
    given = context.launch_configurations
    if not IfCondition(given["rviz"]).evaluate(context):
        return
    config = Path(given["view"])
    try:
        scene = {"mirror": mirror, "landmark": landmark, "network": network}[config.stem](given)
    except InputError:  # the node that reads the file will say so
        return
    if scene:
        fitted = Path(mkdtemp(dir=launch_config.log_dir)) / config.name
        fitted.write_text(fitted_view(config.read_text(), *scene))
        given["view"] = str(fitted)


def mirror(given: Mapping[str, str]) -> Scene | None:
    """The base, the target, and arm's length before that."""
    if given["drive"].lower() in ("true", "1"):
        return None
    scene = before_target(given["target"], 2.5)
    return scene and (np.vstack([scene[0], np.zeros(3)]), scene[1])


def landmark(given: Mapping[str, str]) -> Scene | None:
    return before_target(given["target"], 5.0)


def network(given: Mapping[str, str]) -> Scene | None:
    grid = read_site(Path(given["site"]).expanduser()).grid
    if not grid or not len(walls := wall_points(grid)):
        return None
    return np.vstack([walls, walls + [0, 0, 3]]), None


def before_target(path: str, sizes: float) -> Scene | None:
    """The target, and the place so many times its size before it, seen from the front and side."""
    target = read_target(Path(path).expanduser())
    if not target.pose or target.pose_frame:
        return None
    points = Drawing("", target_shapes(target, target.parent_T_target)).places
    if len(points) < 2:
        return None
    facing = -target.parent_T_target.rotation[:, 2]
    ahead = points.mean(axis=0) + sizes * np.ptp(points, axis=0).max() * facing
    return np.vstack([points, ahead]), float(np.arctan2(facing[1], facing[0])) + 0.9

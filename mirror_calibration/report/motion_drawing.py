"""A drive and the camera found from it, in the base frame at the last view."""

import numpy as np

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.target import Target
from mirror_calibration.motion import MotionCalibration
from mirror_calibration.report.drawing import (
    GREEN,
    GREY,
    ORANGE,
    Drawing,
    Label,
    Lines,
    Shape,
    frustum,
    path_segments,
    target_shapes,
    uncertainty,
)

_MOST_SEGMENTS = 2000


def mount_shapes(mount: Pose, camera: Camera | None) -> list[Shape]:
    """The base as an arrow along its x, and the camera on a post."""
    size = max(float(np.linalg.norm(mount.xyz)), 0.02) / 3
    arrow = size * np.array([[1, 0, 0], [-0.5, 0.5, 0], [0, 0, 0], [-0.5, -0.5, 0]])
    post = path_segments(mount.xyz * np.array([[0, 0, 0], [1, 1, 0], [1, 1, 1]]))
    body = Lines("base", np.concatenate([path_segments(arrow, closed=True), post]), GREY)
    return [body, frustum(camera, mount, size)]


def draw_motion(
    calibration: MotionCalibration, camera: Camera | None, target: Target | None
) -> Drawing | None:
    if not calibration.solution:
        return None
    transform, bases = calibration.result.transforms[0], calibration.solution.path.poses
    shapes = [*mount_shapes(transform.pose, camera), uncertainty(transform)]
    if transform.unobserved:
        shapes.append(Label("height", transform.pose.xyz, "height unknown"))
    if target and (scene := calibration.base_T_scene):
        places = bases[-1].inverse().apply(bases.xyz[:: 1 + len(bases) // _MOST_SEGMENTS])
        shapes.append(Lines("drive", path_segments(places), GREEN))
        if target.points:
            centre = np.mean(list(target.points.values()), axis=0)
            shapes += target_shapes(target, scene @ Pose(np.eye(3), -centre))
        else:
            edges = np.stack([np.zeros((3, 3)), np.eye(3)], axis=1) * np.linalg.norm(scene.xyz) / 5
            shapes.append(Lines("corner", scene.apply(edges), ORANGE))
    return Drawing(transform.parent, shapes)

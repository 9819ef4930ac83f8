"""A rolling shutter exposes each row at its own time, and so shears what a turning camera sees."""

import numpy as np

from mirror_calibration.estimation.problem import State
from mirror_calibration.geometry.arrays import Floats, cross, times
from mirror_calibration.measurement.floor_path import in_space
from mirror_calibration.measurement.odometry import Odometry
from mirror_calibration.measurement.shutter import MAX_FRAME_GAP
from mirror_calibration.motion.views import SceneViews

_SPAN = 0.1  # seconds, over which a velocity is taken


def readout_moves(
    views: SceneViews, state: State, odometry: Odometry, stamps: Floats
) -> Floats | None:
    """How far the pixels (P, 2) move per second of readout. None if odometry is too sparse to say."""
    if np.median(np.diff(odometry.trajectory.stamps)) > MAX_FRAME_GAP:
        return None
    around = np.add.outer(stamps, [-_SPAN / 2, 0, _SPAN / 2]).ravel()
    path = odometry.path(around, state["odometry"].value[0])
    middle = slice(1, None, 3)
    early, late = (path.between(middle, slice(end, None, 3)) for end in (0, 2))
    speed, turning = (late[0] - early[0]) / _SPAN, (late[1] - early[1]) / _SPAN
    (points, view), mount = views.in_camera(state), state["mount"].value[0]
    in_base = in_space(speed)[view] + cross(turning[view, None] * [0, 0, 1], mount.apply(points))
    pixels, by_point = views.camera.project_with_jacobian(points)
    delay = (pixels[:, 1:] / views.camera.size[1]).clip(0, 1) - 0.5
    return np.nan_to_num(delay * times(by_point, -in_base @ mount.rotation))

"""A robot that wanders before a board on the wall, for the simulator node."""

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark.simulation.images import LandmarkRenderer
from mirror_calibration.landmark.simulation.scene import BOARD, ON_THE_WALL, LandmarkScene
from mirror_calibration.model.camera_frame import BODY_T_OPTICAL
from mirror_calibration.model.result import BASE_FRAME, MAP_FRAME
from mirror_calibration.model.target import Target
from mirror_calibration.simulation.live import DRIVER_EDGE, LiveCamera, LiveScene, LiveSettings

_CAMERA = Camera(800, 600, 700.0, 700.0, 402.0, 297.0, distortion=(-0.1, 0.03, 0.0, 0.0, 0.0))
_BASE_T_BODY = Pose.from_rpy([0.15, 0, 0.4], [0, 0, 0])


def live_scene(rng: np.random.Generator, settings: LiveSettings) -> LiveScene:
    target = settings.target or Target(BOARD, ON_THE_WALL)
    if not target.points:
        raise InputError("landmark's simulator needs a target with points, such as a board")
    map_T_target, base_T_camera = target.parent_T_target, _BASE_T_BODY @ BODY_T_OPTICAL
    points = np.array(list(target.points.values()))
    centre, distance = points.mean(axis=0), 3.5 * np.ptp(points, axis=0).max()
    phases = rng.uniform(0, 2 * np.pi, 3)

    def target_T_camera(seconds: float) -> Pose:
        around, away, aside = np.sin(phases + 2 * np.pi * seconds / np.array([20, 13, 7]))
        sight, aim = (
            Pose.from_rpy([0, 0, 0], [0, angle, 0]).rotation
            for angle in (0.5 * around, 0.5 * around + 0.1 * aside)
        )
        return Pose(aim, centre - distance * (1 + 0.2 * away) * sight[:, 2])

    renderer = LandmarkRenderer(LandmarkScene(_CAMERA, target, target_T_camera(0)[None]))

    def picture(_: int, seconds: float) -> Floats:
        return renderer.render_from(target_T_camera(seconds), settings.blur)

    def map_T_base(seconds: float) -> Pose:
        return map_T_target @ target_T_camera(seconds) @ base_T_camera.inverse()

    return LiveScene(
        {"": LiveCamera(_CAMERA, picture)},
        lambda seconds: [(MAP_FRAME, BASE_FRAME, map_T_base(seconds))],
        [
            (MAP_FRAME, "landmark", map_T_target),
            (BASE_FRAME, DRIVER_EDGE[0], _BASE_T_BODY),
            DRIVER_EDGE,
        ],
    )

"""A drive before a box's corner, for the simulator node."""

from dataclasses import replace

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import BASE_FRAME, CAMERA_FRAME
from mirror_calibration.model.target import Corner
from mirror_calibration.motion.simulation.images import MotionRenderer
from mirror_calibration.motion.simulation.scene import FIRST_STAMP, OdometryErrors, motion_scene
from mirror_calibration.simulation.live import DRIVER_EDGE, LiveCamera, LiveScene, LiveSettings

_HEIGHT = 0.8  # of the camera, which the demo gives its solver


def live_scene(rng: np.random.Generator, settings: LiveSettings) -> LiveScene:
    if settings.target and not isinstance(settings.target.pattern, Corner):
        raise InputError("motion's simulator shows a box's corner: leave target out")
    scene = motion_scene(rng)
    mount = Pose(scene.base_T_camera.rotation, np.append(scene.base_T_camera.xyz[:2], _HEIGHT))
    scene = replace(scene, base_T_camera=mount)
    renderer, odometry = MotionRenderer(scene), scene.odometry(rng, OdometryErrors())
    camera = LiveCamera(
        scene.camera,
        lambda _, seconds: renderer.render_from(
            scene.bases.at(np.array([FIRST_STAMP + seconds]))[0] @ mount, settings.blur
        ),
    )
    return LiveScene(
        {"": camera},
        lambda _: [(BASE_FRAME, CAMERA_FRAME, mount)],
        [DRIVER_EDGE],
        replace(odometry, stamps=odometry.stamps - FIRST_STAMP),
    )

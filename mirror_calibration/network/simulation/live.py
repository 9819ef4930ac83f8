"""A tour of a room with three cameras, for the simulator node. `config/demo_site.yaml` is its site."""

from dataclasses import replace

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.model.result import MAP_FRAME
from mirror_calibration.network.simulation.rendering import NetworkRenderer, with_camera_markers
from mirror_calibration.network.simulation.scene import (
    LENS,
    MARKER,
    Conditions,
    network_scene,
    robot_with,
)
from mirror_calibration.simulation.live import LiveCamera, LiveScene, LiveSettings

_CAMERAS, _SECONDS = 3, 60.0
_ROOM = 12.0, 7.0
_RECORDED = Conditions(drift=(0.03, 0.01), pose_interval=0.25, odometry=True)


def live_scene(rng: np.random.Generator, settings: LiveSettings) -> LiveScene:
    robot = robot_with(settings.target or MARKER)
    scene = with_camera_markers(
        network_scene(rng, _CAMERAS, robot=robot, size=_ROOM, seconds=_SECONDS)
    )
    renderer, survey, first = (
        NetworkRenderer(scene),
        scene.record(rng, _RECORDED),
        scene.path.stamps[0],
    )
    assert survey.odometry

    def camera(name: str) -> LiveCamera:
        def picture(_: int, seconds: float) -> Floats:
            return renderer.render(name, first + seconds)

        return LiveCamera(LENS, picture, name)

    return LiveScene(
        {name: camera(name) for name in scene.cameras},
        lambda _: [(MAP_FRAME, name, pose) for name, pose in scene.cameras.items()],
        odometry=replace(survey.odometry, stamps=survey.odometry.stamps - first),
        localization=replace(survey.poses, stamps=survey.poses.stamps - first),
    )

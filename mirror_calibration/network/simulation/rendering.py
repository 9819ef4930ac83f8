"""What the cameras of a network scene see: the robot's target, and a marker by each fixed camera."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.target import Marker, Markers, Target
from mirror_calibration.network import ROBOT
from mirror_calibration.network.simulation.scene import DICTIONARY, Conditions, NetworkScene
from mirror_calibration.simulation.rendering import Canvas, target_surfaces
from mirror_calibration.tracking.detection import Image

# Above the lens, facing the way that the camera looks.
_CAMERA_T_MARKER = Pose.from_rpy([0, -0.3, 0], [0, np.pi, 0])
_PICTURES = Conditions(noise=0, pose_interval=4.0, reach=7.0)  # further off, no marker can be read


def with_camera_markers(scene: NetworkScene, size: float = 0.35) -> NetworkScene:
    cameras = {
        name: replace(camera, marker=number, marker_offset=_CAMERA_T_MARKER.xyz)
        for number, (name, camera) in enumerate(scene.site.cameras.items(), 1)
    }
    markers = {number + 1: Marker(size, Pose.identity()) for number in range(len(cameras))}
    robot = replace(scene.site.robot, markers=Target(Markers(DICTIONARY, markers)))
    return replace(scene, site=replace(scene.site, robot=robot, cameras=cameras))


class NetworkRenderer:
    """For a scene from `with_camera_markers`."""

    def __init__(self, scene: NetworkScene) -> None:
        self._scene, robot = scene, scene.site.robot
        assert robot.markers
        self._on_robot = [
            s.seen_from(robot.target.parent_T_target) for s in target_surfaces(robot.target)
        ]
        self._in_map = [
            surface.seen_from(pose @ _CAMERA_T_MARKER)
            for surface, pose in zip(
                target_surfaces(robot.markers), scene.cameras.values(), strict=True
            )
        ]

    def render(self, observer: str, stamp: float) -> Floats:
        """The noiseless image."""
        site, map_T_base = self._scene.site, self._scene.path.at(np.array([stamp]))[0]
        if observer == ROBOT and site.robot.base_T_camera:
            surfaces, to_camera = self._in_map, (map_T_base @ site.robot.base_T_camera).inverse()
        else:
            surfaces = self._on_robot
            to_camera = self._scene.cameras[observer].inverse() @ map_T_base
        lens = site.observers[observer].intrinsics
        assert lens
        return Canvas(lens).draw([surface.seen_from(to_camera) for surface in surfaces]).develop()

    def pictures(
        self, rng: np.random.Generator, delays: Mapping[str, float]
    ) -> Iterator[tuple[str, Image]]:
        """Every few seconds, of the observers that have something in view, as OBSERVER/STAMP.png."""
        seen = self._scene.record(rng, _PICTURES).observations
        for name, stamp in sorted(set(zip(seen.camera.tolist(), seen.stamp.tolist(), strict=True))):
            grey = self.render(name, stamp - delays.get(name, 0.0))
            yield f"{name}/{stamp:.3f}.png", grey.round().astype(np.uint8)

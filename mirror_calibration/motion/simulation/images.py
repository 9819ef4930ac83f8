"""What the camera of a simulated drive sees."""

import numpy as np

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.target import Corner
from mirror_calibration.motion.simulation.scene import MotionScene
from mirror_calibration.simulation.rendering import (
    Canvas,
    Surface,
    speckled_texture,
    target_surfaces,
)

_SHADES = (190.0, 140.0, 85.0)
_WALL = 3.0  # metres


class MotionRenderer:
    """A corner is three mottled faces: a box's, or a room's if the camera is between them."""

    def __init__(self, scene: MotionScene, seed: int = 0) -> None:
        self._scene = scene
        corner = isinstance(scene.target.pattern, Corner)
        surfaces = _faces(scene, seed) if corner else target_surfaces(scene.target)
        self._surfaces = [surface.seen_from(scene.world_T_target) for surface in surfaces]

    def render(self, view: int, blur: float = 0.7) -> Floats:
        return self.render_from(self._scene.cameras[view], blur)

    def render_from(self, world_T_camera: Pose, blur: float) -> Floats:
        camera_T_world = world_T_camera.inverse()
        surfaces = [surface.seen_from(camera_T_world) for surface in self._surfaces]
        return Canvas(self._scene.camera, 50.0).draw(surfaces).develop(blur)


def _faces(scene: MotionScene, seed: int) -> list[Surface]:
    rng = np.random.default_rng(seed)
    inside = bool((scene.world_T_target.inverse().apply(scene.cameras.xyz[0]) > 0).all())
    side = _WALL if inside else scene.edge_length
    return [
        Surface(
            Pose(np.roll(np.eye(3), axis, axis=0) * [1, 1, -1 if inside else 1], np.zeros(3)),
            np.array([0, 0, side, side]),
            speckled_texture(rng, contrast=6) + np.float32(shade - 128),
        )
        for axis, shade in enumerate(_SHADES)
    ]

"""Pictures of the landmark scenes."""

import cv2
import numpy as np

from mirror_calibration.geometry.arrays import Floats, cross, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark.simulation.scene import BOX_SIZE, LandmarkScene
from mirror_calibration.model.target import Circle, Features
from mirror_calibration.simulation.rendering import (
    INK,
    PAPER,
    Canvas,
    Surface,
    printed_surface,
    speckled_texture,
    target_surfaces,
    with_noise,
)
from mirror_calibration.tracking.detection import Image

_TEXELS = 900


class LandmarkRenderer:
    """Boards, squares given by their corners, flat dots and the box, before a blotchy wall."""

    def __init__(self, scene: LandmarkScene, seed: int = 0) -> None:
        self._scene, self._rng = scene, np.random.default_rng(seed)
        pattern = scene.target.pattern
        if not isinstance(pattern, Features):
            surfaces = target_surfaces(scene.target)
        elif pattern.points:
            corners = np.array(list(pattern.points.values())).reshape(-1, 4, 3)[..., :2]
            ink = np.hstack([corners.min(axis=1), corners.max(axis=1)])
            surfaces = [printed_surface(Pose.identity(), ink, 0.05)]
        elif pattern.lines:
            surfaces = _box(list(pattern.circles.values()))
        else:
            rims = np.concatenate([dot.rim(4) for dot in pattern.circles.values()])[:, :2]
            extent = np.concatenate([rims.min(axis=0) - 0.03, rims.max(axis=0) + 0.03])
            surfaces = [_dotted(extent, list(pattern.circles.values()), PAPER)]
        texture = cv2.resize(speckled_texture(self._rng, contrast=25), None, fx=2, fy=2)
        wall = Surface(Pose(np.eye(3), np.array([0, 0, 0.3])), np.array([-3.0, -3, 3, 3]), texture)
        self._surfaces = [*surfaces, wall]

    def render(self, view: int, blur: float = 0.7, noise: float = 2.0) -> Image:
        picture = self.render_from(self._scene.target_T_camera[view], blur)
        return with_noise(picture, self._rng, noise)

    def render_from(self, target_T_camera: Pose, blur: float) -> Floats:
        camera_T_target = target_T_camera.inverse()
        seen = [surface.seen_from(camera_T_target) for surface in self._surfaces]
        return Canvas(self._scene.camera).draw(seen).develop(blur)


def _dotted(extent: Floats, dots: list[Circle], ground: float) -> Surface:
    size = extent[2:] - extent[:2]
    counts = np.ceil(size / size.max() * _TEXELS).astype(int)
    x, y = (extent[k] + (np.arange(counts[k]) + 0.5) * size[k] / counts[k] for k in range(2))
    inside = np.zeros((len(y), len(x)))
    for dot in dots:
        depth = dot.radius - np.hypot(x - dot.center[0], y[:, None] - dot.center[1])
        inside += np.clip(0.5 + depth * _TEXELS / size.max(), 0, 1)
    return Surface(Pose.identity(), extent, (ground + (INK - ground) * inside).astype(np.float32))


def _box(labels: list[Circle]) -> list[Surface]:
    """Each face has a shade of its own, and the front has the labels."""
    faces = [_dotted(np.array([0, 0, *BOX_SIZE[:2]]), labels, PAPER)]
    for axis, far, shade in ((0, 0, 40), (0, 1, 40), (1, 0, 185), (1, 1, 185)):
        inward, along = np.eye(3)[axis] * (1 - 2 * far), np.eye(3)[2]
        rotation = np.column_stack([along, cross(inward, along), inward])
        middle = BOX_SIZE / 2 - inward * BOX_SIZE / 2
        half = norm(rotation.T[:2] * BOX_SIZE) / 2
        texture = np.full((2, 2), shade, np.float32)
        faces.append(Surface(Pose(rotation, middle), np.concatenate([-half, half]), texture))
    return faces

"""What the camera of a mirror scene sees."""

from collections.abc import Sequence

import numpy as np

from mirror_calibration.geometry.arrays import Floats, Mask, cross, unit
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.mirror.problem import Arrangement
from mirror_calibration.mirror.simulation.scene import FACING_AHEAD, MirrorScene
from mirror_calibration.simulation.rendering import (
    Canvas,
    Surface,
    speckled_texture,
    target_surfaces,
)

_RIM = 0.015


class MirrorRenderer:
    """Draws the target in the last mirror. With `furnished`, also a textured body and room, and
    the mirror's own frame: everything that reconstruction has to tell apart."""

    def __init__(self, scene: MirrorScene, *, furnished: bool = False, seed: int = 0) -> None:
        self._scene, self._furnished = scene, furnished
        self._reflected = target_surfaces(scene.target)
        self._direct: list[Surface] = []
        rng = np.random.default_rng(seed)
        self._rim_texture = speckled_texture(rng, 512)
        # In the base frame: the robot's front in two steps, and the walls behind and ahead.
        self.body = [
            _upright(rng, [0.16, 0.0, 0.3], 0.44, 0.3, 320),
            _upright(rng, [0.1, 0.0, 0.5], 0.3, 0.2, 224),
        ]
        if furnished:
            behind = _upright(rng, [-1.6, 0.0, 0.5], 5.0, 4.0, 512)
            ahead = behind.seen_from(Pose.from_planar([0.9, 0, np.pi]))
            target_T_base = scene.target.parent_T_target.inverse()
            self._reflected += [
                surface.seen_from(target_T_base) for surface in (*self.body, behind)
            ]
            self._direct = [ahead.seen_from(scene.base_T_camera.inverse())]

    def render(
        self, planes: Floats, blur: float = 0.7, reflections: Sequence[int] | None = None
    ) -> Floats:
        """The noiseless image with the mirrors at `planes` (N, 4).

        `reflections` lists which images of the target to draw, by default the last alone.
        """
        arrangement = Arrangement(self._scene.arrangement.camera_T_target, planes[None])
        canvas, through = Canvas(self._scene.camera), None
        if self._furnished:
            centre = np.mean(list(self._scene.target.points.values()), axis=0)
            glass = _Glass(planes[-1], arrangement.images()[0].apply(centre))
            rim = Surface(
                glass.pose, np.tile(glass.half_size + _RIM, 2) * [-1, -1, 1, 1], self._rim_texture
            )
            through = glass.holds
            canvas.draw([*self._direct, rim], lambda rays: ~glass.holds(rays))
        for count in reflections or [len(planes)]:
            camera_T_image = arrangement.images(count)[0]
            canvas.draw([surface.seen_from(camera_T_image) for surface in self._reflected], through)
        return canvas.develop(blur)


class _Glass:
    """The part of a plane that is mirror: a rectangle where the target's image is seen."""

    half_size = np.array([0.15, 0.12])

    def __init__(self, plane: Floats, looking_at: Floats) -> None:
        normal = plane[:3] * np.sign(plane[3])
        across = unit(cross(np.array([0.0, 1.0, 0.0]), normal))
        middle = looking_at * abs(plane[3]) / (normal @ looking_at)
        self.pose = Pose(np.column_stack([across, cross(normal, across), normal]), middle)

    def holds(self, rays: Floats) -> Mask:
        eye = self.pose.inverse().xyz.astype(np.float32)
        local = rays @ self.pose.rotation.astype(np.float32)
        depth = -eye[2] / np.maximum(local[..., 2], np.float32(1e-6))
        across, down = (np.abs(eye[axis] + depth * local[..., axis]) for axis in range(2))
        return (across < self.half_size[0]) & (down < self.half_size[1])


def _upright(
    rng: np.random.Generator, centre: list[float], width: float, height: float, texels: int
) -> Surface:
    extent = np.array([-width, -height, width, height]) / 2
    return Surface(
        Pose(FACING_AHEAD.rotation, np.array(centre)), extent, speckled_texture(rng, texels)
    )

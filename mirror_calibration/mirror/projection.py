"""The measurement model: a point of the target, reflected in each mirror in turn, then projected.

The unknowns are the blocks `camera` (`target_T_camera`), `mirror0`, `mirror1`, ... (planes in the
camera's frame) and, when the body is reconstructed, `points` (in the target's frame).
"""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.problem import Linearization, Planes, Poses, State, Term
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    Mask,
    cross,
    dot,
    rows_of,
    tangent_basis,
)
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import reflection
from mirror_calibration.mirror.views import Views

CAMERA = ("camera", 0)


def mirror_block(mirror: int) -> str:
    return f"mirror{mirror}"


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The target in the camera's frame, and each view's mirror planes (V, N, 4) there."""

    camera_T_target: Pose
    planes: Floats

    @classmethod
    def of_state(cls, state: State, views: Views) -> "Arrangement":
        planes = [state[mirror_block(m)].value[path] for m, path in enumerate(views.paths.T)]
        return cls(state["camera"].value[0].inverse(), np.stack(planes, axis=1))

    def state(self, views: Views) -> State:
        state: dict[str, Poses | Planes] = {"camera": Poses(self.camera_T_target.inverse()[None])}
        for mirror, path in enumerate(views.paths.T):
            first_views = np.unique(path, return_index=True)[1]
            state[mirror_block(mirror)] = Planes(self.planes[first_views, mirror])
        return state

    def only(self, chosen: Mask) -> "Arrangement":
        return Arrangement(self.camera_T_target, self.planes[chosen])

    def images(self, reflections: int | None = None) -> Pose:
        """Per view, the target as it appears after that many reflections, or after all."""
        poses = Pose.stack([self.camera_T_target])[np.zeros(len(self.planes), dtype=np.intp)]
        for planes in np.moveaxis(self.planes, 1, 0)[:reflections]:
            poses = reflection(planes) @ poses
        return poses


def reprojection_term(views: Views, point: Ints | None = None) -> Term:
    """Model minus measured pixels. With `point`, row i shows that member of the block `points`."""
    placements = list(views.paths[views.view].T.copy())
    known, pixels = np.asfortranarray(views.points), np.asfortranarray(views.pixels)

    def evaluate(state: State) -> Linearization:
        target_T_camera = state["camera"].value[0]
        rotation = target_T_camera.rotation
        points = known if point is None else rows_of(state["points"].value, point)
        arms = points - target_T_camera.xyz
        at = (rotation.T @ arms.T).T
        bounces = []
        for mirror, placement in enumerate(placements):
            planes = state[mirror_block(mirror)].value
            normals = rows_of(planes[:, :3], placement)
            heights = dot(normals, at) - planes[placement, 3]
            bounces.append((normals, rows_of(tangent_basis(planes[:, :3]), placement), at, heights))
            at = at - 2 * heights[:, None] * normals
        projected, by_point = views.camera.project_with_jacobian(at)

        by_planes: list[Floats] = []
        for normals, tangents, before, heights in reversed(bounces):
            by_plane = np.empty_like(by_point)
            by_plane[:, :, 2] = along = 2 * dot(by_point, normals[:, None])
            for axis in range(2):
                tangent = tangents[:, axis]
                across = 2 * heights[:, None] * dot(by_point, tangent[:, None])
                by_plane[:, :, axis] = -along * dot(tangent, before)[:, None] - across
            by_planes.insert(0, by_plane)
            by_point = by_point - along[:, :, None] * normals[:, None]
        by_point = np.tensordot(rotation, by_point.T, axes=1).T
        by_camera = np.concatenate([-by_point, cross(by_point, arms[:, None])], axis=2)
        return projected - pixels, [by_camera, *by_planes, *([] if point is None else [by_point])]

    links = [("camera", np.zeros_like(views.view))]
    links += [(mirror_block(mirror), placement) for mirror, placement in enumerate(placements)]
    return Term(links + ([] if point is None else [("points", point)]), evaluate)

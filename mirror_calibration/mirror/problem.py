"""The measurement model: a point of the target, reflected in each mirror in turn, then projected.

The unknowns are the blocks `camera` (`target_T_camera`), `mirror0`, `mirror1`, ... (planes in the
camera's frame) and, when the body is reconstructed, `points` (in the target's frame).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.problem import Planes, Poses, State, Term
from mirror_calibration.geometry.arrays import Floats, Ints, Mask
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.reflection import reflection
from mirror_calibration.measurement.chain import Lens, Stage, only_member, reprojection_term
from mirror_calibration.measurement.stages import FreePoints, Reflection, Rigid
from mirror_calibration.mirror.views import ReflectedViews

CAMERA = ("camera", 0)


def mirror_block(mirror: int) -> str:
    return f"mirror{mirror}"


@dataclass(frozen=True, eq=False)
class Arrangement:
    """The target in the camera's frame, and each view's mirror planes (V, N, 4) there."""

    camera_T_target: Pose
    planes: Floats

    @classmethod
    def of_state(cls, state: State, views: ReflectedViews) -> "Arrangement":
        planes = [state[mirror_block(m)].value[path] for m, path in enumerate(views.paths.T)]
        return cls(state["camera"].value[0].inverse(), np.stack(planes, axis=1))

    def state(self, views: ReflectedViews) -> State:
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


def mirror_term(
    views: ReflectedViews,
    point: Ints | None = None,
    *,
    free_lens: bool = False,
    before: Sequence[Stage] = (),
    after: Sequence[Stage] = (),
) -> Term:
    """With `point`, row i shows that member of the block `points`.

    Further stages act `before`, in the target's frame, and `after`, on the last mirror's image.
    """
    stages: list[Stage] = [] if point is None else [FreePoints("points", point)]
    stages += [*before, Rigid("camera", only_member(len(views.view)), inverse=True)]
    for mirror, placement in enumerate(views.paths[views.view].T.copy()):
        stages.append(Reflection(mirror_block(mirror), placement))
    return reprojection_term(
        views.points, [*stages, *after], Lens(views.camera, free_lens), views.pixels
    )

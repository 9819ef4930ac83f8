"""Turns that leave a target looking the same."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.geometry.arrays import Floats, cross, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between, exp
from mirror_calibration.landmark.estimate import estimate_pose
from mirror_calibration.measurement.feature_rows import FeatureRows, Model

_HAS_A_FRONT = 0.9  # the least z of a flat target's normal
_SHARES = sorted({step / fold for fold in range(2, 13) for step in range(1, fold)})
_SAME = 0.01  # of the target's size


def flat_symmetries(model: Model) -> list[Pose]:
    """The turns that map every feature of a flat target onto one like it.

    One that lies across z has a front, which is the side of negative z. Any other may also be
    turned over.
    """
    centre = model.anchor.mean(axis=0)
    spread = model.anchor - centre
    normal, reach = np.linalg.eigh(spread.T @ spread)[1][:, 0], norm(spread)
    tolerance = _SAME * float(reach.max() + model.size.max())

    def looks(pose: Pose) -> Floats:
        axes = model.axis @ pose.rotation.T
        shapes = (axes[:, :, None] * axes[:, None]).reshape(-1, 9) * model.size[:, None]
        return np.column_stack([pose.apply(model.anchor), shapes, model.kind * 2 * tolerance])

    turns = [2 * np.pi * share * normal for share in _SHARES]
    if abs(normal[2]) < _HAS_A_FRONT:
        outermost = spread[reach > reach.max() - tolerance]
        turns += list(np.pi * unit(cross(normal, outermost[1:] - outermost[0])))
        turns.append(np.pi * unit(outermost[0]))
    unturned = looks(Pose.identity())
    return [
        pose
        for pose in (Pose(rotation, centre - rotation @ centre) for rotation in exp(turns))
        if all(norm(unturned - look).min() < tolerance for look in looks(pose))
    ]


def numbered_alike(
    camera: Camera, views: Sequence[FeatureRows], symmetries: Sequence[Pose], seed: int
) -> list[FeatureRows]:
    """A symmetric target may be numbered from another corner in each view; follow the last."""
    turns = Pose.stack([Pose.identity(), *symmetries])
    alike, reference = [], None
    for rows in reversed(views):
        turn = turns[0]
        with suppress(UndeterminedError):
            pose = estimate_pose(rows, camera, seed=seed).fit.pose
            reference = reference or pose
            turn = turns[angle_between((reference @ turns).rotation, pose.rotation).argmin()]
        alike.append(rows.relabelled(turn))
    return alike[::-1]

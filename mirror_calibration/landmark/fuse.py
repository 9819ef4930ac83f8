"""Several views whose motion is known, as one rig."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from mirror_calibration.errors import InputError, UndeterminedError
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.landmark.fix import find_fix
from mirror_calibration.landmark.options import MOST_ROWS_A_POSE
from mirror_calibration.landmark.rows import Rows
from mirror_calibration.landmark.sighting import Sighting


def fused_sighting(
    camera: Camera,
    views: Mapping[str, Rows],
    rig_T_cameras: Mapping[str, Pose],
    symmetries: Sequence[Pose] = (),
    rough: Pose | None = None,
    seed: int = 0,
) -> Sighting:
    """No view need determine a pose by itself. `rough` is a guess of `rig_T_target`."""
    mounted = [views[image].mounted(pose) for image, pose in rig_T_cameras.items()]
    if (count := sum(map(len, mounted))) > MOST_ROWS_A_POSE:
        raise InputError(
            f"{count:,} pixels are more than the {MOST_ROWS_A_POSE:,} that can be fused"
        )
    if symmetries:
        mounted = _turned_alike(camera, mounted, symmetries, seed)
    view = np.repeat(np.arange(len(mounted)), [len(rows) for rows in mounted])
    try:
        fix = find_fix(Rows.concatenate(mounted), camera, seed=seed, rough=rough, view=view)
    except UndeterminedError as error:
        advice = (
            "For fused views, check too the hand's poses and the odometry: they are in "
            "metres and radians, with quaternions as x, y, z, w."
        )
        raise UndeterminedError(error.finding.amended(after=advice)) from None
    return Sighting.of(fix, camera, view)


def _turned_alike(
    camera: Camera, views: Sequence[Rows], symmetries: Sequence[Pose], seed: int
) -> list[Rows]:
    """A symmetric target may be numbered from another corner in each view; follow the last."""
    turns = Pose.stack([Pose.identity(), *symmetries])
    alike, reference = [], None
    for rows in reversed(views):
        turn = turns[0]
        with suppress(UndeterminedError):
            pose = find_fix(rows, camera, seed=seed).fit.pose
            reference = reference or pose
            turn = turns[angle_between((reference @ turns).rotation, pose.rotation).argmin()]
        alike.append(rows.relabelled(turn))
    return alike[::-1]

"""What is kept of a fix, so that thousands of images fit in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, dot, times
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark.findings import fix_findings
from mirror_calibration.landmark.fix import Fix, free_motion
from mirror_calibration.landmark.intrinsics import LensEvidence
from mirror_calibration.landmark.rows import CIRCLE


class FreeMotionError(UndeterminedError):
    """No pose, though `circle` may hold where a lone circle is: one place, or two that fit."""

    def __init__(self, finding: Finding, circle: Sequence[Mapping[str, Any]] = ()) -> None:
        super().__init__(finding)
        self.circle = circle


@dataclass(frozen=True, eq=False)
class Sighting:
    """`source` are rows of the observations, with their `error` and whether they were `kept`."""

    target_T_rig: Pose
    covariance: Floats
    distance: float
    lens: LensEvidence
    source: Ints
    error: Floats
    kept: Mask
    findings: Sequence[Finding]

    @classmethod
    def of(cls, fix: Fix, camera: Camera, view: Ints | None = None) -> "Sighting":
        """Raises UndeterminedError where the fix is no answer."""
        fit = fix.fit
        if free := free_motion(fix):
            places = _circle_places(fix)
            if places:
                free = free.amended(after=_TWO_PLACES if len(places) > 1 else _ONE_PLACE)
            raise FreeMotionError(free, places)
        if len(fix.rivals) and fit.freedom <= 0:
            raise UndeterminedError(_SEVERAL_EXACT.format(len(fix.rivals) + 1))
        return cls(
            fix.target_T_rig,
            fix.covariance,
            fit.distance,
            LensEvidence.of(fix, camera, view),
            fit.rows.source,
            fit.misses.error,
            fit.kept,
            fix_findings(fix, camera, view),
        )


_SEVERAL_EXACT = Finding(
    "ambiguous_pose",
    "The features allow {} poses that fit exactly, so the pose is "
    "ambiguous. Add a feature, or fuse a second view whose motion is known.",
)
_ONE_PLACE = "The circle's own place is known, and is in the result's details."
_TWO_PLACES = (
    "The circle's own place is ambiguous too: the two that fit are in the result's details, and "
    "a second view whose motion is known would choose."
)


def _circle_places(fix: Fix) -> list[dict[str, Any]]:
    """In the rig's frame, with the normal towards the camera; none unless all rows are on circles."""
    rows = fix.fit.rows[fix.fit.kept]
    if (rows.kind != CIRCLE).any():
        return []
    poses = Pose.concatenate([fix.fit.pose[None], fix.rivals])
    centres, normals = poses.apply(rows.anchor[0]), times(poses.rotation, rows.axis[0])
    normals = normals * np.sign(dot(normals, rows.origin[0] - centres))[:, None]
    repeated = np.triu(normals @ normals.T > np.cos(0.02), 1).any(axis=0)
    return [
        {"center": centre.tolist(), "normal": normal.tolist()}
        for centre, normal in zip(centres[~repeated], normals[~repeated], strict=True)
    ]

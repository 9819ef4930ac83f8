"""A refined mounting with its covariance, whatever told of the camera's motion."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot

from mirror_calibration.estimation.significance import LIKELY
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.floor_path import FloorPath

# Assumed of the odometry's distances where nothing else has a scale to check them by.
_DISTANCE_SIGMA = 0.01


@dataclass(frozen=True, eq=False)
class MotionSolution:
    """`mount` is the camera in the level frame, at a height of zero and in metres.

    `path` is the base's at `stamps`, and `inliers` says which steps along it were used. `change` is
    the stamp at which the mounting seems to have changed. Unless `metric`, every length rests on
    the odometry's. `scale_sigma` is the relative error that all lengths share, which `covariance` lacks.
    """

    mount: Pose
    covariance: Floats
    corrections: Floats
    corrections_sigma: Floats
    stamps: Floats
    path: FloorPath
    inliers: Mask
    change: float | None
    metric: bool
    findings: Sequence[Finding] = ()
    converged: bool = True
    scale_sigma: float = 0.0
    notes: Sequence[str] = ()


def shared_scale_sigma(distance: float | None, of_camera: float) -> float:
    """`distance` is the odometry's scale by the camera's, which is ordinarily good to `of_camera`;
    None if the camera has none. Where the two differ, the camera's may be the wrong one."""
    if distance is None:
        return _DISTANCE_SIGMA
    return hypot(of_camera, (distance - 1) / LIKELY) if of_camera else 0.0

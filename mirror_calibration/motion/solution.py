"""A refined mounting with its covariance, whatever told of the camera's motion."""

from collections.abc import Sequence
from dataclasses import dataclass

from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.floor_path import FloorPath


@dataclass(frozen=True, eq=False)
class MotionSolution:
    """`mount` is the camera in the level frame, at a height of zero and in metres.

    `path` is the base's at `stamps`, and `inliers` says which steps along it were used. `change` is
    the stamp at which the mounting seems to have changed. Unless `metric`, every length rests on
    the odometry's.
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

"""Poses over time."""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Mask
from mirror_calibration.geometry.pose import Pose


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Strictly increasing stamps (N,), poses, and the covariance (N, 3, 3) of x, y and yaw.

    `findings` are reasons to doubt the file that it was read from.
    """

    stamps: Floats
    poses: Pose
    covariance: Floats | None = None
    findings: tuple[Finding, ...] = ()

    @classmethod
    def ordered(cls, stamps: Floats, poses: Pose, covariance: Floats | None = None) -> "Trajectory":
        """From samples in any order; of those that share a stamp, the first is kept."""
        distinct, rows = np.unique(stamps, return_index=True)
        return cls(distinct, poses[rows], None if covariance is None else covariance[rows])

    def __len__(self) -> int:
        return len(self.stamps)

    def covers(self, stamps: Floats) -> Mask:
        return (stamps >= self.stamps[0]) & (stamps <= self.stamps[-1])

    def at(self, stamps: Floats) -> Pose:
        """Interpolated poses; the first or last one outside the stamps covered."""
        place = np.interp(stamps, self.stamps, np.arange(len(self)))
        before = place.astype(np.intp)
        after = np.minimum(before + 1, len(self) - 1)
        return self.poses[before].towards(self.poses[after], place - before)

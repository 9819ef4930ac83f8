"""Whether a drive can determine the mounting, and what to drive next.

A mirror shows only the robot's heading and its distance from the glass. Turning gives the camera's
tilt and position. Its yaw needs shifts in two directions over the floor, beyond those that turning
about some other centre would explain: along one line alone, a yaw looks like a distance scale.
"""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.rotations import wrap
from mirror_calibration.measurement.floor_path import FloorPath, in_space
from mirror_calibration.measurement.odometry import Odometry, corrections
from mirror_calibration.measurement.odometry_checks import (
    MIN_SWING,
    ON_THE_SPOT,
    ONE_CIRCLE,
    STRAIGHT,
)
from mirror_calibration.model.trajectory import Trajectory

# Each pair is the least that can decide, and what gives a good answer soon.
_SWING = MIN_SWING, np.radians(35)
_REACH = 0.06, 0.25  # metres
_VARIETY = 0.03, 0.15  # odometry's noise alone gives about a third of the first
_MIN_OFF_CENTRE = 0.1
STEPS_COMPARED = 100  # of a dense drive: longer steps, so that the odometry's jitter is no motion

PARKED = Finding(
    "degenerate_motion",
    "By its odometry the robot did not move while the target was in sight. Drive to and from the "
    "mirror, turning left and right.",
)
ONE_LINE = Finding(
    "degenerate_motion",
    "The robot drove along one line only, and turned only while standing, which leaves the camera's "
    "yaw free. Also drive at a slant to the mirror, to the left and to the right.",
)
KEEP_WEAVING = "Keep weaving to and from the mirror, turning left and right as you drive."


@dataclass(frozen=True)
class Coverage:
    """`swing` is the range of headings, and `reach` that of places. `off_centre` and `variety` are the
    shares of the shifts that no turning explains, along their main direction and across it."""

    swing: float
    reach: float
    off_centre: float
    variety: float

    @classmethod
    def of(cls, path: FloorPath) -> "Coverage":
        if len(path) < 3:
            return cls(0.0, 0.0, 0.0, 0.0)
        facing = np.exp(1j * path.heading)
        lag = max(len(path) // STEPS_COMPARED, 1)
        shifts, turns = (in_space(z[lag:] - z[:-lag])[:, :2] for z in (path.position, facing))
        rest = shifts - turns @ np.linalg.lstsq(turns, shifts, rcond=1e-6)[0]
        shares = np.linalg.svd(rest, compute_uv=False) / (np.linalg.norm(shifts) + 1e-12)
        swing = np.ptp(wrap(path.heading - np.angle(facing.sum())))
        reach = np.hypot(np.ptp(path.position.real), np.ptp(path.position.imag))
        return cls(float(swing), float(reach), *shares.tolist())

    @property
    def missing(self) -> Finding | None:
        """The motion without which there is no answer."""
        if self.swing < _SWING[0]:
            return PARKED if self.reach < _REACH[0] else STRAIGHT
        if self.reach < _REACH[0]:
            return ON_THE_SPOT
        if self.off_centre < _MIN_OFF_CENTRE:
            return ONE_CIRCLE
        return ONE_LINE if self.variety < _VARIETY[0] else None

    @property
    def advice(self) -> str:
        if self.swing < _SWING[1]:
            return "Turn further left and right, until the target nearly leaves the image."
        if self.reach < _REACH[1]:
            return "Drive towards the mirror and back, over half a metre."
        if self.variety < _VARIETY[1]:
            return "Drive at a slant to the mirror, to the left and then to the right."
        return KEEP_WEAVING


def drive_advice(trajectory: Trajectory | None, stamps: Floats, offset: float = 0.0) -> str:
    """One instruction, from the odometry at the `stamps` (in order) of the views so far."""
    if trajectory is None:
        return Coverage(0.0, 0.0, 0.0, 0.0).advice
    odometry = Odometry(trajectory)
    stamps = stamps[odometry.covers(stamps + offset)]
    return Coverage.of(odometry.path(stamps, corrections(offset=offset))).advice

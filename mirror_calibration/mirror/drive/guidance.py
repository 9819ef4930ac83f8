"""Whether a drive can determine the mounting, and what to drive next.

A mirror shows only the robot's heading and its distance from the glass. Turning gives the camera's
tilt and position. Its yaw needs shifts in two directions over the floor, beyond those that turning
about some other centre would explain: along one line alone, a yaw looks like a distance scale.
"""

import numpy as np

from mirror_calibration.findings import Finding
from mirror_calibration.measurement.floor_coverage import FloorCoverage
from mirror_calibration.measurement.odometry_checks import (
    MIN_SWING,
    ON_THE_SPOT,
    ONE_CIRCLE,
    STRAIGHT,
)

# Each pair is the least that can decide, and what gives a good answer soon.
_SWING = MIN_SWING, np.radians(35)
_REACH = 0.06, 0.25  # metres
_VARIETY = 0.03, 0.15  # odometry's noise alone gives about a third of the first
_MIN_OFF_CENTRE = 0.1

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
KEEP_WEAVING = "Keep weaving to and from the mirror, turning as you drive."


class Coverage(FloorCoverage):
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
    def shares(self) -> dict[str, float]:
        """Each motion's instruction, and from 0 to 1 how much of it there has been."""
        shares = {
            "Turn left and right, until the target nearly leaves the image.": self.swing
            / _SWING[1],
            "Drive towards the mirror and back, over half a metre.": self.reach / _REACH[1],
            "Drive at a slant to the mirror: left, and then right.": self.variety / _VARIETY[1],
        }
        return {instruction: min(share, 1.0) for instruction, share in shares.items()}

    @property
    def advice(self) -> str:
        return next((text for text, share in self.shares.items() if share < 1), KEEP_WEAVING)

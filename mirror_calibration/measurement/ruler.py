"""The measurement of the target's pose, which no view can check or improve."""

from dataclasses import replace

import numpy as np

from mirror_calibration.estimation.marks import ORIGIN_SIGMA
from mirror_calibration.model.target import Target

# One sigma of a ruler's reading from the base's origin, and of a board squared up by eye.
HAND_MEASURED = np.repeat([ORIGIN_SIGMA, np.radians(0.3)], 3)


def with_ruler(target: Target) -> Target:
    """The target, with whatever its file leaves out of `pose_sigma` taken as measured by hand."""
    sigma = np.where(np.repeat(_unstated(target), 3), HAND_MEASURED, target.pose_sigma)
    return replace(target, pose_sigma=sigma)


def ruler_notes(target: Target) -> list[str]:
    if not all(_unstated(target)):
        return []
    return [
        "The target has no pose_sigma, so its pose counts as measured by hand, to "
        f"{HAND_MEASURED[0] * 1e3:g} mm and {np.degrees(HAND_MEASURED[3]):g} degrees, and the "
        "sigmas include that. Give pose_sigma if you know better; zeros mean exact."
    ]


def _unstated(target: Target) -> list[bool]:
    return [bool(target.pose) and f"pose_sigma.{part}" in target.missing for part in ("xyz", "rpy")]

"""The usual slips in a table of poses or a typed pose, tried when a fit fails or is poor."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.estimation.upright import read_scalar_first
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.pose import Pose

UNITS, DEGREES, SCALAR_FIRST, INVERTED = KINDS = "units", "degrees", "scalar first", "inverted"
_MIN_GAIN = 2.0  # in misfit; less may be chance

_OF_UNITS = Finding(
    "implausible_scale",
    "The data fit if the lengths in {what} are read as {unit}. Write them in metres.",
)
_OF_DEGREES = Finding(
    "degrees", "The data fit if the angles in {what} are read as degrees. Write them in radians."
)
_OF_ORDER = Finding(
    "scalar_first_quaternion",
    "The data fit if the quaternions in {what} are read as w, x, y, z. Put w last, or name a "
    "table's columns in its header: x y z qw qx qy qz.",
)
_OF_INVERSE = Finding(
    "inverted_pose",
    "The data fit with the inverse of {what}. A pose is that of the child (what moves, or is "
    "mounted) in its parent: invert what was given.",
)


@dataclass(frozen=True, eq=False)
class Slip:
    """`poses` are what was meant, if the slip that `finding` names was made."""

    poses: Pose
    finding: Finding


def usual_slips(poses: Pose, what: str, kinds: Collection[str] = KINDS) -> list[Slip]:
    """For one pose or a batch, which `what` names in a sentence: "the odometry".

    Those that would change nothing are left out. Angles in degrees are recovered only up to half a
    turn in radians, or as far as a batch changes smoothly; the readers catch larger ones.
    """
    angles = np.unwrap(poses.rpy, axis=0) if poses.xyz.ndim == 2 else poses.rpy
    variants = [
        (UNITS, replace(poses, xyz=poses.xyz / 100), _OF_UNITS, "centimetres"),
        (UNITS, replace(poses, xyz=poses.xyz / 1000), _OF_UNITS, "millimetres"),
        (DEGREES, Pose.from_rpy(poses.xyz, np.radians(angles)), _OF_DEGREES, ""),
        (SCALAR_FIRST, read_scalar_first(poses), _OF_ORDER, ""),
        (INVERTED, poses.inverse(), _OF_INVERSE, ""),
    ]
    return [
        Slip(meant, finding.format(what=what, unit=unit))
        for kind, meant, finding, unit in variants
        if kind in kinds and np.abs(meant.minus(poses)).max(initial=0) > 1e-9
    ]


def slip_that_fits(
    slips: Iterable[Slip], misfit: Callable[[Pose], float], as_given: float = np.inf
) -> Slip | None:
    """The one with the least `misfit`, if that is under half of the misfit `as_given`.

    A misfit is like an RMS error, and infinite where the fit fails or is not believable. Of slips
    that fit equally the first is taken.
    """
    best, least = None, as_given / _MIN_GAIN
    for slip in slips:
        if (value := misfit(slip.poses)) < least:
            best, least = slip, value
    return best

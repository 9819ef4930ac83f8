"""Settings of the mirror method."""

from dataclasses import dataclass

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.options import (
    POSITIVE,
    SHARE,
    Range,
    base_frame_option,
    camera_frame_option,
    check_ranges,
    focal_sigma_option,
    option,
    print_sigma_option,
)

MAX_MIRRORS = 8
MAX_VIEWS = 20_000
TOLERANCE = Tolerance()
_GLASS = Range(0, 0.03, "from 0 to 0.03 metres")
_READOUT = Range(-0.5, 0.5, "from -0.5 to 0.5 seconds")


@dataclass(frozen=True)
class MirrorOptions:
    """With `reconstruct`, features that the target lacks are points of the body.

    With `estimate_intrinsics`, only the size and the lens model of the camera that is given count.
    """

    mirrors: int = option(
        1,
        "reflections between target and camera",
        allowed=Range(1, MAX_MIRRORS, f"from 1 to {MAX_MIRRORS}"),
    )
    reconstruct: bool = option(False, "also find points of the body")
    body_radius: float = option(
        1.0,
        "points further from the target and the camera are the room",
        "metres",
        allowed=POSITIVE,
        noun="the body's radius",
    )
    tolerance: Tolerance = TOLERANCE
    base_frame: str = base_frame_option()
    camera_frame: str = camera_frame_option()
    seed: int = 0
    ideal: bool = option(False, "take the mirror, the intrinsics and the print as exact")
    estimate_intrinsics: bool = option(False, "find the intrinsics too, with no camera file")
    glass_thickness: float | None = option(
        None, "before the silver; 0 for a front-surface mirror", "metres", allowed=_GLASS
    )
    curvature_sigma: float = option(
        0.006, "of the mirror, per metre; 0 if it is flat", "number", allowed=SHARE
    )
    focal_sigma: float = focal_sigma_option()
    print_sigma: float = print_sigma_option()
    readout: float | None = option(
        None, "from the first row to the last; 0 for a global shutter", "seconds", allowed=_READOUT
    )

    def __post_init__(self) -> None:
        if self.ideal and self.estimate_intrinsics:
            raise InputError("ideal takes the intrinsics as exact; leave out estimate_intrinsics")
        check_ranges(self)

"""Settings of the motion method."""

from dataclasses import dataclass
from math import radians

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

TOLERANCE = Tolerance(0.01, radians(0.5))
# Longer drives are thinned to this many views or camera poses, evenly by how far the robot moved.
MAX_VIEWS = 1000
MAX_POSES = 20_000
_SMALL_ANGLE = Range(0, 10, "from 0 to 10")


@dataclass(frozen=True)
class MotionOptions:
    """Driving cannot show the camera's z. It is `height`, known from `height_source`, or else a
    target on the floor gives it."""

    height: float | None = option(
        None, "the camera's z in the base frame; tf's by default", "metres"
    )
    height_source: str = "the user"
    height_sigma: float = option(
        0.005, "of the height", "metres", allowed=POSITIVE, noun="the height's sigma"
    )
    target_on_floor: bool = option(False, "the target, or the corner's vertex, gives the height")
    base_height: float | None = option(
        None, "of the base frame above the floor; by default above base_footprint, or 0", "metres"
    )
    time_offset: float = option(
        0.0, "added to the camera's stamps; up to 2 s more is found from the data", "seconds"
    )
    tolerance: Tolerance = TOLERANCE
    base_frame: str = base_frame_option()
    camera_frame: str = camera_frame_option()
    ideal: bool = option(
        False, "take the lens and the target as exact, and the odometry as free of bias and delay"
    )
    focal_sigma: float = focal_sigma_option()
    print_sigma: float = print_sigma_option()
    floor_sigma: float = option(
        0.0005, "of the floor's waves, or more if found so", "metres", allowed=SHARE
    )
    corner_sigma_deg: float = option(
        0.5, "of a corner's right angles", "degrees", allowed=_SMALL_ANGLE
    )

    def __post_init__(self) -> None:
        if self.target_on_floor and self.height is not None:
            raise InputError("give the height or a target on the floor, not both")
        check_ranges(self)

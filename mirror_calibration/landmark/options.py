"""Settings of the landmark method."""

from dataclasses import dataclass
from math import radians

from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.result import MAP_FRAME
from mirror_calibration.options import (
    camera_frame_option,
    check_ranges,
    focal_sigma_option,
    option,
    print_sigma_option,
)

MAX_IMAGES = 50_000
MAX_ROWS_A_POSE = 500_000
TOLERANCE = Tolerance(0.02, radians(1.0))


@dataclass(frozen=True)
class LandmarkOptions:
    """With `fuse`, all the images give one pose: the base's at the last of them.

    `rough_pose` is the camera's in the map; it settles between poses that are far apart and fit
    equally. `unlabelled` says that a `features` target got its ids from its look alone, which its
    symmetries leave open.
    """

    estimate_focal: bool = option(False, "also find fx and fy", parameter=False)
    fuse: bool = option(False, "one pose from all the images", parameter=False)
    rough_pose: Pose | None = None
    unlabelled: bool = False
    tolerance: Tolerance = TOLERANCE
    map_frame: str = option(MAP_FRAME, "the frame of the target's pose", "name")
    camera_frame: str = camera_frame_option()
    seed: int = 0
    focal_sigma: float = focal_sigma_option()
    print_sigma: float = print_sigma_option()

    def __post_init__(self) -> None:
        check_ranges(self)

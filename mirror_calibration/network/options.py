"""The network method's settings and limits."""

from dataclasses import dataclass
from math import radians

from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.model.result import MAP_FRAME
from mirror_calibration.options import (
    Range,
    check_ranges,
    focal_sigma_option,
    option,
    print_sigma_option,
)

MAX_CAMERAS = 500
MAX_POSES = 500_000
MAX_SIGHTINGS = 2_000_000
TOLERANCE = Tolerance(0.05, radians(1.0))
_UP_TO_A_METRE = Range(0, 1, "from 0 to 1 metre")


@dataclass(frozen=True)
class NetworkOptions:
    tolerance: Tolerance = TOLERANCE
    wall_sigma: float = option(
        0.2,
        "how far cameras hang from walls; 0 for no wall prior",
        "metres",
        allowed=Range(0, 2, "from 0 to 2 metres"),
        noun="the wall sigma",
    )
    estimate_delays: bool = option(
        True, "look for a delay in each camera's stamps", flag="--no-delays"
    )
    map_frame: str = option(MAP_FRAME, "instead of the poses' frame_id", "name", inferred=True)
    seed: int = 0
    ideal: bool = option(False, "take the intrinsics, the robot, the floor and the map as exact")
    focal_sigma: float = focal_sigma_option()
    print_sigma: float = print_sigma_option()
    floor_sigma: float = option(0.005, "how uneven the floor is", "metres", allowed=_UP_TO_A_METRE)
    map_sigma: float = option(0.015, "how warped the map is", "metres", allowed=_UP_TO_A_METRE)

    def __post_init__(self) -> None:
        check_ranges(self)

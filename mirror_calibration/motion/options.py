"""Settings of the motion method."""

from dataclasses import dataclass
from math import radians

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.model.result import BASE_FRAME, CAMERA_FRAME

TOLERANCE = Tolerance(0.01, radians(0.5))
# Longer drives are thinned to this many views or camera poses, evenly by how far the robot moved.
MOST_VIEWS = 1000
MOST_POSES = 20_000


@dataclass(frozen=True)
class MotionOptions:
    """`height` is the camera's z in the base frame, known from `height_source`.

    With `target_on_floor`, the target gives it instead; the base frame's origin is then
    `base_height` above the floor. `time_offset` is roughly what must be added to the camera's
    stamps to get the odometry's; the rest is estimated.
    """

    height: float | None = None
    height_source: str = "the user"
    height_sigma: float = 0.005
    target_on_floor: bool = False
    base_height: float | None = None
    time_offset: float = 0.0
    tolerance: Tolerance = TOLERANCE
    base_frame: str = BASE_FRAME
    camera_frame: str = CAMERA_FRAME

    def __post_init__(self) -> None:
        if self.target_on_floor and self.height is not None:
            raise InputError("give the height or a target on the floor, not both")
        if not self.height_sigma > 0:
            raise InputError(f"the height's sigma must be positive, not {self.height_sigma}")

"""Settings of the mirror method."""

from dataclasses import dataclass

from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.options import (
    POSITIVE,
    Range,
    base_frame_option,
    camera_frame_option,
    check_ranges,
    option,
)

MAX_MIRRORS = 8
MAX_VIEWS = 20_000
TOLERANCE = Tolerance()


@dataclass(frozen=True)
class MirrorOptions:
    """With `reconstruct`, features that the target lacks are points of the body."""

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

    def __post_init__(self) -> None:
        check_ranges(self)

"""Settings of the mirror method."""

from dataclasses import dataclass, field

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.model.result import BASE_FRAME, CAMERA_FRAME

MOST_MIRRORS = 8
MOST_VIEWS = 20_000


@dataclass(frozen=True)
class MirrorOptions:
    """`mirrors` counts the reflections between target and camera.

    With `reconstruct`, features that the target lacks are points of the body. Those further than
    `body_radius` metres from both the target and the camera are taken for the room.
    """

    mirrors: int = 1
    reconstruct: bool = False
    body_radius: float = 1.0
    tolerance: Tolerance = field(default_factory=Tolerance)
    base_frame: str = BASE_FRAME
    camera_frame: str = CAMERA_FRAME
    seed: int = 0

    def __post_init__(self) -> None:
        if not 1 <= self.mirrors <= MOST_MIRRORS:
            raise InputError(f"mirrors must be from 1 to {MOST_MIRRORS}, not {self.mirrors}")
        if not self.body_radius > 0:
            raise InputError(f"the body's radius must be positive, not {self.body_radius}")

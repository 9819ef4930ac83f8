"""The network method's settings and limits."""

from dataclasses import dataclass
from math import radians

from mirror_calibration.errors import InputError
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.model.result import MAP_FRAME

MOST_CAMERAS = 500
MOST_POSES = 500_000
MOST_SIGHTINGS = 2_000_000
TOLERANCE = Tolerance(0.05, radians(1.0))


@dataclass(frozen=True)
class NetworkOptions:
    """`wall_sigma` is how far cameras hang from walls, in metres; 0 leaves the wall prior out."""

    tolerance: Tolerance = TOLERANCE
    wall_sigma: float = 0.2
    estimate_delays: bool = True
    map_frame: str = MAP_FRAME
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.wall_sigma <= 2:
            raise InputError(f"the wall sigma must be from 0 to 2 metres, not {self.wall_sigma:g}")

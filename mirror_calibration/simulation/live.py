"""What a method gives the simulator node to play."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.camera_frame import BODY_T_OPTICAL
from mirror_calibration.model.result import CAMERA_FRAME
from mirror_calibration.model.target import Target
from mirror_calibration.model.trajectory import Trajectory

Edge = tuple[str, str, Pose]  # parent, child, and the child's pose
DRIVER_EDGE: Edge = ("camera_link", CAMERA_FRAME, BODY_T_OPTICAL)


@dataclass(frozen=True)
class LiveSettings:
    """The node's parameters. Each method reads those that apply to it."""

    target: Target | None
    blur: float
    views: int
    household: bool
    waved: bool
    drive: bool


@dataclass(frozen=True, eq=False)
class LiveCamera:
    """`picture` takes a frame's number and its seconds from the start. It adds no noise."""

    camera: Camera
    picture: Callable[[int, float], Floats]
    frame: str = CAMERA_FRAME


@dataclass(frozen=True, eq=False)
class LiveScene:
    """`cameras` are by namespace. `truth` is the answer at so many seconds from the start.

    `static` is the tf known beforehand. `odometry` and `localization` are stamped in seconds from
    the start, and the robot stays where they end. A scene with no drive has shown all that it has
    after so many `frames`, if ever.
    """

    cameras: Mapping[str, LiveCamera]
    truth: Callable[[float], Sequence[Edge]]
    static: Sequence[Edge] = ()
    odometry: Trajectory | None = None
    localization: Trajectory | None = None
    frames: float = math.inf

    def is_over(self, frames: int, seconds: float) -> bool:
        return bool(seconds > self.odometry.stamps[-1]) if self.odometry else frames >= self.frames

"""Settings of a drive before a fixed mirror, beside those of the mirror method."""

from dataclasses import dataclass, replace

from mirror_calibration.errors import InputError
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.model.odometry_frames import FLOOR_FRAME, Lookup, height_in, of_base
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.options import POSITIVE, check_ranges, option


@dataclass(frozen=True)
class DriveOptions:
    """Driving cannot show a height. It is one of the two here, or else from a sheet on the floor,
    the target's own pose, or the camera's `present_height` on the robot, in that order."""

    target_height: float | None = option(
        None, "the z of the target's origin in the base frame", "metres"
    )
    height: float | None = option(None, "the camera's z in the base frame", "metres")
    height_sigma: float = option(
        0.002, "of either height", "metres", allowed=POSITIVE, noun="the height's sigma"
    )
    base_height: float | None = option(
        None, "of the base frame above the floor; by default above base_footprint, or 0", "metres"
    )
    time_offset: float = option(
        0.0, "added to the camera's stamps; up to 2 s more is found from the data", "seconds"
    )
    present_height: float | None = None

    def __post_init__(self) -> None:
        if self.target_height is not None and self.height is not None:
            raise InputError("give the target's height or the camera's, not both")
        check_ranges(self)


def with_tf(
    odometry: Trajectory, moving: str, options: MirrorOptions, drive: DriveOptions, lookup: Lookup
) -> tuple[Trajectory, MirrorOptions, DriveOptions]:
    """The odometry as `of_base` gives it, and the heights that tf knows."""
    odometry, base = of_base(odometry, moving, options.base_frame, lookup)
    if drive.base_height is None:
        drive = replace(drive, base_height=height_in(FLOOR_FRAME, base, lookup))
    drive = replace(drive, present_height=height_in(base, options.camera_frame, lookup))
    return odometry, replace(options, base_frame=base), drive

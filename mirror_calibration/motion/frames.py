"""A drive's options, with what the robot's tf knows."""

from dataclasses import replace

from mirror_calibration.model.odometry_frames import (
    FLOOR_FRAME,
    FROM_TF,
    Lookup,
    height_in,
    of_base,
)
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.motion.options import MotionOptions


def known_height(moving: str, camera: str, options: MotionOptions, lookup: Lookup) -> float | None:
    """The camera's z in the odometry's `moving` frame, as given or as tf has it."""
    if options.height is None:
        return height_in(moving, camera, lookup)
    return options.height + (height_in(moving, options.base_frame, lookup) or 0.0)


def with_tf(
    odometry: Trajectory, moving: str, options: MotionOptions, lookup: Lookup
) -> tuple[Trajectory, MotionOptions]:
    """The odometry as `of_base` gives it, and the heights that tf knows."""
    odometry, base = of_base(odometry, moving, options.base_frame, lookup)
    options = replace(options, base_frame=base)
    if options.target_on_floor and options.base_height is None:
        options = replace(options, base_height=height_in(FLOOR_FRAME, base, lookup))
    elif not options.target_on_floor and options.height is None:
        height = height_in(base, options.camera_frame, lookup)
        options = replace(options, height=height, height_source=FROM_TF)
    return odometry, options

"""What the robot's tf adds to a drive, live or from a bag."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.model.transform_tree import TransformUnavailableError
from mirror_calibration.motion.options import MotionOptions

ODOMETRY_FRAME = "odom"
_FLOOR_FRAME = "base_footprint"  # by REP 120


def with_tf(
    odometry: Trajectory, moving: str, options: MotionOptions, lookup: Callable[[str, str], Pose]
) -> tuple[Trajectory, MotionOptions]:
    """The odometry of the frame `moving` as the base frame's, and the heights that tf knows.

    Where tf does not relate the two, the result is given in `moving` instead. `lookup` gives the
    newest `parent_T_child`.
    """
    if moving and moving != options.base_frame:
        try:
            odometry = replace(odometry, poses=odometry.poses @ lookup(moving, options.base_frame))
        except TransformUnavailableError:
            options = replace(options, base_frame=moving)
    with suppress(TransformUnavailableError):
        if options.target_on_floor and options.base_height is None:
            above = float(lookup(_FLOOR_FRAME, options.base_frame).xyz[2])
            options = replace(options, base_height=above)
        elif not options.target_on_floor and options.height is None:
            height = float(lookup(options.base_frame, options.camera_frame).xyz[2])
            options = replace(options, height=height, height_source="the existing tf")
    return odometry, options

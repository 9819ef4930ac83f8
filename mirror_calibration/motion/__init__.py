"""The camera's pose on the robot, from driving on a flat floor."""

from mirror_calibration.motion.calibrate import (
    MotionCalibration,
    calibrate_from_poses,
    calibrate_from_views,
)
from mirror_calibration.motion.options import MotionOptions

__all__ = ["MotionCalibration", "MotionOptions", "calibrate_from_poses", "calibrate_from_views"]

"""The camera's pose on the robot, from a target on the robot seen through mirrors."""

from mirror_calibration.mirror.calibrate import MirrorCalibration, calibrate_mirror
from mirror_calibration.mirror.options import MirrorOptions

__all__ = ["MirrorCalibration", "MirrorOptions", "calibrate_mirror"]

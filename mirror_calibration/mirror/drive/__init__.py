"""The camera's and the target's poses on the robot, from a drive before a fixed mirror."""

from mirror_calibration.mirror.drive.calibrate import DriveCalibration, calibrate_drive
from mirror_calibration.mirror.drive.options import DriveOptions

__all__ = ["DriveCalibration", "DriveOptions", "calibrate_drive"]

"""A building's fixed cameras, and the robot's path, from a drive past them."""

from mirror_calibration.network.calibrate import NetworkCalibration, calibrate_network
from mirror_calibration.network.options import NetworkOptions
from mirror_calibration.network.site import ROBOT, FixedCamera, Grid, Robot, Site, Survey

__all__ = [
    "ROBOT",
    "FixedCamera",
    "Grid",
    "NetworkCalibration",
    "NetworkOptions",
    "Robot",
    "Site",
    "Survey",
    "calibrate_network",
]

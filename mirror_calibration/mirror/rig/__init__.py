"""Several cameras and targets that are fixed to one another, in one fit."""

from mirror_calibration.mirror.rig.calibrate import RigCalibration, calibrate_rig
from mirror_calibration.mirror.rig.model import Recording, Rig
from mirror_calibration.mirror.rig.options import RigOptions

__all__ = ["Recording", "Rig", "RigCalibration", "RigOptions", "calibrate_rig"]

"""The robot's pose in the map, from an object whose shape and place are known."""

from mirror_calibration.landmark.chain import Chain
from mirror_calibration.landmark.location import Location, locate
from mirror_calibration.landmark.options import LandmarkOptions

__all__ = ["Chain", "LandmarkOptions", "Location", "locate"]

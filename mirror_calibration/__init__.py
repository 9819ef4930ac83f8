"""Extrinsic camera calibration for ROS 2. docs/reference.md lists the public surface."""

__version__ = "0.1.0"

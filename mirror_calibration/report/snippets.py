"""A transform as text to paste into a URDF or a shell."""

import shlex

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose


def numbers(values: Floats, digits: int = 6) -> str:
    return " ".join(f"{value + 0.0:.{digits}f}" for value in values.round(digits))


def origin_element(pose: Pose) -> str:
    return f'<origin xyz="{numbers(pose.xyz)}" rpy="{numbers(pose.rpy)}"/>'


def static_publisher_line(parent: str, child: str, pose: Pose) -> str:
    values = f"{numbers(pose.xyz)} {numbers(pose.quaternion, 8)}".split()
    flags = " ".join(
        f"--{n} {v}" for n, v in zip(("x", "y", "z", "qx", "qy", "qz", "qw"), values, strict=True)
    )
    frames = f"--frame-id {shlex.quote(parent)} --child-frame-id {shlex.quote(child)}"
    return f"ros2 run tf2_ros static_transform_publisher {flags} {frames}"

"""A transform as text to paste into a URDF or a shell."""

import shlex
from collections.abc import Mapping
from typing import Any

from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.report.change import distance_text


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


def entry_origin(entry: Mapping[str, Any]) -> Pose:
    """Of an entry of a result's `details.mounting`."""
    return Pose.from_rpy(entry["origin"]["xyz"], entry["origin"]["rpy"])


def mounting_lines(entry: Mapping[str, Any]) -> list[str]:
    """A title, and indented lines beneath it."""
    title, lines = f"For {entry['camera']}:", []
    if "parent" in entry:
        frames = f"{entry['parent']} to {entry['child']}"
        title = (
            f"In joint {entry['joint']} ({frames}):"
            if "joint" in entry
            else f"In the joint from {frames}:"
        )
    if "origin" in entry:
        lines.append(origin_element(entry_origin(entry)))
    if "change" in entry:
        lines.append(f"The camera is {distance_text(**entry['change'])} from today's.")
    if "advice" in entry:
        lines.append(entry["advice"])
    return [title, *(f"  {line}" for line in lines)]

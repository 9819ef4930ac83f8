"""Which joint of a robot carries a camera, and the origin that puts the camera where it was found."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from mirror_calibration.errors import InputError
from mirror_calibration.formats.urdf import Joint, Urdf
from mirror_calibration.geometry.pose import Pose

_CAMERA_WORDS = r"camera|cam|stereo|kinect|prosilica|realsense|zed|oak|d4\d\d"


def mount_depth(frames: Sequence[str], fixed: Sequence[bool]) -> int:
    """The index of the camera's outermost own frame, in a chain from its optical frame upwards.

    `fixed[i]` is whether `frames[i]` is fixed in the next. Nothing but names tells a camera's own
    frames from the robot's: they start alike, as in `camera_rgb_optical_frame` and `camera_link`.
    """
    stem = re.match(rf".*?({_CAMERA_WORDS})|.*?(?=_?optical|$)", frames[0], re.IGNORECASE)
    prefix, depth = stem[0] if stem else frames[0], 0
    while (
        prefix
        and depth + 1 < len(fixed)
        and fixed[depth + 1]
        and frames[depth + 1].startswith(prefix)
    ):
        depth += 1
    return depth


def new_origin(
    urdf: Urdf,
    base: str,
    link: str,
    base_T_link: Pose,
    positions: Mapping[str, float],
    joint: str | None = None,
) -> tuple[Joint, Pose]:
    """The joint to change, `joint` or else the camera's mount, and its origin."""
    down, up = urdf.chain(link), urdf.chain(base)
    if not down:
        optical = [name for name in urdf.joints if "optical" in name] or list(urdf.joints)
        raise InputError(
            f"no joint has the child {link!r}; name the camera's link with --link, "
            f"from {', '.join(optical[:12]) or 'a URDF that has joints'}"
        )
    if (up[-1].parent if up else base) != down[-1].parent:
        raise InputError(f"no joints connect {base!r} and {link!r}")
    down, up = [j for j in down if j not in up], [j for j in up if j not in down]
    if moving := [j.name for j in up + down if j.kind != "fixed" and j.name not in positions]:
        raise InputError(
            "the camera sits on joints that move; give where each stood during the calibration: "
            + " ".join(f"--position {name}=VALUE" for name in moving)
        )
    for turning in (j for j in up + down if j.kind == "revolute"):
        if abs(positions[turning.name]) > 2 * np.pi:
            raise InputError(f"the position of {turning.name} looks like degrees; use radians")
    names = [j.name for j in down]
    if not down or (joint and joint not in names):
        raise InputError(
            f"joint {joint!r} is not between {base!r} and {link!r}; those are {', '.join(names)}"
        )
    depth = (
        names.index(joint)
        if joint
        else mount_depth([j.child for j in down], [j.kind == "fixed" for j in down])
    )

    def along(joints: Sequence[Joint]) -> Pose:
        pose = Pose.identity()
        for each in joints:
            pose = each.pose(positions.get(each.name, 0.0)) @ pose
        return pose

    parent_T_link = along(down[depth + 1 :]).inverse() @ along(up) @ base_T_link
    return down[depth], parent_T_link @ along(down[: depth + 1]).inverse() @ down[depth].pose()

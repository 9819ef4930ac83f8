"""A target's pose that was measured against another link, carried to the frame that is wanted."""

from mirror_calibration.errors import InputError, suggestion
from mirror_calibration.model.target import Target
from mirror_calibration.report.mounting import Robot


def place_target(target: Target, robot: Robot, parent: str) -> Target:
    """The target with its pose in `parent`. The robot's frames go before a stored `frame_pose`.

    Raises InputError unless fixed joints join the two frames.
    """
    typed, tree, parent = target.as_typed, robot.frames(), parent.lstrip("/")
    frame = typed.pose_frame
    if not frame or frame == parent:
        return typed.in_frame(parent)
    where = f"the target's pose is given in {frame!r}"
    if frame not in tree.connected(parent):
        known = tree.connected(parent)
        if known and not target.placement:
            raise InputError(
                f"{where}, which neither the URDF nor tf joins to {parent}; "
                f"{suggestion(frame, known)}"
            )
        return target.in_frame(parent)
    joints = robot.urdf.joints if robot.urdf else {}
    for link in tree.path(parent, frame):
        joint = joints.get(link)
        # Some publishers repeat a fixed joint on /tf, and tf cannot tell a moving one at rest.
        if joint.kind != "fixed" if joint else not tree.is_static(link):
            what = f"the joint {joint.name}" if joint else f"{link} (on /tf, not /tf_static)"
            raise InputError(
                f"{where}, but {what} can move between that and {parent}. Measure against a link "
                f"that is fixed to {parent}; or, if the camera moves with {frame}, make that the "
                "base frame"
            )
    return typed.placed(parent, tree.lookup(parent, frame))

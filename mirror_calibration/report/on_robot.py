"""The one answer for a robot: the joint to set, its origin, and how far that is from today's.

It is kept in the result, as `details.mounting`, so that the terminal, the log, the reply and the
report all say the same.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mirror_calibration.findings import Finding
from mirror_calibration.formats.documents import pose_entry
from mirror_calibration.formats.urdf import parse_urdf
from mirror_calibration.methods import method_named
from mirror_calibration.model.camera_frame import (
    BODY_T_OPTICAL,
    CameraFrame,
    body_frame_finding,
    optical_frames_beneath,
)
from mirror_calibration.model.result import Result, Transform
from mirror_calibration.model.target import Target
from mirror_calibration.model.transform_tree import TransformTree
from mirror_calibration.report.change import Change
from mirror_calibration.report.mounting import Edge, Robot, joint_origin, mount_edge
from mirror_calibration.report.snippets import entry_origin, origin_element

NO_TARGET_POSE = Finding(
    "no_target_pose",
    "The target has no pose, so the answer is the camera's pose on the board, not on the robot. "
    "Add `pose` to the target file.",
)
# A camera is remounted at any angle, while the usual slips turn the answer by right angles.
_MIN_SLIP_TURN = 1.0  # radians


@dataclass(frozen=True, eq=False)
class Mounting:
    """`entry` is for `details.mounting`. With `confirms`, today's mounting is much the same."""

    entry: dict[str, Any]
    findings: list[Finding]
    confirms: bool = False


def on_robot(result: Result, robot: Robot, frame: CameraFrame) -> Result:
    """A result of one camera on a base, with what the robot's frames add to it."""
    if not result.transforms:
        return result
    result = result.with_notes(*frame.notes)
    if NO_TARGET_POSE.code in result.codes:
        return result.doubted(*frame.doubts())
    mounting = find_mounting(result.method, result.transforms[0], robot, optical=is_optical(result))
    result = result.doubted(*frame.doubts(named=not mounting.confirms), *mounting.findings)
    return result.with_details(mounting=[mounting.entry]) if mounting.entry else result


def several_on_robot(result: Result, robot: Robot, frames: Sequence[CameraFrame]) -> Result:
    """As `on_robot`, for cameras that are fixed to one another."""
    named = {frame.name: frame for frame in frames}
    mountings = find_mountings(result.method, result.transforms, robot)
    for transform, mounting in zip(result.transforms, mountings, strict=True):
        frame = named[transform.child]
        doubts = [*frame.doubts(named=not mounting.confirms), *mounting.findings]
        result = result.with_notes(*frame.notes).doubted(*doubts, child=transform.child)
    if result.transforms and (first := named.get(result.transforms[0].parent)):
        result = result.with_notes(*first.notes).doubted(*first.doubts())
    entries = [mounting.entry for mounting in mountings if mounting.entry]
    return result.with_details(mounting=entries) if entries else result


def find_mountings(
    method: str,
    transforms: Sequence[Transform],
    robot: Robot,
    positions: Mapping[str, float] | None = None,
) -> list[Mounting]:
    """Origins that hold together. Where cameras share a mount, as in one housing, the first sets
    that, and each later one the outermost joint that carries no camera before it."""
    tree, mountings = robot.frames(positions), []
    carrying: set[str] = set()
    for transform in transforms:
        edge = Edge(transform.parent, transform.child, transform.pose)
        chain, link = tree.ancestry(edge.child), None
        own = [frame for frame in chain if frame not in carrying]
        if own and edge.child in tree.connected(edge.parent):
            is_above = edge.child in tree.ancestry(edge.parent)
            link = own[-1] if not is_above and mount_edge(tree, edge).child in carrying else None
        mountings.append(find_mounting(method, transform, robot, positions=positions, link=link))
        carrying |= set(chain)
        entry = mountings[-1].entry
        if "origin" in entry and entry["child"] in tree.connected(edge.parent):
            robot = _with_origin(robot, entry)
            tree = robot.frames(positions)
    return mountings


def _with_origin(robot: Robot, entry: Mapping[str, Any]) -> Robot:
    child, origin, tf, urdf = entry["child"], entry_origin(entry), TransformTree(), robot.urdf
    tf.update(robot.tf)
    if len(tf.ancestry(child)) > 1 and tf.is_static(child):
        tf.add(entry["parent"], child, origin)
    if urdf and child in urdf.joints:
        urdf = parse_urdf(urdf.with_origin(urdf.joints[child], origin_element(origin)))
    return replace(robot, tf=tf, urdf=urdf)


def lacks_pose(target: Target) -> bool:
    """Whether it is a print with no pose. Other targets may be typed in the base frame."""
    return not target.pose and not any(point[2] for point in target.points.values())


def is_optical(result: Result) -> bool:
    """A sensor that was calibrated from its own trajectory, with no pixels, may have any axes."""
    return not method_named(result.method).takes_poses or result.rms_px is not None


def find_mounting(
    method: str,
    transform: Transform,
    robot: Robot,
    *,
    optical: bool = True,
    positions: Mapping[str, float] | None = None,
    link: str | None = None,
) -> Mounting:
    """`positions` are those of moving joints, and `link` is the child of the joint to set."""
    base, camera, tree = transform.parent, transform.child, robot.frames(positions)
    if (camera not in tree and not robot.earlier) or camera in tree.ancestry(base):
        return Mounting({}, [])
    joints = robot.joints_between(base, camera)
    known = {*(positions or {}), *(joint.name for joint in joints if joint.child in robot.tf)}
    if unknown := [j.name for j in joints if j.kind != "fixed" and j.name not in known]:
        flags = " ".join(f"--position {name}=VALUE" for name in unknown)
        advice = f"Joints on the way move. For the origin, run `mirror-calibration urdf {flags}`."
        return Mounting({"camera": camera, "advice": advice}, [])

    owned, findings = camera in tree.connected(base), []
    change = _change(transform, tree if owned else robot.known_frames())
    if change and optical and change.is_of_a_body_frame and "optical" not in camera.lower():
        # The origin is then given for the body frame that it is.
        transform = replace(transform, pose=transform.pose @ BODY_T_OPTICAL.inverse())
        change = Change.between(change.today, transform.pose, transform.observed)
        findings += [] if optical_frames_beneath(tree, camera) else [body_frame_finding(camera)]
    if change and change.is_large and (owned or change.radians > _MIN_SLIP_TURN):
        findings.append(change.finding(method, camera, base))
    edge = mount_edge(tree, Edge(base, camera, transform.pose), link)
    if not change and edge.child == camera:
        return Mounting({}, [])

    entry: dict[str, Any] = {"camera": camera, "parent": edge.parent, "child": edge.child}
    if joint := next((j for j in joints if owned and j.child == edge.child), None):
        entry["joint"] = joint.name
    if owned and not joint and not tree.is_static(edge.child):
        entry["advice"] = "That joint moves. For its origin, run `mirror-calibration urdf`."
    elif not transform.unobserved:
        entry["origin"] = pose_entry(joint_origin(joint, edge, tree) if joint else edge.pose)
    if positions is None and owned and not all(map(tree.is_static, tree.path(base, camera))):
        entry.setdefault("advice", "Joints on the way move; they are taken as tf last had them.")
    if change:
        entry["change"] = {"metres": change.metres, "radians": change.radians}
    return Mounting(entry, findings, confirms=bool(change and not change.is_large))


def _change(transform: Transform, tree: TransformTree) -> Change | None:
    if transform.child not in tree.connected(transform.parent):
        return None
    today = tree.lookup(transform.parent, transform.child)
    return Change.between(today, transform.pose, transform.observed)

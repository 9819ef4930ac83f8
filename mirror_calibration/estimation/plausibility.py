"""Slips in typed input that fit the data perfectly: parts left out, and the wrong units."""

from collections.abc import Collection

import numpy as np

from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.model.target import Chessboard, Features, Markers, Target
from mirror_calibration.model.trajectory import Trajectory

MAX_CELL_SIZE = 1.0  # metres: no printer makes a larger square or marker
MAX_BOARD_SIZE = 4.0  # metres: nor could a larger board be kept flat
# Metres from the base's origin: the length, width and height of the largest road vehicles.
MAX_MOUNTING = np.array([10.0, 2.6, 4.0])
# Few robots reach further, and few things are mounted nearer to the origin than this in centimetres.
USUAL_REACH = 3.0
# Metres above a map's origin: the ceiling of a high warehouse, and the roof of a tall building.
MAX_CEILING, MAX_HEIGHT = 15.0, 100.0
# Radians. No measured pose is this unsure (5.7 degrees), while 0.1 degrees is a good measurement.
MAX_TYPED_ROTATION_SIGMA = 0.1
MAX_SPEED = 60.0  # metres per second
_UNITS = "Check that it is in metres, not in millimetres or centimetres."


def mounted_target_findings(target: Target) -> list[Finding]:
    """What is wrong with a target on a robot, whatever is seen of it."""
    if target.pose_frame:  # until it is placed, it is judged against its link
        target = target.in_frame(target.pose_frame)
    pose, what = target.parent_T_target, "the way from the base to the target"
    place = mounting_findings(pose.xyz, what)
    if not place and (typed := target.as_typed).pose_frame and typed.pose:
        place = mounting_findings(typed.pose.xyz, f"the way from {typed.pose_frame} to the target")
    if not place and isinstance(target.pattern, Features) and target.points:
        # Its points may be typed in the base frame, with no pose.
        points = pose.apply(np.array(list(target.points.values())))
        place = mounting_findings(points[norm(points).argmax()], what)
    return target_findings(target) + place


def target_findings(target: Target, *, pose_matters: bool = True) -> list[Finding]:
    """What is wrong with a target whatever is seen of it."""
    findings = _size_findings(target)
    if empty := [key for key in target.missing if key.startswith("markers.")]:
        findings.append(
            Finding(
                "incomplete_pose",
                f"The target's {empty[0]} is empty, and was taken as zeros. Fill it in, or remove it.",
            )
        )
    if not pose_matters:
        return findings
    if target.symmetries():
        findings.append(
            Finding(
                "symmetric_target",
                "The chessboard is symmetric: it looks the same turned by 180 degrees, so the answer "
                "may be turned too. Check it with a ruler, or use a ChArUco board, or a chessboard "
                "with an even and an odd number of corners.",
            )
        )
    marks = target.as_typed.marks
    return findings + list(marks.findings if marks else ()) + _pose_findings(target)


def target_notes(target: Target) -> list[str]:
    pattern, marks = target.pattern, target.as_typed.marks
    notes = [marks.note] if marks else []
    if not isinstance(pattern, Markers) or not pattern.is_apriltag or pattern.drawn_by:
        return notes
    return [
        *notes,
        "The target does not say who drew its AprilTags, so OpenCV's drawing was assumed. The "
        "AprilTag project's own images are upside down by comparison, which turns each tag's frame "
        "by 180 degrees. Add `drawn_by: apriltag` or `drawn_by: opencv` to the target file.",
    ]


def incomplete_pose_findings(missing: Collection[str], what: str) -> list[Finding]:
    """`missing` holds `xyz`, `rpy` (for a rotation in any form), both or neither."""
    parts = [name for key, name in (("xyz", "xyz"), ("rpy", "rotation")) if key in missing]
    if not parts:
        return []
    zeros = " and ".join(f"`{key}: [0, 0, 0]`" for key in ("xyz", "rpy") if key in missing)
    return [
        Finding(
            "incomplete_pose",
            f"There is no {' and no '.join(parts)} in {what}, so zeros were taken. Fill that in; if "
            f"zeros are right, write {zeros}.",
        )
    ]


def length_findings(metres: float, what: str, most: float = MAX_MOUNTING[0]) -> list[Finding]:
    """`most` is by default the size of the largest robot."""
    if abs(metres) <= most:
        return []
    return [
        Finding(
            "implausible_scale", f"The scale is implausible: {what} is {metres:.4g} m. {_UNITS}"
        )
    ]


def mounting_findings(xyz: Floats, what: str) -> list[Finding]:
    """For the place of something on a robot. `what` names its distance from the base."""
    distance = float(norm(xyz))
    if (np.abs(xyz) > MAX_MOUNTING).any():
        return length_findings(distance, what, 0.0)
    return round_figure_findings(xyz, what, distance) if distance > USUAL_REACH else []


def height_findings(xyz: Floats, what: str, robot_height: float = 0.0) -> list[Finding]:
    """For the place of something in a map, which may be kilometres wide but hardly that high.

    `robot_height` is where that puts a robot, if it does.
    """
    unusual = abs(xyz[2]) > MAX_CEILING or abs(robot_height) > MAX_MOUNTING[2]
    doubtful = round_figure_findings(xyz, what, xyz[2]) if unusual else []
    return length_findings(xyz[2], what, MAX_HEIGHT) or doubtful


def round_figure_findings(xyz: Floats, what: str, metres: float) -> list[Finding]:
    """For a length that is unusual but possible.

    A ruler read in centimetres gives one decimal at most; read in metres, it gives two or three.
    """
    if np.abs(10 * xyz - np.round(10 * xyz)).max() > 1e-6:
        return []
    return [
        Finding(
            "implausible_scale",
            f"The scale is doubtful: {what} is {metres:.4g} m, in round figures, as if typed in "
            "centimetres. Write it in metres, to the millimetre.",
        )
    ]


def trajectory_findings(trajectory: Trajectory, name: str) -> list[Finding]:
    """A trajectory in millimetres fits as well as one in metres, and scales the answer."""
    findings = [finding.amended(f"In the {name}:") for finding in trajectory.findings]
    stamps, poses = trajectory.stamps, trajectory.poses
    if findings or len(stamps) < 2:
        return findings
    speed = float(np.quantile(norm(np.diff(poses.xyz, axis=0)) / np.diff(stamps), 0.75))
    if speed < MAX_SPEED:
        return []
    return [
        Finding(
            "implausible_scale",
            f"The scale is implausible: by its {name} the robot drives at {speed:.0f} m/s. Check the "
            "units: metres and seconds, not millimetres or centimetres.",
        )
    ]


def _size_findings(target: Target) -> list[Finding]:
    pattern, size, side = target.pattern, 0.0, 0.0
    if isinstance(pattern, Chessboard):
        size, side = pattern.square, max(float(np.ptp(lines)) for lines in pattern.edges)
    elif isinstance(pattern, Markers):
        size = max(marker.size for marker in pattern.markers.values())
    if size <= MAX_CELL_SIZE and side <= MAX_BOARD_SIZE:
        return []
    return [
        Finding(
            "implausible_scale",
            f"The scale is implausible: the target's squares are {size:g} m wide. Sizes are in "
            f"metres; if that is millimetres, write {size / 1000:g}, and if centimetres, {size / 100:g}.",
        )
    ]


def _pose_findings(target: Target) -> list[Finding]:
    missing = target.missing
    if "pose" in missing:
        return [
            Finding(
                "incomplete_pose",
                "The target's pose is empty, so none was used. Fill it in, or remove the key.",
            )
        ]
    # A lone point at the origin is the same however it is turned.
    points = list(target.points.values())
    parts = ["xyz"] if len(points) == 1 and not points[0].any() else ["xyz", "rpy"]
    findings = incomplete_pose_findings(
        [part for part in parts if f"pose.{part}" in missing], "the target's pose"
    )
    unstated = [part for part in ("xyz", "rpy") if f"pose_sigma.{part}" in missing]
    if len(unstated) == 1 and unstated[0] in parts:
        findings.append(
            Finding(
                "incomplete_pose",
                f"The target's pose_sigma has no {unstated[0]}. Say how well that was measured, or "
                f"write `{unstated[0]}: 0` if it is exact.",
            )
        )
    typed = target.as_typed
    stated = (
        typed.marks.marks.shared.get("rpy", np.zeros(3)) if typed.marks else typed.pose_sigma[3:]
    )
    if (sigma := stated.max()) >= MAX_TYPED_ROTATION_SIGMA and "rpy" in parts:
        findings.append(
            Finding(
                "degrees",
                f"The rpy of the target's pose_sigma is {sigma:g} radians, or {np.degrees(sigma):.0f} "
                f"degrees. If {sigma:g} degrees were meant, write {np.radians(sigma):.2g}.",
            )
        )
    if isinstance(target.pattern, Chessboard) and not target.pose and target.pose_sigma.any():
        findings.append(
            Finding("no_target_pose", "The target has a pose_sigma but no pose. Add its pose.")
        )
    return findings

"""What to doubt about each camera, and where to drive next."""

from dataclasses import replace

import numpy as np

from mirror_calibration.estimation.plausibility import (
    height_findings,
    mounted_target_findings,
    mounting_findings,
    trajectory_findings,
)
from mirror_calibration.estimation.upright import scalar_first_findings
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.model.target import Chessboard, Markers
from mirror_calibration.network.initialize import (
    MIN_GLANCES,
    MIN_ROWS,
    STRAIGHT,
    TOO_FEW,
    InitialPose,
)
from mirror_calibration.network.refine import Refinement
from mirror_calibration.network.site import ROBOT, Grid, Survey
from mirror_calibration.network.straight import Pass

_MIN_CHECKED_VIEWS = 10  # fewer places cannot tell a wrong pose from localisation's error
_MAX_OUTLIER_SHARE = 0.35  # more than false detections explain
_MAX_NOISE_RATIO = 4.0  # to the median camera's; lighting and focus explain less
_MAX_SHARE_OFF_THE_MAP = 0.1  # a map may have been cropped a little
_MAX_SHAKE = 0.03  # radians by which the robot's camera may sway as it drives
_MANY_OUTLIERS = Finding(
    "many_outliers",
    "{} of the {} sightings by {} do not fit. Check that it did not move during the drive, that "
    "it sees no second target, and that the robot was localised.",
)
_POOR_FIT = Finding(
    "poor_fit",
    "{} fits to only {:.1f} px, {:.0f} times worse than the others. Check its intrinsics, its "
    "clock, and that it did not move.",
)
_UNCHECKED = Finding(
    "too_few_views",
    "{} saw the robot in only {} places, too few to check the fit. Drive through its view again.",
)
_NO_TARGET_POSE = Finding(
    "no_target_pose",
    "The robot's target has no pose, so it was taken to be at the base's origin. Add its pose on "
    "the robot.",
)
_OFF_THE_MAP = Finding(
    "off_the_map",
    "{:.0%} of the robot's poses lie outside the map. Check that they are from localisation in "
    "this map, and not odometry.",
)


def where_to_drive(points: Floats, grid: Grid | None) -> str:
    """Beside the points that a camera saw, on the side that the map leaves free."""
    if not len(points):
        return "Drive through its view, with the target turned towards it."
    centre = np.median(points, axis=0)
    along = np.linalg.eigh((points - centre)[:, :2].T @ (points - centre)[:, :2])[1][:, 1]
    reach = np.linspace(0, 1.5, 61)[:, None]
    places = []
    for side in (1, -1):
        line = centre + side * reach * [-along[1], along[0], 0]
        blocked = grid.occupied_at(line) if grid else np.zeros(len(line), dtype=bool)
        room = int(np.append(blocked, True).argmax())
        places.append((room, line[max(room - 21, room // 2)]))
    widest = max(room for room, _ in places)
    spots = " and ".join(
        f"({x:.1f}, {y:.1f})" for room, (x, y, _) in places if room > widest / 2 or not widest
    )
    return f"Drive more curves in its view, in both directions, for example through {spots}."


def camera_finding(template: Finding, name: str, points: Floats, grid: Grid | None) -> Finding:
    """One of the initial estimate's findings, for a camera that saw the target at `points`."""
    drive = where_to_drive(points, grid)
    return template.format(name=name, count=len(points), needed=MIN_ROWS, drive=drive)


def lost_support(refinement: Refinement, number: int, initial: InitialPose) -> Finding | None:
    """Whether the inliers no longer fix a camera that had an initial pose."""
    problem, inliers = refinement.problem, refinement.inliers
    seen, lens = problem.sightings, problem.site.lenses[number]
    rows = np.flatnonzero(inliers & (seen.camera == number))
    own = rows[seen.observer[rows] == number]
    # Among few sightings, the inliers can agree by chance.
    rejected = int((seen.observer == number).sum()) - len(own)
    if len(own) < MIN_ROWS + min(rejected, MIN_ROWS) or not lens:
        return TOO_FEW
    if initial.held_axis is not None or len(rows) - len(own) >= MIN_GLANCES:
        return None
    points = problem.map_T_base[own].apply(seen.point[own])
    error = refinement.noise.pixels[number] / lens.focal
    eye = refinement.cameras.xyz[number]
    whole = Pass(points, lens.rays(seen.pixel[own]), seen.view[own], eye, error)
    return STRAIGHT if whole.leaves_turn_free else None


def fit_findings(refinement: Refinement) -> list[list[Finding]]:
    """For each observer, the robot last."""
    problem, inliers = refinement.problem, refinement.inliers
    seen, names = problem.sightings, problem.site.names
    total = np.bincount(seen.observer[problem.possible], minlength=len(names))
    used = np.bincount(seen.observer[inliers], minlength=len(names))
    first_of_view = np.unique(seen.view[inliers], return_index=True)[1]
    views = np.bincount(seen.observer[inliers][first_of_view], minlength=len(names))
    focal = np.array([lens.focal if lens else 1.0 for lens in problem.site.lenses])
    pixels, present = refinement.noise.pixels, total > 0
    # Cameras differ in resolution, so one must stand out both in pixels and in angle.
    excess = np.minimum(*(level / np.median(level[present]) for level in (pixels, pixels / focal)))
    shaken = (np.array(names) == ROBOT) & (pixels < _MAX_SHAKE * focal)

    findings: list[list[Finding]] = [[] for _ in names]
    for number in np.flatnonzero(present).tolist():
        name, found = names[number], findings[number]
        if used[number] < (1 - _MAX_OUTLIER_SHARE) * total[number]:
            found.append(_MANY_OUTLIERS.format(total[number] - used[number], total[number], name))
        elif excess[number] > _MAX_NOISE_RATIO and pixels[number] > 1 and not shaken[number]:
            found.append(_POOR_FIT.format(name, pixels[number], excess[number]))
        if views[number] < _MIN_CHECKED_VIEWS and name != ROBOT:
            found.append(_UNCHECKED.format(name, views[number]))
    return findings


def input_findings(survey: Survey) -> list[Finding]:
    """Slips in the site and the poses, each of which bears on every camera."""
    site, robot = survey.site, survey.site.robot
    findings = trajectory_findings(survey.poses, "poses")
    findings += scalar_first_findings(survey.poses.poses, "poses")
    # Poses in another frame fit as well as the right ones, and move every camera with them.
    outside = 1 - site.grid.holds(survey.poses.poses.xyz).mean() if site.grid else 0.0
    if outside >= _MAX_SHARE_OFF_THE_MAP:
        findings.append(_OFF_THE_MAP.format(outside))
    # Seen from metres away, a small error in the target's turn moves no camera: it may go unstated.
    stated = tuple(key for key in robot.target.omitted if key != "pose_sigma.rpy")
    target = robot.target
    target = replace(target, omitted=stated) if target.pose_sigma.any() else target
    findings += [*mounted_target_findings(target), *robot.findings]
    pattern = robot.target.pattern
    unplaced = isinstance(pattern, Chessboard) or (
        isinstance(pattern, Markers)
        and not any(marker.target_T_marker.xyz.any() for marker in pattern.markers.values())
    )
    if unplaced and not robot.target.pose and "pose" not in robot.target.missing:
        findings.append(_NO_TARGET_POSE)
    if robot.base_T_camera:
        what = "the way from the base to the robot's camera"
        findings += mounting_findings(robot.base_T_camera.xyz, what)
    for name, camera in site.cameras.items():
        if camera.pose:
            findings += camera.findings
            findings += height_findings(camera.pose.xyz, f"the height of {name}")
    return findings

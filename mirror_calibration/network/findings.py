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
from mirror_calibration.geometry.arrays import Floats, Mask, group_sums, transposed
from mirror_calibration.measurement.intrinsics import TESTED, IntrinsicsError
from mirror_calibration.model.target import Chessboard, Markers
from mirror_calibration.network.options import NetworkOptions
from mirror_calibration.network.refine import Refinement
from mirror_calibration.network.site import ROBOT, Grid, Survey
from mirror_calibration.network.start import LEAST_GLANCES, LEAST_ROWS, STRAIGHT, TOO_FEW, Start
from mirror_calibration.network.straight import Pass

_LEAST_CHECKED_VIEWS = 10
_MOST_REJECTED = 0.35
_NOISIER = 4.0
_FOCAL_AND_K1 = np.array([[1.0, 1, 0, 0, 0], [0, 0, 0, 0, 1]]).T  # as corrections to a camera
_TRIALS = 32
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
_PULLED = Finding(
    "wrong_intrinsics",
    "{} shares part of the drive with {}, which does not fit its intrinsics and may have pulled it.",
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
    return template.format(name=name, count=len(points), needed=LEAST_ROWS, drive=drive)


def lost_support(refinement: Refinement, number: int, start: Start) -> Finding | None:
    """Whether the sightings that were kept no longer fix a camera that had a start."""
    problem, kept = refinement.problem, refinement.kept
    seen, lens = problem.sightings, problem.site.lenses[number]
    rows = np.flatnonzero(kept & (seen.camera == number))
    own = rows[seen.observer[rows] == number]
    # Among few sightings, those kept can agree by chance.
    rejected = int((seen.observer == number).sum()) - len(own)
    if len(own) < LEAST_ROWS + min(rejected, LEAST_ROWS) or not lens:
        return TOO_FEW
    if start.held_axis is not None or len(rows) - len(own) >= LEAST_GLANCES:
        return None
    points, error = (
        problem.map_T_base[own].apply(seen.point[own]),
        refinement.noise.pixels[number] / lens.focal,
    )
    whole = Pass(
        points, lens.rays(seen.pixel[own]), seen.view[own], refinement.cameras.xyz[number], error
    )
    return STRAIGHT if whole.is_straight else None


def fit_findings(refinement: Refinement, options: NetworkOptions) -> list[list[Finding]]:
    """For each observer, the robot last."""
    problem, kept = refinement.problem, refinement.kept
    seen, names = problem.sightings, [*problem.site.cameras, ROBOT]
    total = np.bincount(seen.observer[problem.possible], minlength=len(names))
    used = np.bincount(seen.observer[kept], minlength=len(names))
    views = np.bincount(
        seen.observer[kept][np.unique(seen.view[kept], return_index=True)[1]], minlength=len(names)
    )
    focal = np.array([lens.focal if lens else 1.0 for lens in problem.site.lenses])
    pixels, present = refinement.noise.pixels, total > 0
    # Cameras differ in resolution, so one must stand out both in pixels and in angle.
    excess = np.minimum(*(level / np.median(level[present]) for level in (pixels, pixels / focal)))
    lens_findings, overlap = _lens_findings(refinement, options), _overlap(refinement)

    findings: list[list[Finding]] = [[] for _ in names]
    for number in np.flatnonzero(present).tolist():
        name, found = names[number], findings[number]
        if used[number] < (1 - _MOST_REJECTED) * total[number]:
            found.append(_MANY_OUTLIERS.format(total[number] - used[number], total[number], name))
        elif excess[number] > _NOISIER and pixels[number] > 1 and name != ROBOT:
            found.append(_POOR_FIT.format(name, pixels[number], excess[number]))
        near = [other for other in lens_findings if overlap[number, other]]
        worst = max(near, key=lens_findings.__getitem__, default=number)
        if worst != number:
            found.append(_PULLED.format(name, names[worst]))
        elif number in lens_findings:
            found.append(lens_findings[number][1])
        if views[number] < _LEAST_CHECKED_VIEWS and name != ROBOT:
            found.append(_UNCHECKED.format(name, views[number]))
    return findings


def _overlap(refinement: Refinement) -> Mask:
    """Which observers saw the robot at one time."""
    from scipy import sparse

    problem, kept = refinement.problem, refinement.kept
    spot = np.searchsorted(problem.knots.of_spot, problem.places.knot[kept])
    shape = len(refinement.time_offsets), len(problem.knots.of_spot)
    saw = sparse.csr_matrix((np.ones(len(spot)), (problem.sightings.observer[kept], spot)), shape)
    return (saw @ saw.T).toarray() > 0


def _lens_findings(
    refinement: Refinement, options: NetworkOptions
) -> dict[int, tuple[float, Finding]]:
    """By observer: the test statistic of its focal length and k1, and the finding that they give.

    A refit would be slow, so it is a score test, whose information comes from simulated noise.
    """
    response, problem = refinement.response, refinement.problem
    seen, lenses = problem.sightings, problem.site.lenses
    observers = {n: (lens, rows) for n, rows in seen.of_observers().items() if (lens := lenses[n])}
    by_lens = np.zeros((len(seen), 2, 2))
    for number, (lens, rows) in observers.items():
        # At the model's pixel: the measured one shares its noise with the residual.
        rays = lens.rays(seen.pixel[rows] + refinement.errors[rows] * refinement.kept[rows, None])
        by_lens[rows] = lens.intrinsics_jacobian(rays, TESTED) @ _FOCAL_AND_K1
        by_lens[rows] /= refinement.noise.pixels[number]
    trials = np.hstack([response.residuals, response.unit_noise(_TRIALS, options.seed)])
    left = response.by_term(response.leftover(trials))[0]
    scores = group_sums(transposed(by_lens) @ left, seen.observer, len(lenses))

    findings = {}
    for number, (lens, rows) in observers.items():
        score, simulated = scores[number, :, 0], scores[number, :, 1:]
        covariance = np.linalg.inv(simulated @ simulated.T / _TRIALS + 1e-12 * np.eye(2))
        step = -covariance @ score
        tested = _FOCAL_AND_K1 @ step, _FOCAL_AND_K1 @ covariance @ _FOCAL_AND_K1.T
        if error := IntrinsicsError.if_significant(lens, *tested, _TRIALS):
            moves = np.zeros((len(response.used), 1))
            response.by_term(moves)[0][rows] = by_lens[rows] @ step[:, None]
            bias = np.abs(response.shift(moves, "cameras")[..., 0]).max(axis=0)
            name = [*problem.site.cameras, ROBOT][number]
            for finding in error.findings(bias, options.tolerance, name):
                findings[number] = -float(score @ step), finding
    return findings


def input_findings(survey: Survey) -> list[Finding]:
    """Slips in the site and the poses, each of which bears on every camera."""
    site, robot = survey.site, survey.site.robot
    findings = trajectory_findings(survey.poses, "poses") + scalar_first_findings(
        survey.poses.poses, "poses"
    )
    findings += off_the_map(survey.poses.poses.xyz, site.grid)
    # Seen from metres away, a small error in the target's turn moves no camera: it may go unstated.
    stated = tuple(key for key in robot.target.omitted if key != "pose_sigma.rpy")
    target = (
        replace(robot.target, omitted=stated) if robot.target.pose_sigma.any() else robot.target
    )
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


def off_the_map(path: Floats, grid: Grid | None) -> list[Finding]:
    """Poses in another frame fit as well as the right ones, and move every camera with them."""
    if not grid or (share := 1 - grid.holds(path).mean()) < 0.1:
        return []
    return [_OFF_THE_MAP.format(share)]

"""The mirror method's own checks. Each gives findings, or nothing."""

from collections.abc import Sequence

import numpy as np

from mirror_calibration.estimation.plausibility import mounted_target_findings, target_notes
from mirror_calibration.estimation.significance import CERTAIN
from mirror_calibration.estimation.verdict import Tolerance, format_axis, format_direction
from mirror_calibration.findings import Finding, Move
from mirror_calibration.geometry.arrays import Floats, dot, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.ruler import ruler_notes, with_ruler
from mirror_calibration.mirror.initialize import faces_mirror
from mirror_calibration.mirror.refine import DISAGREES, TOO_FEW_POINTS, Refined
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.model.result import AXES
from mirror_calibration.model.target import Chessboard, Markers, Target

# Fewer views cannot expose one wrong view, nor measure the errors that a view's corners share.
MIN_VIEWS_FOR_GOOD = 6
_PLAUSIBLE_DISTANCE = (0.01, 10.0)  # metres, to a mirror or across a robot
_MAX_REJECTED_SHARE = 0.3  # of views or points: with more, the inliers may be the wrong ones
_MIN_CHI_SQUARE_LEAD = 12.0  # over an alternative minimum: a likelihood ratio of 400
_MIN_SEPARATION_SIGMAS = 3.0  # the covariance already covers a nearer minimum
_MAX_ROTATION_SIGMA = np.radians(20)  # beyond it the linearised covariance means nothing
_MAX_OUTSIDE_SHARE = 0.02  # noise alone carries a few pixels over the image's border
_MAX_ERROR_SHARE = 0.1  # of the target's radius in the image: more blurs its very shape
# A smaller median error is a poor fit only if it exceeds all three of these.
_MAX_UNEXPLAINED_SHARE = 0.02  # of that radius; a slightly bent mirror gives less
_MAX_DETECTOR_ERROR_PX = 3.0  # a detector alone gives less
_MAX_TIMES_PNP_ERROR = 3.0  # noise would raise each view's own error as much


def start_warnings(target: Target, tolerance: Tolerance) -> list[str]:
    """What can be said before any view: why `good` is out of reach, and what is assumed."""
    findings = mounted_target_findings(target)
    sigma = with_ruler(target).pose_sigma
    axis = int((sigma / tolerance.per_axis).argmax())
    if sigma[axis] >= tolerance.per_axis[axis]:
        sentence = (
            f"The {AXES[axis]} of the target's pose is known to {format_axis(axis, sigma[axis])}, "
            f"and the tolerance is {format_axis(axis, tolerance.per_axis[axis])}. Measure the pose "
            "more precisely and say so in pose_sigma, or widen the tolerance."
        )
        findings.append(Finding("uncertain", sentence))
    return [
        *(f.amended("`good` is out of reach, however many views are taken.") for f in findings),
        *ruler_notes(target),
        *target_notes(target),
    ]


def few_views(solution: MirrorSolution) -> list[Finding]:
    sentence = (
        f"Only {len(solution.views)} views were used, too few to check one against another. "
        f"Take at least {MIN_VIEWS_FOR_GOOD}; 10 to 20 are better."
    )
    return [] if len(solution.views) >= MIN_VIEWS_FOR_GOOD else [Finding("too_few_views", sentence)]


def repeated(count: int) -> Finding:
    return Finding(
        "repeated_views",
        f"{count} view(s) repeat another, and were not counted. A copy of a photo adds nothing: "
        "tilt the mirror a new way for each.",
    )


def poor_fit(refined: Refined) -> list[Finding]:
    """The views make sense one by one, but not as reflections of one fixed target."""
    solution, views = refined.solution, refined.solution.views
    error = float(np.median(solution.view_errors))
    centres = views.camera.project(solution.arrangement.images().apply(views.centre))
    size = float(np.median(norm(views.pixels - centres[views.view])))
    large = error > max(_MAX_UNEXPLAINED_SHARE * size, _MAX_DETECTOR_ERROR_PX)
    explained = not large or error < _MAX_TIMES_PNP_ERROR * refined.pnp_error
    sentence = (
        f"The views do not fit reflections of one fixed target in {views.mirrors} mirror(s): the "
        f"usual error is {error:.1f} px. Check the number of reflections, that camera and target "
        "are fixed to each other, that the mirror is flat, and the target file."
    )
    return [] if explained and error < _MAX_ERROR_SHARE * size else [Finding("poor_fit", sentence)]


def beyond_the_image(solution: MirrorSolution) -> list[Finding]:
    """A likely cause, once something else has gone wrong."""
    camera, pixels = solution.views.camera, solution.views.pixels
    share = float((pixels > camera.size).any(axis=1).mean())
    if not camera.width or share < _MAX_OUTSIDE_SHARE:
        return []
    sentence = (
        f"{share:.0%} of the pixels lie outside the camera's {camera.width}x{camera.height}: the "
        "intrinsics are probably for another camera or resolution."
    )
    return [Finding("wrong_intrinsics", sentence)]


def behind_mirror(solution: MirrorSolution) -> list[Finding]:
    if faces_mirror(solution.arrangement, solution.views).mean() > 0.5:
        return []
    sentence = (
        "The best fit puts the target behind the mirror, which cannot be. Check the number of "
        "reflections, and tilt the mirror further, both up and down and left and right."
    )
    return [Finding("wrong_reflections", sentence)]


def unbounded(base_R_target: Floats, covariance: Floats, base_frame: str) -> list[Finding]:
    variances, axes = np.linalg.eigh(covariance[3:, 3:])
    sentence = (
        f"The camera's turn about {format_direction(base_R_target @ axes[:, -1])} in {base_frame} "
        "is all but free. Tilt the mirror further in both directions, and bring it closer."
    )
    return [] if variances[-1] < _MAX_ROTATION_SIGMA**2 else [Finding("unobservable", sentence)]


def seen_from_behind(solution: MirrorSolution, target: Target) -> list[Finding]:
    """A flat print fits with either handedness, but the wrong one shows its back."""
    if isinstance(target.pattern, Chessboard):
        faces = Pose.identity()[None]
    elif isinstance(target.pattern, Markers):
        faces = Pose.stack([marker.target_T_marker for marker in target.pattern.markers.values()])
    else:
        return []
    seen = solution.arrangement.images()[:, None] @ faces
    if (dot(seen.rotation[..., 2], seen.xyz) > 0).any(axis=1).mean() > 0.5:
        return []
    sentence = (
        f"The number of reflections looks wrong: through {solution.views.mirrors} mirror(s), the "
        "camera would be seeing the back of the target. Check the number of mirrors, that the "
        "driver does not flip the image, and the order of the corner ids."
    )
    return [Finding("wrong_reflections", sentence)]


def implausible_scale(solution: MirrorSolution) -> list[Finding]:
    least, most = _PLAUSIBLE_DISTANCE
    to_mirror = float(np.median(np.abs(solution.arrangement.planes[:, -1, 3])))
    to_target = float(norm(solution.target_T_camera.xyz - solution.views.centre))
    if least < to_mirror < most and to_target < most:
        return []
    sentence = (
        f"The scale is implausible: the camera would be {to_mirror:.3g} m from the mirror and "
        f"{to_target:.3g} m from the target. Check that the target's sizes are in metres, not "
        "millimetres or centimetres."
    )
    return [Finding("implausible_scale", sentence)]


def moved(refined: Refined) -> list[Finding]:
    """Either the views on one side of some moment were left out, or they pull another way."""
    names = refined.names
    judged = [name for name in names if refined.rejected.get(name, DISAGREES) == DISAGREES]
    first_after = _end_of_rejected_run(judged, np.array([n in refined.rejected for n in judged]))
    if first_after is None:
        first_after = _change_point(refined.solution)
    if first_after is None:
        return []
    sentence = (
        f"The camera or the target moved part way: the views from {first_after!r} on (number "
        f"{names.index(first_after) + 1} of {len(names)}) disagree with those before. Fix both "
        "firmly and start again, or use only the later views."
    )
    return [Finding("moved", sentence, Move(image=first_after))]


def _change_point(solution: MirrorSolution) -> str | None:
    """The first view from which another pose fits far better; two or more lie on either side."""
    influence = solution.uncertainty.views
    if len(influence) < MIN_VIEWS_FOR_GOOD:
        return None
    gains = influence.change_gains()[1:-1]
    split = int(gains.argmax())
    plausible = gains[split] < 2 * solution.misfits.sum()  # or the first order has failed
    if not plausible or not solution.needs_two_poses(float(gains[split]), CERTAIN):
        return None
    return solution.views.names[solution.uncertainty.index[split + 2]]


def _end_of_rejected_run(names: Sequence[str], out: Floats) -> str | None:
    if out.sum() < 2:
        return None
    # Per split, how many views contradict "all before it are out", and "all from it on are out".
    early = np.cumsum(1 - 2 * out.astype(int))[:-1] + out.sum()
    contradictions = np.minimum(early, len(out) - early)
    split = int(contradictions.argmin())
    return names[split + 1] if contradictions[split] <= out.sum() // 3 else None


def many_rejected(refined: Refined) -> list[Finding]:
    solution = refined.solution
    views = sum(cause != TOO_FEW_POINTS for cause in refined.rejected.values())
    total = views + len(solution.views)
    points = 1 - solution.inliers.mean()
    if max(views / total, points) <= _MAX_REJECTED_SHARE:
        return []
    sentence = (
        f"Much was left out: {views} of {total} views, and {points:.0%} of the points in the "
        "others. Check that the camera and the target did not move, that the mirror is flat and "
        "held still, and the intrinsics."
    )
    return [Finding("many_outliers", sentence)]


def alternative_minima(refined: Refined) -> list[Floats]:
    """The shift (6,) to each minimum that fits about as well, yet lies beyond the uncertainty."""
    solution, (best, *others) = refined.solution, refined.minima
    limit = best.cost + _MIN_CHI_SQUARE_LEAD * solution.uncertainty.view_variance
    sigma = np.sqrt(np.diag(solution.uncertainty.covariance))
    poses = [other.arrangement.camera_T_target for other in others if other.cost < limit]
    shifts = [pose.inverse().minus(solution.target_T_camera) for pose in poses]
    return [shift for shift in shifts if (np.abs(shift) > _MIN_SEPARATION_SIGMAS * sigma).any()]


def ambiguous(shifts: Sequence[Floats]) -> list[Finding]:
    return [
        Finding(
            "ambiguous_pose",
            f"Another pose, {norm(shift[:3]) * 1e3:.0f} mm and {np.degrees(norm(shift[3:])):.0f} "
            "degrees away, fits about as well. Add views, or points to the target.",
        )
        for shift in shifts[:1]
    ]

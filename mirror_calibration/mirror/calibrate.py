"""The mirror method from end to end."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.checks import check_intrinsics, target_findings
from mirror_calibration.estimation.verdict import format_direction, judge
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import composed_covariance
from mirror_calibration.mirror import findings
from mirror_calibration.mirror.body import reconstruct_body
from mirror_calibration.mirror.degeneracy import pencil_test
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.projection import CAMERA
from mirror_calibration.mirror.refine import Refined, refine
from mirror_calibration.mirror.solution import Solution
from mirror_calibration.mirror.views import arrange_views
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.result import Residuals, Result, Transform
from mirror_calibration.model.target import Target

METHOD = "mirror"
# Past this sigma the linearised covariance means nothing, and neither does the answer.
_MOST_ROTATION_SIGMA = np.radians(20)
_MOST_EXCESS_OF_A_FIT = 100.0


@dataclass(frozen=True, eq=False)
class MirrorCalibration:
    """The result, and the fit behind it if there was one (the fit's form is not public)."""

    result: Result
    solution: Solution | None = None


def calibrate_mirror(
    camera: Camera, target: Target, observations: Observations, options: MirrorOptions | None = None
) -> MirrorCalibration:
    """Raises InputError for observations that contradict the target, the camera or the options."""
    options = options or MirrorOptions()
    views = arrange_views(camera, target, observations, options)
    rejected: dict[str, str] = {}
    try:
        with np.errstate(all="ignore"):
            refined = refine(views, target, options.seed, rejected)
            return _assess(refined, views.names, target, observations, options)
    except UndeterminedError as error:
        reason = str(error)
    except np.linalg.LinAlgError:
        reason = "The views do not determine the pose. Add views at other tilts of the mirror."
    return MirrorCalibration(Result(METHOD, "failed", [reason], rejected=rejected))


def _assess(
    refined: Refined,
    names: list[str],
    target: Target,
    observations: Observations,
    options: MirrorOptions,
) -> MirrorCalibration:
    solution = refined.solution
    points: dict[str, Floats] = {}
    if options.reconstruct:
        solution, points = reconstruct_body(solution, observations, target, options.body_radius)
    views, base_T_target = solution.views, target.parent_T_target
    base_T_camera = base_T_target @ solution.target_T_camera
    # The body's points make the checks slow, and are needed only where the target has few.
    checked = solution if len(target.points) < 8 else refined.solution
    intrinsics = check_intrinsics(
        checked.fit,
        CAMERA,
        views.camera,
        checked.views.pixels,
        checked.views.view,
        options.tolerance,
    )
    rivals = findings.rival_shifts(refined)
    doubts = [
        *findings.moved(refined, names),
        *intrinsics.findings,
        *findings.seen_from_behind(refined.solution, target),
        *target_findings(target),
        *findings.implausible_scale(refined.solution, target),
        *findings.many_rejected(refined),
    ]

    covariance, fatal = solution.uncertainty.covariance, findings.poor_fit(refined)
    for mirror in reversed(range(options.mirrors)):
        if fatal:
            break
        test = pencil_test(checked, mirror)
        if test.degenerate:
            fatal = [test.reason(base_T_camera.rotation, options.base_frame, options.mirrors)]
            if checked.uncertainty.excess < _MOST_EXCESS_OF_A_FIT:
                doubts = []  # the views fit well, and the checks mean nothing with the pose free
        else:
            covariance = covariance * test.inflation
    fatal = fatal or findings.behind_mirror(refined.solution)
    fatal = fatal or _unbounded(base_T_target.rotation, covariance, options.base_frame)
    residuals = Residuals(
        observations.image[views.source], views.pixels, solution.fit.residuals[0], solution.kept
    )
    if fatal:
        failed = Result(
            METHOD,
            "failed",
            fatal + findings.beyond_the_image(solution) + doubts,
            residuals.rms,
            rejected=refined.rejected,
            residuals=residuals,
        )
        return MirrorCalibration(failed, solution)

    for shift in (intrinsics.shift, *rivals):
        covariance = covariance + np.outer(shift, shift)
    parts = [
        composed_covariance(base_T_target, outer, solution.target_T_camera, inner)
        for outer, inner in ((target.pose_covariance, 0 * covariance), (0 * covariance, covariance))
    ]
    transform, reasons = judge(
        Transform(options.base_frame, options.camera_frame, base_T_camera, parts[0] + parts[1]),
        options.tolerance,
        doubts + findings.ambiguous(rivals) + findings.few_views(solution),
        _advice(np.sqrt(np.diag(parts[0])) / options.tolerance.per_axis),
    )
    result = Result(
        METHOD,
        transform.verdict,
        reasons,
        residuals.rms,
        [transform],
        {name: base_T_target.apply(point) for name, point in points.items()},
        refined.rejected,
        _details(solution, refined.solution.views.centre, target, observations),
        residuals,
    )
    return MirrorCalibration(result, solution)


def _unbounded(base_R_target: Floats, covariance: Floats, base_frame: str) -> list[str]:
    variances, axes = np.linalg.eigh(covariance[3:, 3:])
    if variances[-1] < _MOST_ROTATION_SIGMA**2:
        return []
    return [
        f"The camera's turn about {format_direction(base_R_target @ axes[:, -1])} in {base_frame} "
        "is all but free. Tilt the mirror further in both directions, and bring it closer."
    ]


def _advice(share_of_target_pose: Floats) -> str:
    if share_of_target_pose.max() > 0.9:
        return "That comes from the target's pose_sigma: measure the target's pose more precisely."
    return "Add views with the mirror closer and tilted further, up, down, left and right."


def _details(
    solution: Solution, centre: Floats, target: Target, observations: Observations
) -> dict[str, Any]:
    views, planes = solution.views, solution.arrangement.planes
    wrong = observations[views.source[~solution.kept]]
    left_out = wrong[wrong.locate(target.points)[1]].by_image()
    to_mirror = np.abs(planes[:, -1, 3])
    camera_xyz = solution.target_T_camera.xyz
    return {
        "views": len(views),
        "target_pose_given": target.pose is not None,
        "noise_px": round(solution.uncertainty.noise, 4),
        "ruler": {
            "lens to the target's origin": round(float(norm(camera_xyz)), 4),
            "lens to the middle of the target": round(float(norm(camera_xyz - centre)), 4),
            "lens to the mirror, nearest": round(float(to_mirror.min()), 4),
            "lens to the mirror, farthest": round(float(to_mirror.max()), 4),
        },
        "rejected_points": {name: rows.feature.tolist() for name, rows in left_out.items()},
        "mirror_planes": dict(
            zip(views.names, planes.reshape(len(views), -1).round(7).tolist(), strict=True)
        ),
    }

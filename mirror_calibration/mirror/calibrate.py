"""The mirror method from end to end."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.convergence import convergence_findings, has_converged
from mirror_calibration.estimation.duplicates import duplicate_views, of_one_camera
from mirror_calibration.estimation.plausibility import target_notes
from mirror_calibration.estimation.upright import check_way_up
from mirror_calibration.estimation.verdict import judge
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import composed_covariance
from mirror_calibration.measurement.marker_layout import REFINED_NOTE
from mirror_calibration.measurement.ruler import ruler_notes, with_ruler
from mirror_calibration.mirror import checks
from mirror_calibration.mirror.assessment import assess
from mirror_calibration.mirror.body import reconstruct_body
from mirror_calibration.mirror.budget import Budget, by_source
from mirror_calibration.mirror.equipment_found import (
    equipment_details,
    equipment_notes,
    refined_target,
)
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.refine import Refined, refine
from mirror_calibration.mirror.self_calibration import initial_camera
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.mirror.views import ReflectedViews, arrange_views
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.model.result import Residuals, Result, Transform
from mirror_calibration.model.target import Target

METHOD = "mirror"
_MIN_POINTS_TO_CHECK_ALONE = 8  # a smaller target needs the body's points, which make checks slow
_SINGULAR = Finding(
    "unobservable", "The views do not determine the pose. Add views at other tilts of the mirror."
)


@dataclass(frozen=True, eq=False)
class MirrorCalibration:
    """The result, and the fit behind it if there was one (the fit's form is not public).

    `enough` says that more views would not help materially, whatever the verdict. `camera` has the
    intrinsics as fitted, unless they were taken as exact. `advice` is on the largest source of error.
    `target` has loose markers where they were found, if that is not where they were given.
    """

    result: Result
    solution: MirrorSolution | None = None
    enough: bool = False
    camera: Camera | None = None
    advice: str = ""
    target: Target | None = None


# From the fit, the camera unless it was estimated, the inputs, and the findings on those.
Conclusion = Callable[
    [Refined, Camera | None, Target, Observations, MirrorOptions, list[Finding]], MirrorCalibration
]


def calibrate_mirror(
    camera: Camera, target: Target, observations: Observations, options: MirrorOptions | None = None
) -> MirrorCalibration:
    """The maximum-likelihood estimate of Hesch, Mourikis and Roumeliotis (IROS 2008), and unless the
    options say `ideal`, of the equipment with it.

    Raises InputError for observations that contradict the target, the camera or the options.
    """
    options = options or MirrorOptions()
    target = target.in_frame(options.base_frame)
    return calibrate_views(camera, target, observations, options, _conclude)


def calibrate_views(
    camera: Camera,
    target: Target,
    observations: Observations,
    options: MirrorOptions,
    conclude: Conclusion,
) -> MirrorCalibration:
    """Arrange and refine the views, and list those left out in whatever `conclude` makes of them."""
    observations, mixed = of_one_camera(observations)
    views, copies = _distinct(arrange_views(camera, target, observations, options), observations)
    rejected: dict[str, str] = {}
    try:
        with np.errstate(all="ignore"):
            given = None if options.estimate_intrinsics else camera
            if not given:
                first = initial_camera(camera, target, observations, options.mirrors)
                views = replace(views, camera=replace(first, fx=first.focal, fy=first.focal))
            refined = refine(views, target, options, rejected)
            calibration = conclude(refined, given, target, observations, options, mixed)
    except (UndeterminedError, np.linalg.LinAlgError) as error:
        finding = error.finding if isinstance(error, UndeterminedError) else _SINGULAR
        calibration = MirrorCalibration(Result.failed(METHOD, finding, *mixed))
    result = replace(calibration.result, rejected={**copies, **rejected})
    if copies and result.verdict != "good" and len(views) < checks.MIN_VIEWS_FOR_GOOD:
        result = replace(result, reasons=[*result.findings, checks.repeated(len(copies))])
    return replace(calibration, result=result)


def _distinct(
    views: ReflectedViews, observations: Observations
) -> tuple[ReflectedViews, dict[str, str]]:
    """The views that repeat no earlier one, and the cause for each of the others."""
    feature = factorize(observations.feature[views.source])[1]
    copies = duplicate_views(views.view, feature, views.pixels)
    causes = {
        views.names[copy]: f"a copy of {views.names[original]}, or the mirror had not moved"
        for copy, original in copies.items()
    }
    return views.only(~np.isin(np.arange(len(views)), list(copies))) if copies else views, causes


def _conclude(
    refined: Refined,
    given: Camera | None,
    target: Target,
    observations: Observations,
    options: MirrorOptions,
    input_findings: list[Finding],
) -> MirrorCalibration:
    solution = refined.joint
    points: dict[str, Floats] = {}
    if options.reconstruct:
        solution, points = reconstruct_body(solution, observations, target, options.body_radius)
    views, base_T_target = solution.views, target.parent_T_target
    base_T_camera = base_T_target @ solution.target_T_camera
    checked = solution if len(target.points) < _MIN_POINTS_TO_CHECK_ALONE else refined.joint
    found = assess(refined, checked, given, target, base_T_camera.rotation, options)
    incurable, curable, alternatives = found.incurable, list(found.curable), found.alternatives

    parts = by_source(solution.uncertainty.covariance, solution.uncertainty.parts)
    if solution.equipment:
        of_scale = solution.equipment.scale_covariance(solution.target_T_camera.xyz)
        parts["print"] = parts["print"] + of_scale
    parts["views"] = parts["views"] * found.inflation
    covariance = np.sum(list(parts.values()), axis=0)
    fatal = found.fatal or checks.unbounded(base_T_target.rotation, covariance, options.base_frame)
    residuals = Residuals(
        observations.image[views.source], views.pixels, solution.errors, solution.inliers
    )
    if fatal:
        fatal += checks.beyond_the_image(solution) + input_findings + incurable + curable
        failed = Result(METHOD, "failed", fatal, rms_px=residuals.rms, residuals=residuals)
        return MirrorCalibration(failed, solution)

    def in_base(of_target: Floats, of_camera: Floats) -> Floats:
        return composed_covariance(base_T_target, of_target, solution.target_T_camera, of_camera)

    measured = with_ruler(target)
    exact = np.zeros((6, 6))
    parts["lens"] = parts["lens"] + np.outer(found.lens_bias, found.lens_bias)
    parts["views"] = parts["views"] + sum(np.outer(shift, shift) for shift in alternatives)
    parts = {name: in_base(exact, part) for name, part in parts.items()}
    budget = Budget({**parts, "ruler": in_base(measured.pose_covariance, exact)}, options.tolerance)
    curable += checks.ambiguous(alternatives) + checks.few_views(solution)
    curable += convergence_findings(
        has_converged(solution.fit), "Add views with the mirror closer and tilted further."
    )
    way_up = check_way_up(target, solution.target_T_camera.rotation)
    lens = Transform(options.base_frame, options.camera_frame, base_T_camera, budget.total)
    findings = [*input_findings, *way_up.findings, *incurable, *curable]
    transform, findings = judge(
        lens.moved_to(views.camera.lens_T_frame), options.tolerance, findings, budget.advice
    )
    result = Result(
        METHOD,
        transform.verdict,
        findings,
        rms_px=residuals.rms,
        transforms=[transform],
        points={name: base_T_target.apply(point) for name, point in points.items()},
        details=view_details(solution, refined.solution.views.centre, measured, observations),
        residuals=residuals,
    ).with_notes(*ruler_notes(target), *target_notes(target), *way_up.notes)
    result = result.with_details(budget=budget.details)
    if solution.equipment:
        result = result.with_notes(*equipment_notes(given, solution))
        result = result.with_details(**equipment_details(given, solution))
    enough = not curable and budget.has_enough_views
    fitted = solution.camera if solution.equipment else None
    corrected = refined_target(refined.joint, target)
    result = result.with_notes(REFINED_NOTE) if corrected else result
    return MirrorCalibration(result, solution, enough, fitted, budget.advice, corrected)


def view_details(
    solution: MirrorSolution, centre: Floats, target: Target, observations: Observations
) -> dict[str, Any]:
    views, planes = solution.views, solution.arrangement.planes
    wrong = observations[views.source[~solution.inliers]]
    left_out = wrong[wrong.locate(target.points)[1]].by_image()
    to_mirror = np.abs(planes[:, -1, 3])
    camera_xyz = solution.target_T_camera.xyz
    return {
        "views": len(views),
        **target.pose_details,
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

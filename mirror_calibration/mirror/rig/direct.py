"""A recording with no mirror. All its images show one pose, so they count as one view.

What a detector gets wrong in one of them it gets wrong in all. The noise is therefore measured
from how their mean fits the target, and not from how they scatter.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.duplicates import SAME_PIXEL
from mirror_calibration.estimation.noise import (
    MIN_NOISE_PX,
    OUTLIER_SIGMAS,
    OneLevel,
    noise_level,
    pooled_variance,
)
from mirror_calibration.estimation.priors import Evidence
from mirror_calibration.estimation.problem import Poses, State, Term
from mirror_calibration.estimation.robust import solve_robustly
from mirror_calibration.estimation.solver import solve
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, group_medians, group_sums, norm
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.chain import PIXELS, only_member
from mirror_calibration.measurement.equipment_priors import PRINT
from mirror_calibration.measurement.marker_layout import MarkerLayout
from mirror_calibration.measurement.stages import Displacement
from mirror_calibration.mirror import checks
from mirror_calibration.mirror.equipment import Equipment
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.problem import CAMERA, Arrangement, mirror_term
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.mirror.view_errors import ViewErrors
from mirror_calibration.mirror.views import ReflectedViews, arrange_views
from mirror_calibration.model.observations import Observations, factorize
from mirror_calibration.model.target import Target

ELSEWHERE = "shows the target elsewhere than the other images"
_MIN_CHI_SQUARE_LEAD = 12.0  # over an alternative minimum: a likelihood ratio of 400
_MIN_SEPARATION_SIGMAS = 3.0  # the covariance already covers a nearer minimum
_MIN_POINTS_FOR_GOOD = 6  # with fewer, a wrong one does not show
_MIN_SEEN_SHARE = 0.25  # of the images; a point found more rarely is at the detector's limit
_MAX_REJECTED_SHARE = 0.3
_MAX_ERROR_PX, _MAX_ERROR_SHARE = 3.0, 0.02  # the latter of the target's radius in the image
_MAX_SCATTER_RATIO = 3.0  # of an image's scatter about the others to its scatter about its own pose
_MAX_ROUNDS = 3


class DirectSolution(MirrorSolution):
    """Of one view through no mirror."""

    @cached_property
    def arrangement(self) -> Arrangement:
        return Arrangement(self.target_T_camera.inverse(), np.zeros((1, 0, 4)))


@dataclass(frozen=True, eq=False)
class DirectFit:
    """`alternatives` are the shifts (6,) to other poses that fit about as well."""

    solution: MirrorSolution
    alternatives: list[Floats]
    findings: list[Finding]
    images: int


def direct_term(views: ReflectedViews, equipment: Equipment | None) -> Term:
    if not equipment:
        return mirror_term(views)
    printed = Displacement(PRINT, only_member(len(views.view)), equipment.shape.basis(views.points))
    return mirror_term(views, free_lens=True, before=[printed])


def fit_direct(
    camera: Camera,
    target: Target,
    observations: Observations,
    options: MirrorOptions,
    rejected: dict[str, str],
) -> DirectFit:
    """Images are added to `rejected` as they are left out. Raises UndeterminedError."""
    unplaced = replace(observations, placement=np.full(len(observations), ""))
    images = arrange_views(camera, target, unplaced, replace(options, mirrors=1))
    images = replace(images, paths=images.paths[:, :0])
    view, findings = _mean_view(images, observations, options.seed, rejected)
    poses = view.pnp(options.seed)
    if not poses.valid.any():
        sentence = "Fewer than 3 points of the target were seen, or all lie on one line."
        raise UndeterminedError(Finding("too_few_features", sentence))
    fits = [
        _fit(view, poses.candidates[0, k], target, options) for k in np.flatnonzero(poses.valid[0])
    ]
    # Under its own noise, any fit costs the same.
    limit = OUTLIER_SIGMAS * max(min(noise_level(fit.errors) for fit in fits), MIN_NOISE_PX)
    costs = np.array([np.square(norm(fit.errors).clip(0, limit)).sum() for fit in fits])
    best = fits[int(costs.argmin())]
    sigma = np.sqrt(np.diag(best.fit.joint_covariance(CAMERA)))
    shifts = [
        fit.target_T_camera.minus(best.target_T_camera)
        for fit, cost in zip(fits, costs, strict=True)
        if (cost - costs.min()) * best.pixel_weight < _MIN_CHI_SQUARE_LEAD
    ]
    apart = [shift for shift in shifts if (np.abs(shift) > _MIN_SEPARATION_SIGMAS * sigma).any()]
    return DirectFit(best, apart, findings + _check(best, target), len(images) - len(rejected))


def _mean_view(
    images: ReflectedViews, observations: Observations, seed: int, rejected: dict[str, str]
) -> tuple[ReflectedViews, list[Finding]]:
    """Each point at its mean pixel, over the images that agree."""
    names, feature = factorize(observations.feature[images.source])
    medians = np.column_stack([group_medians(a, feature, len(names)) for a in images.pixels.T])
    offsets = norm(images.pixels - medians[feature])
    own = images.pnp(seed).error
    own = own[np.isfinite(own)]
    limit = max(_MAX_SCATTER_RATIO * float(np.median(own)) if len(own) else 0.0, SAME_PIXEL)
    limit *= 1 + 6 / len(names)  # a pose absorbs much of the noise of a few points
    elsewhere = group_medians(offsets, images.view, len(images)) > limit
    rejected.update({images.names[image]: ELSEWHERE for image in np.flatnonzero(elsewhere)})
    moved = Finding(
        "moved",
        f"{elsewhere.sum()} of {len(images)} images show the target elsewhere than the rest. With "
        "`mirrors: 0` all must show the same: fix the camera and the target to each other, or give "
        "the number of mirrors.",
    )
    if elsewhere.mean() >= 0.5:
        raise UndeterminedError(moved)
    rows = ~elsewhere[images.view] & (offsets <= 2 * limit)
    counts = np.bincount(feature[rows], minlength=len(names))
    seen = counts >= max(_MIN_SEEN_SHARE * counts.max(), 1)
    first = np.unique(feature, return_index=True)[1][seen]
    pixels = group_sums(images.pixels[rows], feature[rows], len(names))[seen] / counts[seen, None]
    view = ReflectedViews(
        images.camera, ["mean"], images.paths[:1], only_member(len(first)), images.points[first],
        pixels, images.source[first], np.full(1, np.nan),
    )  # fmt: skip
    # A stray image is a detector's slip, but a run at either end is a move.
    run = elsewhere[:2].all() or elsewhere[-2:].all()
    return view, [moved] if run or elsewhere.mean() > _MAX_REJECTED_SHARE else []


def _fit(
    view: ReflectedViews, camera_T_target: Pose, target: Target, options: MirrorOptions
) -> MirrorSolution:
    state: State = {"camera": Poses(camera_T_target.inverse()[None])}
    equipment = None
    if not options.ideal:
        points = np.array(list(target.points.values()))
        one, layout = ViewErrors(1.0, np.zeros(1)), MarkerLayout.of(target)
        equipment = Equipment.expected(view, points, options, one, layout)
        equipment = replace(equipment, priors=[p for p in equipment.priors if len(p.mean)])
        state = equipment.completed(state)
    term = direct_term(view, equipment)
    for _ in range(_MAX_ROUNDS):
        priors = equipment.prior_terms() if equipment else []
        level = replace(OneLevel.at(state, term), trusted=len(view.view) < _MIN_POINTS_FOR_GOOD)
        fit = solve_robustly(state, [term, *priors], {PIXELS: level}).fit
        inliers = fit.term(PIXELS).used
        errors = fit.errors_of(PIXELS)[inliers]
        variance = pooled_variance(float(np.square(errors).sum()), errors.size - 6)
        fit = solve(fit.state, [replace(term, weights=inliers / variance), *priors])
        state, solution = fit.state, DirectSolution(view, fit, None, equipment)
        if not equipment:
            break
        scales = Evidence.of(fit, equipment.priors, equipment.scales).scales({})
        if all(equipment.scales.get(name, 1.0) == scale for name, scale in scales.items()):
            break
        equipment = replace(equipment, scales=scales)
    return solution


def _check(solution: MirrorSolution, target: Target) -> list[Finding]:
    pixels, inliers = solution.views.pixels, solution.inliers
    error, size = solution.view_errors[0], np.median(norm(pixels - pixels.mean(axis=0)))
    if not error <= max(_MAX_ERROR_PX, _MAX_ERROR_SHARE * size):
        sentence = (
            f"The points fit no pose of the target: the usual error is {error:.1f} px. Check the "
            "target file, the intrinsics and the number of mirrors."
        )
        raise UndeterminedError(Finding("poor_fit", sentence))
    if behind := checks.seen_from_behind(solution, target):
        raise UndeterminedError(behind[0])
    findings = []
    if inliers.sum() < _MIN_POINTS_FOR_GOOD:
        sentence = (
            f"Only {inliers.sum()} points were used, too few for a wrong one to show. Let the "
            f"camera see {_MIN_POINTS_FOR_GOOD} or more."
        )
        findings.append(Finding("too_few_features", sentence))
    if 1 - inliers.mean() > _MAX_REJECTED_SHARE:
        sentence = (
            f"{1 - inliers.mean():.0%} of the points were left out. Check the target file and the "
            "intrinsics."
        )
        findings.append(Finding("many_outliers", sentence))
    return findings

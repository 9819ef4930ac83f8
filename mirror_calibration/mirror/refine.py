"""From views to a solution, leaving out the corners and the whole views that are wrong."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.noise import OUTLIER_SIGMAS, OneLevel, median_length
from mirror_calibration.estimation.priors import SCALES
from mirror_calibration.estimation.robust import solve_robustly
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Mask, group_sums, norm
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.measurement.equipment_priors import FOCAL, LENS
from mirror_calibration.measurement.pnp import ViewPoses
from mirror_calibration.mirror.closed_form import mismatch
from mirror_calibration.mirror.degeneracy import is_nearly_a_pencil
from mirror_calibration.mirror.initialize import GROSS_ANGLE, MirrorEstimate, initial_estimates
from mirror_calibration.mirror.joint import fit_equipment, with_equipment_removed
from mirror_calibration.mirror.options import MirrorOptions
from mirror_calibration.mirror.problem import Arrangement, mirror_term
from mirror_calibration.mirror.solution import MirrorSolution
from mirror_calibration.mirror.views import ReflectedViews
from mirror_calibration.model.target import Target

TOO_FEW_POINTS = "fewer than 3 points of the target, or all on one line"
BLURRED = "blurred or wrongly detected: its points fit no pose of the target"
END_FOR_END = "labelled end for end"
DISAGREES = "disagrees with the other views"
LONELY = "its placement has fewer than 3 usable poses of the next mirror"

_HALF_TURN = Pose.from_planar([0, 0, np.pi])
_MAX_ERROR_RATIO = 4.0  # of a view's error to the median view's, which distance alone varies less
_MAX_IDEAL_ERROR_RATIO = 25.0  # the same, before the equipment has explained its part
_MIN_VIEW_ERROR_PX = 1.0  # a view that fits this well is no outlier, however exact the others
_MAX_MISFIT_RATIO = 30.0  # as wide as a gate of 5.5 sigma, since real views have heavy tails
_MIN_HANDEDNESS_RATIO = 3.0  # of PnP errors; a flat target fits either hand equally
_MIN_DOF_TO_TRUST = 15  # a handful of views may agree by luck, and make the next look wrong


@dataclass(frozen=True, eq=False)
class Refined:
    """`names` are all the views given, and `rejected` has the cause for each one left out.

    `pnp_error` is the median pixel error of a view fitted by itself. The search began at the first
    of the `minima`. `joint` is the answer, and `solution` is that `with_equipment_removed`.
    """

    joint: MirrorSolution
    solution: MirrorSolution
    names: list[str]
    rejected: dict[str, str]
    pnp_error: float
    minima: list[MirrorEstimate]


def refine(
    views: ReflectedViews, target: Target, options: MirrorOptions, rejected: dict[str, str]
) -> Refined:
    """Views are added to `rejected` as they are left out, also when too few remain."""
    least = dict.fromkeys((FOCAL, LENS), float(SCALES[-1])) if options.estimate_intrinsics else {}
    refined = _refine(views, target, options, rejected, least)
    least = refined.joint.equipment.lens_scales if refined.joint.equipment else {}
    if least and {BLURRED, DISAGREES} & set(rejected.values()):
        # Those views were judged through intrinsics that have turned out to be far off.
        rejected.clear()
        return _refine(
            replace(views, camera=refined.joint.camera), target, options, rejected, least
        )
    return refined


def _refine(
    views: ReflectedViews,
    target: Target,
    options: MirrorOptions,
    rejected: dict[str, str],
    least: Mapping[str, float],
) -> Refined:
    seed = options.seed
    if not len(views.view):
        supported(views, np.zeros(len(views), dtype=bool), rejected)
    names = views.names
    poses = views.pnp(seed)
    posed = poses.valid[:, 0]
    _reject(views, ~posed, TOO_FEW_POINTS, rejected)
    redundant = posed & (np.bincount(views.view, minlength=len(views)) > 4)
    pnp_error = float(np.median(poses.error[redundant])) if redundant.any() else np.nan
    _check_handedness(views, pnp_error, seed)
    blurred = posed & (poses.error > max(_MAX_ERROR_RATIO * pnp_error, _MIN_VIEW_ERROR_PX))
    _reject(views, blurred, BLURRED, rejected)
    usable = supported(views, posed & ~blurred, rejected)
    trusted = np.zeros(views.source.max() + 1, dtype=bool)
    trusted[views.source] = _fit_their_view(views, poses)
    views, candidates = _labelled_alike(views.only(usable), poses.candidates[usable], target)

    noise = max(np.nan_to_num(pnp_error) / median_length(2), 0.5)
    minima = initial_estimates(views, candidates, poses.valid[usable], noise, seed)
    arrangement, wrong = minima[0].arrangement, minima[0].gross
    while True:
        if wrong.any():
            turned = _end_for_end(views, arrangement, candidates[:, 0])
            _reject(views, wrong & turned, END_FOR_END, rejected)
            _reject(views, wrong & ~turned, DISAGREES, rejected)
            keep = supported(views, ~wrong, rejected)
            views, candidates = views.only(keep), candidates[keep]
            arrangement = arrangement.only(keep)
        state, term = arrangement.state(views), mirror_term(views)
        level = replace(OneLevel.at(state, term), trusted=trusted[views.source])
        fit = solve_robustly(state, [term], {term.name: level}).fit
        if not np.isfinite(fit.cost):
            sentence = "The fit diverged. Check the target's sizes and the intrinsics."
            raise UndeterminedError(Finding("not_converged", sentence))
        joint = solution = MirrorSolution(views, fit)
        arrangement, errors = solution.arrangement, solution.view_errors
        wrong = errors > max(_MAX_IDEAL_ERROR_RATIO * float(np.median(errors)), _MIN_VIEW_ERROR_PX)
        if wrong.any() and len(views) - wrong.sum() >= 3:
            continue
        hopeless = any(is_nearly_a_pencil(solution, m) for m in range(views.mirrors))
        if not options.ideal and not hopeless:
            # Views that make no sense can leave it singular. The ideal fit's checks then say why.
            with suppress(np.linalg.LinAlgError):
                fitted = fit_equipment(solution, target, trusted[views.source], options, least)
                joint, solution = fitted, with_equipment_removed(fitted)
        wrong = _wrong_views(solution)
        if not wrong.any():
            return Refined(joint, solution, names, rejected, pnp_error, minima)


def _fit_their_view(views: ReflectedViews, poses: ViewPoses) -> Mask:
    """Rows that are no wrong corners, however badly their view may agree with the others."""
    errors = norm(poses.residuals)
    few = np.bincount(views.view)[views.view] <= 3
    return few | (errors < OUTLIER_SIGMAS / median_length(2) * poses.error[views.view])


def _reject(views: ReflectedViews, chosen: Mask, cause: str, rejected: dict[str, str]) -> None:
    rejected.update({views.names[view]: cause for view in np.flatnonzero(chosen)})


def _check_handedness(views: ReflectedViews, pnp_error: float, seed: int) -> None:
    """A solid target fits only with the right handedness."""
    if not pnp_error > _MIN_VIEW_ERROR_PX:
        return
    sample = views.only(np.arange(len(views)) % (1 + len(views) // 20) == 0)
    if np.median(sample.pnp(seed, other_hand=True).error) < pnp_error / _MIN_HANDEDNESS_RATIO:
        sentence = (
            f"The number of reflections is wrong: the target fits as if seen through an "
            f"{'even' if views.mirrors % 2 else 'odd'} number of mirrors, not {views.mirrors}. "
            "Check the number of mirrors, that the driver does not flip the image, and that the "
            "target's axes are right-handed."
        )
        raise UndeterminedError(Finding("wrong_reflections", sentence))


def supported(views: ReflectedViews, usable: Mask, rejected: dict[str, str]) -> Mask:
    """The usable views whose every placement has three or more beneath it."""
    keep = usable.copy()
    for mirror in reversed(range(views.mirrors - 1)):
        parents = np.unique(views.paths[keep, mirror : mirror + 2], axis=0)[:, 0]
        keep &= np.bincount(parents, minlength=len(views))[views.paths[:, mirror]] >= 3
    _reject(views, usable & ~keep, LONELY, rejected)
    count = len(np.unique(views.paths[keep, 0]))
    if count >= 3:
        return keep
    if views.mirrors == 1:
        sentence = (
            f"Too few views: {count} usable, and at least 3 are needed (10 or more are better). "
            "Hold the mirror so that the camera sees the target, at tilts in both directions."
        )
        raise UndeterminedError(Finding("too_few_views", sentence))
    sentence = (
        f"Too few views: the first mirror has {count} usable placement(s) and needs at least 3, "
        "each with at least 3 poses of the next mirror."
    )
    raise UndeterminedError(Finding("too_few_views", sentence))


def _labelled_alike(
    views: ReflectedViews, candidates: Pose, target: Target
) -> tuple[ReflectedViews, Pose]:
    """Relabel the views of a symmetric board that are turned against the majority."""
    if not target.symmetries():
        return views, candidates
    turns = Pose.stack([Pose.identity(), *target.symmetries()])
    options = (candidates[:, :1] @ turns.inverse()).rotation
    centres = group_sums(views.pixels, views.view, len(views)) / np.bincount(views.view)[:, None]
    rays = views.camera.rays(centres)
    middle = norm(rays - rays.mean(axis=0)).argmin()
    choices = [angle_between(options, reference).argmin(axis=1) for reference in options[middle]]
    turn = turns[min(choices, key=np.count_nonzero)]
    points = turn[views.view].apply(views.points)
    return replace(views, points=points), candidates @ turn.inverse()[:, None]


def _end_for_end(views: ReflectedViews, arrangement: Arrangement, own: Pose) -> Mask:
    to_centre = Pose(np.eye(3), views.centre)
    before = arrangement.images(views.mirrors - 1) @ to_centre
    return mismatch(before, own @ to_centre @ _HALF_TURN) < GROSS_ANGLE


def _wrong_views(solution: MirrorSolution) -> Mask:
    """Views far worse than the rest: in pixel error, or in the cost reduction on deleting one."""
    views, errors = solution.views, solution.view_errors
    wrong = errors > max(_MAX_ERROR_RATIO * float(np.median(errors)), _MIN_VIEW_ERROR_PX)
    wrong |= np.bincount(views.view, solution.inliers) < np.maximum(np.bincount(views.view) / 3, 3)
    if not wrong.any() and solution.misfit_dof >= 6:
        uncertainty, misfits = solution.uncertainty, solution.misfits
        gains = misfits + uncertainty.views.deletion_gains()
        rest = (misfits.sum() - gains.max()) / (solution.misfit_dof - 3)
        few = solution.misfit_dof < _MIN_DOF_TO_TRUST
        least = uncertainty.least_view_variance if few else uncertainty.noise**2
        usual = max(min(rest, float(np.median(gains))), least)
        wrong[gains.argmax()] = gains.max() / 3 > _MAX_MISFIT_RATIO * usual
    return wrong if len(views) - wrong.sum() >= 3 else np.zeros_like(wrong)

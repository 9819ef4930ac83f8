"""Where a rig is: the best pose, the alternative minima, and a covariance that covers them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.influence import covariance_union
from mirror_calibration.estimation.noise import MIN_NOISE_PX
from mirror_calibration.estimation.significance import LIKELY, is_significant
from mirror_calibration.estimation.verdict import format_direction
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, cross, dot, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, inverse_covariance
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.landmark.initialize import candidate_poses
from mirror_calibration.landmark.refine import (
    GroupEffects,
    PoseFit,
    f_test_threshold,
    polished,
    refine,
    with_fitted_radii,
)
from mirror_calibration.measurement.feature_residuals import Pivoted, reproject
from mirror_calibration.measurement.feature_rows import LINE, FeatureRows

_TOO_FEW = Finding(
    "too_few_features",
    "Too few features are seen to fix a pose. It takes three points or lines (a line needs two "
    "pixels), or a circle (five pixels) and one more feature; more make it safe.",
)
_NO_POSE = Finding(
    "poor_fit",
    "No pose fits the features. Check that their ids match the target file, and that the "
    "intrinsics are this camera's.",
)
FREE_TO_SLIDE = Finding(
    "free_to_slide",
    "The camera is free to slide along {} in the target's frame: the lines seen are parallel or "
    "meet in one point. Add a feature that lies across them.",
)
_MAX_NOISE = 0.08  # of the target's size in the image; a wrong pose fits about that well
_MIN_INLIER_SHARE = 0.2  # fewer rows can agree with a wrong pose by chance
_MAX_LEVEL_RATIO = 5.0  # to the best pose's; a worse candidate does not refine to an alternative
_BEYOND_A_ROUGH_POSE = 2.0  # radians: a robot may have moved much since, but not gone behind


@dataclass(frozen=True, eq=False)
class PoseEstimate:
    """`alternatives` are other `rig_T_target` that the rows cannot rule out, each with its `odds`
    against the best. `variance` is that of one pixel, raised to allow for errors that rows share.

    `view` (M,) numbers the views of fused rows, and is None for a single image.
    """

    fit: PoseFit
    view: Ints | None
    variance: float
    alternatives: Pose
    odds: Floats

    @property
    def target_T_rig(self) -> Pose:
        return self.fit.pose.inverse()

    @cached_property
    def covariance(self) -> Floats:
        """Of `target_T_rig`. Every alternative minimum is within 3 sigma."""
        own = self.variance * self.fit.inverse[:6, :6]
        for groups in _groupings(self.fit, self.view):
            chi_square = groups.cost_reduction / self.fit.noise**2
            if is_significant(chi_square, groups.rank - self.fit.unknowns, LIKELY):
                own = covariance_union(own, groups.jackknife)
        covariance = inverse_covariance(self.fit.block.rig_T_pivot[0], own)
        # An uncertain turn swings the rig along an arc, which also brings it nearer.
        away = self.target_T_rig.xyz - self.fit.block.pivots[0]
        sight = unit(self.fit.block.rig_T_pivot.xyz[0])
        swing = min(float(np.trace(own[3:, 3:]) - sight @ own[3:, 3:] @ sight), 1.0)
        covariance[:3, :3] += 0.75 * swing**2 * np.outer(away, away)
        gaps = self.alternatives.inverse().minus(self.target_T_rig)
        weights = np.maximum(self.odds / (1 + self.odds.sum()), 1 / 8)
        blur = np.repeat(weights @ np.square(gaps).reshape(-1, 2, 3).sum(axis=2), 3) / 10
        return covariance + (gaps.T * weights) @ gaps + np.diag(blur)


def estimate_pose(
    rows: FeatureRows,
    camera: Camera,
    *,
    seed: int,
    rough: Pose | None = None,
    view: Ints | None = None,
    starts: Pose | None = None,
) -> PoseEstimate:
    """Raises UndeterminedError where no pose fits. `rough` is a guess of `rig_T_target`.

    `starts` are the minima of nearly the same rows, which spare the search.
    """
    if not len(rows):
        raise UndeterminedError(_TOO_FEW)
    if (rows.kind == LINE).all() and norm(cross(rows.axis, rows.axis[0])).max() < 1e-6:
        raise UndeterminedError(FREE_TO_SLIDE.format(format_direction(rows.axis[0])))
    poses, levels = candidate_poses(rows, seed, starts)
    if not len(poses):
        raise UndeterminedError(_TOO_FEW)
    fit = refine(rows, poses[0], float(levels[0]))
    size = float(np.sqrt(rows.pixel.var(axis=0).sum()))
    if not fit or fit.noise > max(_MAX_NOISE * size, 1.0) or fit.inliers.mean() < _MIN_INLIER_SHARE:
        raise UndeterminedError(_NO_POSE)

    close = levels < _MAX_LEVEL_RATIO * max(levels[0], fit.noise, MIN_NOISE_PX)
    close[0] = False
    poses, costs = _minima(fit, poses[close])
    variance, dof = _variance(fit, view)
    plausible = costs - costs.min() < f_test_threshold(dof) * variance
    if rough:
        turns = angle_between(poses.rotation, rough.rotation)
        plausible &= turns < turns[plausible].min() + _BEYOND_A_ROUGH_POSE
    order: Ints = np.flatnonzero(plausible)[np.argsort(costs[plausible], kind="stable")]
    if order[0]:
        fit = PoseFit(rows, poses[order[0]], fit.inliers)
        variance = _variance(fit, view)[0]
    order = _distinct(fit, poses, order, variance)
    odds = np.exp((costs[order[0]] - costs[order[1:]]) / (2 * variance))
    fit = with_fitted_radii(fit, camera)
    return PoseEstimate(fit, view, _variance(fit, view)[0], poses[order[1:]], odds)


def _groupings(fit: PoseFit, view: Ints | None) -> list[GroupEffects]:
    return [fit.by_feature] if view is None else [fit.by_feature, fit.effects(view)]


def _variance(fit: PoseFit, view: Ints | None) -> tuple[float, int]:
    """The largest that the pixels, the features and the views each give, and its degrees of freedom.

    A line's pixels share the error of its model, and a view's share that of the arm.
    """
    variance, dof = fit.noise**2, fit.dof
    for groups in _groupings(fit, view):
        between = groups.rank - fit.unknowns
        if between > 0 and groups.cost_reduction / between > variance:
            variance, dof = groups.cost_reduction / between, between
    return variance * (1 + 2 / max(dof, 1)), dof  # it is itself uncertain


def _minima(fit: PoseFit, initial: Pose) -> tuple[Pose, Floats]:
    """The fit's pose and the minima nearest to `initial`, with their costs on the same rows."""
    rows = fit.rows[fit.inliers]
    others = [polished(rows, initial[k]) for k in range(len(initial))]
    poses = Pose.stack([fit.pose, *others])
    return poses, np.square(np.minimum(reproject(rows, poses[:, None]).distance, 1e9)).sum(axis=1)


def _distinct(fit: PoseFit, poses: Pose, order: Ints, variance: float) -> Ints:
    """Those at a Mahalanobis distance of over 3 from every one before them."""
    places = Pivoted(poses, fit.block.pivots).rig_T_pivot
    information = np.linalg.pinv(variance * fit.inverse[:6, :6], 1e-18, hermitian=True)
    chosen = [order[0]]
    for index in order[1:]:
        gaps = places[chosen].minus(places[index])
        if (dot(gaps @ information, gaps) > 9).all():
            chosen.append(index)
    return np.array(chosen)

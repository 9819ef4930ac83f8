"""Where a rig is, from its rows: the best pose, its rivals, and the covariance that covers them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.estimation.influence import covariance_union
from mirror_calibration.estimation.significance import LIKELY, chi_square_limit
from mirror_calibration.estimation.verdict import format_direction
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats, Ints, cross, dot, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, inverse_covariance
from mirror_calibration.geometry.rotations import angle_between
from mirror_calibration.landmark.refine import (
    PoseFit,
    Spread,
    polished,
    rare_square,
    refine,
    with_fitted_radii,
)
from mirror_calibration.landmark.residuals import Pivoted, misses
from mirror_calibration.landmark.rows import LINE, Rows
from mirror_calibration.landmark.start import LEAST_NOISE_PX, candidate_poses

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
_SLIDE = Finding(
    "free_to_slide",
    "The camera is free to slide along {} in the target's frame: the lines seen are parallel or "
    "meet in one point. Add a feature that lies across them.",
)
_TURN = Finding(
    "free_to_turn",
    "The camera is free to turn about the axis {} in the target's frame: one circle, circles on "
    "one axis or points on one line cannot fix that turn. Add a feature off the axis.",
)
_WORST_FIT = 0.08  # of the target's size in the image
_BEYOND_A_ROUGH_POSE = 2.0  # radians: a robot may have moved much since, but not gone behind


@dataclass(frozen=True, eq=False)
class Fix:
    """`rivals` are other `rig_T_target` that the rows cannot rule out, with their `odds`.

    `variance` is that of one pixel, raised to allow for errors that rows share. `shared` are the
    groupings in which they plainly do.
    """

    fit: PoseFit
    variance: float
    rivals: Pose
    odds: Floats
    shared: Sequence[Spread]

    @property
    def target_T_rig(self) -> Pose:
        return self.fit.pose.inverse()

    @cached_property
    def covariance(self) -> Floats:
        """Of `target_T_rig`. Every rival is within 3 sigma."""
        own = self.variance * self.fit.inverse[:6, :6]
        for spread in self.shared:
            own = covariance_union(own, spread.jackknife)
        covariance = inverse_covariance(self.fit.block.rig_T_pivot[0], own)
        # An uncertain turn swings the rig along an arc, which also brings it nearer.
        away = self.target_T_rig.xyz - self.fit.block.pivots[0]
        sight = unit(self.fit.block.rig_T_pivot.xyz[0])
        swing = min(float(np.trace(own[3:, 3:]) - sight @ own[3:, 3:] @ sight), 1.0)
        covariance[:3, :3] += 0.75 * swing**2 * np.outer(away, away)
        gaps = self.rivals.inverse().minus(self.target_T_rig)
        weights = np.maximum(self.odds / (1 + self.odds.sum()), 1 / 8)
        blur = np.repeat(weights @ np.square(gaps).reshape(-1, 2, 3).sum(axis=2), 3) / 10
        return covariance + (gaps.T * weights) @ gaps + np.diag(blur)


def find_fix(
    rows: Rows,
    camera: Camera,
    *,
    seed: int = 0,
    rough: Pose | None = None,
    view: Ints | None = None,
) -> Fix:
    """Raises UndeterminedError where no pose fits. A fix may still have a `free_motion`.

    `rough` is a guess of `rig_T_target`, and `view` says which rows share a camera's place.
    """
    if not len(rows):
        raise UndeterminedError(_TOO_FEW)
    if (rows.kind == LINE).all() and norm(cross(rows.axis, rows.axis[0])).max() < 1e-6:
        raise UndeterminedError(_SLIDE.format(format_direction(rows.axis[0])))
    rng = np.random.default_rng(seed)
    poses, levels = candidate_poses(rows, rng)
    if not len(poses):
        raise UndeterminedError(_TOO_FEW)
    fit = refine(rows, poses[0], float(levels[0]))
    size = float(np.sqrt(rows.pixel.var(axis=0).sum()))
    if not fit or fit.noise > max(_WORST_FIT * size, 1.0) or fit.kept.mean() < 0.2:
        raise UndeterminedError(_NO_POSE)

    close = levels < 5 * max(levels[0], fit.noise, LEAST_NOISE_PX)
    close[0] = False
    poses, costs = _minima(fit, poses[close])
    variance, freedom = _variance(fit, view)
    plausible = costs - costs.min() < rare_square(freedom) * variance
    if rough:
        turns = angle_between(poses.rotation, rough.rotation)
        plausible &= turns < turns[plausible].min() + _BEYOND_A_ROUGH_POSE
    order: Ints = np.flatnonzero(plausible)[np.argsort(costs[plausible], kind="stable")]
    if order[0]:
        fit = PoseFit(rows, poses[order[0]], fit.kept)
        variance, freedom = _variance(fit, view)
    order = _distinct(fit, poses, order, variance)
    odds = np.exp((costs[order[0]] - costs[order[1:]]) / (2 * variance))
    fit = with_fitted_radii(fit, camera)
    shared = [
        spread
        for spread in _spreads(fit, view)
        if spread.shed > chi_square_limit(spread.stated - fit.unknowns, LIKELY) * fit.noise**2
    ]
    return Fix(fit, _variance(fit, view)[0], poses[order[1:]], odds, shared)


def _spreads(fit: PoseFit, view: Ints | None) -> list[Spread]:
    return [fit.by_feature, *([] if view is None else [fit.spread(view)])]


def _variance(fit: PoseFit, view: Ints | None) -> tuple[float, int]:
    """The largest that the pixels, the features and the views each give, and its freedom.

    A line's pixels share the error of its model, and a view's share that of the arm.
    """
    variance, freedom = fit.noise**2, fit.freedom
    for spread in _spreads(fit, view):
        between = spread.stated - fit.unknowns
        if between > 0 and spread.shed / between > variance:
            variance, freedom = spread.shed / between, between
    return variance * (1 + 2 / max(freedom, 1)), freedom  # it is itself uncertain


def _minima(fit: PoseFit, starts: Pose) -> tuple[Pose, Floats]:
    """The fit's pose and the minima nearest to `starts`, with their costs on the same rows."""
    rows = fit.rows[fit.kept]
    others = [polished(rows, starts[k : k + 1]) for k in range(len(starts))]
    poses = Pose.concatenate([fit.pose[None], *others])
    return poses, np.square(np.minimum(misses(rows, poses[:, None]).distance, 1e9)).sum(axis=1)


def _distinct(fit: PoseFit, poses: Pose, order: Ints, variance: float) -> Ints:
    """Those that are over 3 sigma from every one before them."""
    places = Pivoted(poses, fit.block.pivots).rig_T_pivot
    information = np.linalg.pinv(variance * fit.inverse[:6, :6], 1e-18, hermitian=True)
    chosen = [order[0]]
    for index in order[1:]:
        gaps = places[chosen].minus(places[index])
        if (dot(gaps @ information, gaps) > 9).all():
            chosen.append(index)
    return np.array(chosen)


def free_motion(fix: Fix) -> Finding | None:
    """The reason, where the rows leave the rig free to turn or to slide."""
    fit = fix.fit
    scale = np.repeat([1 / fit.distance, 1.0], 3)
    values, vectors = np.linalg.eigh(fix.variance * fit.inverse[:6, :6] * np.outer(scale, scale))
    if values[-1] < np.pi**2:
        return None
    shift, turn = vectors[:, -1].reshape(2, 3) @ fit.pose.rotation
    reason, direction = (_TURN, turn) if norm(turn) > 0.1 else (_SLIDE, shift)
    return reason.format(format_direction(unit(direction)))

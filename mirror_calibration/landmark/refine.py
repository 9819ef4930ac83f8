"""One pose refined by least squares on its inliers, and its noise.

`solve_robustly` does not serve here: an image may have one degree of freedom, so its gate is an
F test on studentized residuals and not a count of sigmas; and a feature is rejected as a whole.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mirror_calibration.estimation.influence import GroupInfluence
from mirror_calibration.estimation.noise import MIN_NOISE_PX, median_length, pooled_variance
from mirror_calibration.estimation.problem import Vectors
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import (
    Floats,
    Ints,
    Mask,
    dot,
    group_sums,
    norm,
    times,
    transposed,
    unit,
)
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.feature_residuals import (
    RADIUS,
    Pivoted,
    Reprojection,
    linearized,
    pose_term,
    reproject,
    scaled_term,
)
from mirror_calibration.measurement.feature_rows import CIRCLE, POINT, FeatureRows

_FALSE_ALARM_RATE = 1e-4  # an image has hundreds of pixels, and seldom loses a good one
_MIN_DOF_FOR_SCATTER = 10
_MIN_DOF_FOR_MEDIAN = 20  # with fewer, the median residual is too rough a measure of noise


def f_test_threshold(dof: float) -> float:
    """Twice the upper quantile of F(2, dof + 2): a squared error over `pooled_variance`."""
    pooled = max(dof, 0) + 2
    return pooled * (_FALSE_ALARM_RATE ** (-2 / pooled) - 1)


@dataclass(frozen=True, eq=False)
class GroupEffects:
    """An analysis of variance: what G groups of rows would gain if each had a pose of its own.

    `cost_reduction` is the fall in the sum of squares, and `rank` how many numbers that takes.
    `leverage` (G,) is 1 for a group that alone fixes some direction. `influence` is on the
    unknowns as `root`, a square root of their covariance, whitens them.
    """

    cost_reduction: float
    rank: int
    leverage: Floats
    influence: GroupInfluence
    root: Floats

    @property
    def jackknife(self) -> Floats:
        """The pose's covariance. Few groups leave some direction too little scatter by chance."""
        scatter = self.root[:6] @ self.influence.jackknife_scatter() @ self.root[:6].T
        return scatter * (1 + 6 / len(self.influence))


@dataclass(frozen=True, eq=False)
class PoseFit:
    """`pose` is `rig_T_target`. With `radius` not None, the circles' radii were fitted too, by that
    factor, which `rows` include. Covariances are of the steps of `block`, costs in px^2."""

    rows: FeatureRows
    pose: Pose
    inliers: Mask
    radius: float | None = None

    @cached_property
    def block(self) -> Pivoted:
        return Pivoted.about(self.rows[self.inliers], self.pose[None])

    @cached_property
    def reprojection(self) -> Reprojection:
        return linearized(self.rows, self.block, np.zeros(1, dtype=np.intp))

    @property
    def unknowns(self) -> int:
        return 6 + (self.radius is not None)

    @property
    def jacobian(self) -> Floats:
        return self.reprojection.jacobian[..., : self.unknowns]

    @cached_property
    def distance(self) -> float:
        """Metres from the camera to what it sees."""
        seen = self.pose.apply(self.rows.anchor) - self.rows.origin
        return float(np.median(norm(seen[self.inliers]))) + 1e-12

    @cached_property
    def cost(self) -> float:
        return float(np.square(self.reprojection.error[self.inliers]).sum())

    @property
    def dof(self) -> int:
        return int(self.rows.equations[self.inliers].sum()) - self.unknowns

    @property
    def noise(self) -> float:
        """The sigma of one pixel."""
        return pooled_variance(self.cost, self.dof) ** 0.5

    @cached_property
    def inverse(self) -> Floats:
        """(J'J)^-1, the covariance at unit noise; huge along a direction that the rows leave free."""
        scale = np.array([self.distance] * 3 + [1.0] * (self.unknowns - 3))
        flat = (self.jacobian[self.inliers] * scale).reshape(-1, self.unknowns)
        values, vectors = np.linalg.eigh(flat.T @ flat)
        values = np.where(values > 1e-13 * values[-1], values, 1e-6)
        return (vectors / values) @ vectors.T * np.outer(scale, scale)

    @property
    def gauss_newton_reduction(self) -> float:
        """The fall in cost that one more step promises: the statistic of a score test."""
        gradient = np.tensordot(
            self.reprojection.error[self.inliers], self.jacobian[self.inliers], 2
        )
        return float(gradient @ self.inverse @ gradient)

    @cached_property
    def by_feature(self) -> GroupEffects:
        return self.effects(self.rows.group)

    @property
    def scatter(self) -> float | None:
        """The sigma about each feature's own line or circle, which is the detector's alone."""
        dof = self.dof + self.unknowns - self.by_feature.rank
        cost = max(self.cost - self.by_feature.cost_reduction, 0)
        return (cost / dof) ** 0.5 if dof > _MIN_DOF_FOR_SCATTER else None

    def effects(self, group: Ints) -> GroupEffects:
        count = int(group.max()) + 1
        values, vectors = np.linalg.eigh(self.inverse)
        root = vectors * np.sqrt(values.clip(0))
        whitened = self.jacobian[self.inliers] @ root
        contributions = group_sums(transposed(whitened) @ whitened, group[self.inliers], count)
        gradients = times(transposed(whitened), self.reprojection.error[self.inliers])
        gradients = group_sums(gradients, group[self.inliers], count)
        weights, axes = np.linalg.eigh(contributions)
        # Noise alone lends a feature slight directions, such as a line's bend; those do not count.
        spanned = weights > 1e-5 * weights[:, -1:] + 1e-14
        reduction = (times(transposed(axes), gradients)[spanned] ** 2 / weights[spanned]).sum()
        influence = GroupInfluence(contributions, gradients, np.eye(self.unknowns))
        return GroupEffects(float(reduction), int(spanned.sum()), weights[:, -1], influence, root)

    def regated(self) -> Mask:
        """The rows that the others predict, by their studentized residuals."""
        error, group = self.reprojection.error, self.rows.group
        along = times(transposed(self.jacobian), unit(error))
        leverage = dot(along @ self.inverse, along)
        expected = np.where(self.inliers, np.maximum(1 - leverage, 0.01), 1 + leverage)
        squares = dot(error, error) / expected
        pair = (np.bincount(group) == 2)[group]  # two pixels of a curve say as much as a point
        squares = np.where(pair, np.bincount(group, squares)[group], squares)
        noise = self.noise
        if self.dof > _MIN_DOF_FOR_MEDIAN:  # the median does not grow with each near miss let in
            lengths = np.where(self.rows.kind == POINT, median_length(2), median_length(1))
            usual = np.median((norm(error) / lengths)[self.inliers])
            noise = min(noise, 1.25 * float(usual) * (1 + self.unknowns / self.dof) ** 0.5)
        limit = f_test_threshold(self.dof) * max(noise, MIN_NOISE_PX) ** 2
        return of_whole_features(self.rows, (squares <= limit) & self.reprojection.in_front)


def refine(rows: FeatureRows, pose: Pose, level: float) -> PoseFit | None:
    """From a pose that most features lie within `level` pixels of. None with no inliers."""
    inliers = of_whole_features(
        rows, reproject(rows, pose).distance <= 2.5 * max(level, MIN_NOISE_PX)
    )
    for _ in range(6):
        if not inliers.any():
            return None
        pose = polished(rows[inliers], pose)
        fit = PoseFit(rows, pose, inliers)
        if np.array_equal(inliers := fit.regated(), fit.inliers):
            break
    return fit


def polished(rows: FeatureRows, pose: Pose) -> Pose:
    """The nearest minimum of plain least squares."""
    state = {"poses": Pivoted.about(rows, pose[None])}
    fit = solve(state, [pose_term(rows, 1)], max_iterations=50, tolerance=0.01)
    return fit.state["poses"].value[0]


def with_fitted_radii(fit: PoseFit, camera: Camera) -> PoseFit:
    """Ink spreads and bright ground blooms, so where circles say so, their common size is fitted."""
    rows = fit.rows
    if len(np.unique(rows.feature[fit.inliers & (rows.kind == CIRCLE)])) < 3:
        return fit
    free = replace(fit, radius=1.0)
    reduction = free.gauss_newton_reduction
    variance = pooled_variance(fit.cost - reduction, free.dof)
    if reduction < f_test_threshold(free.dof) * variance:
        return fit
    state = {"poses": fit.block, "scales": Vectors(np.zeros((1, 3)))}
    term = scaled_term(rows[fit.inliers], camera, np.zeros(fit.inliers.sum(), dtype=np.intp))
    solved = solve(state, [term], fixed={"scales": [True, True, False]}).state
    factor = float(np.exp(solved["scales"].value[0, RADIUS][0]))
    rows = replace(rows, size=np.where(rows.kind == CIRCLE, factor, 1) * rows.size)
    return PoseFit(rows, solved["poses"].value[0], fit.inliers, factor)


def of_whole_features(rows: FeatureRows, near: Mask) -> Mask:
    """Those of the `near` rows whose features have most of their rows near."""
    return near & (2 * np.bincount(rows.group, near) > np.bincount(rows.group))[rows.group]

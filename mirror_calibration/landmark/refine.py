"""One pose refined by least squares on the rows that agree with it, and its noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mirror_calibration.estimation.convergence import is_stationary
from mirror_calibration.estimation.influence import GroupInfluence
from mirror_calibration.estimation.noise import median_length, pooled_variance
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
from mirror_calibration.landmark.residuals import (
    RADIUS,
    Misses,
    Pivoted,
    linearized,
    rival_term,
    scaled_term,
)
from mirror_calibration.landmark.rows import CIRCLE, POINT, Rows
from mirror_calibration.landmark.start import LEAST_NOISE_PX

_RARE = 1e-4


def rare_square(freedom: float) -> float:
    """The squared error, in variances estimated with this freedom, that noise rarely exceeds."""
    pooled = max(freedom, 0) + 2
    return pooled * (_RARE ** (-2 / pooled) - 1)


@dataclass(frozen=True, eq=False)
class Spread:
    """What groups of rows would gain if each had a pose of its own.

    `shed` is the fall in the sum of squares and `stated` how many numbers that takes. `leverage`
    (G,) is 1 for a group that alone fixes some direction. `influence` is on the unknowns as
    `root`, a square root of their covariance, whitens them.
    """

    shed: float
    stated: int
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
    factor, which `rows` include. Covariances are of the steps of `block`."""

    rows: Rows
    pose: Pose
    kept: Mask
    radius: float | None = None

    @cached_property
    def block(self) -> Pivoted:
        return Pivoted.about(self.rows[self.kept], self.pose[None])

    @cached_property
    def misses(self) -> Misses:
        return linearized(self.rows, self.block, np.zeros(1, dtype=np.intp))

    @property
    def unknowns(self) -> int:
        return 6 + (self.radius is not None)

    @property
    def jacobian(self) -> Floats:
        return self.misses.jacobian[..., : self.unknowns]

    @cached_property
    def distance(self) -> float:
        """From the camera to what it sees."""
        seen = self.pose.apply(self.rows.anchor) - self.rows.origin
        return float(np.median(norm(seen[self.kept]))) + 1e-12

    @cached_property
    def squares(self) -> float:
        return float(np.square(self.misses.error[self.kept]).sum())

    @property
    def freedom(self) -> int:
        return int(self.rows.equations[self.kept].sum()) - self.unknowns

    @property
    def noise(self) -> float:
        """The sigma of one pixel."""
        return pooled_variance(self.squares, self.freedom) ** 0.5

    @cached_property
    def inverse(self) -> Floats:
        """The covariance at unit noise; huge along a direction that the rows leave free."""
        scale = np.array([self.distance] * 3 + [1.0] * (self.unknowns - 3))
        flat = (self.jacobian[self.kept] * scale).reshape(-1, self.unknowns)
        values, vectors = np.linalg.eigh(flat.T @ flat)
        values = np.where(values > 1e-13 * values[-1], values, 1e-6)
        return (vectors / values) @ vectors.T * np.outer(scale, scale)

    @property
    def converged(self) -> bool:
        gradient = np.tensordot(self.misses.error[self.kept], self.jacobian[self.kept], 2)
        return is_stationary(float(gradient @ self.inverse @ gradient), self.noise**2)

    @cached_property
    def by_feature(self) -> Spread:
        return self.spread(self.rows.group)

    def spread(self, group: Ints) -> Spread:
        count = int(group.max()) + 1
        values, vectors = np.linalg.eigh(self.inverse)
        root = vectors * np.sqrt(values.clip(0))
        whitened = self.jacobian[self.kept] @ root
        shares = group_sums(transposed(whitened) @ whitened, group[self.kept], count)
        pulls = times(transposed(whitened), self.misses.error[self.kept])
        pulls = group_sums(pulls, group[self.kept], count)
        weights, axes = np.linalg.eigh(shares)
        # Noise alone lends a feature slight directions, such as a line's bend; those do not count.
        stated = weights > 1e-5 * weights[:, -1:] + 1e-14
        parts = times(transposed(axes), pulls)
        shed = float((parts[stated] ** 2 / weights[stated]).sum())
        influence = GroupInfluence(shares, pulls, np.eye(self.unknowns))
        return Spread(shed, int(stated.sum()), weights[:, -1], influence, root)

    def agreeing(self) -> Mask:
        """The rows that the other rows predict. A feature needs most of its own to count."""
        error = self.misses.error
        pulls = times(transposed(self.jacobian), unit(error))
        leverage = dot(pulls @ self.inverse, pulls)
        expected = np.where(self.kept, np.maximum(1 - leverage, 0.01), 1 + leverage)
        squares, group = dot(error, error) / expected, self.rows.group
        pair = (np.bincount(group) == 2)[group]  # two pixels of a curve say as much as a point
        squares = np.where(pair, np.bincount(group, squares)[group], squares)
        noise = self.noise
        if self.freedom > 20:  # the median does not grow with each near miss that is let in
            usual = np.median((norm(error) / _median_lengths(self.rows))[self.kept])
            noise = min(noise, 1.25 * float(usual) * (1 + self.unknowns / self.freedom) ** 0.5)
        limit = rare_square(self.freedom) * max(noise, LEAST_NOISE_PX) ** 2
        return _whole(self.rows, (squares <= limit) & self.misses.in_front)


def refine(rows: Rows, pose: Pose, level: float) -> PoseFit | None:
    """From a pose that most features lie within `level` pixels of. None if no feature agrees."""
    fit = PoseFit(rows, pose, np.ones(len(rows), dtype=bool))
    kept = _whole(rows, fit.misses.distance <= 2.5 * max(level, LEAST_NOISE_PX))
    for _ in range(6):
        if not kept.any():
            return None
        fit = PoseFit(rows, polished(rows[kept], fit.pose[None])[0], kept)
        if np.array_equal(kept := fit.agreeing(), fit.kept):
            break
    return fit


def polished(rows: Rows, poses: Pose) -> Pose:
    """Plain least squares from each of the poses."""
    state = {"poses": Pivoted.about(rows, poses)}
    fit = solve(state, [rival_term(rows, len(poses))], max_iterations=50, tolerance=0.01)
    return fit.state["poses"].value


def with_fitted_radii(fit: PoseFit, camera: Camera) -> PoseFit:
    """Ink spreads and bright ground blooms, so where circles say so, their common size is fitted."""
    rows = fit.rows
    if len(np.unique(rows.feature[fit.kept & (rows.kind == CIRCLE)])) < 3:
        return fit
    free = replace(fit, radius=1.0)
    pull = np.tensordot(fit.misses.error[fit.kept], free.jacobian[fit.kept], 2)
    promised = float(pull @ free.inverse @ pull)
    variance = pooled_variance(fit.squares - promised, free.freedom)
    if promised < rare_square(free.freedom) * variance:
        return fit
    state = {"poses": fit.block, "scales": Vectors(np.zeros((1, 3)))}
    term = scaled_term(rows[fit.kept], camera, np.zeros(fit.kept.sum(), dtype=np.intp))
    solved = solve(state, [term], fixed={"scales": [True, True, False]}).state
    factor = float(np.exp(solved["scales"].value[0, RADIUS][0]))
    rows = replace(rows, size=np.where(rows.kind == CIRCLE, factor, 1) * rows.size)
    return PoseFit(rows, solved["poses"].value[0], fit.kept, factor)


def _median_lengths(rows: Rows) -> Floats:
    return np.where(rows.kind == POINT, median_length(2), median_length(1))


def _whole(rows: Rows, near: Mask) -> Mask:
    return near & (2 * np.bincount(rows.group, near) > np.bincount(rows.group))[rows.group]

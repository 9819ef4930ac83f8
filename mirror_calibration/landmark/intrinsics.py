"""What errors in the intrinsics do to the poses, to first order.

Each image has a fit of its own, so the test of the intrinsics sums their normal equations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.noise import pooled_variance
from mirror_calibration.geometry.arrays import Floats, Ints, group_sums, transposed
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, inverse_covariance
from mirror_calibration.landmark.fix import Fix
from mirror_calibration.measurement.intrinsics import TESTED, IntrinsicsError, plausible_errors


@dataclass(frozen=True, eq=False)
class LensEvidence:
    """One fix's normal equations in the corrections, with its pose eliminated.

    `moves` (6, 5) is how `rig_T_pivot` follows them. `cost` has `freedom`, at the fix's variance.
    """

    information: Floats
    gradient: Floats
    cost: float
    freedom: int
    moves: Floats
    rig_T_pivot: Pose

    @classmethod
    def of(cls, fix: Fix, camera: Camera, view: Ints | None = None) -> "LensEvidence":
        """Of fused views, each gets a pose of its own, or the arm's errors would pass for the lens's."""
        fit = fix.fit
        rays = fit.rows.ray if view is None else camera.rays(fit.rows.pixel)
        by_lens = fit.misses.measured(camera.intrinsics_jacobian(rays, TESTED))[fit.kept]
        by_pose = fit.jacobian[fit.kept]
        products = transposed(by_pose) @ by_lens
        moves = own_moves = -fit.inverse @ products.sum(axis=0)
        # Judged by features, since the pixels of one share their errors.
        squares, freedom, variance = (
            fit.by_feature.shed,
            fit.by_feature.stated - fit.unknowns,
            fix.variance,
        )
        if view is not None:
            group, views = view[fit.kept], fit.spread(view)
            normal = group_sums(transposed(by_pose) @ by_pose, group, group.max() + 1)
            inverse = np.linalg.pinv(normal, 1e-12, hermitian=True)
            own_moves = (-inverse @ group_sums(products, group, len(normal)))[group]
            squares, freedom = squares - views.shed, fit.by_feature.stated - views.stated
            variance = pooled_variance(max(squares, 0), freedom)
        else:
            squares = max(squares, fit.noise**2 * freedom)
        left = (by_lens + by_pose @ own_moves).reshape(-1, TESTED)
        return cls(
            left.T @ left / variance,
            left.T @ fit.misses.error[fit.kept].ravel() / variance,
            squares / variance,
            max(freedom, 0),
            moves[:6],
            fit.block.rig_T_pivot[0],
        )

    def pose_covariance(self, of_corrections: Floats) -> Floats:
        """Of `target_T_rig`."""
        return inverse_covariance(self.rig_T_pivot, self.moves @ of_corrections @ self.moves.T)


def focal_covariance(evidence: Sequence[LensEvidence]) -> Floats:
    """(5, 5), of focal lengths that were estimated from these fixes."""
    information = np.sum([one.information[:2, :2] for one in evidence], axis=0)
    return np.pad(np.linalg.inv(information + np.eye(2)), (0, 3))


def intrinsics_error(evidence: Sequence[LensEvidence], camera: Camera) -> IntrinsicsError | None:
    prior = np.linalg.inv(plausible_errors(camera))
    information = np.sum([one.information for one in evidence], axis=0)
    gradient = np.sum([one.gradient for one in evidence], axis=0)
    freedom = sum(one.freedom for one in evidence) - TESTED
    if freedom < 6:
        return None
    reduction = float(gradient @ np.linalg.solve(information + prior, gradient))
    variance = max(sum(one.cost for one in evidence) - reduction, 1e-9) / freedom
    covariance = np.linalg.inv(information / variance + prior)
    corrections = -covariance @ gradient / variance
    return IntrinsicsError.if_significant(camera, corrections, covariance, freedom)

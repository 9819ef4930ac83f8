"""What errors in the intrinsics do to the poses, to first order.

Each image has a fit of its own, so Rao's score test sums their normal equations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.noise import pooled_variance
from mirror_calibration.geometry.arrays import Floats, group_sums, transposed
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, inverse_covariance
from mirror_calibration.landmark.estimate import PoseEstimate
from mirror_calibration.measurement.intrinsics import TESTED, IntrinsicsError, plausible_errors

_MIN_DOF = 6  # fewer measure the noise too roughly to test anything by


@dataclass(frozen=True, eq=False)
class LensEvidence:
    """One estimate's normal equations in the corrections: the Schur complement of its pose.

    `moves` (6, 5) is how `rig_T_pivot` follows them. `cost` is a chi-square with `dof`.
    """

    information: Floats
    gradient: Floats
    cost: float
    dof: int
    moves: Floats
    rig_T_pivot: Pose

    @classmethod
    def of(cls, estimate: PoseEstimate, camera: Camera) -> "LensEvidence":
        """Of fused views, each gets a pose of its own, or the arm's errors would pass for the lens's."""
        fit, view = estimate.fit, estimate.view
        rays = camera.rays(fit.rows.pixel + fit.reprojection.error)
        by_lens = fit.reprojection.by_model @ camera.intrinsics_jacobian(rays, TESTED)
        by_lens, by_pose = by_lens[fit.inliers], fit.jacobian[fit.inliers]
        products = transposed(by_pose) @ by_lens
        moves = own_moves = -fit.inverse @ products.sum(axis=0)
        # Judged by features, since the pixels of one share their errors.
        cost, dof = fit.by_feature.cost_reduction, fit.by_feature.rank - fit.unknowns
        if view is not None:
            group, views = view[fit.inliers], fit.effects(view)
            normal = group_sums(transposed(by_pose) @ by_pose, group, group.max() + 1)
            inverse = np.linalg.pinv(normal, 1e-12, hermitian=True)
            own_moves = (-inverse @ group_sums(products, group, len(normal)))[group]
            cost, dof = cost - views.cost_reduction, fit.by_feature.rank - views.rank
            variance = pooled_variance(max(cost, 0), dof)
        else:
            cost = max(cost, fit.noise**2 * dof)
            variance = estimate.variance
        left = (by_lens + by_pose @ own_moves).reshape(-1, TESTED)
        return cls(
            information=left.T @ left / variance,
            gradient=left.T @ fit.reprojection.error[fit.inliers].ravel() / variance,
            cost=cost / variance,
            dof=max(dof, 0),
            moves=moves[:6],
            rig_T_pivot=fit.block.rig_T_pivot[0],
        )

    def pose_covariance(self, of_corrections: Floats) -> Floats:
        """Of `target_T_rig`."""
        return inverse_covariance(self.rig_T_pivot, self.moves @ of_corrections @ self.moves.T)


def focal_covariance(evidence: Sequence[LensEvidence]) -> Floats:
    """(5, 5), of focal lengths that were estimated from this evidence."""
    information = np.sum([one.information[:2, :2] for one in evidence], axis=0)
    return np.pad(np.linalg.inv(information + np.eye(2)), (0, 3))


def intrinsics_error(evidence: Sequence[LensEvidence], camera: Camera) -> IntrinsicsError | None:
    prior = np.linalg.inv(plausible_errors(camera))
    information = np.sum([one.information for one in evidence], axis=0)
    gradient = np.sum([one.gradient for one in evidence], axis=0)
    dof = sum(one.dof for one in evidence) - TESTED
    if dof < _MIN_DOF:
        return None
    reduction = float(gradient @ np.linalg.solve(information + prior, gradient))
    variance = max(sum(one.cost for one in evidence) - reduction, 1e-9) / dof
    covariance = np.linalg.inv(information / variance + prior)
    corrections = -covariance @ gradient / variance
    return IntrinsicsError.if_significant(camera, corrections, covariance, dof)

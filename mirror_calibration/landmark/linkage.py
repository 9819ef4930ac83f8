"""Errors in the poses that link fused views: the mount's, which all share, and each view's own.

They are marginalised to first order. Views that were held rigidly at slightly wrong places would
tilt a small target by far more than those errors.
"""

from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.noise import pooled_variance
from mirror_calibration.geometry.arrays import Floats, Ints, group_sums, times, transposed
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.geometry.rotations import skew
from mirror_calibration.landmark.chain import Chain
from mirror_calibration.landmark.refine import PoseFit

# The sigmas tried for a view's own error, in metres, and their odds: an arm repeats to a millimetre.
_LEVELS = 1e-3 * 2.0 ** np.arange(-5, 7)
_LOG_ODDS = -np.log1p((_LEVELS / 1e-3) ** 3)
TURN_PER_SHIFT = 2.0  # radians a metre, as of joints half a metre from the camera


@dataclass(frozen=True, eq=False)
class Linkage:
    """`places` are each view's `rig_T_camera`, corrected. The rig stays where the chain puts it.

    `gains` (V, 6, 6) take a view's `J' r` to the step of the fit's block, with the sign reversed.
    `covariance` is what these errors add to that step's. `level` is the sigma of a view's own
    place, and `mount_chi_square` is that of the mount's correction under its covariance.
    """

    places: Pose
    gains: Floats
    covariance: Floats
    level: float
    mount_chi_square: float

    @classmethod
    def of(cls, fit: PoseFit, view: Ints, places: Pose, chain: Chain) -> "Linkage":
        """`fit` is that of the views at these `places`."""
        count, effects = len(places), fit.effects(view)
        variance = pooled_variance(
            max(fit.cost - effects.cost_reduction, 0), fit.dof + fit.unknowns - effects.rank
        )
        jacobian, group = fit.jacobian[fit.inliers, :, :6], view[fit.inliers]
        normal = group_sums(transposed(jacobian) @ jacobian, group, count) / variance
        pulls = times(transposed(jacobian), fit.reprojection.error[fit.inliers])
        gradient = group_sums(pulls, group, count) / variance

        # A camera's move is the opposite move of the target about its pivot.
        by_place = -np.tile(np.eye(6), (count, 1, 1))
        by_place[:, :3, 3:] = skew(fit.block.rig_T_pivot.xyz[0] - places.xyz)
        values, axes = np.linalg.eigh(chain.mount_covariance)
        rig_R_hand = places.rotation @ chain.mount.pose.rotation.T
        by_mount = np.kron(np.eye(2), rig_R_hand) @ (axes * np.sqrt(values.clip(0)))
        design = np.dstack([np.tile(np.eye(6), (count, 1, 1)), by_place @ by_mount])
        spread = np.repeat([1, TURN_PER_SHIFT**2], 3)[:, None] * transposed(by_place)
        ridge = np.diag(np.append(1e-14 * np.diag(normal.sum(axis=0)), np.ones(6)))

        def solved(level: float) -> tuple[float, Floats, Floats, Floats]:
            """The log evidence, the pose's and the mount's step and covariance, and the damping."""
            own = level**2 * by_place @ spread
            damping = np.linalg.inv(np.eye(6) + normal @ own)
            information = ridge + (transposed(design) @ damping @ normal @ design).sum(axis=0)
            pull = times(transposed(design) @ damping, gradient).sum(axis=0)
            covariance = np.linalg.inv(information)
            gain = (gradient * times(own @ damping, gradient)).sum() + pull @ covariance @ pull
            volume = np.linalg.slogdet(damping)[1].sum() - np.linalg.slogdet(information)[1]
            return float(gain + volume) / 2, -covariance @ pull, covariance, damping

        logs = _LOG_ODDS + [solved(level)[0] for level in _LEVELS.tolist()]
        level = float(np.sqrt(np.average(_LEVELS**2, weights=np.exp(logs - logs.max()))))
        _, step, covariance, damping = solved(level)
        left = times(damping, gradient + times(normal, design @ step))
        changes = by_mount @ step[6:] - level**2 * times(spread, left)
        gains = covariance[:6] @ transposed(design) @ damping
        added = covariance[:6, :6] - np.linalg.inv(normal.sum(axis=0) + ridge[:6, :6])
        if chain.drives:  # the pose is the last view's, from which odometry drifts
            added += level**2 * by_place[-1] @ spread[-1]
        return cls(
            places.perturbed(changes), gains / variance, added, level, float(step[6:] @ step[6:])
        )

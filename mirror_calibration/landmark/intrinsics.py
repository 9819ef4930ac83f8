"""What errors in the intrinsics do to the poses, to first order.

The five corrections are those of `estimation.checks`: relative changes to fx and fy, shifts of cx
and cy, and an added radial coefficient.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_calibration.estimation.significance import CERTAIN, chi_square_limit
from mirror_calibration.geometry.arrays import Floats, dot
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, inverse_covariance
from mirror_calibration.landmark.fix import Fix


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
    def of(cls, fix: Fix, camera: Camera) -> "LensEvidence":
        fit = fix.fit
        offsets = fit.rows.pixel - [camera.cx, camera.cy]
        radial = offsets * (dot(offsets, offsets) / camera.focal**2)[:, None]
        shifts = np.broadcast_to(np.eye(2), (len(offsets), 2, 2))
        changes = np.concatenate([offsets[:, :, None] * shifts, shifts, radial[..., None]], axis=2)
        by_lens = fit.misses.measured(changes)[fit.kept].reshape(-1, 5)
        by_pose = fit.jacobian[fit.kept].reshape(-1, fit.unknowns)
        moves = -fit.inverse @ (by_pose.T @ by_lens)
        left = by_lens + by_pose @ moves
        # Judged by features, since the pixels of one share their errors.
        freedom = max(fit.by_feature.stated - fit.unknowns, 0)
        return cls(
            left.T @ left / fix.variance,
            left.T @ fit.misses.error[fit.kept].ravel() / fix.variance,
            max(fit.by_feature.shed, fit.noise**2 * freedom) / fix.variance,
            freedom,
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


def lens_misfit(evidence: Sequence[LensEvidence], camera: Camera) -> tuple[Floats, str] | None:
    """Where other intrinsics fit better than noise explains: the mean square (5, 5) of the error
    in those given, and a finding."""
    # A flat target in one view leaves some corrections free. These are errors worth looking for.
    plausible = np.array([0.1, 0.1, 0.03 * camera.focal, 0.03 * camera.focal, 0.2])
    prior = np.diag(plausible**2)
    prior[0, 1] = prior[1, 0] = 0.98 * prior[0, 0]
    information = np.sum([one.information for one in evidence], axis=0)
    gradient = np.sum([one.gradient for one in evidence], axis=0)
    freedom = sum(one.freedom for one in evidence) - 5
    if freedom < 6:
        return None
    change = -np.linalg.solve(information + np.linalg.inv(prior), gradient)
    gain = -float(gradient @ change)
    variance = max(sum(one.cost for one in evidence) - gain, 1e-9) / freedom
    if gain < chi_square_limit(5, CERTAIN) * (1 + 20 / freedom) * variance:
        return None
    covariance = np.linalg.inv(information / variance + np.linalg.inv(prior))
    change = -covariance @ gradient / variance
    finding = (
        f"The intrinsics do not fit the images: a focal length of "
        f"{camera.focal * (1 + change[:2].mean()):.0f} px (given: {camera.focal:.0f}), a principal "
        f"point moved by ({change[2]:.0f}, {change[3]:.0f}) px and a change of {change[4]:+.3f} in k1 "
        "fit better. Check that they are this camera's, and for raw or rectified images as used, "
        "or try --estimate-focal."
    )
    return np.outer(change, change) + covariance, finding

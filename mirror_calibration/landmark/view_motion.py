"""How far one image's pose is off through motion during its readout, and the print's flex.

An image shows only part of its own, so the others say how much is usual.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mirror_calibration.estimation.causes import scales_of
from mirror_calibration.estimation.influence import covariance_union
from mirror_calibration.estimation.noise import pooled_variance
from mirror_calibration.estimation.priors import Evidence
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.landmark.equipment import OF_A_VIEW, VIEW_GROUPS
from mirror_calibration.landmark.joint import JointFit
from mirror_calibration.landmark.refine import PoseFit

_UNUSUAL_SHARE = 0.1  # of the views, which do not count towards what is usual


@dataclass(frozen=True, eq=False)
class ViewMotions:
    joint: JointFit

    @cached_property
    def squares(self) -> Floats:
        """The mean square (V, 9, 9) of each fitted view's."""
        joint, count = self.joint, len(self.joint.images)
        own = slice(len(joint.mean) - count * OF_A_VIEW, None)
        means = joint.mean[own].reshape(count, OF_A_VIEW)
        covariance = joint.covariance[own, own].reshape(count, OF_A_VIEW, count, OF_A_VIEW)
        return np.einsum("vivj->vij", covariance) + means[:, :, None] * means[:, None]

    @cached_property
    def usual(self) -> Floats:
        """The sigmas (9,), which are the same for every shift and turn, and for every bow."""
        variances = np.einsum("vii->vi", self.squares)
        each = np.sort([variances[:, :6].mean(axis=1), variances[:, 6:].mean(axis=1)])
        kept = len(variances) - round(_UNUSUAL_SHARE * len(variances))
        return np.repeat(np.sqrt(each[:, :kept].mean(axis=1)), [6, 3])

    def mean_square(self, image: str, fit: PoseFit, by_motion: Floats, shared: Floats) -> Floats:
        """Of an image's (9, 9). `shared` (M, 2) is what the equipment would change its errors by."""
        images, usual = self.joint.images, self.usual
        if image in images:
            own = self.squares[images.index(image)]
            return own if len(images) == 1 else covariance_union(np.diag(usual**2), own)
        both = np.dstack([fit.reprojection.error + shared, by_motion * usual])[fit.inliers]
        both = both.reshape(-1, 1 + OF_A_VIEW)
        span = np.linalg.qr(fit.jacobian[fit.inliers].reshape(len(both), -1))[0]
        errors, design = np.split(both - span @ (span.T @ both), [1], axis=1)
        rest = errors - design @ np.linalg.lstsq(design, errors, rcond=1e-3)[0]
        variance = pooled_variance(float(np.square(rest).sum()), fit.dof - OF_A_VIEW)
        pull = -errors[:, 0] @ design / variance
        evidence = Evidence(VIEW_GROUPS, design.T @ design / variance, pull)
        mean, covariance, _ = evidence.posterior(scales_of(VIEW_GROUPS, evidence.scales({})))
        own = covariance_union(np.eye(OF_A_VIEW), covariance + np.outer(mean, mean))
        return own * np.outer(usual, usual)

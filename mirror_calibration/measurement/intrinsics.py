"""The test of the given intrinsics: whether others fit better, and whether that matters.

It looks at five of `Camera.corrected`'s corrections: fx, fy, cx, cy and k1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.estimation.problem import Member, Term, Vectors, prior_term
from mirror_calibration.estimation.significance import CERTAIN, LIKELY, is_significant
from mirror_calibration.estimation.solver import Fit, solve
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.measurement.chain import INTRINSICS

TESTED = 5
# An ordinary calibration has the focal length to better than this share.
MAX_FOCAL_ERROR = 0.01


def plausible_errors(camera: Camera) -> Floats:
    """A prior covariance as wide as the errors worth looking for, since views may leave some free.

    Pixels are square, so the two focal lengths are wrong together.
    """
    covariance = np.diag(np.square([0.1, 0.1, 0.03 * camera.focal, 0.03 * camera.focal, 0.2]))
    covariance[0, 1] = covariance[1, 0] = 0.98 * covariance[0, 0]
    return covariance


@dataclass(frozen=True, eq=False)
class IntrinsicsError:
    """Corrections to `camera` that fit significantly better, and their covariance."""

    camera: Camera
    corrections: Floats
    covariance: Floats

    @classmethod
    def if_significant(
        cls, camera: Camera, corrections: Floats, covariance: Floats, dof: float = np.inf
    ) -> "IntrinsicsError | None":
        """By a Wald test. `dof` is for a covariance that is only scaled to the residuals, and so takes
        their errors as independent: real ones are not, and the evidence must then be far stronger."""
        scale = np.sqrt(np.diag(covariance)) + 1e-150
        variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
        free = variances > 1e-12  # a caller may have tested fewer than all five
        chi_square = (np.square(corrections / scale @ axes[:, free]) / variances[free]).sum()
        deviate = LIKELY if np.isinf(dof) else CERTAIN
        significant = is_significant(float(chi_square), int(free.sum()), deviate, dof)
        return cls(camera, corrections, covariance) if significant else None

    def findings(self, bias: Floats, tolerance: Tolerance, whose: str = "") -> list[Finding]:
        """`bias` (6,) is how far the error moves the answer. `whose` tells several cameras apart."""
        focal, sigma = self.corrections[:2].mean(), np.sqrt(self.covariance[:2, :2].mean())
        wrong_focal = abs(focal) > max(MAX_FOCAL_ERROR, LIKELY * sigma)
        if not wrong_focal and (np.abs(bias) <= tolerance.per_axis).all():
            return []
        given, better = self.camera, self.camera.corrected(self.corrections)
        return [
            Finding(
                "wrong_intrinsics",
                f"The intrinsics{whose and f' of {whose}'} do not fit the images. A focal length of "
                f"{better.focal:.0f} px (given: {given.focal:.0f}), a principal point of "
                f"({better.cx:.0f}, {better.cy:.0f}) (given: {given.cx:.0f}, {given.cy:.0f}) and a change "
                f"of {self.corrections[4]:+.3f} in k1 fit better. Check that they are this camera's, at "
                "this resolution and focus and for raw or rectified images as used, or calibrate it again.",
            )
        ]


def check_intrinsics(
    fit: Fit,
    free_lens: Term,
    camera: Camera,
    pose: Member,
    tolerance: Tolerance,
    covariance_of: Callable[[Fit], Floats] = lambda fit: fit.covariance(INTRINSICS)[0],
) -> tuple[Floats, list[Finding]]:
    """The bias (6,) that an error in the intrinsics gives `pose`, and a finding if that matters.

    `free_lens` is the fit's term of that name with the block `intrinsics`; every other term stays.
    `covariance_of` gives that block's covariance, for a method whose errors are not independent.
    """
    state = {**fit.state, INTRINSICS: Vectors(np.zeros((1, TESTED)))}
    terms = [
        replace(term, links=free_lens.links, evaluate=free_lens.evaluate)
        if term.name == free_lens.name
        else term
        for term in fit.terms
    ]
    terms.append(prior_term(INTRINSICS, np.zeros(TESTED), plausible_errors(camera)))
    # Rao's score test spares the refit where the residuals do not lean towards other intrinsics.
    reduction = solve(state, terms, fixed=fit.fixed, max_iterations=0).step()[1]
    if fit.dof < 3 * TESTED or not is_significant(
        reduction * fit.dof / (fit.cost + 1e-20), TESTED, LIKELY
    ):
        return np.zeros(6), []
    freed = solve(state, terms, fixed=fit.fixed, max_iterations=40, tolerance=0.05)
    corrections = freed.state[INTRINSICS].value[0]
    if not (error := IntrinsicsError.if_significant(camera, corrections, covariance_of(freed))):
        return np.zeros(6), []
    block, index = pose
    bias = freed.state[block].value[index].minus(fit.state[block].value[index])
    return bias, error.findings(bias, tolerance)

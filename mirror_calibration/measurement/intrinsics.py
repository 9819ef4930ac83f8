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
_ORDINARY_K1_ERROR = 0.015
# Past these, a fit has bent the lens to explain something else.
_MAX_FOCAL_FACTOR, _MAX_K1_ERROR = 4.5, 1.0


def plausible_errors(camera: Camera) -> Floats:
    """A prior covariance as wide as the errors worth looking for, since views may leave some free.

    Pixels are square, so the two focal lengths are wrong together.
    """
    covariance = np.diag(np.square([0.1, 0.1, 0.03 * camera.focal, 0.03 * camera.focal, 0.2]))
    covariance[0, 1] = covariance[1, 0] = 0.98 * covariance[0, 0]
    return covariance


def wrong_intrinsics(
    given: Camera,
    better: Camera,
    covariance: Floats | None = None,
    *,
    whose: str = "",
    used: bool = False,
    remedy: str = "calibrate it again",
) -> Finding:
    """It quotes only values that a camera can have, and that differ by more than their errors.

    `covariance` is of the corrections, from fx to k1 or further. `used` says that the answer rests
    on the `better` ones. `whose` tells several cameras apart.
    """
    spread = np.zeros((TESTED, TESTED)) if covariance is None else covariance
    sigma = np.sqrt(np.diag(spread).clip(0))
    focal, aspect = np.log(better.focal / given.focal), better.fx / better.fy * given.fy / given.fx
    shift = np.abs([better.cx - given.cx, better.cy - given.cy])
    k1 = (*better.distortion, 0.0)[0] - (*given.distortion, 0.0)[0]
    values = []
    if abs(np.log(aspect)) > max(MAX_FOCAL_ERROR, 2 * np.hypot(*sigma[:2])):
        values.append(
            f"focal lengths of {better.fx:.0f} and {better.fy:.0f} px (given: {given.fx:.0f}, "
            f"{given.fy:.0f})"
        )
    elif abs(focal) > max(MAX_FOCAL_ERROR / 2, 2 * sigma[:2].mean()):
        values.append(f"a focal length of {better.focal:.0f} px (given: {given.focal:.0f})")
    if (shift > np.maximum(MAX_FOCAL_ERROR * given.focal, 2 * sigma[2:4])).any():
        values.append(
            f"a principal point of ({better.cx:.0f}, {better.cy:.0f}) (given: {given.cx:.0f}, "
            f"{given.cy:.0f})"
        )
    if abs(k1) > max(_ORDINARY_K1_ERROR, 2 * sigma[4]):
        values.append(f"a change of {k1:+.3f} in k1")
    inside = 0 < better.cx < given.size[0] and 0 < better.cy < given.size[1]
    suggestion = "The pose rests on others, fitted to them. " if used else ""
    if values and inside and abs(focal) < np.log(_MAX_FOCAL_FACTOR) and abs(k1) < _MAX_K1_ERROR:
        rests = ", and the pose rests on that" if used else ""
        suggestion = f"They fit better with {' and '.join(values)}{rests}. "
    return Finding(
        "wrong_intrinsics",
        f"The intrinsics{whose and f' of {whose}'} do not fit the images. {suggestion}Check that "
        "they are this camera's, at this resolution and focus and for raw or rectified images as "
        f"used. If they are, {remedy}.",
    )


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
        better = self.camera.corrected(self.corrections)
        return [wrong_intrinsics(self.camera, better, self.covariance, whose=whose)]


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

"""Checks that apply to any method that fits pixels. Each finding is a reason with its advice."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_calibration.estimation.problem import Linearization, State, Term, Vectors
from mirror_calibration.estimation.significance import CERTAIN, LIKELY, chi_square_limit
from mirror_calibration.estimation.solver import Fit, solve
from mirror_calibration.estimation.uncertainty import Uncertainty, fit_uncertainty
from mirror_calibration.estimation.verdict import Tolerance
from mirror_calibration.geometry.arrays import Floats, Ints, dot
from mirror_calibration.geometry.camera import Camera

_FOCAL_ERROR_TO_REPORT = 0.01


@dataclass(frozen=True, eq=False)
class IntrinsicsMisfit:
    """How far a pose moves (6,) when the intrinsics are fitted too, and a finding if it matters."""

    shift: Floats
    findings: Sequence[str]


def with_free_intrinsics(term: Term, camera: Camera, pixels: Floats) -> Term:
    """A reprojection term with a correction to the camera, as the block `intrinsics` (1, 5).

    Those are relative changes to fx and fy, shifts of cx and cy, and an added radial coefficient.
    """
    centre = np.array([camera.cx, camera.cy])
    measured = np.asfortranarray(pixels - centre)

    def evaluate(state: State) -> Linearization:
        residuals, jacobians = term.evaluate(state)
        change = state["intrinsics"].value[0]
        offset = residuals + measured
        radius2 = (dot(offset, offset) / camera.focal**2)[:, None]
        gain = 1 + change[:2] + change[4] * radius2
        by_change = np.zeros((len(offset), 2, 5), order="F")
        for axis in range(2):
            by_change[:, axis, axis], by_change[:, axis, 2 + axis] = offset[:, axis], 1
        by_change[:, :, 4] = offset * radius2
        if change.any():
            bend = 2 * change[4] / camera.focal**2 * offset[:, :, None]
            jacobians = [
                gain[:, :, None] * j + bend * (offset[:, :, None] * j).sum(axis=1, keepdims=True)
                for j in jacobians
            ]
        return gain * offset + change[2:4] - measured, [*jacobians, by_change]

    link = ("intrinsics", np.zeros(len(pixels), dtype=np.intp))
    return replace(term, links=[*term.links, link], evaluate=evaluate)


def check_intrinsics(
    fit: Fit,
    pose: tuple[str, int],
    camera: Camera,
    pixels: Floats,
    view: Ints,
    tolerance: Tolerance,
) -> IntrinsicsMisfit:
    """Whether other intrinsics fit better than noise explains. The fit has one term, in pixels."""
    fine = IntrinsicsMisfit(np.zeros(6), [])
    if fit.degrees_of_freedom < 15:
        return fine
    state = {**fit.state, "intrinsics": Vectors(np.zeros((1, 5)))}
    terms = [with_free_intrinsics(fit.terms[0], camera, pixels)]
    promised = solve(state, terms, fixed=fit.fixed, max_iterations=0).step()[1]
    if promised * fit.degrees_of_freedom <= chi_square_limit(5, LIKELY) * fit.cost:
        return fine

    freed = solve(state, terms, fixed=fit.fixed, max_iterations=40, tolerance=0.05)
    change = freed.state["intrinsics"].value[0]
    after = fit_uncertainty(freed, [("intrinsics", 0)], pixels, view)
    if change @ np.linalg.pinv(after.covariance, 1e-15) @ change <= chi_square_limit(5, LIKELY):
        return fine
    block, index = pose
    shift = freed.state[block].value[index].minus(fit.state[block].value[index])
    small = np.abs(change[:2]).max() < _FOCAL_ERROR_TO_REPORT
    if small and (np.abs(shift) < tolerance.per_axis).all():
        return IntrinsicsMisfit(shift, [])
    fx, fy = (1 + change[:2]) * [camera.fx, camera.fy]
    return IntrinsicsMisfit(
        shift,
        [
            f"The intrinsics do not fit the images. A focal length of {(fx + fy) / 2:.0f} px (given: "
            f"{camera.focal:.0f}), a principal point of ({camera.cx + change[2]:.0f}, "
            f"{camera.cy + change[3]:.0f}) (given: {camera.cx:.0f}, {camera.cy:.0f}) and a change "
            f"of {change[4]:+.3f} in k1 fit better. Check that they are this camera's, at this "
            "resolution and focus and for raw or rectified images as used, or calibrate it again."
        ],
    )


def find_change(uncertainty: Uncertainty, misfit: float, freedom: int) -> int | None:
    """The first view after which a different estimate fits far better, if there is one.

    `misfit` is the part of the cost that the views would shed if each had a pose of its own, and
    `freedom` its degrees of freedom. The views are in time order.
    """
    views = uncertainty.views
    count, width = views.drags.shape
    if count < 6 or freedom - width < 6:
        return None
    shares, drags = np.cumsum(views.shares, axis=0)[1:-2], np.cumsum(views.drags, axis=0)[1:-2]
    gains = views.leave_out(shares, drags)[1]
    gains += views.leave_out(views.shares.sum(axis=0) - shares, -drags)[1]
    split = int(gains.argmax())
    variance = max((misfit - gains[split]) / (freedom - width), uncertainty.noise**2)
    limit = chi_square_limit(width, CERTAIN) * (1 + 20 / (freedom - width))  # the variance is rough
    plausible = gains[split] < 2 * misfit  # beyond that, the first-order reckoning has failed
    return int(views.index[split + 2]) if plausible and gains[split] > limit * variance else None

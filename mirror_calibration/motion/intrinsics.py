"""Whether other intrinsics fit the drive better, and where they would put the camera."""

from dataclasses import replace

import numpy as np

from mirror_calibration.estimation.checks import IntrinsicsMisfit, with_free_intrinsics
from mirror_calibration.estimation.problem import Linearization, State, Term, Vectors
from mirror_calibration.estimation.significance import LIKELY, chi_square_limit
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.motion.noise import NoisyFit, prior_term
from mirror_calibration.motion.sightings import Sightings

_FOCAL_ERROR_TO_REPORT = 0.01


def check_intrinsics(found: NoisyFit, sightings: Sightings, poses: Pose) -> IntrinsicsMisfit:
    """To first order in the focal length, the principal point and k1. The fit's first term is the
    sightings'. A wrong focal length tilts the axis, and the residuals hardly show it."""
    errors, kept = sightings.errors(poses, found.kept[0])
    # Where the model puts the pixels: as measured, shrinking the image would shrink their noise too.
    camera, pixels = sightings.camera, sightings.pixels + errors * kept[:, None]
    fit, unmoved = found.fit, Term([], lambda _: (np.zeros_like(pixels), []))
    (moves,) = with_free_intrinsics(unmoved, camera, pixels).evaluate(
        {"intrinsics": Vectors(np.zeros((1, 5)))}
    )[1]
    moves = np.concatenate([moves[..., :1] + moves[..., 1:2], moves[..., 2:]], axis=2)
    slopes = sightings.reduce(poses, moves) / np.sqrt(found.sources[0].variance)[..., None]

    def evaluate(state: State) -> Linearization:
        residuals, jacobians = fit.terms[0].evaluate(state)
        return residuals + slopes @ state["intrinsics"].value[0], [*jacobians, slopes]

    links = [*fit.terms[0].links, ("intrinsics", np.zeros(len(slopes), np.intp))]
    plausible = 0.1 * np.array([1, camera.focal, camera.focal, 1])
    freed = solve(
        {**fit.state, "intrinsics": Vectors(np.zeros((1, 4)))},
        [
            replace(fit.terms[0], links=links, evaluate=evaluate),
            *fit.terms[1:],
            prior_term("intrinsics", np.zeros(4), plausible),
        ],
        fixed=fit.fixed,
        max_iterations=10,
        tolerance=0.3,
    )
    if fit.cost - freed.cost <= chi_square_limit(4, LIKELY):
        return IntrinsicsMisfit(np.zeros(6), [])
    change, sigma = (
        freed.state["intrinsics"].value[0, 0],
        freed.covariance("intrinsics")[0, 0, 0] ** 0.5,
    )
    finding = (
        f"The intrinsics do not fit the drive: a focal length of {(1 + change) * camera.focal:.0f} px "
        f"(given: {camera.focal:.0f}) fits better. Check that they are this camera's, at this "
        "resolution, or calibrate it again. A corner that is not square has the same effect."
    )
    return IntrinsicsMisfit(
        freed.state["mount"].value[0].minus(fit.state["mount"].value[0]),
        [finding] * bool(abs(change) > max(_FOCAL_ERROR_TO_REPORT, LIKELY * sigma)),
    )

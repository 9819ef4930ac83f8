"""Whether the data bear out odometry that was taken as ideal."""

import numpy as np

from mirror_calibration.estimation.robust import RobustFit, solve_robustly
from mirror_calibration.estimation.significance import CERTAIN, LIKELY
from mirror_calibration.estimation.solver import solve
from mirror_calibration.estimation.stretches import corrections_sigma
from mirror_calibration.findings import Finding
from mirror_calibration.geometry.arrays import Floats
from mirror_calibration.measurement.odometry import DISTANCE, OFFSET, fixed_corrections
from mirror_calibration.measurement.odometry_checks import clear_errors

_NOT_IDEAL = Finding(
    "odometry_not_ideal",
    "The odometry was taken as ideal, and is not. {} Solve again without --ideal (the parameter "
    "ideal), which corrects for that.",
)


def check_ideal(
    found: RobustFit, stamps: Floats, overlap: float = 1.0, *, metric: bool
) -> tuple[Floats, list[Finding]]:
    """The bias (6,) of the mounting and a finding, if the corrections that were held fit far better
    when free. The noise is found again, since it had grown to cover them."""
    fit, held = found.fit, found.fit.state["odometry"].value[0]
    unscaled = not metric and bool(np.asarray(fit.fixed["odometry"])[DISTANCE])
    fixed = {**fit.fixed, "odometry": fixed_corrections(ideal=False, distance=unscaled)}
    # Rao's score test spares the refit where the residuals lean nowhere.
    if solve(fit.state, fit.terms, fixed=fixed, max_iterations=0).step()[1] < LIKELY**2:
        return np.zeros(6), []
    freed = solve_robustly(fit.state, found.terms, found.noise, fixed)
    units = np.where(np.arange(len(held)) == DISTANCE, held[DISTANCE], 1.0)
    values = freed.fit.state["odometry"].value[0] / units
    values[OFFSET] -= held[OFFSET]
    margins = CERTAIN * corrections_sigma(freed, stamps, overlap) / units
    if not (errors := clear_errors(values, margins, metric=metric)):
        return np.zeros(6), []
    bias = freed.fit.state["mount"].value[0].minus(fit.state["mount"].value[0])
    return bias, [_NOT_IDEAL.format(" ".join(errors))]

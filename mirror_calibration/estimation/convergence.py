"""Whether a fit ended at its minimum."""

import numpy as np

from mirror_calibration.estimation.solver import Fit
from mirror_calibration.findings import Finding

# In standard deviations. A fit that stops this near its minimum adds 12% to the error at most.
MAX_REMAINING_STEP = 0.5
# On exact data the residuals are rounding errors, and say nothing of how far the minimum is.
_MIN_VARIANCE = 1e-6


def is_stationary(cost_reduction: float, variance: float) -> bool:
    """`cost_reduction` is what a Gauss-Newton step predicts: its length squared, times `variance`."""
    return bool(cost_reduction <= MAX_REMAINING_STEP**2 * max(variance, _MIN_VARIANCE))


def has_converged(fit: Fit) -> bool:
    """Also true of a search that ran out of steps once they no longer mattered."""
    if fit.converged:
        return True
    try:
        return is_stationary(fit.step()[1], fit.cost / max(fit.dof, 1))
    except np.linalg.LinAlgError:
        return False


def convergence_findings(converged: bool, advice: str) -> list[Finding]:
    if converged:
        return []
    return [
        Finding(
            "not_converged",
            f"The fit did not converge, so it may be further off than its sigma says. {advice}",
        )
    ]

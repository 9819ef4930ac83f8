"""Whether a difference is more than noise."""

import numpy as np

# One-sided tail probabilities of about 1e-3 and 1e-6, as standard normal deviates.
LIKELY = 3.09
CERTAIN = 4.75


def chi_square_limit(dof: float, deviate: float) -> float:
    """The chi-square that is as rare as a normal `deviate` (Wilson and Hilferty, PNAS 17, 1931)."""
    spread = 2 / (9 * max(dof, 1))
    return float(max(dof, 1) * (1 - spread + deviate * np.sqrt(spread)) ** 3)


def is_significant(chi_square: float, rank: int, deviate: float, dof: float = np.inf) -> bool:
    """Where the variance behind it was measured with `dof`, the limit widens much as an F test's."""
    return bool(chi_square > chi_square_limit(rank, deviate) * (1 + 20 / dof))

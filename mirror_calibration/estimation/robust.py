"""Telling wrong observations from noise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mirror_calibration.estimation.problem import State, Term
from mirror_calibration.estimation.solver import Fit, solve
from mirror_calibration.geometry.arrays import Floats, Mask, norm

# Real residuals have heavier tails than Gaussian ones, so the gate is wide.
OUTLIER_SIGMAS = 5.0
CAUCHY_SIGMAS = 3.0


def median_length(dimensions: int) -> float:
    """The median length of a unit Gaussian vector (Wilson and Hilferty's approximation)."""
    return float(np.sqrt(dimensions * (1 - 2 / (9 * dimensions)) ** 3))


def noise_level(residuals: Floats, unknowns: int = 0) -> float:
    """The sigma per axis of residuals (M, k), from their median, after fitting `unknowns`."""
    if not len(residuals):
        return 0.0
    absorbed = np.sqrt(residuals.size / max(residuals.size - unknowns, 1))
    return float(np.median(norm(residuals)) / median_length(residuals.shape[1]) * absorbed)


def kept_rows(fit: Fit, term: int = 0) -> Mask:
    weights = fit.terms[term].weights
    return np.ones(len(fit.residuals[term]), dtype=bool) if weights is None else weights > 0


def solve_without_outliers(
    state: State,
    terms: Sequence[Term],
    *,
    suspect: Sequence[int] = (0,),
    least_noise: float = 0.2,
    trusted: Mask | None = None,
    fixed: Mapping[str, ArrayLike] | None = None,
    max_iterations: int = 100,
) -> Fit:
    """Plain least squares over the rows that a robust fit agrees with; see `kept_rows`.

    Only the `suspect` terms can lose rows. Each has its noise measured from its own residuals,
    and never taken as less than `least_noise`. The `trusted` rows of the first term are kept
    whatever their residuals.
    """
    if not suspect:
        return solve(state, terms, fixed=fixed, max_iterations=max_iterations)
    used = {
        i: np.ones(len(terms[i].links[0][1])) if (given := terms[i].weights) is None else given
        for i in suspect
    }

    def noise(residuals: Floats, term: int, share: float) -> float:
        rows = residuals[used[term] > 0]
        return max(noise_level(rows, round(share * rows.size)), least_noise)

    scales = {i: noise(terms[i].evaluate(state)[0], i, 0.0) for i in suspect}
    iterations = 0
    for _ in range(6):  # narrow the loss as the fit improves
        soft = [
            replace(term, cauchy=CAUCHY_SIGMAS * scales[i]) if i in used else term
            for i, term in enumerate(terms)
        ]
        fit = solve(state, soft, fixed=fixed, max_iterations=min(max_iterations, 25), tolerance=0.5)
        state, iterations = fit.state, iterations + fit.iterations
        share = fit.unknowns / max(fit.unknowns + fit.degrees_of_freedom, 1)
        before, scales = scales, {i: noise(fit.residuals[i], i, share) for i in suspect}
        if all(scales[i] > 0.4 * before[i] for i in suspect):
            break

    kept: dict[int, Mask] = {}
    for _ in range(4):
        gated = {i: norm(fit.residuals[i]) <= OUTLIER_SIGMAS * scales[i] for i in suspect}
        if trusted is not None:
            gated[0] |= trusted
        if kept and all(np.array_equal(gated[i], kept[i]) for i in suspect):
            break
        kept = gated
        plain = [
            replace(term, weights=used[i] * kept[i]) if i in used else term
            for i, term in enumerate(terms)
        ]
        fit = solve(fit.state, plain, fixed=fixed, max_iterations=max_iterations)
        iterations += fit.iterations
        scales = {i: max(scales[i], noise(fit.residuals[i], i, share)) for i in suspect}
    fit.iterations = iterations
    return fit

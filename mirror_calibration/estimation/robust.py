"""The one loop that finds each term's noise and its outliers.

Fits under a Cauchy loss alternate with new noise levels. Then rows beyond each term's gate are left
out, and plain least squares on the inliers ends it, so that the covariance is that of the estimate.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from mirror_calibration.estimation.noise import NoiseModel
from mirror_calibration.estimation.problem import State, Term
from mirror_calibration.estimation.solver import Fit, solve

_MAX_ROBUST_ROUNDS = 15
_MAX_GATING_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class RobustFit:
    """`terms` are as they were given, and `fit` has them weighted by `noise`."""

    fit: Fit
    terms: Sequence[Term]
    noise: Mapping[str, NoiseModel]

    def cost_with_noise_of(self, other: "RobustFit") -> float:
        """The robust cost under another fit's noise. Under their own, any two cost the same."""
        terms = _robust(self.terms, other.noise)
        return solve(
            self.fit.state, terms, fixed=self.fit.fixed, max_iterations=10, tolerance=1
        ).cost


def solve_robustly(
    state: State,
    terms: Sequence[Term],
    noise: Mapping[str, NoiseModel],
    fixed: Mapping[str, ArrayLike] | None = None,
) -> RobustFit:
    """`noise` holds a first guess for some terms, by name. The others have unit noise, and lose no row."""
    noise = dict(noise)
    for _ in range(_MAX_ROBUST_ROUNDS):
        fit = solve(state, _robust(terms, noise), fixed=fixed, max_iterations=25, tolerance=0.5)
        state, before = fit.state, noise
        noise = {name: model.refitted(fit, name) for name, model in noise.items()}
        if all(noise[name].is_near(before[name]) for name in noise):
            break

    inliers = {name: model.inliers(fit.errors_of(name)) for name, model in noise.items()}
    for _ in range(_MAX_GATING_ROUNDS):
        plain = [noise[t.name].plain(t, inliers[t.name]) if t.name in noise else t for t in terms]
        fit = solve(fit.state, plain, fixed=fixed)
        for name, model in noise.items():
            noise[name], inliers[name] = model.regated(fit, name)
        if all((inliers[name] == fit.term(name).used).all() for name in noise):
            break
    return RobustFit(fit, terms, noise)


def _robust(terms: Sequence[Term], noise: Mapping[str, NoiseModel]) -> list[Term]:
    return [noise[term.name].robust(term) if term.name in noise else term for term in terms]

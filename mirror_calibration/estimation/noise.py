"""Models of a term's noise, whose size is unknown too: one level, or components of variance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from mirror_calibration.estimation.problem import State, Term
from mirror_calibration.estimation.significance import CERTAIN, chi_square_limit
from mirror_calibration.estimation.solver import Fit
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, dot, norm

# Real residuals have heavier tails than Gaussian ones, so the gate is wide.
OUTLIER_SIGMAS = 5.0
CAUCHY_SIGMAS = 3.0
# No detector is trusted beyond this in telling an outlier, however well its pixels fit.
MIN_NOISE_PX = 0.2
_SAMPLED_MOMENTS = 24


def median_length(dimensions: int) -> float:
    """The median length of a unit Gaussian vector (Wilson and Hilferty's approximation)."""
    return float(np.sqrt(dimensions * (1 - 2 / (9 * dimensions)) ** 3))


def noise_level(residuals: Floats, unknowns: int = 0) -> float:
    """The sigma per axis of residuals (M, k), from their median, after fitting `unknowns`."""
    if not len(residuals):
        return 0.0
    absorbed = np.sqrt(residuals.size / max(residuals.size - unknowns, 1))
    return float(np.median(norm(residuals)) / median_length(residuals.shape[1]) * absorbed)


def pooled_variance(squares: float, dof: float) -> float:
    """Of a pixel. Two residuals of half a pixel stand for a detector until real ones outweigh them."""
    return (squares + 2 * 0.5**2) / max(dof, 1)


def weighted_median(values: Floats, weights: Floats) -> float:
    """The largest tenth of the weights are capped, so that no few rows decide."""
    if not (weights > 0).any():
        return 0.0
    order = np.argsort(values)
    total = np.cumsum(np.minimum(weights, np.quantile(weights[weights > 0], 0.9))[order])
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])


class NoiseModel(Protocol):
    """What `solve_robustly` asks. `errors` are a term's residuals in its own units."""

    def robust(self, term: Term) -> Term: ...

    def plain(self, term: Term, inliers: Mask) -> Term: ...

    def inliers(self, errors: Floats) -> Mask: ...

    def refitted(self, fit: Fit, name: str) -> "NoiseModel": ...

    def regated(self, fit: Fit, name: str) -> tuple["NoiseModel", Mask]: ...

    def is_near(self, before: Any) -> bool: ...


@dataclass(frozen=True, eq=False)
class OneLevel:
    """One `sigma` for every number of a term, from the median error of the `used` rows.

    It is never below `least`. `trusted` rows are inliers whatever their errors. The weights carry
    the noise, so the fit's residuals stay in the term's own units.
    """

    sigma: float
    used: Mask
    least: float = MIN_NOISE_PX
    trusted: Mask | bool = False

    @classmethod
    def at(cls, state: State, term: Term, least: float = MIN_NOISE_PX) -> "OneLevel":
        return cls(max(noise_level(term.evaluate(state)[0][term.used]), least), term.used, least)

    def robust(self, term: Term) -> Term:
        return replace(self.plain(term, self.used), cauchy=CAUCHY_SIGMAS * self.sigma)

    def plain(self, term: Term, inliers: Mask) -> Term:
        return replace(term, weights=inliers / self.sigma**2)

    def inliers(self, errors: Floats) -> Mask:
        return self.used & ((norm(errors) <= OUTLIER_SIGMAS * self.sigma) | self.trusted)

    def refitted(self, fit: Fit, name: str) -> "OneLevel":
        errors = fit.errors_of(name)[self.used]
        absorbed = errors.size * fit.unknowns / max(fit.unknowns + fit.dof, 1)
        return replace(self, sigma=max(noise_level(errors, round(absorbed)), self.least))

    def regated(self, fit: Fit, name: str) -> tuple["OneLevel", Mask]:
        """After a plain fit. The gate only widens, or each round would cut more off the tails."""
        wider = replace(self, sigma=max(self.sigma, self.refitted(fit, name).sigma))
        return wider, wider.inliers(fit.errors_of(name))

    def is_near(self, before: "OneLevel") -> bool:
        return self.sigma > 0.4 * before.sigma


@dataclass(frozen=True, eq=False)
class VarianceComponents:
    """Variances (M, k) that are `basis` (M, C) times unknown `levels` (C, k), plus `least` squared.

    Columns with the same number in `kinds` share their levels. `moment` is each row's place in
    time, and negative where it has none.
    The levels are found by restricted maximum likelihood (REML), with Foerstner's iteration.
    """

    moment: Ints
    basis: Floats
    kinds: Sequence[int]
    least: Floats
    levels: Floats

    @classmethod
    def of_errors(
        cls, errors: Floats, moment: Ints, basis: Floats, kinds: Sequence[int], least: Floats
    ) -> "VarianceComponents":
        """With levels that err on the large side: each alone would explain the errors."""
        squares = _pooled(np.square(errors), kinds) / median_length(1) ** 2
        levels = [
            [weighted_median(square / np.maximum(part, 1e-30), part) for square in squares.T]
            for part in basis.T
        ]
        return cls(moment, basis, kinds, least, np.array(levels))

    @property
    def variance(self) -> Floats:
        return self.basis @ self.levels + self.least**2

    def robust(self, term: Term) -> Term:
        cauchy = CAUCHY_SIGMAS * median_length(len(self.kinds))
        return replace(term, sigma=np.sqrt(self.variance), cauchy=cauchy)

    def plain(self, term: Term, inliers: Mask) -> Term:
        return replace(term, sigma=np.sqrt(self.variance), weights=inliers.astype(float))

    def inliers(self, errors: Floats) -> Mask:
        return (errors**2 / self.variance).sum(axis=1) <= chi_square_limit(len(self.kinds), CERTAIN)

    def refitted(self, fit: Fit, name: str) -> "VarianceComponents":
        """Each level is scaled by its share of the squares over its share of the redundancy."""
        inliers = self.inliers(fit.errors_of(name))
        moments = np.unique(self.moment)
        chosen = moments[np.linspace(0, len(moments) - 1, _SAMPLED_MOMENTS).round().astype(int)]
        sample = np.isin(self.moment, chosen)
        shares = self.basis[:, :, None] / self.variance[:, None] * inliers[:, None, None]
        squares = np.einsum("mck,mk->ck", shares, np.square(fit.residuals_of(name)))
        sampled = np.einsum("mck,mk->ck", shares[sample], _redundancy(fit, name, sample)) + 1e-300
        expected = shares.sum(axis=0) * sampled / (shares[sample].sum(axis=0) + 1e-300)
        ratio = _pooled(squares, self.kinds) / (_pooled(expected, self.kinds) + 1e-300)
        return replace(self, levels=self.levels * ratio.clip(0.03, 10))

    def regated(self, fit: Fit, name: str) -> tuple["VarianceComponents", Mask]:
        """The gate stands: these levels had settled under the robust loss."""
        return self, fit.term(name).used

    def is_near(self, before: "VarianceComponents") -> bool:
        return bool(np.abs(np.log(self.variance / before.variance)).mean(axis=0).max() < 0.05)


def _pooled(values: Floats, kinds: Sequence[int]) -> Floats:
    alike = np.equal.outer(kinds, kinds)
    return values @ (alike / alike.sum(axis=0))


def _redundancy(fit: Fit, name: str, rows: Mask) -> Floats:
    """One minus the leverage, for some rows of a whitened term."""
    links, jacobians = fit.term(name).links, fit.linearizations[fit.place(name)][1]
    members = sorted({(block, i) for block, index in links for i in index[rows].tolist()})
    ends = np.cumsum([fit.state[block].shape[1] for block, _ in members])
    end_of = dict(zip(members, ends.tolist(), strict=True))
    columns = np.hstack(
        [
            np.array([end_of[block, i] for i in index[rows].tolist()])[:, None]
            + np.arange(-jacobian.shape[2], 0)
            for (block, index), jacobian in zip(links, jacobians, strict=True)
        ]
    )
    covariance = fit.joint_covariance(*members)[columns[:, :, None], columns[:, None]]
    design = np.concatenate([jacobian[rows] for jacobian in jacobians], axis=2)
    return (1 - dot(design @ covariance, design)).clip(1e-6, 1)

"""Least squares where the size of each kind of noise is unknown too, and some rows are wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from mirror_calibration.estimation.problem import Linearization, State, Term
from mirror_calibration.estimation.robust import CAUCHY_SIGMAS, median_length
from mirror_calibration.estimation.significance import CERTAIN, chi_square_limit
from mirror_calibration.estimation.solver import Fit, solve
from mirror_calibration.geometry.arrays import Floats, Ints, Mask, dot
from mirror_calibration.motion.paths import weighted_median

_MOST_ROUNDS = 15
_SAMPLED_MOMENTS = 24


@dataclass(frozen=True, eq=False)
class Noisy:
    """A term in its own units, whose variances are `basis` (M, C) times `levels` (C, k).

    Columns with the same number in `kinds` share their levels. No sigma is below `least` (k,).
    `moment` is each row's place in time, as the index of a view.
    """

    term: Term
    moment: Ints
    basis: Floats
    kinds: Sequence[int]
    least: Floats
    levels: Floats

    @classmethod
    def measured(
        cls,
        term: Term,
        state: State,
        moment: Ints,
        basis: Floats,
        kinds: Sequence[int],
        least: Floats,
    ) -> "Noisy":
        """With levels that err on the large side: each alone would explain the residuals."""
        squares = _pooled(np.square(term.evaluate(state)[0]), kinds) / median_length(1) ** 2
        levels = [
            [weighted_median(square / np.maximum(part, 1e-30), part) for square in squares.T]
            for part in basis.T
        ]
        return cls(term, moment, basis, kinds, least, np.array(levels))

    @property
    def variance(self) -> Floats:
        return self.basis @ self.levels + self.least**2

    def whitened(self, kept: Mask | None) -> Term:
        """Over the `kept` rows, or else over all with a Cauchy loss."""
        gain = self.variance**-0.5

        def evaluate(state: State) -> Linearization:
            residuals, jacobians = self.term.evaluate(state)
            return residuals * gain, [jacobian * gain[..., None] for jacobian in jacobians]

        if kept is None:
            cauchy = CAUCHY_SIGMAS * median_length(len(self.kinds))
            return Term(self.term.links, evaluate, cauchy=cauchy)
        return Term(self.term.links, evaluate, weights=kept.astype(float))


@dataclass(frozen=True, eq=False)
class NoisyFit:
    """The fit's first terms are those of `sources`, with the rows `kept`; priors follow."""

    fit: Fit
    sources: Sequence[Noisy]
    kept: Sequence[Mask]

    def cost_with_noise_of(self, other: "NoisyFit") -> float:
        """The robust cost of this fit under a rival's noise levels. Under their own, both cost the
        same: the levels grow to explain whatever is left."""
        terms = [
            replace(mine, basis=theirs.basis, levels=theirs.levels).whitened(None)
            for mine, theirs in zip(self.sources, other.sources, strict=True)
        ]
        terms += self.fit.terms[len(terms) :]
        fit = solve(self.fit.state, terms, fixed=self.fit.fixed, max_iterations=10, tolerance=1)
        return fit.cost


def prior_term(block: str, usual: Floats, sigma: Floats) -> Term:
    """For a block of one vector."""
    return Term(
        [(block, np.zeros(1, np.intp))],
        lambda state: ((state[block].value - usual) / sigma, [np.diag(1 / sigma)[None]]),
    )


def solve_with_noise(
    state: State, sources: Sequence[Noisy], priors: Sequence[Term], fixed: Mapping[str, ArrayLike]
) -> NoisyFit:
    """Robust fits alternate with new noise levels; plain least squares on the rows kept ends it."""
    for _ in range(_MOST_ROUNDS):
        terms = [*(source.whitened(None) for source in sources), *priors]
        fit = solve(state, terms, fixed=fixed, max_iterations=10, tolerance=0.3)
        kept = [dot(r, r) <= _gate(r) for r in fit.residuals[: len(sources)]]
        state, before = fit.state, sources
        sources = _with_new_levels(fit, sources, kept)
        changes = [
            np.abs(np.log(new.variance / old.variance)).mean(axis=0).max()
            for new, old in zip(sources, before, strict=True)
        ]
        if max(changes) < 0.05:
            break
    terms = [*(source.whitened(rows) for source, rows in zip(sources, kept, strict=True)), *priors]
    return NoisyFit(solve(state, terms, fixed=fixed, tolerance=0.01), sources, kept)


def _gate(residuals: Floats) -> float:
    return chi_square_limit(residuals.shape[1], CERTAIN)


def _pooled(values: Floats, kinds: Sequence[int]) -> Floats:
    alike = np.equal.outer(kinds, kinds)
    return values @ (alike / alike.sum(axis=0))


def _with_new_levels(fit: Fit, sources: Sequence[Noisy], kept: Sequence[Mask]) -> list[Noisy]:
    """Each level is scaled by its share of the squared residuals over its share of the freedom
    that the fit leaves them, which converges to restricted maximum likelihood."""
    result = []
    for source, rows, residuals, (sample, freedom) in zip(
        sources, kept, fit.residuals, _freedoms(fit, sources), strict=False
    ):
        shares = source.basis[:, :, None] / source.variance[:, None] * rows[:, None, None]
        found = np.einsum("mck,mk->ck", shares, np.square(residuals))
        free = np.einsum("mck,mk->ck", shares[sample], freedom) + 1e-300
        expected = shares.sum(axis=0) * free / (shares[sample].sum(axis=0) + 1e-300)
        ratio = _pooled(found, source.kinds) / (_pooled(expected, source.kinds) + 1e-300)
        result.append(replace(source, levels=source.levels * ratio.clip(0.03, 10)))
    return result


def _freedoms(fit: Fit, sources: Sequence[Noisy]) -> list[tuple[Mask, Floats]]:
    """Per source: the rows at a sample of moments, and one minus their leverage."""
    moments = np.unique(np.concatenate([source.moment for source in sources]))
    chosen = moments[np.linspace(0, len(moments) - 1, _SAMPLED_MOMENTS).round().astype(int)]
    samples = [np.isin(source.moment, chosen) for source in sources]
    columns: dict[tuple[str, int], Ints] = {}
    size = 0
    for source, sample in zip(sources, samples, strict=True):
        for name, index in source.term.links:
            for member in {(name, int(i)) for i in np.unique(index[sample])} - set(columns):
                columns[member] = size + np.arange(fit.state[name].shape[1])
                size += len(columns[member])
    covariance, result = fit.joint_covariance(*columns), []
    for source, sample, (_, jacobians) in zip(sources, samples, fit.linearizations, strict=False):
        places = np.hstack(
            [
                np.reshape([columns[name, i] for i in index[sample].tolist()], (-1, j.shape[2]))
                for (name, index), j in zip(source.term.links, jacobians, strict=True)
            ]
        ).astype(np.intp)
        rows = np.concatenate([jacobian[sample] for jacobian in jacobians], axis=2)
        leverage = dot(rows @ covariance[places[:, :, None], places[:, None]], rows)
        result.append((sample, (1 - leverage).clip(1e-6, 1)))
    return result

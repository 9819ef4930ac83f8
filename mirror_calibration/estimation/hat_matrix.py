"""Products with a fit's hat matrix `H = J (J'J)^-1 J'`, which is never formed."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mirror_calibration.estimation.linear import leading_inverse
from mirror_calibration.estimation.normal_equations import BATCH_ENTRIES, row_weights
from mirror_calibration.estimation.problem import Term
from mirror_calibration.estimation.segments import SegmentSolver
from mirror_calibration.estimation.solver import Fit
from mirror_calibration.geometry.arrays import Floats


class HatMatrix(Fit):
    """Terms have unit noise and weights of 0 or 1. Values (N, K) have a row for each number of
    each residual, term after term, and a column for each of K trials."""

    def __init__(self, fit: Fit, terms: Sequence[Term]) -> None:
        """At the state of `fit`. `terms` are its own, but for their weights and losses."""
        super().__init__(fit.state, terms, fit._equations, fit.linearizations)
        self.used = row_weights(self.linearizations, [term.weights for term in terms])[:, None]
        self.stacked = np.concatenate([r.ravel() for r in self.residuals])[:, None]
        self._batches: list[tuple[slice, Any]] = []

    def by_term(self, values: Floats) -> list[Floats]:
        """Views (M, k, K) of the values."""
        parts = np.split(values, np.cumsum([r.size for r in self.residuals])[:-1])
        return [
            p.reshape(*r.shape, values.shape[1]) for p, r in zip(parts, self.residuals, strict=True)
        ]

    def unit_noise(self, trials: int, seed: int) -> Floats:
        return np.random.default_rng(seed).normal(size=(len(self.used), trials))

    def shift(self, values: Floats, block: str) -> Floats:
        """How far (n, d, K) a block moves if the measurements change by `values`."""
        return self._steps(values)[self._equations.columns[block]]

    def explained(self, values: Floats) -> Floats:
        """`H values`: the part that the fit follows; for rows out of use, what it predicts."""
        steps, followed = self._steps(values), np.empty(values.shape)
        for rows, jacobian in self._jacobian():
            followed[rows] = jacobian @ steps
        return followed

    def leftover(self, values: Floats) -> Floats:
        """`(I - H) values`."""
        return (values - self.explained(values)) * self.used

    def block_covariance(self, block: str) -> Floats:
        """(n, d, n, d). Quicker than `joint_covariance`, since it never solves along the path."""
        columns = self._equations.columns[block]
        return self.covariance_of(block).reshape(columns.shape + columns.shape)

    def covariance_of(self, *blocks: str) -> Floats:
        """Likewise, for all the numbers of some blocks, in a row."""
        columns = np.concatenate([self._equations.columns[block].ravel() for block in blocks])
        solver = self._undamped
        if isinstance(solver, SegmentSolver) and solver.holds(columns):
            return solver.inverse(columns) * self._equations.free[columns]
        return (
            leading_inverse(solver, self._equations.size, columns) * self._equations.free[columns]
        )

    def _jacobian(self) -> Iterable[tuple[slice, Any]]:
        """Its batches are kept unless they are many."""
        if self._batches:
            return self._batches
        batches = self._equations.jacobian(self.linearizations)
        if sum(part.size for _, parts in self.linearizations for part in parts) > 4 * BATCH_ENTRIES:
            return batches
        self._batches = list(batches)
        return self._batches

    def _steps(self, values: Floats) -> Floats:
        pulls = np.zeros((self._equations.size, values.shape[1]))
        for rows, jacobian in self._jacobian():
            pulls += jacobian.T @ (values[rows] * self.used[rows])
        return self._undamped(pulls * self._equations.free[:, None])

"""Products with a fit's hat matrix `H = J (J'J)^-1 J'`, which is never formed."""

from collections.abc import Sequence

import numpy as np

from mirror_calibration.estimation.linear import leading_inverse
from mirror_calibration.estimation.problem import Term
from mirror_calibration.estimation.solver import Fit
from mirror_calibration.geometry.arrays import Floats


class HatMatrix(Fit):
    """Terms have unit noise and weights of 0 or 1. Values (N, K) have a row for each number of
    each residual, term after term, and a column for each of K trials."""

    def __init__(self, fit: Fit, terms: Sequence[Term]) -> None:
        """At the state of `fit`. `terms` are its own, but for their weights and losses."""
        from scipy import sparse

        super().__init__(fit.state, terms, equations := fit._equations)
        entries, columns, lengths, used = [], [], [], []
        for term, (residuals, jacobians) in zip(terms, self.linearizations, strict=True):
            touched = np.hstack([equations.columns[name][index] for name, index in term.links])
            entries.append(np.concatenate(jacobians, axis=2).ravel())
            columns.append(np.repeat(touched, residuals.shape[1], axis=0).ravel())
            lengths.append(np.full(residuals.size, touched.shape[1]))
            weights = np.ones(len(residuals)) if term.weights is None else term.weights
            used.append(np.repeat(weights, residuals.shape[1]))
        self.used = np.concatenate(used)[:, None]
        self.stacked = np.concatenate([r.ravel() for r in self.residuals])[:, None]
        starts = np.append(0, np.cumsum(np.concatenate(lengths)))
        self._jacobian = sparse.csr_matrix(
            (np.concatenate(entries), np.concatenate(columns), starts),
            shape=(len(self.used), equations.size),
        )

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
        return self._jacobian @ self._steps(values)

    def leftover(self, values: Floats) -> Floats:
        """`(I - H) values`."""
        return (values - self.explained(values)) * self.used

    def block_covariance(self, block: str) -> Floats:
        """(n, d, n, d). Quicker than `joint_covariance`, since it never solves along the path."""
        columns = self._equations.columns[block]
        inverse = leading_inverse(self._undamped, self._equations.size, columns.ravel())
        return inverse.reshape(columns.shape + columns.shape) * self._equations.free[columns]

    def _steps(self, values: Floats) -> Floats:
        pulls = self._jacobian.T @ (values * self.used)
        return self._undamped(pulls * self._equations.free[:, None])

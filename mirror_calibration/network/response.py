"""How a linearised fit responds to changes in its measurements."""

from collections.abc import Sequence

import numpy as np

from mirror_calibration.estimation.linear import damped_solver, leading_inverse
from mirror_calibration.estimation.normal_equations import NormalEquations
from mirror_calibration.estimation.problem import Linearization, Term
from mirror_calibration.geometry.arrays import Floats


class Response:
    """Terms have unit noise and weights of 0 or 1. Values (N, K) have a row for each number of
    each residual, term after term, and a column for each of K trials."""

    def __init__(
        self,
        equations: NormalEquations,
        terms: Sequence[Term],
        linearizations: Sequence[Linearization],
    ) -> None:
        from scipy import sparse

        self._equations = equations
        matrix = equations.assemble(linearizations, [term.weights for term in terms])[0]
        self._solver = damped_solver(matrix)
        self._shapes = [residuals.shape for residuals, _ in linearizations]
        entries, columns, lengths, used = [], [], [], []
        for term, (residuals, jacobians) in zip(terms, linearizations, strict=True):
            touched = np.hstack([equations.columns[name][index] for name, index in term.links])
            entries.append(np.concatenate(jacobians, axis=2).ravel())
            columns.append(np.repeat(touched, residuals.shape[1], axis=0).ravel())
            lengths.append(np.full(residuals.size, touched.shape[1]))
            weights = np.ones(len(residuals)) if term.weights is None else term.weights
            used.append(np.repeat(weights, residuals.shape[1]))
        self.used = np.concatenate(used)[:, None]
        self.residuals = np.concatenate([r.ravel() for r, _ in linearizations])[:, None]
        starts = np.append(0, np.cumsum(np.concatenate(lengths)))
        self._jacobian = sparse.csr_matrix(
            (np.concatenate(entries), np.concatenate(columns), starts),
            shape=(len(self.used), equations.size),
        )

    def by_term(self, values: Floats) -> list[Floats]:
        """Views (M, k, K) of the values."""
        parts = np.split(values, np.cumsum([np.prod(shape) for shape in self._shapes])[:-1])
        return [p.reshape(*s, values.shape[1]) for p, s in zip(parts, self._shapes, strict=True)]

    def unit_noise(self, trials: int, seed: int) -> Floats:
        return np.random.default_rng(seed).normal(size=(len(self.used), trials))

    def shift(self, values: Floats, block: str) -> Floats:
        """How far (n, d, K) a block moves if the measurements change by `values`."""
        return self._steps(values)[self._equations.columns[block]]

    def explained(self, values: Floats) -> Floats:
        """The part that the fit follows; for rows out of use, what it predicts."""
        return self._jacobian @ self._steps(values)

    def leftover(self, values: Floats) -> Floats:
        return (values - self.explained(values)) * self.used

    def joint_covariance(self, block: str) -> Floats:
        """(n d, n d); zero for what is held fixed."""
        columns = self._equations.columns[block].ravel()
        inverse = leading_inverse(self._solver, self._equations.size, columns)
        return inverse * self._equations.free[columns]

    def covariance(self, block: str) -> Floats:
        """(n, d, d)."""
        shape = self._equations.columns[block].shape
        return np.einsum("ninj->nij", self.joint_covariance(block).reshape(shape + shape)).copy()

    def _steps(self, values: Floats) -> Floats:
        pulls = self._jacobian.T @ (values * self.used)
        return self._solver(pulls * self._equations.free[:, None])

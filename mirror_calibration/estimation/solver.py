"""Levenberg-Marquardt with Nielsen's damping (IMM-REP-1999-05), and the fit that it ends at."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mirror_calibration.estimation.linear import Matrix, Solver, damped_solver
from mirror_calibration.estimation.normal_equations import NormalEquations
from mirror_calibration.estimation.problem import Linearization, Member, State, Term
from mirror_calibration.geometry.arrays import Floats, Ints, dot

_MAX_SOLVED_ENTRIES = 10_000_000  # of the inverse at a time, which bounds the memory


class Fit:
    """A problem linearised at one state. `cost` is the weighted, robust sum of squares."""

    def __init__(
        self,
        state: State,
        terms: Sequence[Term],
        equations: NormalEquations,
        linearizations: Sequence[Linearization] = (),
    ) -> None:
        self.state, self.terms, self.fixed = state, terms, equations.fixed
        self._equations = equations
        self.iterations, self.converged = 0, False
        self.linearizations = list(linearizations) or [term.whitened(state) for term in terms]
        self.residuals = [residuals for residuals, _ in self.linearizations]
        self.cost = 0.0
        self._weights: list[Floats | None] = []
        for term, residuals in zip(terms, self.residuals, strict=True):
            squares, weights = dot(residuals, residuals), term.weights
            if term.cauchy is not None:
                scale2 = np.square(term.cauchy)
                irls = 1 / (1 + squares / scale2)
                weights = irls if weights is None else weights * irls
                squares = scale2 * np.log1p(squares / scale2)
            self.cost += float(squares.sum() if term.weights is None else squares @ term.weights)
            self._weights.append(weights)

    def place(self, name: str) -> int:
        """Of the term of that name, in `terms`, `residuals` and `linearizations`."""
        return [term.name for term in self.terms].index(name)

    def term(self, name: str) -> Term:
        return self.terms[self.place(name)]

    def residuals_of(self, name: str) -> Floats:
        return self.residuals[self.place(name)]

    def errors_of(self, name: str) -> Floats:
        """In the term's own units."""
        sigma = self.term(name).sigma
        return self.residuals_of(name) if sigma is None else self.residuals_of(name) * sigma

    @property
    def unknowns(self) -> int:
        """How many numbers the residuals in use bear on."""
        return int(np.count_nonzero(self._system[0].diagonal))

    def unknowns_in(self, block: str) -> int:
        return int(np.count_nonzero(self._system[0].diagonal[self._equations.columns[block]]))

    @property
    def dof(self) -> int:
        return self._measurements - self.unknowns

    def covariance(self, block: str, index: Ints | None = None) -> Floats:
        """The (n, d, d) marginal covariances in a block, if weighted residuals have variance 1."""
        columns = self._equations.columns[block]
        columns = columns if index is None else columns[index]
        batches = 1 + columns.size * self._equations.size // _MAX_SOLVED_ENTRIES
        parts = []
        for batch in np.array_split(columns, batches):
            places = np.arange(batch.size).reshape(batch.shape)
            parts.append(self._inverse_columns(batch.ravel())[batch[:, :, None], places[:, None]])
        return np.concatenate(parts)

    def joint_covariance(self, *members: Member) -> Floats:
        """As `covariance`, for a few (block, index) together."""
        columns = self._columns_of(members)
        return self._inverse_columns(columns)[columns]

    def influence(self, *members: Member) -> list[Floats]:
        """Per term (M, k, d): how far the (block, index) members move per unit of measurement."""
        inverse = self._inverse_columns(self._columns_of(members))
        result = []
        for term, (residuals, jacobians), weights in zip(
            self.terms, self.linearizations, self._weights, strict=True
        ):
            total = np.zeros((*residuals.shape, inverse.shape[1]))
            for (name, index), jacobian in zip(term.links, jacobians, strict=True):
                total += (
                    np.ascontiguousarray(jacobian) @ inverse[self._equations.columns[name]][index]
                )
            result.append(total if weights is None else total * weights[:, None, None])
        return result

    def step(self, damping: float = 0.0) -> tuple[dict[str, Floats], float]:
        """The Gauss-Newton step per block, and the fall in cost that it predicts."""
        matrix, gradient = self._system
        solver = damped_solver(matrix, damping) if damping else self._undamped
        step = -solver(gradient[:, None])[:, 0]
        predicted = float(step @ (damping * matrix.diagonal * step - gradient))
        return {name: step[columns] for name, columns in self._equations.columns.items()}, predicted

    def _moved(self, step: Mapping[str, Floats]) -> "Fit":
        state = {name: block.plus(step[name]) for name, block in self.state.items()}
        return Fit(state, self.terms, self._equations)

    @property
    def _measurements(self) -> int:
        return sum(
            r.size if term.weights is None else r.shape[1] * int(np.count_nonzero(term.weights))
            for term, r in zip(self.terms, self.residuals, strict=True)
        )

    @cached_property
    def _system(self) -> tuple[Matrix, Floats]:
        return self._equations.assemble(self.linearizations, self._weights)

    @cached_property
    def _undamped(self) -> Solver:
        return damped_solver(self._system[0])

    def _columns_of(self, members: Sequence[Member]) -> Ints:
        return np.concatenate([self._equations.columns[name][index] for name, index in members])

    def _inverse_columns(self, columns: Ints) -> Floats:
        picks = np.zeros((self._equations.size, len(columns)))
        picks[columns, np.arange(len(columns))] = self._equations.free[columns]
        return self._undamped(picks)


def _second_order_correction(trial: Fit, damping: float) -> Fit:
    """A long step along a curved valley climbs its wall; a second, stiffer one comes down again."""
    try:
        corrected = trial._moved(trial.step(max(damping, 1e-6))[0])
    except np.linalg.LinAlgError:
        return trial
    return corrected if corrected.cost < trial.cost else trial


def solve(
    state: State,
    terms: Sequence[Term],
    *,
    fixed: Mapping[str, ArrayLike] | None = None,
    max_iterations: int = 100,
    tolerance: float = 1e-3,
) -> Fit:
    """Minimise the terms from `state`.

    `fixed` maps a block to a mask that broadcasts to its shape; those numbers do not move. The
    search ends when the next step is shorter than `tolerance` standard deviations. With
    `max_iterations=0` the problem is only linearised.
    """
    equations = NormalEquations(state, terms, fixed or {})
    damping, growth = 1e-7, 4.0
    iterations, converged = 0, False
    with np.errstate(all="ignore"):  # a wild trial step may overflow; it is then refused
        fit = Fit(state, terms, equations)
        while iterations < max_iterations and damping < 1e8:
            try:
                step, predicted = fit.step(damping)
            except np.linalg.LinAlgError:
                damping *= 100
                continue
            variance = fit.cost / max(fit._measurements - equations.size, 1)
            if predicted <= tolerance**2 * variance + 1e-20:
                converged = True
                break
            iterations += 1
            if equations.segmented:  # it is large, and seldom needed again
                del fit._system
            trial = fit._moved(step)
            if fit.cost - trial.cost < predicted / 4:
                trial = _second_order_correction(trial, damping)
            if trial.cost < fit.cost:
                gain_ratio = (fit.cost - trial.cost) / predicted
                damping *= max(0.1, 1 - (2 * min(gain_ratio, 1.0) - 1) ** 3)
                fit, growth = trial, 4.0
            else:
                damping, growth = max(damping, 1e-10) * growth, growth * 2
    fit.iterations, fit.converged = iterations, converged
    return fit

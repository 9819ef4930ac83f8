"""Problems whose largest block is a chain, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest

from mirror_calibration.estimation import normal_equations
from mirror_calibration.estimation.hat_matrix import HatMatrix
from mirror_calibration.estimation.linear import ChainPattern, leading_inverse
from mirror_calibration.estimation.normal_equations import NormalEquations
from mirror_calibration.estimation.problem import Term, Vectors
from mirror_calibration.estimation.solver import solve


def random_term(rng, links, state):
    count = len(links[0][1])
    jacobians = [rng.normal(size=(count, 3, state[name].shape[1])) for name, _ in links]
    offsets = rng.normal(size=(count, 3))

    def evaluate(at):
        parts = zip(links, jacobians, strict=True)
        return offsets + sum(
            np.einsum("nij,nj->ni", j, at[name].value[i]) for (name, i), j in parts
        ), jacobians

    return Term(links, evaluate)


@pytest.mark.parametrize(("count", "span"), [(100, 1), (146, 1), (147, 1), (330, 4), (400, 8)])
def test_steps_and_inverses_match_dense_algebra(rng, count, span):
    state = {"path": Vectors(np.zeros((count, 3))), "few": Vectors(np.zeros((5, 2)))}
    first = np.tile(np.arange(count - span), 2)
    state["beside"] = Vectors(np.zeros((count, 3)))  # as large, and must not break the chain
    terms = [
        random_term(rng, [("path", np.arange(count)), ("beside", np.arange(count))], state),
        random_term(
            rng, [("path", first + rng.integers(0, span + 1, len(first))), ("path", first)], state
        ),
        random_term(
            rng, [("few", first * 5 // count), ("path", first), ("path", first + span)], state
        ),
    ]
    fixed = {"path": rng.random((count, 3)) < 0.05, "few": np.arange(5)[:, None] == 2}
    equations = NormalEquations(state, terms, fixed)
    assert isinstance(equations._pattern, ChainPattern)

    linearizations, blocks = [term.evaluate(state) for term in terms], []
    for term, (residuals, jacobians) in zip(terms, linearizations, strict=True):
        blocks.append(np.zeros((len(residuals), equations.size, 3)))
        for (name, index), jacobian in zip(term.links, jacobians, strict=True):
            rows = np.arange(len(index))[:, None]
            blocks[-1][rows, equations.columns[name][index]] += jacobian.swapaxes(1, 2)
    dense = np.vstack(blocks).swapaxes(1, 2).reshape(-1, equations.size) * equations.free
    added = rng.uniform(0.1, 1, equations.size)
    inverse = np.linalg.inv(dense.T @ dense + np.diag(added))

    matrix = equations.assemble(linearizations, [None] * 3)[0]
    np.testing.assert_allclose(matrix.diagonal, np.square(dense).sum(axis=0))
    solver, right = matrix.solver(added), rng.normal(size=(equations.size, 2))
    np.testing.assert_allclose(solver(right), inverse @ right, atol=1e-9)
    for columns in (np.arange(10), np.array([3, 200])):
        found = leading_inverse(solver, equations.size, columns)
        np.testing.assert_allclose(found, inverse[np.ix_(columns, columns)], atol=1e-9)


@pytest.mark.parametrize(("count", "span"), [(30, 1), (151, 1), (320, 4)])
def test_wide_residuals_go_by_segments_and_match_the_plain_chain(rng, monkeypatch, count, span):
    state = {"few": Vectors(np.zeros((6, 11))), "path": Vectors(np.zeros((count, 3)))}
    first = np.tile(np.arange(count - span), 3)
    few = [("few", first * 6 // count), ("few", rng.integers(0, 6, len(first)))]
    terms = [
        random_term(rng, [("path", np.arange(count))], state),
        random_term(rng, [*few, ("path", first), ("path", first + span)], state),
    ]
    terms[1] = replace(terms[1], weights=(rng.random(len(first)) < 0.9).astype(float))
    fixed = {"path": rng.random((count, 3)) < 0.05, "few": np.arange(6)[:, None] == 2}
    monkeypatch.setattr(normal_equations, "BATCH_ENTRIES", 5000)
    wide = HatMatrix(solve(state, terms, fixed=fixed), terms)
    monkeypatch.setattr(normal_equations, "_WIDE_UNKNOWNS", 100)
    plain = HatMatrix(solve(state, terms, fixed=fixed), terms)
    assert (wide._equations.segmented, plain._equations.segmented) == (True, False)

    values = wide.unit_noise(2, 0)
    for of in (
        lambda hat: hat.state["path"].value,
        lambda hat: hat.covariance_of("few"),
        lambda hat: hat.covariance("path", np.array([0, count - 1])),
        lambda hat: hat.explained(values),
    ):
        np.testing.assert_allclose(of(wide), of(plain), atol=1e-5)


def test_a_free_direction_gets_a_huge_variance():
    state = {"path": Vectors(np.zeros((400, 1))), "shift": Vectors(np.zeros((1, 1)))}
    here, ones = np.arange(399), np.ones((399, 1, 1))

    def evaluate(at):
        return np.diff(at["path"].value, axis=0) + at["shift"].value - 1, [ones, -ones, ones]

    fit = solve(state, [Term([("path", here + 1), ("path", here), ("shift", 0 * here)], evaluate)])
    assert fit.cost < 1e-6
    assert fit.covariance("shift")[0, 0, 0] > 1e3

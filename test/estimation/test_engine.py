import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2, norm
from support.checks import random_poses

from mirror_calibration.estimation.influence import GroupInfluence, covariance_union
from mirror_calibration.estimation.noise import OneLevel, VarianceComponents
from mirror_calibration.estimation.problem import Term, Vectors, prior_term
from mirror_calibration.estimation.robust import solve_robustly
from mirror_calibration.estimation.significance import LIKELY, chi_square_limit
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.pnp import estimate_view_poses
from mirror_calibration.mirror.simulation.scene import BOARD, CAMERA


def linear_problem(rng, count, chained):
    """Shared and per-view unknowns; `chained` ties neighbours as a trajectory does."""
    view = np.sort(np.concatenate([np.arange(count).repeat(2), rng.integers(0, count, 2 * count)]))
    links = [("shared", 0 * view), ("views", view), *([("views", (view + 1) % count)] * chained)]
    jacobians = [rng.normal(size=(len(view), 2, 3)) for _ in links]
    measured, weights = rng.normal(size=(len(view), 2)), rng.uniform(0.5, 2, len(view))

    def evaluate(state):
        parts = [
            np.einsum("mij,mj->mi", j, state[n].value[i])
            for j, (n, i) in zip(jacobians, links, strict=True)
        ]
        return sum(parts) - measured, jacobians

    dense = np.zeros((len(view), 2, count + 1, 3))
    for jacobian, (name, index) in zip(jacobians, links, strict=True):
        dense[np.arange(len(view)), :, index + (name == "views")] += jacobian
    state = {"shared": Vectors(np.zeros((1, 3))), "views": Vectors(np.zeros((count, 3)))}
    return state, Term(links, evaluate, weights), dense.reshape(2 * len(view), -1), measured.ravel()


@pytest.mark.parametrize(("count", "chained"), [(30, False), (30, True), (520, True)])
def test_solution_covariance_and_influence_match_dense_algebra(rng, count, chained):
    state, term, design, measured = linear_problem(rng, count, chained)
    fit = solve(state, [term], fixed={"shared": [False, False, True]}, tolerance=1e-7)
    design, weights = np.delete(design, 2, axis=1), term.weights.repeat(2)
    covariance = np.linalg.inv(design.T * weights @ design)
    gain = covariance @ design.T * weights
    assert fit.converged
    assert fit.dof == design.shape[0] - design.shape[1]
    assert_allclose(fit.state["shared"].value[0], [*(gain @ measured)[:2], 0], atol=1e-6)
    assert_allclose(fit.state["views"].value.ravel(), (gain @ measured)[2:], atol=1e-5)
    assert_allclose(fit.covariance("views", np.array([1]))[0], covariance[5:8, 5:8], atol=1e-7)
    assert_allclose(fit.influence(("shared", 0))[0].reshape(-1, 3)[:, :2], gain[:2].T, atol=1e-7)


def test_a_free_direction_gets_a_huge_variance_and_no_exception():
    index = np.zeros(3, dtype=int)
    term = Term(
        [("x", index)], lambda s: (np.full((3, 1), s["x"].value.sum() - 1), [np.ones((3, 1, 2))])
    )
    fit = solve({"x": Vectors(np.zeros((1, 2)))}, [term])
    assert fit.cost < 1e-12
    assert fit.covariance("x")[0, 0, 0] > 1e6


def mean_term(name, samples):
    jacobian = np.tile(np.eye(2), (len(samples), 1, 1))
    links = [("mean", np.zeros(len(samples), dtype=int))]
    return Term(links, lambda s: (s["mean"].value - samples, [jacobian]), name=name)


def test_each_named_term_gets_its_own_noise_and_outliers(rng):
    coarse, fine = rng.normal(5, 1, (200, 2)), rng.normal(5, 0.1, (300, 2))
    coarse[:50] += rng.uniform(15, 100, (50, 2))
    fine[:30] += rng.uniform(2, 4, (30, 2))
    state = {"mean": Vectors(np.full((1, 2), 5.2))}
    prior = prior_term("mean", np.full(2, 5.01), 1e-4 * np.eye(2))
    terms = [prior, mean_term("coarse", coarse), mean_term("fine", fine)]
    noise = {
        "coarse": OneLevel.at(state, terms[1]),
        "fine": VarianceComponents.of_errors(
            5.2 - fine, np.arange(300), np.ones((300, 1)), (0, 0), np.full(2, 1e-3)
        ),
    }
    found = solve_robustly(state, terms, noise)
    assert found.fit.term("coarse").used.tolist() == [False] * 50 + [True] * 150
    assert found.fit.term("fine").used.tolist() == [False] * 30 + [True] * 270
    assert 0.7 < found.noise["coarse"].sigma < 1.7
    assert found.noise["fine"].variance[0, 0] == pytest.approx(0.01, rel=0.3)
    weights = [
        1e4,
        found.fit.term("coarse").weights.sum(),
        270 / found.noise["fine"].variance[0, 0],
    ]
    means = [np.full(2, 5.01), coarse[50:].mean(axis=0), fine[30:].mean(axis=0)]
    assert_allclose(found.fit.state["mean"].value[0], np.average(means, 0, weights), atol=1e-4)


def test_influence_matches_fitting_again_without_a_group(rng):
    samples, group = rng.normal(size=(60, 2)), np.arange(60) // 10
    state, prior = {"mean": Vectors(np.zeros((1, 2)))}, prior_term("mean", np.ones(2), np.eye(2))

    def fitted(rows, *others):
        return solve(state, [mean_term("rows", samples[rows]), *others], tolerance=1e-9)

    whole = fitted(slice(None), prior)
    influence = GroupInfluence.of(whole, [("mean", 0)], {"rows": group}, 6)
    for number, gain in enumerate(influence.deletion_gains()):
        own = np.square(whole.residuals_of("rows")[group == number]).sum()
        assert gain == pytest.approx(
            whole.cost - own - fitted(group != number, prior).cost, abs=1e-5
        )
    whole = fitted(slice(None))
    influence = GroupInfluence.of(whole, [("mean", 0)], {"rows": group}, 6)
    gain = whole.cost - fitted(group < 2).cost - fitted(group >= 2).cost
    assert influence.change_gains()[1] == pytest.approx(gain, abs=1e-4)
    assert influence.split_gains(np.arange(6)[None] < 2)[0] == pytest.approx(gain, abs=1e-4)


def board_views(rng, count, distance):
    poses = Pose.from_rpy(
        rng.normal([-0.1, -0.06, distance], 0.02, (count, 3)), rng.normal(0, 0.3, (count, 3))
    )
    view, points = np.arange(count).repeat(54), np.tile(BOARD.corners, (count, 1))
    return poses, view, points, CAMERA.project(poses[view].apply(points))


def test_view_poses_despite_a_quarter_of_wrong_points(rng):
    poses, view, points, pixels = board_views(rng, 40, 0.5)
    pixels += rng.normal(0, 0.3, pixels.shape) + (rng.random((len(view), 1)) < 0.25) * rng.normal(
        0, 40, pixels.shape
    )
    errors = estimate_view_poses(CAMERA, points, pixels, view, 40).best.minus(poses)
    assert (np.abs(errors).max(axis=1) < 0.05).sum() >= 38


def test_a_far_flat_target_keeps_both_poses(rng):
    poses, view, points, pixels = board_views(rng, 40, 5.0)
    found = estimate_view_poses(CAMERA, points, pixels + rng.normal(0, 0.3, pixels.shape), view, 40)
    turns = np.linalg.norm(found.candidates.minus(poses[:, None])[..., 3:], axis=2)
    assert found.valid[:, 1].mean() > 0.7
    assert np.quantile(np.where(found.valid, turns, np.inf).min(axis=1), 0.9) < 0.15


def test_collinear_or_too_few_points_give_no_pose(rng):
    _, view, points, pixels = board_views(rng, 3, 0.5)
    rows = [*range(9), 54, 70, 108, 116, 161]
    found = estimate_view_poses(CAMERA, points[rows], pixels[rows], view[rows], 4)
    assert found.valid[:, 0].tolist() == [False, False, True, False]
    assert np.isfinite(found.best[2].minus(random_poses(rng))).all()


def test_cover_both_exceeds_each(rng):
    a, b = (f @ f.T for f in rng.normal(size=(2, 6, 6)))
    assert min(np.linalg.eigvalsh(covariance_union(a, b) - each).min() for each in (a, b)) > -1e-9
    assert_allclose(covariance_union(a, a / 2), a, atol=1e-9)


def test_chi_square_limit_agrees_with_scipy():
    for freedom in (3, 6, 40, 2000):
        assert chi_square_limit(freedom, LIKELY) == pytest.approx(
            chi2.isf(norm.sf(LIKELY), freedom), rel=0.03
        )

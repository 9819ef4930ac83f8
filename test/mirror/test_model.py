"""The formulas, on exact data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.checks import assert_jacobians
from support.mirror import error, solve

from mirror_calibration.estimation.problem import Planes, Vectors
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.closed_form import from_all_views, from_triplet
from mirror_calibration.mirror.degeneracy import pencil_term
from mirror_calibration.mirror.problem import mirror_term
from mirror_calibration.mirror.simulation.scene import mirror_scene, three_points
from mirror_calibration.mirror.views import arrange_views


@pytest.mark.parametrize("mirrors", [1, 2, 3])
def test_residuals_vanish_and_jacobians_hold(rng, mirrors):
    scene = mirror_scene(rng, 2, mirrors=mirrors, pattern=three_points(0.1))
    views = arrange_views(scene.camera, scene.target, scene.observe(rng, 0), MirrorOptions(mirrors))
    state = scene.arrangement.state(views)
    assert_allclose(mirror_term(views).evaluate(state)[0], 0, atol=1e-9)
    assert_jacobians(
        mirror_term(views, np.arange(len(views.view))),
        {**state, "points": Vectors(views.points)},
    )
    pencil = {"ends": Planes(state["mirror0"].value), "blend": Vectors(np.array([[0.2], [0.7]]))}
    assert_jacobians(pencil_term(mirror_term(views), "mirror0", np.zeros(2, int)), state | pencil)


@pytest.mark.parametrize("closed_form", [from_all_views, from_triplet])
def test_closed_forms_are_exact(rng, closed_form):
    for _ in range(20):
        arrangement = mirror_scene(rng, 3).arrangement
        assert_allclose(
            closed_form(arrangement.images()).minus(arrangement.camera_T_target), 0, atol=1e-6
        )


def test_all_view_start_handles_a_wall_mirror(rng):
    for _ in range(20):
        arrangement = mirror_scene(rng, 10, motion="wall").arrangement
        assert (
            np.abs(from_all_views(arrangement.images()).minus(arrangement.camera_T_target)).max()
            < 0.15
        )


@pytest.mark.parametrize(("mirrors", "views"), [(1, 8), (2, 4), (3, 4)])
def test_exact_data_give_the_truth(rng, mirrors, views):
    scene = mirror_scene(rng, views, mirrors=mirrors, distance=0.4 / mirrors)
    result = solve(scene, scene.observe(rng, 0))
    assert_allclose(error(result, scene), 0, atol=1e-7)
    assert_allclose(
        np.reshape(result.details["mirror_planes"]["view_001"], (-1, 4)), scene.planes[1], atol=1e-6
    )

"""The first-order effects of glass, print and shutter, against exact constructions."""

import numpy as np
import pytest
from support.checks import assert_jacobians

from mirror_calibration.estimation.priors import Evidence, Prior
from mirror_calibration.estimation.problem import Term, Vectors
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import unit
from mirror_calibration.geometry.reflection import plane_through, reflect
from mirror_calibration.measurement.chain import only_member
from mirror_calibration.measurement.glass import trace
from mirror_calibration.measurement.print_shape import PrintShape
from mirror_calibration.measurement.shutter import between_frames, rates_of_change
from mirror_calibration.mirror import MirrorOptions
from mirror_calibration.mirror.equipment import Effects, Equipment
from mirror_calibration.mirror.simulation.scene import BOARD, mirror_scene
from mirror_calibration.mirror.view_errors import ViewErrors
from mirror_calibration.mirror.views import arrange_views


@pytest.mark.parametrize("moved", [0, 1])
def test_a_small_motion_of_either_mirror_moves_the_image_as_its_basis_says(rng, moved):
    scene = mirror_scene(rng, 1, mirrors=2, distance=0.25)
    points, planes = scene.arrangement.camera_T_target.apply(BOARD.corners), scene.planes[0].copy()
    images, bounces = trace(points, np.tile(planes, (len(points), 1, 1)))
    centre, (normal, *along) = bounces[moved].hit[0], bounces[moved].axes[0]
    rise, *slopes = change = rng.normal(0, 1e-5, 3)
    planes[moved] = plane_through(normal - np.dot(slopes, along), centre + rise * normal)
    exact = reflect(planes[1], reflect(planes[0], points))
    np.testing.assert_allclose(
        images + bounces[moved].rigid_basis(centre) @ change, exact, atol=1e-8
    )


def test_the_whole_chain_has_the_right_jacobians(rng):
    scene, options = mirror_scene(rng, 3, mirrors=2, distance=0.25), MirrorOptions(mirrors=2)
    observations = scene.observe(rng, 0.3)
    observations.stamp[:] = np.unique(observations.image, return_inverse=True)[1] / 10
    views = arrange_views(scene.camera, scene.target, observations[::9], options)
    errors = ViewErrors(0.3, np.full(len(views), 0.01))
    equipment = Equipment.expected(views, BOARD.corners, options, errors)
    state = equipment.completed(scene.arrangement.state(views))
    state = {name: block.plus(rng.normal(0, 1e-3, block.shape)) for name, block in state.items()}
    term = Effects(equipment.shape, views, state, np.ones(len(views.view), bool)).term()
    assert {"print", "glass", "intrinsics", "readout", "motion"} < set(dict(term.links))
    assert_jacobians(term, state)


def test_a_print_bows_out_of_its_plane_wherever_that_lies(rng):
    scene = mirror_scene(rng, 1)
    points = scene.target.pose.apply(BOARD.corners) + 5
    basis, normal = PrintShape.of(points).basis(points), scene.target.pose.rotation[:, 2]
    np.testing.assert_allclose(normal @ basis[:, :, :2], 0, atol=1e-12)
    np.testing.assert_allclose(np.abs(unit(basis[22, :, 2]) @ normal), 1)
    assert np.abs(basis[:, :, :2]).max() < 0.1, "it stretches about itself, not a distant origin"
    assert not PrintShape.of(solid := rng.normal(size=(9, 3))).basis(solid).any()


def test_rates_come_from_frames_of_the_same_run_only():
    stamps = np.array([0, 0.1, 0.21, 0.3, 0.4, 2, 3, 3.1, 3.2, np.nan])
    values = np.nan_to_num(np.sin(2 * stamps)) + (stamps > 2.5)
    rates = rates_of_change(stamps, stamps, values[:, None])
    inside = between_frames(stamps)
    assert np.flatnonzero(inside).tolist() == [1, 2, 3, 7]
    np.testing.assert_allclose(rates[:, 0], np.where(inside, 2 * np.cos(2 * stamps), 0), atol=0.02)


@pytest.mark.parametrize(
    ("measured", "expected"),
    [([1, -1, 0], [1, 1, 1]), ([15, 0.5, 0], [16, 1, 1]), ([0, 0, 15], [1, 1, 1])],
)
def test_only_a_prior_that_the_data_reject_is_widened(measured, expected):
    """The third unknown is hardly measured at all."""
    prior = Prior("x", np.zeros(3), np.eye(3), "abc")
    data = Term(
        [("x", only_member(1))],
        lambda state: (state["x"].value - measured, [np.eye(3)[None]]),
        sigma=np.array([0.1, 0.1, 100]),
    )
    fit = solve({"x": Vectors(np.zeros((1, 3)))}, [data, prior.term({})])
    evidence = Evidence.of(fit, [prior], {})
    assert list(evidence.scales({}).values()) == expected
    assert evidence.scales({"b": 4.0})["b"] == 4
    assert evidence.determined == pytest.approx(2, abs=0.03)

"""Every derivative against differences, and the parts of the noise model against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import assert_jacobians, random_poses
from support.network import drive

from mirror_calibration.estimation.hat_matrix import HatMatrix
from mirror_calibration.estimation.problem import Poses, Vectors
from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.arrays import unit
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.localization import Drive
from mirror_calibration.model.trajectory import Trajectory
from mirror_calibration.network import NetworkOptions
from mirror_calibration.network.equipment import Equipment
from mirror_calibration.network.field import Field, warp_at
from mirror_calibration.network.initialize import ray_term
from mirror_calibration.network.noise import Noise
from mirror_calibration.network.path import Knots
from mirror_calibration.network.problem import Problem
from mirror_calibration.network.sightings import arrange_sightings
from mirror_calibration.network.simulation.rendering import with_camera_markers
from mirror_calibration.network.simulation.scene import MARKER, robot_with, room
from mirror_calibration.network.straight import held_turn_term
from mirror_calibration.network.walls import Walls


@pytest.mark.parametrize(("image_interval", "equipped"), [(None, False), (0.3, False), (0.3, True)])
def test_pixels_both_ways_and_the_path(rng, image_interval, equipped):
    scene, survey = drive(
        robot=robot_with(MARKER, two_way=True), pose_interval=6, image_interval=image_interval
    )
    site = with_camera_markers(scene).site
    seen = arrange_sightings(site, survey.observations)
    seen = seen[survey.poses.covers(seen.stamp)]
    seen = seen[
        np.union1d(np.arange(0, len(seen), len(seen) // 8), np.flatnonzero(seen.by_robot)[:3])
    ]
    problem = Problem(site, seen, Drive(survey.poses, scene.path), np.zeros(4))
    state = {
        "cameras": Poses(Pose.stack(list(scene.cameras.values()))),
        "path": Vectors(rng.normal(0, 0.05, (problem.knots.count, 3))),
        "time_offsets": Vectors(rng.normal(0, 0.05, (4, 1))),
    }
    if equipped:
        places = problem.map_T_base.xyz[:, :2], survey.poses.poses.xyz[:, :2]
        problem.equipment = Equipment(site, seen, *places, NetworkOptions())
        for name, block in problem.equipment.as_given.items():
            state[name] = Vectors(rng.normal(0, 0.03, block.shape))
    noise = Noise.first_guess(np.array([1, 2, 3, 0.5]), 0.25, True)
    pixels, drift, bridge, *priors = problem.terms(
        noise, np.ones(len(seen), bool), rng.normal(size=(len(seen), 3))
    )
    assert seen.by_robot.any()
    assert len(pixels.links) == (4 if image_interval else 3) + 13 * equipped
    # With a warp, the drift links to a node twice, which differences cannot tell apart.
    for term in [pixels, *priors] + [drift] * (not equipped) + [bridge] * bool(image_interval):
        assert_jacobians(term, state)


def test_rays_walls_and_held_turns(rng):
    poses = replace(random_poses(rng, 3), xyz=np.array([[0.2, 2, 2], [0.1, 0.3, 2], [2, 2, 2.0]]))
    state, camera = {"cameras": Poses(poses.perturbed(rng.normal(0, 0.02, (3, 6))))}, np.arange(3)
    directions = unit(rng.normal(size=(3, 3)))
    assert_jacobians(ray_term(rng.normal(size=(3, 3)), directions, camera), state)
    assert_jacobians(Walls(room(4, 4), 0.2).term(poses.xyz), state)
    assert_jacobians(held_turn_term(camera, poses, directions), state)


def test_a_field_holds_a_plane_exactly_and_coarsens_to_its_limit(rng):
    places = rng.uniform(-20, 20, (300, 2))
    field = Field.over(places, 1.5, 100)
    assert 40 < len(field.nodes) <= 100
    heights = 1 + field.spacing * (2 * field.nodes.real - 3 * field.nodes.imag)
    nodes, weights = field.at(places)
    expected = np.column_stack([1 + places @ [2, -3], np.tile([2, -3], (300, 1))])
    np.testing.assert_allclose(np.einsum("nm,nmi->mi", heights[nodes], weights), expected)


def straight_knots(count, progress=(), covariance=None):
    poses = Pose.from_planar(np.arange(count)[:, None] * [0.25, 0, 0])
    return Knots(
        Drive(Trajectory(np.arange(count, dtype=float), poses, covariance)), np.array(progress)
    )


def test_a_warp_that_turns_the_map_is_no_drift():
    places = np.arange(30)[:, None] * [0.25, 0]
    field = Field.over(places, 4.0, 100)
    nodes = 0.01j * field.spacing * field.nodes + (0.2 - 0.1j)
    path = np.column_stack([np.full(30, 0.2), 0.01 * places[:, 0] - 0.1, np.full(30, 0.01)])
    state = {"path": Vectors(path), "warp": Vectors(np.column_stack([nodes.real, nodes.imag]))}
    term = straight_knots(30).drift_term(np.ones(2), np.full(2, 0.5), warp_at(field, places))
    residuals, jacobians = term.evaluate(state)
    np.testing.assert_allclose(residuals, 0, atol=1e-12)
    assert np.abs(jacobians[-1]).max() > 0


def covariance_of(terms, count):
    state = {"path": Vectors(np.zeros((count, 3)))}
    hat = HatMatrix(solve(state, terms, max_iterations=0), terms)
    shifts = hat.shift(np.eye(len(hat.used)), "path").reshape(3 * count, -1)
    return shifts @ shifts.T


def test_the_drift_has_the_stated_covariance_and_correlation():
    stated = np.array([[4.0, 1, 0], [1, 2, 0], [0, 0, 0.5]])
    knots = straight_knots(6, covariance=np.tile(stated, (6, 1, 1)))
    term = knots.drift_term(np.full(2, 0.6), np.full(2, 0.8))
    lags = np.abs(np.arange(6)[:, None] - np.arange(6))
    np.testing.assert_allclose(covariance_of([term], 6), np.kron(0.8**lags, stated), atol=1e-8)


def test_between_spots_the_error_is_a_pinned_random_walk():
    knots = straight_knots(2, [0.5])
    terms = [knots.drift_term(np.full(2, 1e-6), np.zeros(2)), knots.bridge_term(np.full(2, 4.0))]
    share = np.linspace(0, 1, knots.count)
    expected = np.minimum(share[:, None], share) - np.outer(share, share)
    np.testing.assert_allclose(covariance_of(terms, knots.count)[::3, ::3], expected, atol=1e-8)


def test_the_derivative_by_the_fade_and_its_adjoint(rng):
    roots = rng.normal(size=(7, 3, 3))
    knots = straight_knots(7, covariance=roots @ roots.swapaxes(1, 2))
    noise = Noise.first_guess(np.ones(2), 0.25, True)
    state = {"path": Vectors(rng.normal(size=(7, 3)))}

    def residuals(change):
        moved = replace(noise, settings=noise.settings + change * np.isin(np.arange(7), (3, 4)))
        return knots.drift_term(moved.innovation, moved.correlation).evaluate(state)[0][..., None]

    faded, other = knots.faded(residuals(0), noise.correlation), rng.normal(size=(7, 3, 1))
    np.testing.assert_allclose(-faded, (residuals(1e-6) - residuals(-1e-6)) / 2e-6, atol=1e-6)
    assert (other * faded).sum() == pytest.approx(
        (knots.faded(other, noise.correlation, adjoint=True) * residuals(0)).sum()
    )

"""Exact data give the exact answer, and derivatives match differences."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import numeric_jacobians, random_poses
from support.landmark import mixed

from mirror_calibration.estimation.problem import Vectors
from mirror_calibration.geometry.arrays import cross, dot, norm, unit
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.conics import (
    circle_poses,
    conic_distances,
    ellipse_centres,
    fit_ellipses,
)
from mirror_calibration.landmark.focal import linear_focal
from mirror_calibration.landmark.minimal import from_circle, from_incidences
from mirror_calibration.landmark.simulation.scene import CAMERA
from mirror_calibration.landmark.views import RowsByImage
from mirror_calibration.measurement.feature_residuals import (
    Pivoted,
    pose_term,
    reproject,
    scaled_term,
)
from mirror_calibration.model.target import Circle

FISHEYE = Camera(1280, 960, 420, 425, 640, 480, "equidistant", (0.05, -0.01, 0.002, 0))


def nearest(poses, truth):
    return np.abs(poses.minus(truth)).max(axis=1).min()


def test_a_short_arc_gives_its_ellipse(rng):
    angles = np.linspace(0, 1.0, 12)
    shape, centre = rng.normal(0, 30, (2, 2)), np.array([500.0, 300.0])
    points = centre + np.column_stack([np.cos(angles), np.sin(angles)]) @ shape.T
    conic = fit_ellipses(points, np.ones(12))
    np.testing.assert_allclose(ellipse_centres(conic), centre, atol=1e-2)
    np.testing.assert_allclose(conic_distances(conic, points), 0, atol=1e-5)
    assert conic_distances(conic, centre + 0.5 * shape.T[:1])[0] < 0


def test_both_poses_of_a_circle_show_its_ellipse_and_one_is_true(rng):
    for _ in range(20):
        normal = unit(rng.normal(size=3) - [0, 0, 3])
        circle = Circle(rng.normal(0, 0.3, 3) + [0, 0, 2], normal, 0.2)
        rim = circle.rim(20)
        conic = fit_ellipses(rim[:, :2] / rim[:, 2:], np.ones(20))
        centres, normals = circle_poses(conic, np.array(0.2))
        assert (norm(centres - circle.center) + norm(normals - normal)).min() < 1e-5
        for rim in (Circle(c, n, 0.2).rim(9) for c, n in zip(centres, normals, strict=True)):
            np.testing.assert_allclose(
                conic_distances(conic, rim[:, :2] / rim[:, 2:]), 0, atol=1e-7
            )


def test_six_incidences_give_the_pose(rng):
    for _ in range(30):
        truth, points = random_poses(rng), rng.normal(size=(1, 6, 3))
        normals = unit(rng.normal(size=(1, 6, 3)))
        poses = from_incidences(points, normals, dot(normals, truth.apply(points)))
        assert nearest(poses, truth) < 1e-5


def test_a_circle_and_one_incidence_give_the_pose(rng):
    truth, (centre, point) = random_poses(rng), rng.normal(size=(2, 1, 3))
    axis, normal = unit(rng.normal(size=(2, 1, 3)))
    incidence = point, normal, dot(normal, truth.apply(point))
    poses = from_circle(centre, axis, truth.apply(centre), axis @ truth.rotation.T, incidence)
    assert nearest(poses, truth) < 1e-7


def test_eight_lines_give_the_rotation_focal_length_and_aspect(rng):
    truth, ends = random_poses(rng), rng.normal(size=(8, 2, 3))
    seen = truth.apply(ends) * [1.4, 0.8, 1]
    directions, normals = unit(ends[:, 1] - ends[:, 0]), unit(cross(seen[:, 0], seen[:, 1]))
    factors, rotation = linear_focal(directions, normals)
    np.testing.assert_allclose(factors, [1.4, 0.8], atol=1e-6)
    np.testing.assert_allclose(rotation, truth.rotation, atol=1e-6)
    assert linear_focal(directions[:7], normals[:7]) is None


@pytest.mark.parametrize("camera", [CAMERA, FISHEYE], ids=["plumb_bob", "fisheye"])
def test_residuals_are_distances_in_raw_pixels(rng, camera):
    scene = replace(mixed(rng, 2, 2, 2), camera=camera)
    rows = RowsByImage(camera, scene.target, scene.observe(rng, 0.3, per_circle=8))[scene.names[0]]
    dense = scene.observe(rng, 0, per_line=20001, per_circle=20001, arc=2 * np.pi)
    pose, names = scene.target_T_camera[0].inverse(), list(dict.fromkeys(dense.feature))
    curves = [dense.pixel[dense.feature == names[feature]] for feature in rows.feature]
    expected = np.array(
        [norm(c - pixel).min() for c, pixel in zip(curves, rows.pixel, strict=True)]
    )
    not_a_line_end = rows.kind != 1
    found = reproject(rows, pose).distance
    # The distance to a curve is of first order, so its error grows with it.
    np.testing.assert_allclose(found[not_a_line_end], expected[not_a_line_end], 0.05, 0.02)
    assert (found <= 1.05 * expected + 0.02).all()


@pytest.mark.parametrize("camera", [CAMERA, FISHEYE], ids=["plumb_bob", "fisheye"])
def test_jacobians(rng, camera):
    """A curve's residual also turns with its normal, which changes no distance."""
    scene = replace(mixed(rng, 3, 3, 2), camera=camera)
    pose = scene.target_T_camera.inverse()

    def check(term, state, rows, tolerance):
        by_model = reproject(rows, state["poses"].value, derivatives=True).by_model
        across = by_model @ np.linalg.pinv(by_model, 1e-9)
        for analytic, numeric in zip(
            term.evaluate(state)[1], numeric_jacobians(term, state), strict=True
        ):
            np.testing.assert_allclose(analytic, across @ numeric, atol=tolerance)

    rows = RowsByImage(camera, scene.target, scene.observe(rng, 2.0, per_circle=8))[scene.names[0]]
    rig = random_poses(rng)
    rows, poses = rows.mounted(rig), rig @ pose
    check(pose_term(rows, 1), {"poses": Pivoted.about(rows, poses)}, rows, 1e-4)

    # The derivative by the focal length is exact at a perfect fit, and of second order near one.
    for noise, tolerance in ((0, 1e-4), (0.2, 0.2)):
        seen = scene.observe(rng, noise, per_circle=8)
        rows = RowsByImage(camera, scene.target, seen)[scene.names[0]]
        state = {"poses": Pivoted.about(rows, pose), "scales": Vectors(np.zeros((1, 3)))}
        term = scaled_term(rows, camera, np.zeros(len(rows), dtype=int))
        check(term, state, rows, tolerance)


def test_a_step_moves_the_pivot_as_it_says(rng):
    block, step = Pivoted(random_poses(rng, 4), rng.normal(size=(4, 3))), rng.normal(0, 0.3, (4, 6))
    np.testing.assert_allclose(
        block.plus(step).rig_T_pivot.minus(block.rig_T_pivot), step, atol=1e-9
    )

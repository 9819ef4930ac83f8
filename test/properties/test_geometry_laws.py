import numpy as np
from hypothesis import assume
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support.strategies import DIRECTIONS, POSES, for_all, numbers, vectors

from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.geometry.pose import Pose, align, inverse_covariance
from mirror_calibration.geometry.reflection import bisector, height, reflect, reflection

PLANES = st.builds(np.append, DIRECTIONS, numbers(5))
SOLID = np.vstack([np.zeros(3), np.eye(3)])


def assert_same(a, b, tolerance=1e-9):
    assert_allclose(a.apply(SOLID), b.apply(SOLID), atol=tolerance)


@for_all(POSES, POSES, POSES)
def test_poses_form_a_group_that_acts_on_points(a, b, c):
    assert_same((a @ b) @ c, a @ (b @ c))
    assert_same(a @ a.inverse(), Pose.identity())
    assert_same((a @ b).inverse(), b.inverse() @ a.inverse())
    assert_allclose((a @ b).apply(SOLID), a.apply(b.apply(SOLID)), atol=1e-9)


@for_all(POSES, examples=100)
def test_every_form_of_a_rotation_gives_it_back(pose):
    assert_same(Pose.from_quaternion(pose.xyz, pose.quaternion), pose)
    assert_same(Pose.from_quaternion(pose.xyz, -3 * pose.quaternion), pose)
    assert_same(Pose.from_rotation_vector(pose.xyz, rotations.log(pose.rotation)), pose)
    assert_same(Pose.from_rpy(pose.xyz, pose.rpy), pose, 1e-7)


@for_all(POSES, POSES, st.floats(0, 1))
def test_minus_undoes_perturbed_and_interpolation_turns_evenly(a, b, fraction):
    assert_same(b.perturbed(a.minus(b)), a)
    whole, part = (np.linalg.norm(p.minus(a)[3:]) for p in (b, a.towards(b, fraction)))
    assert_allclose(part, fraction * whole, atol=1e-9)


@for_all(POSES, vectors(6, 1))
def test_a_covariance_survives_two_inversions(pose, spread):
    covariance = np.outer(spread, spread) + np.eye(6)
    twice = inverse_covariance(pose.inverse(), inverse_covariance(pose, covariance))
    assert_allclose(twice, covariance, atol=1e-9)


@for_all(POSES, st.floats(0.1, 10))
def test_umeyama_finds_a_similarity(pose, scale):
    found, factor = align(SOLID, pose.apply(scale * SOLID), scaled=True)
    assert_same(found, pose)
    assert_allclose(factor, scale)


@for_all(PLANES, vectors(3))
def test_a_reflection_is_its_own_inverse_and_its_plane_bisects(plane, point):
    mirror, image = reflection(plane), reflect(plane, point)
    assert_same(mirror @ mirror, Pose.identity())
    assert_allclose(np.linalg.det(mirror.rotation), -1)
    assert_allclose(mirror.apply(point), image, atol=1e-9)
    assume(abs(height(plane, point)) > 1e-3)
    assert_same(reflection(bisector(point, image)), mirror, 1e-6)


@for_all(
    st.sampled_from([("plumb_bob", 5), ("rational_polynomial", 8), ("equidistant", 4)]),
    vectors(8, 0.05),
    vectors(2, 0.5),
    st.floats(0.1, 50),
)
def test_a_pixels_ray_goes_through_its_point_at_any_resolution(model, distortion, slope, depth):
    camera = Camera(640, 480, 500, 510, 320, 240, model[0], tuple(distortion[: model[1]]), 0.3)
    point = depth * np.array([[*slope, 1]])
    pixel = camera.project(point)
    assert_allclose(camera.rays(pixel), point / np.linalg.norm(point), atol=1e-7)
    assert_allclose(camera.resized(2).project(point), 2 * pixel + 0.5, atol=1e-7)

"""Laws on random inputs, and agreement with SciPy."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support.checks import random_poses

from mirror_calibration.geometry import rotations
from mirror_calibration.geometry.arrays import dot, unit
from mirror_calibration.geometry.p3p import solve_p3p
from mirror_calibration.geometry.pose import align, composed_covariance, inverse_covariance
from mirror_calibration.geometry.reflection import (
    bisector,
    plane_through,
    reflect,
    reflection,
)
from mirror_calibration.geometry.triangulation import triangulate


def test_rotations_agree_with_scipy(rng):
    angles = np.concatenate([rng.uniform(0, np.pi, 300), [0, 1e-12, 1e-6, np.pi - 1e-7]])
    vectors = unit(rng.normal(size=(len(angles), 3))) * angles[:, None]
    theirs = Rotation.from_rotvec(vectors)
    matrices = theirs.as_matrix()
    assert_allclose(rotations.exp(vectors), matrices, atol=1e-12)
    assert_allclose(rotations.log(matrices), vectors, atol=1e-9)
    assert_allclose(rotations.from_quaternion(3 * theirs.as_quat()), matrices, atol=1e-12)
    assert_allclose(np.abs(dot(rotations.to_quaternion(matrices), theirs.as_quat())), 1)
    assert_allclose(rotations.to_rpy(matrices), theirs.as_euler("xyz"), atol=1e-9)
    assert_allclose(rotations.from_rpy(theirs.as_euler("xyz")), matrices, atol=1e-9)
    assert_allclose(rotations.angle_between(matrices, np.eye(3)), angles, atol=1e-6)


def test_rpy_survives_a_camera_that_looks_straight_down(rng):
    for pitch in (np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-9):
        matrix = rotations.from_rpy([rng.normal(), pitch, rng.normal()])
        assert_allclose(rotations.from_rpy(rotations.to_rpy(matrix)), matrix, atol=1e-9)


def test_poses_form_a_group(rng):
    a, b, c = random_poses(rng, 3, 100)
    points = rng.normal(size=(100, 3))
    assert_allclose(((a @ b) @ c).minus(a @ (b @ c)), 0, atol=1e-12)
    assert_allclose((a @ b).apply(points), a.apply(b.apply(points)), atol=1e-12)
    assert_allclose(a.inverse().apply(a.apply(points)), points, atol=1e-12)
    assert_allclose(b.perturbed(a.minus(b)).minus(a), 0, atol=1e-12)
    assert_allclose(a.towards(b, np.full(100, 0.5)).minus(b.towards(a, 0.5)), 0, atol=1e-9)


def test_covariances_propagate_like_samples(rng):
    a, b = random_poses(rng, 2)
    first, second = rng.normal(0, 1e-4, (2, 6, 6))
    noisy_a, noisy_b = (
        p.perturbed(rng.normal(size=(40_000, 6)) @ f.T) for p, f in ((a, first), (b, second))
    )
    for predicted, errors in (
        (
            composed_covariance(a, first @ first.T, b, second @ second.T),
            (noisy_a @ noisy_b).minus(a @ b),
        ),
        (inverse_covariance(a, first @ first.T), noisy_a.inverse().minus(a.inverse())),
    ):
        assert_allclose(np.cov(errors.T), predicted, atol=0.03 * predicted.max())


def test_reflections(rng):
    points, images = rng.normal(size=(2, 100, 3))
    planes = bisector(points, images)
    assert_allclose(reflect(planes, points), images, atol=1e-12)
    assert_allclose(reflection(planes).apply(images), points, atol=1e-12)
    assert_allclose(np.linalg.det(reflection(planes).rotation), -1)
    assert_allclose(reflect(plane_through(images, points), points), points, atol=1e-12)


def test_align_recovers_a_similarity(rng):
    pose, source = random_poses(rng), rng.normal(size=(3, 3))
    found, scale = align(source, pose.apply(0.01 * source), scaled=True)
    assert_allclose([*found.minus(pose), scale - 0.01], 0, atol=1e-10)


def test_p3p_has_the_truth_among_its_candidates(rng):
    truth, seen = random_poses(rng, 500), rng.uniform([-1, -1, 2], [1, 1, 4], (500, 3, 3))
    candidates, valid = solve_p3p(truth.inverse()[:, None].apply(seen), unit(seen))
    misses = np.where(valid, np.abs(candidates.minus(truth[:, None])).max(axis=2), np.inf).min(
        axis=1
    )
    assert np.quantile(misses, 0.98) < 1e-5


def test_triangulation(rng):
    points, origins, index = rng.normal(size=(5, 3)), rng.normal(size=(15, 3)), np.arange(15) % 5
    assert_allclose(
        triangulate(origins, unit(points[index] - origins), index, 5), points, atol=1e-8
    )

from dataclasses import replace

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.data import real

from mirror_calibration.formats.camera import read_camera
from mirror_calibration.geometry.camera import Camera

PLAIN = Camera(1280, 960, 850, 855, 630, 490)
RATIONAL = (0.9, 0.1, 1e-3, -2e-3, 0.002, 1.25, 0.3, 0.02)
CAMERAS = [
    PLAIN,
    replace(PLAIN, distortion=(-0.2, 0.06, 1e-3, -2e-3, 0.004)),
    replace(PLAIN, model="rational_polynomial", distortion=RATIONAL),
    replace(
        PLAIN,
        model="rational_polynomial",
        distortion=(*RATIONAL, 2e-3, -1e-4, 1e-3, 2e-4, 0.01, -0.02),
    ),
    replace(PLAIN, model="equidistant", distortion=(0.02, -0.01, 0.003, -4e-4)),
]


@pytest.fixture
def points(rng):
    return np.vstack([rng.uniform([-1, -1, 1.2], [1, 1, 3], (200, 3)), [0, 0, 1]])


@pytest.mark.parametrize("camera", CAMERAS)
def test_projection_agrees_with_opencv(camera, points):
    project = cv2.fisheye.projectPoints if camera.model == "equidistant" else cv2.projectPoints
    theirs = project(
        points[None],
        np.zeros(3),
        np.zeros(3),
        camera.matrix,
        np.array(camera.distortion or [0.0] * 4),
    )[0]
    assert_allclose(camera.project(points), theirs.reshape(-1, 2), atol=1e-8)


@pytest.mark.parametrize("camera", CAMERAS)
def test_jacobian(camera, points):
    camera, steps = replace(camera, skew=2.0), 1e-6 * np.eye(3)
    numeric = (
        camera.project(points[:, None] + steps) - camera.project(points[:, None] - steps)
    ) / 2e-6
    assert_allclose(camera.project_with_jacobian(points)[1], numeric.swapaxes(1, 2), atol=1e-4)


@pytest.mark.parametrize("camera", CAMERAS)
def test_rays_invert_projection_to_the_image_corners(camera, rng):
    camera, pixels = (
        replace(camera, skew=2.0),
        np.vstack([rng.uniform(0, camera.size, (500, 2)), [0, 0], camera.size]),
    )
    assert_allclose(camera.project(camera.rays(pixels)), pixels, atol=1e-6)


def test_rays_on_a_real_strong_lens(points):
    camera = read_camera(real("ros/camera_info/tier4_rational_14.yaml"))
    points = points * [2, 2, 1]
    pixels = camera.project(points[camera.sees(points)])
    assert len(pixels) > 100
    assert_allclose(camera.project(camera.rays(pixels)), pixels, atol=1e-6)


def test_a_point_that_the_lens_folds_back_is_not_seen():
    camera, point = replace(PLAIN, distortion=(-0.3, 0, 0, 0, 0)), np.array([[1.75, 0, 1.0]])
    assert 0 < camera.project(point)[0, 0] < camera.width
    assert not camera.sees(point)[0]

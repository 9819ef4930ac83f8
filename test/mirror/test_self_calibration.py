"""First intrinsics from reflected views alone."""

from dataclasses import replace

import numpy as np
import pytest

from mirror_calibration.errors import UndeterminedError
from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror.self_calibration import initial_camera
from mirror_calibration.mirror.simulation.scene import PATTERNS, mirror_scene, spoil, three_points

BARREL = Camera(1280, 960, 800.0, 801.0, 655.0, 470.0, "plumb_bob", (-0.25, 0.08, 0, 0, 0))
FISHEYE = Camera(1280, 960, 380.0, 380.0, 655.0, 470.0, "equidistant", (-0.03, 0.01, 0, 0))
SCENES = {
    "flat": {"camera": BARREL},
    "solid": {"camera": BARREL, "pattern": PATTERNS["markers"]},
    "fisheye": {"camera": FISHEYE, "distance": 0.25},
    "two mirrors": {"camera": BARREL, "mirrors": 2, "views": 6},
}


@pytest.mark.parametrize("kind", SCENES)
def test_the_intrinsics_are_found_despite_wrong_corners(kind, rng):
    scene = mirror_scene(rng, **{"views": 30, "tilt": 0.35, **SCENES[kind]})
    seen, true = scene.observe(rng, 0.1), scene.camera
    if kind == "flat":
        seen = spoil(seen, rng, 0.15, 0.1, len(scene.target.points))[0]
    given = Camera.guessed(*true.size, true.model)
    found = initial_camera(given, scene.target, seen, scene.planes.shape[1])
    assert (found.size, found.model) == (true.size, true.model)
    assert found.focal == pytest.approx(true.focal, rel=0.03)
    assert np.hypot(found.cx - true.cx, found.cy - true.cy) < 30
    assert found.distortion[0] == pytest.approx(true.distortion[0], abs=0.06)


def test_only_the_size_and_the_model_of_the_given_camera_count(rng):
    scene = mirror_scene(rng, 8, camera=BARREL)
    seen = scene.observe(rng, 0.1)
    wrong = replace(BARREL, fx=90.0, cx=3.0)
    assert initial_camera(wrong, scene.target, seen, 1) == initial_camera(
        BARREL, scene.target, seen, 1
    )


@pytest.mark.parametrize("scene", [{"views": 2}, {"pattern": three_points()}])
def test_too_few_views_or_points_are_refused(scene, rng):
    scene = mirror_scene(rng, **scene)
    with pytest.raises(UndeterminedError) as error:
        initial_camera(scene.camera, scene.target, scene.observe(rng, 0.1), 1)
    assert error.value.finding.code == "too_few_views"

"""Features targets found in rendered images."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.checks import assert_close
from support.landmark import SMALL_CAMERA, mixed, said, solved, with_pattern
from support.seeds import seed

from mirror_calibration.errors import InputError
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.landmark.simulation.images import LandmarkRenderer
from mirror_calibration.landmark.simulation.scene import (
    SCENES,
    before,
    dot_grid,
    staggered_dots,
    two_squares,
)
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import UNIT_SQUARE, Features, Target
from mirror_calibration.simulation.rendering import speckled_texture, with_noise
from mirror_calibration.tracking.features import FeatureTracker


def as_lines(squares):
    corners = np.array(list(squares.points.values())).reshape(-1, 4, 3)
    sides = [four[[k, (k + 1) % 4]][:: (-1) ** k] for four in corners for k in (2, 0, 1, 3)]
    return Features(lines={f"side{k}": side for k, side in enumerate(sides)})


def as_points(dots):
    return Features({name: circle.center for name, circle in dots.circles.items()})


def result_of(scene, detection):
    assert detection
    observations = Observations.of_image("a", detection.features, detection.pixels)
    return solved(scene, observations, unlabelled=True)


@pytest.mark.parametrize(
    ("pattern", "other_form", "distance"),
    [
        (two_squares(), as_lines, 0.45),
        (two_squares(), as_lines, 0.8),
        (staggered_dots(), as_points, 0.6),
    ],
    ids=["large squares", "small squares", "dots"],
)
def test_a_print_is_found_with_no_guess_in_either_form_and_any_turn(
    rng, pattern, other_form, distance
):
    scene = before(pattern, rng, 1, (distance, distance), SMALL_CAMERA)
    scene = replace(scene, target_T_camera=scene.target_T_camera @ Pose.from_planar([0, 0, 2.6]))
    image = LandmarkRenderer(scene, seed()).render(0)
    for form, picture in ((pattern, image), (other_form(pattern), image), (pattern, 255 - image)):
        described = with_pattern(scene, form)
        result = result_of(
            described, FeatureTracker(scene.camera, described.target).detect(picture)
        )
        assert_close(result.transforms[0].pose, scene.map_T_camera[0], 2, 0.2)


@pytest.mark.thorough
def test_the_papers_landmark_at_five_to_eight_metres(rng):
    scene = before(two_squares(), rng, 3, (5, 8))
    renderer, origin = LandmarkRenderer(scene, seed()), scene.target.pose.xyz
    for view, gamma in enumerate((1, 0.6, 1.5)):  # which moves every edge, as real cameras do
        image = (255 * (renderer.render(view) / 255) ** gamma).astype(np.uint8)
        result = result_of(scene, FeatureTracker(scene.camera, scene.target).detect(image))
        found, truth = result.transforms[0].pose.xyz, scene.map_T_camera.xyz[view]
        assert abs(np.linalg.norm(found - origin) - np.linalg.norm(truth - origin)) < 0.13 / 3
        assert result.verdict == "weak"


def test_a_symmetric_grid_is_read_upright_or_as_the_rough_pose_says(rng):
    scene = before(dot_grid(), rng, 1, (0.6, 0.6), SMALL_CAMERA)
    image, truth = LandmarkRenderer(scene, seed()).render(0), scene.map_T_camera[0]
    result = result_of(scene, FeatureTracker(scene.camera, scene.target).detect(image))
    assert said(result, "symmetric")
    assert_close(result.transforms[0].pose, truth, 2, 0.2)

    half_turn = Pose.from_planar([0.25, 0.2, np.pi])
    turned = scene.target.pose @ half_turn @ scene.target_T_camera[0]
    tracker = FeatureTracker(scene.camera, scene.target, turned.perturbed(np.full(6, 0.2)))
    assert_close(result_of(scene, tracker.detect(image)).transforms[0].pose, turned, 2, 0.2)

    # One hidden dot does no harm, but a smaller grid would fit this one in several places.
    dot = scene.camera.project(scene.target_T_camera[0].inverse().apply(np.array([0.1, 0.1, 0])))
    hidden = cv2.circle(image.copy(), dot.round().astype(int).tolist(), 18, 225, -1)
    assert len(set(FeatureTracker(scene.camera, scene.target).detect(hidden).features)) == 29
    assert not FeatureTracker(scene.camera, Target(dot_grid(5, 4))).detect(image)


def test_a_mirror_symmetric_print_with_no_front_is_reported(rng):
    corners = np.vstack([0.1 * UNIT_SQUARE, 0.05 * UNIT_SQUARE + [0.12, 0, 0]])
    for axes, symmetric in (([0, 1, 2], False), ([2, 0, 1], True)):
        scene = before(Features({str(k): c for k, c in enumerate(corners)}), rng, 1, (0.5, 0.5))
        described = with_pattern(scene, Features({str(k): c[axes] for k, c in enumerate(corners)}))
        result = solved(described, scene.observe(rng, 0.1), unlabelled=True)
        assert said(result, "symmetric") == symmetric


def test_edges_are_found_from_a_rough_pose_and_followed(rng):
    scene = replace(SCENES["box"](rng, 16), camera=SMALL_CAMERA)
    renderer = LandmarkRenderer(scene, seed())
    rough = scene.map_T_camera[0].perturbed(np.array([0.02, -0.02, 0.01, 0.01, 0.015, -0.01]))
    tracker = FeatureTracker(scene.camera, scene.target, rough)
    for view in (0, 5, 10, 15):
        detection = tracker.track(renderer.render(view))
        assert "label" in detection.features
        assert_close(
            result_of(scene, detection).transforms[0].pose, scene.map_T_camera[view], 3, 0.15
        )


@pytest.mark.parametrize("name", ["squares", "dots", "box"])
def test_texture_is_not_taken_for_the_target(rng, name):
    scene = replace(SCENES[name](rng, 1), camera=SMALL_CAMERA)
    image = with_noise(cv2.resize(speckled_texture(rng, contrast=90), (640, 480)), rng)
    tracker = FeatureTracker(scene.camera, scene.target, scene.map_T_camera[0])
    assert not tracker.track(image)
    assert not tracker.track(np.zeros_like(image))


def test_a_target_that_cannot_be_tracked_is_refused(rng):
    with pytest.raises(InputError, match="give a rough pose"):
        FeatureTracker(SMALL_CAMERA, mixed(rng, lines=6).target)
    with pytest.raises(InputError, match="describe its edges"):
        FeatureTracker(SMALL_CAMERA, mixed(rng, 6).target, Pose.identity())

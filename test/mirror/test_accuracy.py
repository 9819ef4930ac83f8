"""Against least squares started at the truth and told the outliers, and against real data."""

from dataclasses import replace

import numpy as np
import pytest
from support.checks import assert_close
from support.data import MIRROR_REFERENCES, mirror_inputs
from support.mirror import error, scenes, solve
from support.scoring import fit_from_truth, rms_errors

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.simulation.scene import PATTERNS, spoil, three_points

FISHEYE = Camera(1280, 960, 420, 420, 640, 480, "equidistant", (0.02, -0.01, 0.003, 0))


@pytest.mark.parametrize(
    ("settings", "limit"),
    [
        ({}, 1.1),
        ({"pattern": PATTERNS["markers"]}, 1.1),
        ({"camera": FISHEYE, "tilt": 0.45, "distance": 0.3}, 1.1),
        ({"pattern": three_points()}, 1.1),
        ({"motion": "wall", "views": 30}, 1.15),
        ({"mirrors": 2, "views": 4, "distance": 0.25}, 1.15),
    ],
    ids=["board", "solid", "fisheye", "three points", "wall", "two mirrors"],
)
@pytest.mark.thorough
def test_as_good_as_the_best(settings, limit):
    ours, best = [], []
    for scene, rng in scenes(8, **settings):
        observations = scene.observe(rng, 0.3)
        if len(scene.target.points) > 3:  # points missing from views
            observations = observations[rng.random(len(observations)) > 0.2]
        ours.append(error(solve(scene, observations, ideal=True), scene))
        best.append(fit_from_truth(scene, observations)[0].minus(scene.base_T_camera))
    assert (np.divide(rms_errors(ours), rms_errors(best)) <= limit).all()


@pytest.mark.parametrize("ideal", [True, False])
def test_wrong_corners_and_turned_views_are_left_out_and_listed(ideal):
    ours, best = [], []
    for scene, rng in scenes(8):
        observations, right = spoil(scene.observe(rng, 0.3), rng, 0.1, 0.1, 54)
        result = solve(scene, observations, ideal=ideal)
        ours.append(error(result, scene))
        best.append(
            fit_from_truth(scene, observations[right])[0].minus(scene.base_T_camera)
            if ideal
            else error(solve(scene, observations[right]), scene)
        )
        turned = set(scene.names) - set(observations.image[right])
        assert {name for name, cause in result.rejected.items() if "end for end" in cause} == turned
        wrong = observations[np.setdiff1d(np.arange(len(observations)), right)]
        listed = {(name, i) for name, ids in result.details["rejected_points"].items() for i in ids}
        assert listed == {
            (n, i)
            for n, i in zip(wrong.image, wrong.feature, strict=True)
            if n not in result.rejected
        }
    assert (np.divide(rms_errors(ours), rms_errors(best)) <= 1.3).all()


def test_a_blurred_view_and_a_view_of_two_points_are_listed():
    scene, rng = next(scenes(1))
    observations = scene.observe(rng, 0.3)
    blur = (observations.image == "view_003")[:, None] * rng.normal(0, 3, observations.pixel.shape)
    hidden = (observations.image == "view_007") & ~np.isin(observations.feature, ["20", "21"])
    result = solve(scene, replace(observations, pixel=observations.pixel + blur)[~hidden])
    assert {name: cause.split()[0] for name, cause in result.rejected.items()} == {
        "view_003": "blurred",
        "view_007": "fewer",
    }
    assert result.verdict == "good"


@pytest.mark.thorough
def test_minimal_case_finds_the_right_minimum():
    found = 0
    for scene, rng in scenes(25, views=3, pattern=three_points(), distance=0.3, tilt=0.22):
        observations = scene.observe(rng, 0.5)
        best = fit_from_truth(scene, observations)[0]
        result = solve(scene, observations, ideal=True)
        found += any(np.abs(t.pose.minus(best)).max() < 2e-3 for t in result.transforms)
    assert found >= 21


@pytest.mark.parametrize(("name", "rms"), [("monitor_chessboard", 0.792), ("three_points", 0.053)])
def test_real_corners_reach_the_reference(name, rms):
    result = calibrate_mirror(*mirror_inputs(name), MirrorOptions(ideal=True)).result
    assert_close(result.transforms[0].pose, MIRROR_REFERENCES[name], 0.2, 0.02)
    assert result.rms_px == pytest.approx(rms, abs=1e-3)
    assert result.verdict == "weak"

"""The full model, on scenes that are traced exactly by other code than the solver's."""

from dataclasses import replace

import numpy as np
import pytest
from support.data import mirror_inputs
from support.mirror import scenes, solve
from support.scoring import rms_errors
from support.seeds import generator, generators

from mirror_calibration.geometry.camera import Camera
from mirror_calibration.mirror import MirrorOptions, calibrate_mirror
from mirror_calibration.mirror.simulation.household import (
    IN_HAND,
    WEBCAM,
    Defects,
    household_scene,
    waved_scene,
)
from mirror_calibration.mirror.simulation.scene import three_points
from mirror_calibration.report.html import report_html
from mirror_calibration.report.summary import summary

FISHEYE = Camera(1280, 960, 600, 600, 640, 480, "equidistant", (-0.02, 0.003, 0, 0))
RATIONAL = replace(
    WEBCAM, model="rational_polynomial", distortion=(0.5, 0.1, 0, 0, 0.01, 0.7, 0.15, 0.02)
)


def calibrated(scene, rng, noise=0.1, camera=None, **options):
    inputs = camera or scene.camera, scene.target, scene.observe(rng, noise)
    return calibrate_mirror(*inputs, MirrorOptions(**options))


def scores(count, make=household_scene, noise=0.1, options=None, **settings):
    """The RMS millimetres and degrees, every axis's error over its sigma, and the share of `good`."""
    errors, sigmas, good = [], [], []
    for rng in generators(count):
        scene = make(rng, **settings)
        result = calibrated(scene, rng, noise, **options or {}).result
        errors.append(result.transforms[0].pose.minus(scene.base_T_camera))
        sigmas.append(result.transforms[0].sigma)
        good.append(result.verdict == "good")
    shift, turn = rms_errors(errors)
    return shift * 1e3, np.degrees(turn), np.abs(np.divide(errors, sigmas)), np.mean(good)


def test_household_equipment_gives_a_millimetre_and_honest_sigmas():
    millimetres, degrees, ratios, good = scores(30)
    assert (millimetres < 1.75, degrees < 0.053, good >= 0.9) == (True, True, True)
    assert (ratios < 3).mean() >= 0.97
    assert np.sqrt(np.square(ratios).mean()) > 0.5
    assert scores(10, options={"ideal": True})[0] > 1.5 * millimetres


@pytest.mark.parametrize(
    "settings",
    [
        {"camera": FISHEYE},
        {"camera": RATIONAL},
        {"motion": "wall", "views": 30},
        {"views": 4, "mirrors": 2, "distance": 0.25, "options": {"mirrors": 2}},
        {"defects": Defects(curvature=0.03)},
        {"defects": Defects(bow=0.002, stretch=0.01)},
    ],
    ids=["fisheye", "rational", "wall", "two mirrors", "bent mirror", "poor print"],
)
def test_other_equipment_is_fitted_too(settings):
    millimetres, _, ratios, _ = scores(6, **settings)
    assert millimetres < 4
    assert (ratios < 3).mean() > 0.9


def test_errors_of_other_forms_are_covered():
    ratios = scores(20, defects=Defects(ripples=3e-4, dents=3e-4, roll=0.5))[2]
    assert (ratios < 3).mean() > 0.92


def test_exact_data_of_ideal_equipment_give_the_exact_answer():
    scene, rng = next(scenes(1))
    pose = solve(scene, scene.observe(rng, 0)).transforms[0].pose
    assert np.abs(pose.minus(scene.base_T_camera)).max() < 1e-6


def test_a_waved_mirror_is_good_and_gives_the_readout():
    millimetres, degrees, ratios, good = scores(6, waved_scene, 0.15, defects=IN_HAND)
    assert (millimetres < 1.3, degrees < 0.06, good > 0.8) == (True, True, True)
    assert (ratios < 3).mean() > 0.9
    scene = waved_scene(rng := generator(), seconds=8)
    readout = calibrated(scene, rng, 0.15).result.details["equipment"]["readout"]["seconds"]
    assert readout["value"] == pytest.approx(scene.readout, rel=0.1)


def test_frames_without_stamps_each_get_a_motion_of_their_own(rng):
    scene = waved_scene(rng, seconds=10, rate=2)
    full, ideal = (calibrated(scene, generator(), ideal=ideal) for ideal in (False, True))
    assert "readout" not in full.result.details["equipment"]
    assert full.result.rms_px < 0.15 < ideal.result.rms_px
    assert not calibrated(scene, rng, readout=0).solution.equipment.errors.motion.any()


@pytest.mark.parametrize("factor", [0.7, 1.08])
def test_grossly_wrong_intrinsics_are_a_finding_but_the_pose_is_right(rng, factor):
    scene = household_scene(rng)
    found = calibrated(scene, rng, camera=replace(WEBCAM, fx=800 * factor, fy=800 * factor))
    (transform,) = found.result.transforms
    assert (found.result.verdict, found.result.codes[0]) == ("weak", "wrong_intrinsics")
    assert np.abs(transform.pose.minus(scene.base_T_camera)).max() < 0.008
    assert found.camera.focal == pytest.approx(scene.true_camera.focal, rel=0.015)
    assert found.result.details["equipment"]["intrinsics_off_px"] > 5


def test_intrinsics_that_are_said_to_be_exact_are_still_checked(rng):
    camera = replace(WEBCAM, fx=700, fy=700)
    results = [
        calibrated(household_scene(rng), rng, camera=camera, focal_sigma=0).result for _ in range(5)
    ]
    assert all(result.verdict != "good" for result in results)
    assert sum("wrong_intrinsics" in result.codes for result in results) >= 3


@pytest.mark.parametrize("motion", ["hinged", "parallel"])
def test_a_curved_mirror_that_is_hinged_or_parallel_is_refused(motion):
    for rng in generators(4):
        result = calibrated(household_scene(rng, motion=motion), rng).result
        assert (result.verdict, result.codes[0]) == ("failed", "degenerate_motion")


def test_what_the_user_knows_is_held_and_leaves_the_budget(rng):
    scene = household_scene(rng, defects=Defects(glass=(0.004, 0.004)).only("glass"))
    known = {"glass_thickness": 0.004, "curvature_sigma": 0, "focal_sigma": 0, "print_sigma": 0}
    found = calibrated(scene, rng, 0.001, **known)
    assert found.result.rms_px < 0.002, "the first order is right to a thousandth of a pixel"
    assert found.camera.fx == pytest.approx(scene.camera.fx, abs=1e-3)
    assert max(found.result.details["budget"][p]["position"] for p in ("lens", "print")) < 1e-6
    assert np.abs(found.result.transforms[0].pose.minus(scene.base_T_camera)).max() < 3e-5


def test_the_budget_adds_up_and_advice_follows_its_largest_part(rng):
    scene = household_scene(rng)
    found = calibrated(scene, rng, print_sigma=0.1)
    budget, sigma = found.result.details["budget"], found.result.transforms[0].sigma[:3].max()
    assert list(budget) == ["views", "lens", "mirror", "print", "ruler"]
    assert (
        budget["print"]["position"]
        <= sigma
        <= np.linalg.norm([p["position"] for p in budget.values()])
    )
    assert "from the print" in found.advice
    assert found.advice in found.result.reasons[-1]
    for text in (summary(found.result), report_html(found.result)):
        assert f"{budget['print']['position'] * 1e3:.2f} mm" in text


@pytest.mark.parametrize(("ideal", "count"), [(True, 20), (False, 5)])
@pytest.mark.thorough
def test_the_minimal_case_keeps_its_unknown_point(ideal, count):
    lost = 0
    for scene, rng in scenes(count, views=3, pattern=three_points(), tilt=0.2, body_points=1):
        observations = scene.observe(rng, 0.5)
        result = solve(scene, observations, ideal=ideal)
        lost += len(observations) == 12 and bool(result.transforms) and not result.points
    assert not lost


def test_real_corners_fit_far_better_with_the_lens_free():
    result = calibrate_mirror(*mirror_inputs("monitor_chessboard")).result
    assert result.rms_px < 0.4
    assert "wrong_intrinsics" in result.codes


@pytest.mark.parametrize(("period", "length"), [(40, 16), (20, 8), (5, 2)])
def test_a_video_with_gaps_is_solved(rng, period, length):
    scene = waved_scene(rng, seconds=10, rate=30, defects=IN_HAND)
    observations = scene.observe(rng, 0.15)
    frame = np.unique(observations.stamp, return_inverse=True)[1]
    result = calibrate_mirror(
        scene.camera, scene.target, observations[frame % period < length]
    ).result
    (transform,) = result.transforms
    assert transform.sigma[:3].max() < 0.002
    assert (np.abs(transform.pose.minus(scene.base_T_camera)) < 5 * transform.sigma).all()


def test_a_large_body_is_placed_whole_though_only_a_part_joins_the_fit():
    scene, rng = next(scenes(1, views=10, body_points=300))
    result = solve(scene, scene.observe(rng, 0.1))
    errors = [np.linalg.norm(point - scene.body[name]) for name, point in result.points.items()]
    assert len(errors) > 280
    assert max(errors) < 0.005

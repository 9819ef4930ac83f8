"""Calibrating from views of a corner or a target."""

from dataclasses import replace

import numpy as np
import pytest
from support.motion import assert_found, misses, solve_scene
from support.motion_paper import paper_trial

from mirror_calibration.geometry.pose import Pose
from mirror_calibration.measurement.floor_path import FloorPath
from mirror_calibration.mirror.simulation.scene import LOOKING_AHEAD
from mirror_calibration.model.observations import Observations
from mirror_calibration.model.target import Chessboard, Features, Target
from mirror_calibration.motion import MotionOptions, calibrate_from_views
from mirror_calibration.motion.simulation.scene import OdometryErrors, motion_scene, roaming_scene


def solve(scene, observations, odometry):
    return calibrate_from_views(scene.camera, scene.target, observations, odometry).result


@pytest.mark.thorough
def test_the_papers_setting_meets_its_figures_with_honest_sigmas(rng):
    errors, sigmas = [], []
    for number in range(24):
        trial = paper_trial(rng, number % 3, 2, 29.5)
        scene = trial.scene
        result = calibrate_from_views(
            scene.camera,
            scene.target,
            trial.observations,
            trial.odometry,
            MotionOptions(ideal=True),
        ).result
        errors.append(trial.errors(result.transforms[0].pose))
        sigmas.append(misses(result, trial.scene.base_T_camera))
    # The paper's means at 2 px and 29.5 dB, allowing for the standard error of so few trials.
    axis, _, translation = np.mean(errors, axis=0) - np.std(errors, axis=0) / np.sqrt(len(errors))
    assert axis <= 0.0098
    assert translation <= 0.090
    assert 0.7 < np.sqrt(np.mean(np.square(sigmas))) < 1.3


@pytest.mark.parametrize("kind", ["box", "room", "board", "floor"])
def test_odometrys_errors_are_found_with_the_mounting(rng, kind):
    scene = motion_scene(rng, 50, sight=kind)
    metric = kind in ("board", "floor")
    errors = OdometryErrors(0.005, 1.2, 1 + 0.05 * metric, 0.05, -0.4)
    result = solve_scene(scene, rng, errors).result
    assert result.verdict == "good"
    assert result.transforms[0].unobserved == ("z",)
    assert_found(result, scene.base_T_camera, 20, 1)
    found = {name: entry["value"] for name, entry in result.details["odometry"].items()}
    expected = {"turn_scale": 1.2, "drift": 0.05, "time_offset": -0.4}
    assert found == pytest.approx(
        expected | ({"distance_scale": 1.05} if metric else {}), abs=0.015
    )


def test_exact_data_with_two_pixels_an_edge_give_the_exact_answer(rng):
    trial = paper_trial(rng, 0, 0, 400, views=8)
    result = solve(trial.scene, trial.scene.observe(rng, 0, per_edge=2), trial.odometry)
    assert_found(result, trial.scene.base_T_camera, 1e-3, 1e-4)


def test_many_noisy_views_do_not_turn_the_corner_inside_out(rng):
    scene = motion_scene(rng, 200)
    assert_found(solve_scene(scene, rng, noise=2).result, scene.base_T_camera, 25, 1)


def test_wild_pixels_swapped_edges_and_slipping_wheels_are_left_out(rng):
    scene = motion_scene(rng, 50)
    seen, odometry = scene.observe(rng, 0.5), scene.odometry(rng, OdometryErrors())
    wild = rng.random((len(seen), 1)) < 0.1
    swapped = np.isin(seen.stamp, scene.stamps[[7, 30]]) & (seen.feature != "c")
    seen = replace(
        seen,
        pixel=np.where(wild, rng.uniform(0, 480, seen.pixel.shape), seen.pixel),
        feature=np.where(swapped, np.where(seen.feature == "a", "b", "a"), seen.feature),
    )
    shifts, turns = FloorPath.flattened(odometry.poses).steps()
    shifts[400], turns[1100] = 5.0, 0.6
    odometry = replace(odometry, poses=FloorPath.of_steps(shifts, turns).poses)
    result = solve(scene, seen[rng.permutation(len(seen))], odometry)
    assert_found(result, scene.base_T_camera, 25, 1)
    assert set(result.rejected) >= {f"{stamp:.3f}" for stamp in scene.stamps[[7, 30]]}
    assert len(result.rejected) <= 2 + 4  # wild pixels cost about one of the other 48 views in 100
    assert result.rms_px < 0.6


def test_a_symmetric_board_may_be_read_either_way_up(rng):
    scene = replace(motion_scene(rng, 40, sight="floor"), target=Target(Chessboard(7, 5, 0.06)))
    seen = scene.observe(rng, 0.3)
    turned = np.isin(seen.stamp, rng.choice(scene.stamps, 20))
    ids = np.where(turned, 34 - seen.feature.astype(int), seen.feature.astype(int)).astype(str)
    result = solve(scene, replace(seen, feature=ids), scene.odometry(rng, OdometryErrors()))
    assert (result.verdict, result.details["steps_left_out"]) == ("good", 0)
    assert_found(result, scene.base_T_camera, 15, 0.7)


def test_four_loose_points_are_a_target(rng):
    points = dict(
        zip("pqrs", np.array([[0, 0, 0], [5, 0, 1], [0, 4, 2], [4, 3, -1]]) / 10, strict=True)
    )
    scene = replace(motion_scene(rng, 40, sight="board"), target=Target(Features(points)))
    assert_found(solve_scene(scene, rng).result, scene.base_T_camera, 25, 1.5)


@pytest.mark.parametrize("kind", ["room", "floor"])
def test_a_target_on_the_floor_gives_the_height(rng, kind):
    scene = motion_scene(rng, 30, sight=kind)
    options = MotionOptions(target_on_floor=True, base_height=0.1)
    result = solve_scene(scene, rng, options=options, noise=0.2).result
    assert not result.transforms[0].unobserved
    assert_found(result, scene.base_T_camera.perturbed(-0.1 * np.eye(6)[2]), 30, 0.7)


def test_an_upright_target_is_not_taken_to_lie_on_the_floor(rng):
    scene, options = motion_scene(rng, 20, sight="board"), MotionOptions(target_on_floor=True)
    result = solve_scene(scene, rng, options=options).result
    assert result.verdict == "failed"
    assert "Lay it flat" in result.reasons[0]


@pytest.mark.parametrize("kind", ["box", "board"])
@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize(
    ("drive", "advice"),
    [("straight", "Add turns"), ("spot", "on the spot"), ("circle", "only one circle")],
)
def test_a_drive_that_leaves_the_mounting_free_is_refused(rng, kind, noise, drive, advice):
    scene = motion_scene(rng, 30, sight=kind, drive=drive)
    result = solve_scene(scene, rng, OdometryErrors(0.03 * noise), noise=noise).result
    assert (result.verdict, result.transforms) == ("failed", ())
    assert advice in result.reasons[0]


def test_a_loop_out_of_sight_is_no_turn(rng):
    scene = motion_scene(rng, 30, sight="board", drive="straight")
    shifts, turns = FloorPath.flattened(scene.bases.poses).steps()
    unseen = np.flatnonzero(
        (scene.bases.stamps > scene.stamps[14]) & (scene.bases.stamps < scene.stamps[15])
    )[2:-2]
    turns[unseen] = 1.03 * 2 * np.pi / len(unseen)
    odometry = replace(scene.bases, poses=FloorPath.of_steps(shifts, turns).poses)
    (reason,) = solve(scene, scene.observe(rng, 0.5), odometry).reasons
    assert "Add turns" in reason
    assert "while the target is in sight" in reason


def test_another_drives_odometry_is_refused(rng):
    scene = motion_scene(rng)
    result = solve(scene, scene.observe(rng, 0.5), roaming_scene(rng).bases)
    assert result.verdict == "failed"
    assert "no rigid mounting" in result.reasons[0]


def test_a_vertex_level_with_the_camera_is_named_as_the_cause(rng):
    scene = motion_scene(rng, 30)
    corner = Pose.from_rpy([1.8, 0, scene.base_T_camera.xyz[2]], [0, -0.5, 0])
    scene = replace(
        scene,
        base_T_camera=replace(scene.base_T_camera, rotation=LOOKING_AHEAD.rotation),
        world_T_target=corner @ Pose(scene.world_T_target.rotation, np.zeros(3)),
    )
    assert "nearly level with the camera" in solve_scene(scene, rng).result.reasons[0]


@pytest.mark.parametrize(("sight", "axis"), [("box", 5), ("board", 3)])
@pytest.mark.thorough
def test_a_camera_knocked_part_way_is_not_good(rng, sight, axis):
    scene = motion_scene(rng, 50, sight=sight)
    knocked = replace(scene, base_T_camera=scene.base_T_camera.perturbed(0.07 * np.eye(6)[axis]))
    before, after = scene.observe(rng, 0.3), knocked.observe(rng, 0.3)
    seen = Observations.concatenate([before[before.stamp < 118], after[after.stamp >= 118]])
    result = solve(scene, seen, scene.odometry(rng, OdometryErrors()))
    assert result.verdict == "weak"
    assert "another mounting" in " ".join(result.reasons)
    assert [f.move.stamp for f in result.findings if f.move] == [pytest.approx(118, abs=3)]


@pytest.mark.parametrize("kind", ["box", "board"])
@pytest.mark.thorough
def test_a_wrong_focal_length_is_reported_and_covered(rng, kind):
    scene = motion_scene(rng, 40, sight=kind)
    seen, odometry = scene.observe(rng, 0.3), scene.odometry(rng, OdometryErrors())
    result = solve(replace(scene, camera=replace(scene.camera, fx=441, fy=440)), seen, odometry)
    assert result.verdict == "weak"
    assert "intrinsics do not fit" in result.reasons[0]
    assert np.abs(misses(result, scene.base_T_camera)).max() < 4

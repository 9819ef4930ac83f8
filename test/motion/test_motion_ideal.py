"""Odometry that is taken as exact."""

import shlex

import numpy as np
import pytest
from support.checks import MAX_SIGMAS
from support.motion import assert_found, misses, solve_scene

from mirror_calibration.formats.result import read_result
from mirror_calibration.formats.trajectory import trajectory_text, tum_text
from mirror_calibration.motion import MotionOptions, calibrate_from_poses
from mirror_calibration.motion.simulation.scene import OdometryErrors, motion_scene, roaming_scene

SOURCES = ["box", "board", "metric poses", "monocular poses"]
POSE_NOISE = np.array([3e-4, 3e-4])
EXACT = {"turn_scale": 1, "distance_scale": 1, "drift": 0}


def solved(source, rng, errors, **options):
    options = MotionOptions(ideal=True, **options)
    if "poses" not in source:
        scene = motion_scene(rng, 30, sight=source)
        return solve_scene(scene, rng, errors, options).result, scene.base_T_camera
    scene, metric = roaming_scene(rng, 300), source == "metric poses"
    poses = scene.camera_poses(rng, POSE_NOISE, 1 if metric else 3.7)
    done = calibrate_from_poses(poses, scene.odometry(rng, errors), options, metric=metric)
    return done.result, scene.base_T_camera


@pytest.mark.parametrize("source", SOURCES)
def test_ideal_odometry_with_a_known_delay_gives_the_mounting(source, rng):
    errors = OdometryErrors(noise=0.003, time_offset=0.3)
    result, truth = solved(source, rng, errors, time_offset=0.3)
    assert_found(result, truth, 15, 0.5)
    assert "odometry_not_ideal" not in result.codes


@pytest.mark.parametrize("source", SOURCES)
def test_no_error_of_the_odometry_is_estimated(source, rng):
    errors = OdometryErrors(turn=1.02, distance=1.02, drift=0.01, time_offset=0.02)
    found = solved(source, rng, errors)[0].details["odometry"]
    assert ("distance_scale" in found) == (source in ("board", "metric poses"))
    for name, entry in found.items():
        assert entry == pytest.approx({"value": EXACT.get(name, 0), "sigma": 0}, abs=1e-12)


@pytest.mark.parametrize("source", SOURCES)
def test_odometry_that_is_clearly_not_ideal_is_named(source, rng):
    result, truth = solved(source, rng, OdometryErrors(noise=0.003, turn=1.05))
    assert (result.verdict, result.codes[0]) == ("weak", "odometry_not_ideal")
    assert "True turns are 1.0" in result.reasons[0]
    assert np.abs(misses(result, truth)).max() < MAX_SIGMAS


def test_solving_again_keeps_the_flag(run, rng, tmp_path, monkeypatch):
    scene = roaming_scene(rng, 200)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "wheels").write_text(
        trajectory_text(scene.odometry(rng, OdometryErrors(turn=1.03)))
    )
    (tmp_path / "slam").write_text(tum_text(scene.camera_poses(rng, POSE_NOISE)))
    words = ["--odometry", "wheels", "--camera-poses", "slam", "--ideal", "--no-report"]
    assert run("motion", *words, "--out", ".")[0] == 0
    first = read_result(tmp_path)
    assert run(*shlex.split(first.details["solve_again"])[1:], "--no-report")[0] == 0
    again = read_result(tmp_path / "again")
    assert again.details["odometry"]["turn_scale"] == {"value": 1, "sigma": 0}
    assert np.abs(again.transforms[0].pose.minus(first.transforms[0].pose)).max() < 1e-4

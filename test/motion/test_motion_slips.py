"""Slips in a drive's files."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mirror_calibration.estimation.solver import solve
from mirror_calibration.geometry.pose import Pose
from mirror_calibration.model.observations import Observations
from mirror_calibration.motion import calibrate_from_poses, calibrate_from_views
from mirror_calibration.motion.simulation.scene import OdometryErrors, motion_scene


@pytest.fixture
def drive(rng):
    scene = motion_scene(rng, 40)
    return scene, scene.observe(rng, 0.5), scene.odometry(rng, OdometryErrors())


def solved(scene, observations, odometry):
    return calibrate_from_views(scene.camera, scene.target, observations, odometry).result


def typed_scalar_first(path):
    quaternions = np.roll(path.poses.quaternion, 1, axis=1)
    return replace(path, poses=Pose.from_quaternion(path.poses.xyz, quaternions))


def test_copied_rows_and_another_cameras_do_not_count(drive):
    scene, rows, odometry = drive
    once = solved(*drive)
    twice = solved(scene, Observations.concatenate([rows, rows]), odometry)
    assert_allclose(twice.transforms[0].sigma, once.transforms[0].sigma)
    left = replace(rows, camera=np.full(len(rows), "left"))
    right = replace(rows, camera=np.full(len(rows), "right"), pixel=rows.pixel + 3)[:-1]
    mixed = solved(scene, Observations.concatenate([left, right]), odometry)
    assert "2 cameras" in mixed.reasons[0]
    assert_allclose(mixed.transforms[0].pose.minus(once.transforms[0].pose), 0, atol=1e-12)


def test_a_scalar_first_is_named(drive, rng):
    scene, _, odometry = drive
    camera = scene.camera_poses(rng, (1e-3, 1e-3))
    for paths in ((typed_scalar_first(camera), odometry), (camera, typed_scalar_first(odometry))):
        result = calibrate_from_poses(*paths).result
        assert result.verdict != "good"
        assert "w, x, y, z" in result.reasons[0]


def test_a_fit_cut_short_is_a_finding(drive, monkeypatch):
    def cut_short(state, terms, **settings):
        if "max_iterations" in settings:
            return solve(state, terms, **settings)
        moved = {**state, "mount": state["mount"].plus(np.array([[0, 0, 0, 2e-3, 0, 0]]))}
        return solve(moved, terms, max_iterations=0, **settings)

    monkeypatch.setattr("mirror_calibration.estimation.robust.solve", cut_short)
    assert "did not converge" in " ".join(solved(*drive).reasons)
